"""A table of a TOML file that knows its own name, for messages."""

import contextlib
import re
import tomllib
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, TypeVar

from jaxfem.records.text import decode, read_bytes
from jaxfem.tracing.arguments import brief, suggestion

T = TypeVar("T")
Arguments = dict[str, Any]  # keywords from a file, for a function that checks them itself

LARGEST = 1_000_000  # bytes
DEEPEST = 12  # tables and lists within one another
LONGEST_KEY = 2000  # characters, as for a formula, which could name no longer parameter

# Each form matches even if it is left open, so that the text is passed over only once.
_COMMENT_OR_QUOTE = re.compile(
    r"#[^\n]*"
    r'|"""(?:\\.|[^"]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:\\[^\n]|[^"\n])*+"?'
    r"|'[^'\n]*+'?",
    re.DOTALL,
)
_TOO_MANY_DOTS = re.compile(rf"\.(?:[\w \t-]++\.){{{DEEPEST}}}")

BACKSLASHES = (
    "In double quotes a backslash starts an escape: write a path with /, or in 'single quotes'."
)
_KINDS = {dict: "a table", list: "a list", str: "text in quotes", bool: "true or false"}


class FileError(ValueError):
    """An error whose message already says where in the file it lies."""


@contextlib.contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` before the message of an error from within."""
    try:
        yield
    except FileError:
        raise
    except (ValueError, TypeError) as error:
        raise FileError(f"{place}: {error}") from error


class Section:
    def __init__(self, entries: object, place: str, allowed: Collection[str] | None = None) -> None:
        if not isinstance(entries, dict):
            raise FileError(f"{place} must be a table, not {brief(entries)}.")
        self.entries: dict[str, object] = entries
        self.place = place
        for key in entries:
            if allowed is not None and key not in allowed:
                raise FileError(f"Unknown key {brief(self.at(key))}. {suggestion(key, allowed)}")

    def at(self, key: str) -> str:
        return f"{self.place}.{key}" if self.place else key

    def need(self, key: str) -> object:
        if key not in self.entries:
            raise FileError(f"{self.at(key)} is missing. Add it.")
        return self.entries[key]

    def need_as(self, key: str, kind: type[T]) -> T:
        if not isinstance(value := self.need(key), kind):
            raise FileError(f"{self.at(key)} must be {_KINDS[kind]}, not {brief(value)}.")
        return value

    def get(self, key: str, kind: type[T], default: T) -> T:
        return self.need_as(key, kind) if key in self.entries else default

    def section(self, key: str, allowed: Collection[str] | None = None) -> "Section":
        return Section(self.entries.get(key, {}), self.at(key), allowed)


def read_toml(path: Path) -> dict[str, object]:
    text, encoding = decode(read_bytes(path, LARGEST), str(path))
    if not encoding.startswith("utf"):
        warnings.warn(
            f"{path} is not UTF-8, so it was read as Western European text ({encoding}). "
            "Save it as UTF-8, or other letters will come out wrong.",
            stacklevel=2,
        )
    too_deep = FileError(f"{path} nests tables or lists more than {DEEPEST} deep.")
    text = text.replace("\xa0", " ")
    # The parser's time grows as the square of the dots in a key, so they are counted first.
    if _TOO_MANY_DOTS.search(_COMMENT_OR_QUOTE.sub("_", text)):
        raise too_deep
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise FileError(f"{path} is not valid TOML: {error}.{_hint(text, str(error))}") from None
    if _is_too_deep(document):
        raise too_deep
    return document


def _is_too_deep(document: dict[str, object]) -> bool:
    """Level by level, with no recursion. A key that is too long is refused on the way."""
    level: list[dict | list] = [document]
    for _ in range(DEEPEST):
        keys = (key for node in level if isinstance(node, dict) for key in node)
        if len(longest := max(keys, key=len, default="")) > LONGEST_KEY:
            raise FileError(f"The key {brief(longest)} is longer than {LONGEST_KEY} characters.")
        groups = (node.values() if isinstance(node, dict) else node for node in level)
        level = [child for group in groups for child in group if isinstance(child, dict | list)]
    return bool(level)


def _hint(text: str, complaint: str) -> str:
    """The likely fix, judged from the line that the parser names."""
    number = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(number[1]) - 1] if number else text
    if line.lstrip().startswith("```"):
        return " Remove the lines that start with ```."
    if any(quote in line for quote in "“”‘’"):
        return " Use straight quotes."
    if re.search(r'"[^"]*\\', line):
        return f" {BACKSLASHES}"
    if re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
        return " Write decimals with a point."
    return ""
