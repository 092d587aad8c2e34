"""Measurements against time, and what they share with those against position."""

from __future__ import annotations

import dataclasses
import textwrap
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

import numpy as np

from jaxfem.problem.fields import Table
from jaxfem.tracing.arguments import suggestion

T = TypeVar("T", bound="Measured")
_NAMES_SHOWN = 12
_LINES_SHOWN = 6
_GAP = 1.75  # times the steps round it: under 2, so that one lost row shows


def lines_named(lines: Iterable[object]) -> str:
    numbers = [str(line) for line in lines]
    more = f" and {len(numbers) - _LINES_SHOWN} more" if len(numbers) > _LINES_SHOWN else ""
    return f"line{'s' * (len(numbers) > 1)} {', '.join(numbers[:_LINES_SHOWN])}{more}"


@dataclasses.dataclass(frozen=True)
class Times:
    seconds: np.ndarray  # of every row of the file, with NaN where it has none
    reading: str  # how they were understood
    start: np.datetime64 | None = None
    doubts: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Measured:
    """Named columns of numbers."""

    names: tuple[str, ...]
    units: dict[str, str]
    lines: np.ndarray  # (rows,), as is each column
    warnings: tuple[str, ...]
    _columns: dict[str, np.ndarray]  # by name, and by name without its unit
    _understood: dict[str, str]  # how the file was read, for `jaxfem inspect`
    _remedy: str = dataclasses.field(default="", kw_only=True)  # for rows that repeat

    def __getitem__(self, name: str | float) -> np.ndarray:
        key = " ".join((f"{name:.15g}" if isinstance(name, float) else str(name)).split())
        key = str(name) if str(name) in self._columns else key
        if key not in self._columns:
            noun = type(self).__name__.lower()
            raise MissingColumn(f"The {noun} has no column {name!r}. {suggestion(key, self.names)}")
        return self._columns[key]

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __len__(self) -> int:
        return len(self.lines)

    def _known(self, name: str) -> np.ndarray:
        if (known := ~np.isnan(self[name])).sum() < 2:
            raise ValueError(f"The column {name!r} has fewer than two values.")
        return known

    def _described(self, span: str) -> str:
        shown = [
            f"{name!r} ({unit})" if (unit := self.units[name]) and unit not in name else repr(name)
            for name in self.names[:_NAMES_SHOWN]
        ]
        more = f" and {len(self.names) - len(shown)} more" * (len(self.names) > len(shown))
        columns = textwrap.fill(
            f"  columns: {', '.join(shown)}{more}", 100, subsequent_indent="    "
        )
        warned = f"\n  {len(self.warnings)} warning(s): see .warnings" * bool(self.warnings)
        return f"{type(self).__name__} of {len(self)} rows, {span}\n{columns}{warned}"


def announced(measured: T, path: Path, note: str = "") -> T:
    """With one more `note`, if it is not empty; and with each of its warnings given."""
    notes = (*measured.warnings, *filter(None, [note]))
    for each in notes:
        warnings.warn(f"{path.name}: {each}", stacklevel=3)
    return dataclasses.replace(measured, warnings=notes)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Record(Measured):
    """The columns of a file, from `read_record`.

    `t` is in seconds, and counts from the first row where the file has dates; `start` is
    then that row's date. `record[name]` is a column, with NaN where a value is missing; a
    unit in brackets may be left off the name. `lines` holds each row's line in the file.

    >>> _ = Path("log.csv").write_text("time (s),T (K)\\n0,290\\n10,292\\n")
    >>> record = fem.read_record("log.csv")
    >>> print(len(record), record["T"])
    2 [290. 292.]
    >>> surface = fem.Dirichlet(record.table("T"))
    """

    t: np.ndarray  # (rows,)
    start: np.datetime64 | None

    def __repr__(self) -> str:
        origin = "" if self.start is None else f", counted from {self.start}"
        return self._described(f"t from {self.t[0]:.10g} to {self.t[-1]:.10g} s{origin}")

    def table(self, name: str, interpolation: str = "linear") -> Table:
        """A column as a field of t. Gaps in it are bridged, with a warning that says where."""
        if disorder := self._disorder():
            raise ValueError(disorder)
        known = self._known(name)
        missing, skips = self.lines[~known], self.lines[self._skips()]
        gaps = [f"no value on {lines_named(missing)}"] if len(missing) else []
        gaps += [f"a gap in time before {lines_named(skips)}"] if len(skips) else []
        if gaps:
            fault = f"The column {name!r} has {' and '.join(gaps)}."
            warnings.warn(f"{fault} The table bridges what lies between values.", stacklevel=2)
        return Table("t", self.t[known], self[name][known], interpolation)

    def _disorder(self) -> str:
        steps = np.diff(self.t)
        faults = [
            f"{what} on {lines_named(self.lines[1:][where])}"
            for what, where in [("repeats", steps == 0), ("runs backward", steps < 0)]
            if where.any()
        ]
        fix = (
            self._remedy
            or "Remove or sort those rows; if the clock was changed, correct the times."
        )
        return f"The time {' and '.join(faults)}. {fix}" if faults else ""

    def _skips(self) -> np.ndarray:
        """The rows that follow a step much longer than the median of the five round it."""
        steps = np.diff(self.t)
        near = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 2, "reflect"), 5)
        return 1 + np.flatnonzero(steps > _GAP * np.median(near, axis=1))


class MissingColumn(KeyError, ValueError):
    """A KeyError that prints as a sentence."""

    def __str__(self) -> str:
        return str(self.args[0])
