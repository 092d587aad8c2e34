"""Tell the names and the units from the other rows above the data."""

import itertools
import re
from collections.abc import Sequence

from jaxfem.records.cells import PROCESSING, UNIT, Kind, kind_of, split_unit
from jaxfem.records.names import has_time_unit, mentions_time, names_time, part_named, unit_seconds

Row = list[str]
_UNITS_LABEL = r"(?i)\W*(units?|einheit|unit[ée]s?)\W*"
_OTHER_LABEL = (
    r"(?i)\W*(description|type|property|name|label|sensor|channel|location|position|site|model"
    r"|serial|s/n|comment|note|event|status)s?\b.*"
)
_LIKE_A_UNIT = rf"(?i){UNIT}|\S*[/^°%²³]\S*|lu?x|pp[mb]|m?bar|psi|rpm|hz|m?a|[mk]?g|ohms?|volts?"


def uncommented(row: Row, *, spaced: bool) -> Row:
    """A header may stand behind "#", which alone in its cell is HOBO's record number."""
    if not row or not row[0].startswith(("#", "%", "//")) or (row[0] == "#" and not spaced):
        return row
    first = row[0].lstrip("#%/ ").strip('"')
    return [first, *row[1:]] if first or not spaced else row[1:]


def names_row(rows: list[Row], usual: list[Kind]) -> int | None:
    """The lowest wide row that is not one of units, unless one just above has a better claim."""
    if rows and rows[0][:1] == ["TOA5"] and len(rows) > 1:
        return 1
    half = sum(kind.is_value for kind in usual) / 2  # of the columns, which a header must name
    fewest = max(half, 1) if length([kind is not Kind.MISSING for kind in usual]) > 1 else 0
    wide = [
        i for i, row in enumerate(rows) if length(row) > fewest or _leaves_out_times(row, usual)
    ]
    wide = [i for i in wide if re.search(r"\w", "".join(rows[i]))]  # not a ruled line

    def annotates(i: int) -> bool:
        # One-letter names look like units, but units need a row of names above them.
        named = i - 1 in wide and length(rows[i - 1]) >= length(rows[i])
        if named and part_named(rows[i][0]) == part_named(rows[i - 1][0]) == "year":
            return True  # "yr" under "YY"
        return named and (_lists_units(rows[i]) or (not rows[i][0] and bool(rows[i - 1][0])))

    lowest = next((i for i in reversed(wide) if not annotates(i)), None)
    if lowest is None or any(map(names_time, rows[lowest])):
        return lowest
    block = itertools.takewhile(wide.__contains__, range(lowest - 1, -1, -1))
    rivals = [i for i in block if length(rows[i]) >= length(rows[lowest]) and not annotates(i)]
    worded = [i for i in rivals if not any(kind_of(cell).is_value for cell in rows[i])]
    # "time,0.05,0.1" may be the header, but "Date,2024-05-01" is a title.
    undated = [i for i in rivals if not {Kind.DATE, Kind.CLOCK} & set(map(kind_of, rows[i]))]
    timed = [i for i in undated if any(map(names_time, rows[i])) and (i in worded or half > 1)]
    numbered = any(kind_of(cell) is Kind.NUMBER for cell in rows[lowest])
    return next(iter(timed + worded * numbered), lowest)


def units(names: Row, below: list[Row]) -> Row:
    """From the row of units (not of depths, serials or processing), or else from the names."""
    rows = [row for row in below if any(row) and not _mostly(row, PROCESSING)]
    rows = [row for row in rows if not _is_remark(row)]
    unknown = (row for row in rows if _may_list_units(row, names))
    row = next(filter(_lists_units, rows), None) or next(unknown, [])
    listed = ["" if re.fullmatch(_UNITS_LABEL, cell) else cell.strip("[]() ") for cell in row]
    in_names = [unit for _, unit in map(split_unit, names)]
    return [a or b for a, b in itertools.zip_longest(listed, in_names, fillvalue="")]


def fitted_names(names: Row, rows: list[Row], usual: list[Kind], first_line: str) -> Row:
    """A name for each column, where the header is short."""
    if _leaves_out_times(names, usual):
        return ["", "", *names]
    if len(names) != len(usual) - 1 or not usual[-1].is_value:
        return names
    if Kind.DATE in usual and Kind.CLOCK in usual:
        return aligned(names, usual)
    timed = any(map(names_time, names))
    if names_time(names[0]) and usual[0] in (Kind.DATE, Kind.CLOCK):
        return names
    quoted = re.match(r'\s*"[^"]*".*[^"\s]\s*$', first_line)  # its first cell, but not its last
    if quoted or (timed and usual[0] is Kind.TEXT):
        return ["row" if timed else "", *names]  # R gives its row names no heading
    if not timed or [row[0] for row in rows[:3]] in (["0", "1", "2"], ["1", "2", "3"]):
        raise ValueError(
            f"rows such as {' '.join(rows[0])!r} have more cells than the header has names, so "
            "either the first or the last column has none. Add it, or give the option header=0"
        )
    return names


def aligned(row: Row, usual: list[Kind]) -> Row:
    """Fit a row that was split at spaces to the columns: one name may cover date and time."""
    if len(row) == len(usual) - 1 and Kind.CLOCK in usual:
        clock = usual.index(Kind.CLOCK)
        return [*row[:clock], "", *row[clock:]]
    if _leaves_out_times(row, usual):
        return ["", "", *row]
    return row if len(row) == len(usual) else []


def _leaves_out_times(row: Row, usual: list[Kind]) -> bool:
    """Whether it has a cell for each column but the date and the time of day, which come first."""
    is_short = usual[:2] == [Kind.DATE, Kind.CLOCK] and len(row) == len(usual) - 2 > 1
    return is_short and not any(map(mentions_time, row))


def length(row: Sequence[object]) -> int:
    """Without the empty cells at its end."""
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def _lists_units(row: Row) -> bool:
    without_factor = re.sub(r"^[x×]?\s*\d\S*\s+", "", row[0])
    first_is_unit = _mostly(row[:1], UNIT) or bool(unit_seconds(without_factor))
    return first_is_unit or _mostly(row, f"{UNIT}|{PROCESSING}")


def _is_remark(row: Row) -> bool:
    """A description of the sensors, or a logger's event."""
    has_words = len(re.findall(r"[^\W\d_]{4,}", row[0])) > 1 and not has_time_unit(row[0])
    is_sentence = has_words and length(row) == 1
    return is_sentence or bool(re.fullmatch(_OTHER_LABEL, row[0]))


def _may_list_units(row: Row, names: Row) -> bool:
    """Of which most are not known. Under the time, any word may be one, and must not be lost."""
    if any(re.search(r"^\W?\d|\d{3}", cell) for cell in row):
        return False
    is_timed = any(cell and mentions_time(name) for cell, name in zip(row, names, strict=False))
    has_unit = any(re.fullmatch(_LIKE_A_UNIT, cell) for cell in row)
    return is_timed or has_unit or bool(re.fullmatch(_UNITS_LABEL, row[0]))


def _mostly(row: Row, form: str) -> bool:
    matches = [bool(re.fullmatch(form, cell.strip(), re.IGNORECASE)) for cell in row if cell]
    return 2 * sum(matches) > len(matches)
