"""Measurements against position, and their reader."""

from __future__ import annotations

import dataclasses
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxfem.problem.fields import Table
from jaxfem.records.cells import Kind
from jaxfem.records.columns import Column, column_named, first_cell
from jaxfem.records.measurements import measure
from jaxfem.records.names import (
    is_counter,
    mentions_time,
    names_position,
    unit_metres,
    words_of,
)
from jaxfem.records.options import LENGTH_CHOICES, checked_dialect
from jaxfem.records.record import Measured, announced, lines_named
from jaxfem.records.spread import column_to_spread, spread_out
from jaxfem.records.table_file import TableFile, reading


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Profile(Measured):
    """The columns of a file against the positions `x`, from `read_profile`."""

    x: np.ndarray  # (rows,), in the file's order

    def __repr__(self) -> str:
        unit = " m" if "metres" in self._understood["position"] else ""
        return self._described(f"x from {self.x[0]:.10g} to {self.x[-1]:.10g}{unit}")

    def table(self, name: str, interpolation: str = "linear") -> Table:
        """A column as a field of x. Missing values are bridged, with a warning that says where."""
        rows = np.flatnonzero(self._known(name))
        rows = rows[np.argsort(self.x[rows], kind="stable")]
        if len(repeats := self.lines[rows][1:][np.diff(self.x[rows]) == 0]):
            fix = self._remedy or "Keep one value at each position."
            raise ValueError(f"The position repeats on {lines_named(np.sort(repeats))}. {fix}")
        is_within = (self.x > self.x[rows[0]]) & (self.x < self.x[rows[-1]])
        if len(missing := self.lines[np.isnan(self[name]) & is_within]):
            fault = f"The column {name!r} has no value on {lines_named(missing)}."
            warnings.warn(f"{fault} The table bridges what lies between values.", stacklevel=2)
        return Table("x", self.x[rows], self[name][rows], interpolation)


def read_profile(
    path: str | os.PathLike[str],
    position: str | None = None,
    *,
    position_unit: str | None = None,
    spread: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    skip: int = 0,
    missing: Sequence[float] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> Profile:
    """Read a table against position, such as a borehole's temperatures against depth.

    The result has `x`, `names`, `units`, `profile[name]`, and `profile.table(name)` as a field
    of x. Where the file names the positions' unit, `x` is in metres; otherwise it is as written.

    Args:
        position: The name of the column of positions.
        position_unit: Of that column, in place of what the file says: "nm", "um", "mm", "cm",
            "m", "km", "in" or "ft". With "m", the numbers stay as they are written.
        spread: A column whose values become columns, such as the date of each survey.

    The other options are those of `read_record`.

    >>> _ = Path("hole.csv").write_text("depth (cm),T (K)\\n10,280.5\\n30,281.5\\n")
    >>> profile = fem.read_profile("hole.csv")
    >>> print(profile.x, profile.table("T")(0.2))
    [0.1 0.3] 281.0
    """
    dialect, path = checked_dialect(locals()), Path(path)
    file = TableFile(path, dialect)
    with reading(path):
        key = None if spread is None else column_named(spread, file.columns)
        columns = [column for column in file.columns if column is not key]
        column = _choose(columns) if position is None else column_named(position, columns)
        x, how = _positions(column, position_unit)
        others = [other for other in columns if other is not column]
        found = measure(
            file,
            others,
            np.where(np.isin(column.numbers(), missing), np.nan, x),
            "position",
            missing,
        )
        found = found if key is None else spread_out(found, key)
    remedy = doubt = ""
    if key is None and (key := column_to_spread(x, others)):
        remedy = f"To make a column of each {key.name!r}, give the option spread={key.name!r}."
        if key.kind is not Kind.NUMBER:  # which is left out, and with it what tells the rows apart
            doubt = f"The positions repeat for each {key.name!r}. {remedy}"
    if position is None and column.heading and not _is_named(column):
        doubt += (
            f"{column.name!r} is taken for the position, though its name does not say so. "
            "Name the right column with the option position."
        )
    understood = {"format": file.format, "position": f"{column.name!r}: {how}"} | found.understood
    found = dataclasses.replace(found, understood=understood)
    return announced(Profile(x=found.axis, _remedy=remedy, **found.fields()), path, doubt)


def _choose(columns: list[Column]) -> Column:
    """One that is named as a position; or else the first numbers, if they rise or fall."""
    numeric = [c for c in columns if c.kind is Kind.NUMBER and not is_counter(c.heading)]
    numeric = [column for column in numeric if np.any(column.steps())]
    if named := list(filter(_is_named, numeric)):
        return min(named, key=lambda c: (not _is_monotonic(c), not names_position(c.heading)))
    timed = (c for c in columns if c.kind in (Kind.DATE, Kind.CLOCK) or mentions_time(c.heading))
    if time := next((column for column in timed if column.cells.nunique() > 1), None):
        raise ValueError(
            f"it has no position, but a time in {time.name!r}. Read it with read_record, or name "
            "the column of positions with the option position"
        )
    if not numeric or not _is_monotonic(numeric[0]) or re.match("(?i)temp", numeric[0].name):
        raise ValueError("no column is plainly the position. Name it with the option position")
    return numeric[0]


def _is_named(column: Column) -> bool:
    return names_position(column.heading) or bool(unit_metres(column.unit))


def _is_monotonic(column: Column) -> bool:
    steps = column.steps()
    return bool(np.all(steps >= 0) or np.all(steps <= 0))


def _positions(column: Column, option: str | None) -> tuple[np.ndarray, str]:
    """In metres if their unit is known, and how they were understood."""
    numbers, unread = column.parsed
    if np.isnan(numbers).all():
        fault = f"holds {first_cell(unread)}" if len(unread) else "is empty"
        raise ValueError(f"the column {column.name!r} {fault}. Name one of numbers as the position")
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
        return numbers, "as written, since the file names no unit"
    # Dividing keeps 30 cm at the very 0.3 that a domain's end is written as.
    is_decimal = metres < 1 and np.isclose(1 / metres, round(1 / metres))
    x = numbers / round(1 / metres) if is_decimal else numbers * metres
    return x, f"numbers in {unit}, as metres"
