"""Choose the column of a profile's positions, and read it in metres."""

import re

import numpy as np

from jaxfem.records.cells import Kind
from jaxfem.records.columns import Column, first_cell
from jaxfem.records.names import is_counter, mentions_time, names_position, unit_metres, words_of
from jaxfem.records.options import LENGTH_CHOICES

_NAME_IT = "Name the right column with the option position"
# How good a column's claim is. An elevation often stands beside the depth that is meant.
_DEPTH, _ELEVATION, _COORDINATE, _LENGTH, _NONE = range(5)


def choose_position(columns: list[Column]) -> tuple[Column, str]:
    """The one with the best claim, or else the first numbers; and any doubt of that choice."""
    numeric = [c for c in columns if c.kind is Kind.NUMBER and not is_counter(c.heading)]
    numeric = [column for column in numeric if np.any(column.steps())]
    claims = {column: _claim(column, is_first=column is numeric[0]) for column in numeric}
    ranks = {column: (not _is_monotonic(column), claims[column]) for column in numeric}
    if claimants := sorted((c for c in numeric if claims[c] < _NONE), key=ranks.__getitem__):
        best, *rivals = (column for column in claimants if ranks[column] == ranks[claimants[0]])
        if rivals and claims[best] < _LENGTH:
            return (
                best,
                f"{best.name!r} is taken for the position, not {rivals[0].name!r}. {_NAME_IT}.",
            )
        if not rivals or best is numeric[0]:
            return best, ""
    _refuse_other_tables(columns)
    if not numeric or not _is_monotonic(numeric[0]) or re.match("(?i)temp", numeric[0].name):
        raise ValueError(f"no column is plainly the position. {_NAME_IT}")
    doubt = f"{numeric[0].name!r} is taken for the position, though its name does not say so."
    return numeric[0], f"{doubt} {_NAME_IT}." if numeric[0].heading else ""


def _claim(column: Column, *, is_first: bool) -> int:
    """A bare X may be a mole fraction, and R a resistance, unless it comes first."""
    words, is_length = words_of(column.bare_name), bool(unit_metres(column.unit))
    if not names_position(column.heading):
        return _LENGTH if is_length else _NONE
    if len(words[0]) > 1 or not all(map(unit_metres, words[1:])):
        return _ELEVATION if {"elevation", "altitude"} & set(words) else _DEPTH
    is_plain = is_first or is_length or len(words) > 1 or column.bare_name in ("x", "z")
    return _COORDINATE if is_plain else _NONE


def _refuse_other_tables(columns: list[Column]) -> None:
    for column in (column for column in columns if column.cells.nunique() > 1):
        if column.kind is not Kind.NUMBER and names_position(column.heading):
            raise _not_numbers(column)
        if column.kind in (Kind.DATE, Kind.CLOCK) or mentions_time(column.heading):
            raise ValueError(
                f"it has no position, but a time in {column.name!r}. Read it with read_record, or "
                "name the column of positions with the option position"
            )


def _not_numbers(column: Column) -> ValueError:
    _, unread = column.parsed
    fault = f"holds {first_cell(unread)}" if len(unread) else "is empty"
    return ValueError(
        f"the column {column.name!r} {fault}. Write one number for each position, such as the "
        "middle of a slice, or name another column with the option position"
    )


def _is_monotonic(column: Column) -> bool:
    steps = column.steps()
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def read_positions(column: Column, option: str | None) -> tuple[np.ndarray, str]:
    """In metres if their unit is known; and that unit, if any."""
    if np.isnan(numbers := column.numbers()).all():
        raise _not_numbers(column)
    in_name = [word for word in words_of(column.bare_name)[1:] if unit_metres(word)]
    if in_name[:1] == ["in"] and words_of(column.bare_name)[-1] != "in":  # "depth in cm"
        in_name = in_name[1:]
    written = column.unit.strip("-") or "".join(in_name[:1])
    unit = option or next(iter(words_of(written)), "")  # the first word of "m below surface"
    has_factor = re.search(r"\d|/", written) or re.search(r"(\*|×|\bx) ?\d|/ ?10", column.heading)
    if not option and (has_factor or (unit and not unit_metres(unit))):
        raise ValueError(
            f"the unit of the positions in {column.name!r} is not known. If it is "
            f"{LENGTH_CHOICES}, say which with the option position_unit; with m, the numbers "
            "stay as they are"
        )
    if not (metres := unit_metres(unit)):
        return numbers, ""
    # Dividing keeps 30 cm at the very 0.3 that a domain's end is written as.
    is_decimal = metres < 1 and np.isclose(1 / metres, round(1 / metres))
    x = numbers / round(1 / metres) if is_decimal else numbers * metres
    return x, unit
