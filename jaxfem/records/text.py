"""Read a text file however it was saved."""

import codecs
from pathlib import Path

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def read_bytes(path: Path, limit: int) -> bytes:
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name a file in it.")
    too_large = ValueError(f"{path} is larger than the limit of {limit / 1e6:g} MB.")
    if path.stat().st_size > limit:
        raise too_large
    with path.open("rb") as file:
        data = file.read(limit + 1)  # a pipe has no size to ask for
    if len(data) > limit:
        raise too_large
    return data


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text, with every line end as "\\n", and the encoding that was used."""
    for candidate in [encoding] if encoding else _likely_encodings(data):
        try:
            text = data.decode(candidate)
        except UnicodeError:
            continue
        except LookupError:
            raise ValueError(f"{encoding!r} is not an encoding. Try 'utf-8' or 'cp1252'.") from None
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        text = text.lstrip("\ufeff").rstrip("\x1a\x00")
        if "\x00" not in text:
            return text, candidate
    raise ValueError(f"{name} is not {encoding or 'a'} text file. Save it as UTF-8 text.")


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    # Unmarked UTF-16 shows as a zero in every other byte. Half will do, as not all text is ASCII.
    head = data[:2000]
    for zeros, encoding in [(head[1::2], "utf-16-le"), (head[::2], "utf-16-be")]:
        if zeros.count(0) > len(head) / 4:
            return [encoding]
    return ["utf-8", "cp1252", "latin-1"]
