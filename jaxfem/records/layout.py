"""Find the separator, the header and the first row of data, from the top of a file."""

import csv
import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Callable

from jaxfem.records.cells import Kind, is_processing, is_unit, kind_of, split_unit

SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
_SAMPLE = 400  # lines with something on them
MOST_COLUMNS = 2000
Row = list[str]


@dataclasses.dataclass(frozen=True)
class Layout:
    separator: str
    start: int  # lines before the data
    names: list[str]  # "" where there is none
    units: list[str]
    kinds: list[Kind]  # of the usual cell in each column


def spaces_to_tabs(text: str) -> str:
    """Split at spaces, but not within quotes, before a bracketed unit or before AM and PM."""
    kept = r'"[^"\n]*"|\S+(?: [\[(][^\])\n]*[\])]| [AP]M\b)?'
    units = r"[\[(][^\])\n]*[\])]|\S+"
    lines = text.split("\n")
    return "\n".join(
        "\t".join(re.findall(units if line.lstrip()[:1] in ("[", "(") else kept, line))
        for line in lines
    )


def find_separator(text: str) -> str:
    """The separator that cuts the most lines into the most values."""
    lines = [line for _, line in _top(text)]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip("\n"))):
        return declared[1]

    def score(separator: str) -> float:
        rows = [[kind_of(cell) for cell in _split(line, separator)] for line in lines[-50:]]
        counts = [(sum(kind.is_value for kind in row), row.count(Kind.TEXT)) for row in rows]
        return sum(values / (values + text) for values, text in counts if values > 1)

    scores = {separator: score(separator) for separator in SEPARATORS}
    if not any(scores.values()):
        raise ValueError(
            "no rows with a time and a value were found. A record needs at least two columns, "
            "separated by commas, semicolons, tabs or spaces"
        )
    return next(s for s in SEPARATORS if scores[s] >= 0.9 * max(scores.values()))


def find_layout(text: str, separator: str, header: int | None, spaced: bool) -> Layout:
    """`header` is the line that holds the names, 0 for none, or None to find it."""
    lines = _top(text)
    numbers = [number for number, _ in lines]
    rows = [_split(line, separator) for _, line in lines]
    if max(map(len, rows)) > MOST_COLUMNS:
        raise ValueError(f"it has more than the limit of {MOST_COLUMNS} columns")
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    usual = _usual_kinds(kinds)
    start = _first_data_row(kinds, usual, sum(number < (header or 0) for number in numbers))
    above = [_uncommented(row, spaced) for row in rows[:start]]
    if header is None:
        place = _names_row(above, usual)
    elif header and header - 1 not in numbers[:start]:
        raise ValueError(f"line {header} holds no names. Give header=0 if there are none")
    else:
        place = numbers.index(header - 1) if header else None

    names = [] if place is None else above[place]
    below = [] if place is None else above[place + 1 :]
    if spaced and names:
        if not (names := _aligned(names, usual)):
            raise ValueError(
                f"its header does not split at spaces into {len(usual)} names, as its rows do. "
                "Put names with spaces in quotes, or give header=0 to number the columns"
            )
        below = [_aligned(row, usual) for row in below]
    width = max(len(names), *map(len, rows[start:]))
    names = _padded([" ".join(name.split()) for name in names], width)
    listed = next((row for row in below if any(row) and not _mostly(row, is_processing)), [])
    units = [
        unit.strip("[]() ") or split_unit(name)[1]
        for name, unit in zip(names, _padded(listed, width), strict=True)
    ]
    usual += [Kind.MISSING] * (width - len(usual))
    return Layout(separator, numbers[start], names, units, usual[:width])


def _top(text: str) -> list[tuple[int, str]]:
    lines = (match[0] for match in re.finditer(r"(?m)^.*$", text))
    filled = ((n, line) for n, line in enumerate(lines) if line.strip(' \t,;|"'))
    return list(itertools.islice(filled, _SAMPLE))


def _split(line: str, separator: str) -> Row:
    if separator == " ":
        line, separator = spaces_to_tabs(line), "\t"
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [""]
    return [cell.strip() for cell in cells]


def _padded(row: Row, width: int) -> Row:
    return (row + [""] * width)[:width]


def _usual_kinds(rows: list[list[Kind]]) -> list[Kind]:
    """The commonest kind in each column, among the later rows that hold values."""
    valued = [row for row in rows if sum(kind.is_value for kind in row) > 1]
    if not valued:
        raise ValueError("no rows of values were found with this separator. Name another")
    columns = itertools.zip_longest(*valued[len(valued) // 3 :], fillvalue=Kind.MISSING)
    counts = (Counter(kind for kind in column if kind is not Kind.MISSING) for column in columns)
    return [count.most_common(1)[0][0] if count else Kind.MISSING for count in counts]


def _first_data_row(rows: list[list[Kind]], usual: list[Kind], earliest: int) -> int:
    valued = [i for i, kind in enumerate(usual) if kind.is_value]

    def is_data(row: list[Kind]) -> bool:
        found = [row[i] if i < len(row) else Kind.MISSING for i in valued]
        alike = [kind is usual[i] for kind, i in zip(found, valued, strict=True)]
        return alike[0] and len(row) > 1 and found.count(Kind.TEXT) <= sum(alike) / 2

    data = [is_data(row) for row in rows]
    for i in range(earliest, len(rows)):
        # A title can look like data, but then a header follows it.
        follows = [
            d or Kind.TEXT not in row
            for d, row in zip(data[i + 1 : i + 3], rows[i + 1 :], strict=False)
        ]
        if data[i] and (all(follows) or sum(kind.is_value for kind in rows[i]) == len(valued)):
            return i
    raise ValueError(f"no rows of data were found in its first {_SAMPLE} lines")


def _uncommented(row: Row, spaced: bool) -> Row:
    """A header may stand behind "#", which alone in its cell is HOBO's record number."""
    if not row or not row[0].startswith(("#", "%", "//")) or (row[0] == "#" and not spaced):
        return row
    first = row[0].lstrip("#%/ ").strip('"')
    return [first, *row[1:]] if first or not spaced else row[1:]


def _mostly(row: Row, test: Callable[[str], bool]) -> bool:
    filled = [cell for cell in row if cell]
    return 2 * sum(map(test, filled)) > len(filled)


def _names_row(rows: list[Row], usual: list[Kind]) -> int | None:
    """The lowest wide row that is not one of units, or of how values were processed."""
    if rows and rows[0][0] == "TOA5" and len(rows) > 1:
        return 1
    needed = sum(kind.is_value for kind in usual) / 2
    wide = [
        i
        for i, row in enumerate(rows)
        if len(row) > 1
        and _length(row) > needed
        and any(row[1:])
        and re.search(r"\w", "".join(row))
    ]

    def annotates(i: int) -> bool:
        # One-letter names look like units, but units need a row of names above them.
        named = i - 1 in wide and _length(rows[i - 1]) >= _length(rows[i])
        known = _mostly(rows[i], lambda cell: is_unit(cell) or is_processing(cell))
        return named and (known or is_unit(rows[i][0]) or (not rows[i][0] and bool(rows[i - 1][0])))

    return next((i for i in reversed(wide) if not annotates(i)), None)


def _length(row: Row) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _aligned(row: Row, usual: list[Kind]) -> Row:
    """Fit a row that was split at spaces to the columns: one name may cover date and time."""
    if len(row) == len(usual) - 1 and Kind.CLOCK in usual:
        clock = usual.index(Kind.CLOCK)
        return [*row[:clock], "", *row[clock:]]
    return row if len(row) == len(usual) else []
