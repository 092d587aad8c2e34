"""Find the separator, the header and the first row of data, from the top of a file."""

import csv
import dataclasses
import functools
import itertools
import re
import statistics
from collections import Counter

from jaxfem.records import header
from jaxfem.records.cells import ERROR, SEPARATORS, ZONE_NAME, Kind, kind_of
from jaxfem.records.header import Row
from jaxfem.records.limits import MOST_COLUMNS, SAMPLE_LINES, require_size
from jaxfem.records.names import names_time

Lines = dict[int, str]  # by their numbers, from 0
_LONGEST_LINE = 100 * MOST_COLUMNS  # characters: enough to show its separator and its width
_SCORED_LINES = 50  # the last of the sample, which are the least likely to be titles
_NEAR_TIE = 0.9  # of the best score: of separators within it, the first listed wins
_STRAY_ONE_IN = 5  # a width that no more than one row in so many has is a stray's
_COMMA_BETWEEN_CELLS = r"\d, | \d\d?:\d\d,"


@dataclasses.dataclass(frozen=True)
class Layout:
    separator: str
    spaced: bool  # whether the separators were spaces, before they became tabs
    start: int  # lines before the data
    names_line: int  # from 1, or 0 if there is none
    names: list[str]  # "" where there is none
    units: list[str]
    kinds: list[Kind]  # of the usual cell in each column
    first_row: Row
    lacks_names: bool  # whether there are values past the end of the header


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


def find_separator(text: str, fewest: int = 2, decimal: str | None = None) -> str:
    """The separator that cuts the most lines into the most values. A row has the `fewest`."""
    lines = [line[:_LONGEST_LINE] for line in _sample(text).values()]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0])):
        return declared[1]
    fewest = fewest if lines else 2

    def valued_rows(separator: str) -> list[Row]:
        rows = (
            split_line(line, separator)[:MOST_COLUMNS]
            for line in lines[-_SCORED_LINES:]
            if separator != " " or not re.search(_COMMA_BETWEEN_CELLS, re.sub('".*"', "", line))
        )
        return [row for row in rows if sum(kind(cell).is_value for cell in row) > 1]

    def share_of_values(row: Row) -> float:
        kinds = [kind(cell) for cell in row if kind(cell) is not Kind.MISSING]
        return sum(each.is_value for each in kinds) / len(kinds)

    def hides_values(row: Row) -> bool:
        words = (word for cell in row if kind(cell) is Kind.TEXT for word in cell.split())
        return bool(re.match(r"\d+ +\d+ ", row[0])) or any(kind(word).is_value for word in words)

    kind = functools.cache(kind_of)
    rows = {separator: valued_rows(separator) for separator in SEPARATORS}
    scores = {separator: sum(map(share_of_values, rows[separator])) for separator in SEPARATORS}
    # Spaces also part a date from its time, but they have no claim where another mark will do.
    whole = (sum(not hides_values(row) for row in rows[s]) for s in SEPARATORS if s != " ")
    if 2 * max(whole) > len(rows[" "]):
        scores[" "] = 0
    if fewest == 1:
        scores[","] *= decimal != "," or '"' in lines[-1]
        if max(scores.values()) < min(len(lines), _SCORED_LINES) / _STRAY_ONE_IN:
            return next((s for s in SEPARATORS if s in lines[-1] and s not in (" ", decimal)), "\t")
    if not any(scores.values()):
        example = f" (one reads {lines[-1][:60]!r})" if lines else ""
        raise ValueError(
            f"no rows with a time or a position and a value were found{example}. It needs a column "
            "of numbers or of dates such as 2024-05-01 10:00:00, and at least one more, separated "
            "by commas, semicolons, tabs or spaces. For a record of values alone, give the option "
            "step"
        )
    return next(s for s in SEPARATORS if scores[s] >= _NEAR_TIE * max(scores.values()))


def require_few_cells(text: str, separator: str) -> None:
    """From its first lines and the count of the rest, before any slow pass over them."""
    widths = []
    for line in _sample(text).values():
        widths.append(len(split_line(line[:_LONGEST_LINE], separator)))
        require_size(len(widths), widths[-1])
    require_size(text.count("\n") - SAMPLE_LINES, statistics.median_low(widths or [0]))


def find_layout(
    text: str, separator: str, names_line: int | None, *, spaced: bool, fewest: int = 2
) -> Layout:
    """`names_line` counts from 1. It is 0 if there is none, and None if it is to be found."""
    lines = _sample(text)
    top = _Top(lines, separator, names_line, spaced=spaced, fewest=fewest)
    if top.starts_with_title:
        lines = {number: line for number, line in lines.items() if number > top.start}
        top = _Top(lines, separator, names_line, spaced=spaced, fewest=fewest)
    names, below, data = top.names, top.below, top.data
    usual = (top.usual + [Kind.MISSING] * len(names))[: max(len(names), _usual_width(data))]
    if names:
        width = max(_usual_width([row[: header.length(row)] for row in data]), 1)
        names = header.fitted_names(names, data, usual[:width], lines[top.start])
    if spaced and names:
        _refuse_split_names(names, usual, data)
        below = [header.aligned(row, usual) for row in below]
    return Layout(
        separator=separator,
        spaced=spaced,
        start=top.start,
        names_line=top.names_line,
        names=_padded(names, len(usual)),
        units=_padded(header.units(names, below), len(usual)),
        kinds=usual,
        first_row=_padded(data[0], len(usual)),
        lacks_names=bool(names) and any(kind.is_value for kind in usual[len(names) :]),
    )


class _Top:
    """A sample, parted into the `names`, the rows `below` them, and `data` from line `start`."""

    def __init__(
        self, lines: Lines, separator: str, given: int | None, *, spaced: bool, fewest: int
    ) -> None:
        numbers, rows = list(lines), [split_line(line, separator) for line in lines.values()]
        require_size(len(rows), max(map(len, rows), default=0))
        kinds = [[kind_of(cell) for cell in row] for row in rows]
        usual = _usual_kinds(kinds, fewest)
        first = _first_data_row(rows, kinds, usual, sum(n < (given or 0) for n in numbers))
        above = [header.uncommented(row, spaced=spaced) for row in rows[:first]]
        if given and given - 1 not in numbers[:first]:
            raise ValueError(f"line {given} holds no names. Give header=0 if there are none")
        place = numbers.index(given - 1) if given else None
        if given is None:
            place = header.names_row(above, usual)
            if place == first - 1 and kinds[first - 1][0] is usual[0] and usual[0].is_value:
                place, first = None, first - 1  # it begins with a time, so it is data with text
        self.usual, self.names, self.below = usual, [], []
        self.names_line = 0 if place is None else numbers[place] + 1
        if place is not None:
            self.names = [" ".join(name.split()) for name in above[place]]
            first = _first_timed_row(kinds, self.names, usual, range(place + 1, first))
            self.below = above[place + 1 : first]
        self.data, self.start = rows[first:], numbers[first]

    @property
    def starts_with_title(self) -> bool:
        """Such as a station's place and height: it begins like data, but is short and has words."""
        row, *later = self.data
        is_short = not self.names and len(later) > 1 and len(row) < min(map(len, later[:2]))
        return is_short and any(
            usual.is_value and kind_of(cell) is Kind.TEXT and not re.fullmatch(ERROR, cell)
            for cell, usual in zip(row, self.usual, strict=False)
        )


def needed_width(usual: list[Kind]) -> int:
    """The cells up to the last that holds a value."""
    return max(i + 1 for i, kind in enumerate(usual) if kind.is_value)


def _refuse_split_names(names: Row, usual: list[Kind], rows: list[Row]) -> None:
    if not (needed := needed_width(usual)) <= len(names) <= max(map(len, rows)):
        raise ValueError(
            f"its header does not split at spaces into {needed} names, as its rows do. "
            "Put names with spaces in quotes, or give header=0 to number the columns"
        )


def _usual_width(rows: list[Row]) -> int:
    """The most cells that more than a stray row has."""
    counts = Counter(map(len, rows))
    shared = (width for width, count in counts.items() if count > max(1, len(rows) / _STRAY_ONE_IN))
    return max(shared, default=counts.most_common(1)[0][0])


def _first_timed_row(rows: list[list[Kind]], names: Row, usual: list[Kind], among: range) -> int:
    """Under the header, a row with a time is data, whatever its other cells hold."""
    valued = [i for i, kind in enumerate(usual) if kind.is_value]
    time = next((i for i in valued if i < len(names) and names_time(names[i])), valued[0])
    timed = (i for i in among if len(rows[i]) > 1 and rows[i][time : time + 1] == [usual[time]])
    return next(timed, among.stop)


def _sample(text: str) -> Lines:
    """The first lines that have something on them."""
    lines = (match[0] for match in re.finditer(r"(?m)^.*$", text))
    filled = ((n, line) for n, line in enumerate(lines) if line.strip(' \t,;|"'))
    return dict(itertools.islice(filled, SAMPLE_LINES))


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


def _usual_kinds(rows: list[list[Kind]], fewest: int) -> list[Kind]:
    """The commonest kind in each column, of rows with values. The first third may be titles."""
    valued = [row for row in rows if sum(kind.is_value for kind in row) >= fewest]
    if not valued:
        raise ValueError("no rows of values were found with this separator. Name another")
    columns = itertools.zip_longest(*valued[len(valued) // 3 :], fillvalue=Kind.MISSING)
    counts = (Counter(kind for kind in column if kind is not Kind.MISSING) for column in columns)
    return [count.most_common(1)[0][0] if count else Kind.MISSING for count in counts]


def _first_data_row(rows: list[Row], kinds: list[list[Kind]], usual: list[Kind], top: int) -> int:
    """From the row `top` on. An error stands for the value that its column would have held."""
    kinds = [
        [u if re.fullmatch(ERROR, cell) else k for cell, k, u in zip(*row, usual, strict=False)]
        for row in zip(rows, kinds, strict=True)
    ]
    valued = [i for i, kind in enumerate(usual) if kind.is_value]

    def is_data(row: list[Kind]) -> bool:
        cells = [row[i] if i < len(row) else Kind.MISSING for i in valued]
        alike = [kind is usual[i] for kind, i in zip(cells, valued, strict=True)]
        is_wide = len(row) > 1 or len(usual) == 1
        return alike[0] and is_wide and cells.count(Kind.TEXT) <= sum(alike) / 2

    for i, row in enumerate(kinds[top:], start=top):
        # A title can look like data, but then a header follows it.
        is_title = any(Kind.TEXT in later and not is_data(later) for later in kinds[i + 1 : i + 3])
        if is_data(row) and (not is_title or sum(kind.is_value for kind in row) == len(valued)):
            return i
    raise ValueError(f"no rows of data were found in its first {SAMPLE_LINES} lines")
