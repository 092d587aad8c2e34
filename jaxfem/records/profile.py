"""Measurements against position, and their reader."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxfem.problem.fields import Table
from jaxfem.records.cells import Kind
from jaxfem.records.columns import column_named
from jaxfem.records.measurements import measure
from jaxfem.records.names import unit_metres
from jaxfem.records.options import checked_dialect
from jaxfem.records.position_column import choose_position, read_positions
from jaxfem.records.record import Measured, announced, lines_named
from jaxfem.records.spread import column_to_spread, spread_out
from jaxfem.records.table_file import TableFile, reading


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Profile(Measured):
    """The columns of a file against the positions `x`, from `read_profile`."""

    x: np.ndarray  # (rows,), in the file's order
    _is_in_metres: bool

    def __repr__(self) -> str:
        return self._described(f"x from {self._span()}")

    def _span(self) -> str:
        return f"{self.x[0]:.10g} to {self.x[-1]:.10g}" + " m" * self._is_in_metres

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
        if position is None:
            column, doubt = choose_position(columns)
        else:
            column, doubt = column_named(position, columns), ""
        x, unit = read_positions(column, position_unit)
        x = np.where(np.isin(column.numbers(), missing), np.nan, x)
        others = [other for other in columns if other is not column]
        found = measure(file, others, x, "position", missing)
        found = found if key is None else spread_out(found, key)
    remedy, notes = "", [*filter(None, [doubt]), *found.notes]
    if key is None and (key := column_to_spread(x, others)):
        remedy = f"To make a column of each {key.name!r}, give the option spread={key.name!r}."
        if key.kind is not Kind.NUMBER:  # which is left out, and with it what tells the rows apart
            notes.append(f"The positions repeat for each {key.name!r}. {remedy}")
    is_in_metres = bool(unit)
    how = f"numbers in {unit}" if unit else "as written, since the file names no unit"
    how += ", converted to metres" * (is_in_metres and unit_metres(unit) != 1)
    understood = {"format": file.format, "position": f"{column.name!r}: {how}"} | found.understood
    found = dataclasses.replace(found, notes=notes, understood=understood)
    return announced(
        Profile(x=found.axis, _is_in_metres=is_in_metres, _remedy=remedy, **found.fields()), path
    )
