"""Find the separator, the header and the first row of data, from the top of a file."""

import csv
import dataclasses
import itertools
import re
import statistics
from collections import Counter

from jaxfem.records.cells import ZONE_NAME, Kind, is_error, kind_of, split_unit
from jaxfem.records.header import (
    Row,
    aligned,
    fitted_names,
    length,
    names_row,
    uncommented,
    units_row,
)
from jaxfem.records.limits import MOST_COLUMNS, require_size
from jaxfem.records.names import names_time

SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
_SAMPLE = 400  # lines with something on them
_GLANCE = 100 * MOST_COLUMNS  # characters of a line, enough to show its separator and its width
_COMMA_BETWEEN_CELLS = r"\d, | \d\d?:\d\d,"


@dataclasses.dataclass(frozen=True)
class Layout:
    separator: str
    spaced: bool  # whether the separators were spaces, before they became tabs
    start: int  # lines before the data
    names: list[str]  # "" where there is none
    units: list[str]
    kinds: list[Kind]  # of the usual cell in each column
    first_row: Row
    doubts: list[str]


def spaces_to_tabs(text: str) -> str:
    """Split at spaces, but not within quotes, or before a bracketed unit, AM, PM or a zone."""
    clock = rf"\S*\d:\d\d(?:\.\d+)?(?: [AP]M)? (?:{ZONE_NAME})\b"
    kept = rf'"[^"\n]*"|{clock}|\S+(?: [\[(][^\])\n]*[\])]| [AP]M\b)?'
    units = r"[\[(][^\])\n]*[\])]|\S+"
    lines = text.split("\n")
    return "\n".join(
        "\t".join(re.findall(units if line.lstrip()[:1] in ("[", "(") else kept, line))
        for line in lines
    )


def find_separator(text: str) -> str:
    """The separator that cuts the most lines into the most values."""
    lines = [line[:_GLANCE] for _, line in _top(text)]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip("\n"))):
        return declared[1]

    def score(separator: str) -> float:
        rows = [
            [kind_of(cell) for cell in split_line(line, separator)[:MOST_COLUMNS]]
            for line in lines[-50:]
            if separator != " " or not re.search(_COMMA_BETWEEN_CELLS, re.sub('".*"', "", line))
        ]
        counts = [(sum(kind.is_value for kind in row), row.count(Kind.TEXT)) for row in rows]
        return sum(values / (values + text) for values, text in counts if values > 1)

    scores = {separator: score(separator) for separator in SEPARATORS}
    if not any(scores.values()):
        example = f" (one reads {lines[-1][:60]!r})" if lines else ""
        raise ValueError(
            f"no rows with a time and a value were found{example}. A record needs a column of "
            "numbers or of dates such as 2024-05-01 10:00:00, and at least one more, separated "
            "by commas, semicolons, tabs or spaces"
        )
    return next(s for s in SEPARATORS if scores[s] >= 0.9 * max(scores.values()))


def refuse_if_plainly_too_large(text: str, separator: str) -> None:
    """From its first lines and the count of the rest, before any slow pass over them."""
    widths = []
    for _, line in _top(text):
        widths.append(len(split_line(line[:_GLANCE], separator)))
        require_size(len(widths), widths[-1])
    require_size(text.count("\n") - _SAMPLE, statistics.median_low(widths or [0]))


def find_layout(text: str, separator: str, header: int | None, spaced: bool) -> Layout:
    """`header` is the line that holds the names, 0 for none, or None to find it."""
    lines = _top(text)
    numbers = [number for number, _ in lines]
    rows = [split_line(line, separator) for _, line in lines]
    require_size(len(rows), max(map(len, rows)))
    kinds = [[kind_of(cell) for cell in row] for row in rows]
    usual = _usual_kinds(kinds)
    # An error stands for the value that its column would have held.
    mended = [
        [u if is_error(cell) else kind for cell, kind, u in zip(row, found, usual, strict=False)]
        for row, found in zip(rows, kinds, strict=True)
    ]
    start = _first_data_row(mended, usual, sum(number < (header or 0) for number in numbers))
    above = [uncommented(row, spaced) for row in rows[:start]]
    place: int | None
    if header is None:
        place = names_row(above, usual)
        if place == start - 1 and kinds[start - 1][0] is usual[0] and usual[0].is_value:
            place, start = None, start - 1  # it begins with a time, so it is data that holds text
    elif header and header - 1 not in numbers[:start]:
        raise ValueError(f"line {header} holds no names. Give header=0 if there are none")
    else:
        place = numbers.index(header - 1) if header else None

    names = [] if place is None else [" ".join(name.split()) for name in above[place]]
    if place is not None:
        start = _first_timed_row(kinds, names, usual, range(place + 1, start))
    below = [] if place is None else above[place + 1 : start]
    usual = (usual + [Kind.MISSING] * len(names))[: max(len(names), _usual_width(rows[start:]))]
    if names:
        quoted = bool(re.match(r'\s*"[^"]*".*[^"\s]\s*$', lines[start][1]))
        filled = usual[: max(_usual_width([row[: length(row)] for row in rows[start:]]), 1)]
        names = fitted_names(names, rows[start:], filled, quoted)
    if spaced and names:
        _refuse_split_names(names, usual, rows[start:])
        below = [aligned(row, usual) for row in below]
    doubts = []
    if names and any(kind.is_value for kind in usual[len(names) :]):
        doubts.append(
            f"Line {numbers[start] + 1} has more cells than the header has names. The names are "
            "given to the first columns: check that they belong there."
        )
    width = len(usual)
    names = _padded(names, width)
    units = [
        unit.strip("[]() ") or split_unit(name)[1]
        for name, unit in zip(names, _padded(units_row(below), width), strict=True)
    ]
    first_row = _padded(rows[start], width)
    return Layout(separator, spaced, numbers[start], names, units, usual, first_row, doubts)


def _refuse_split_names(names: Row, usual: list[Kind], rows: list[Row]) -> None:
    needed = max(i + 1 for i, kind in enumerate(usual) if kind.is_value)
    if not needed <= len(names) <= max(map(len, rows)):
        raise ValueError(
            f"its header does not split at spaces into {needed} names, as its rows do. "
            "Put names with spaces in quotes, or give header=0 to number the columns"
        )


def _usual_width(rows: list[Row]) -> int:
    """The most cells that more than a stray row has."""
    counts = Counter(map(len, rows))
    shared = (width for width, count in counts.items() if count > max(1, len(rows) / 5))
    return max(shared, default=counts.most_common(1)[0][0])


def _first_timed_row(rows: list[list[Kind]], names: Row, usual: list[Kind], among: range) -> int:
    """Under the header, a row with a time is data, whatever its other cells hold."""
    valued = [i for i, kind in enumerate(usual) if kind.is_value]
    time = next((i for i in valued if i < len(names) and names_time(names[i])), valued[0])
    timed = (i for i in among if len(rows[i]) > 1 and rows[i][time : time + 1] == [usual[time]])
    return next(timed, among.stop)


def _top(text: str) -> list[tuple[int, str]]:
    lines = (match[0] for match in re.finditer(r"(?m)^.*$", text))
    filled = ((n, line) for n, line in enumerate(lines) if line.strip(' \t,;|"'))
    return list(itertools.islice(filled, _SAMPLE))


def split_line(line: str, separator: str) -> Row:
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
