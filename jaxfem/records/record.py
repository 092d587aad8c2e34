"""Measurements against time."""

import dataclasses
import warnings
from collections.abc import Iterable

import numpy as np

from jaxfem.problem.fields import Table
from jaxfem.tracing.arguments import suggestion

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
class Record:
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

    t: np.ndarray  # (rows,), as are `lines` and each column
    names: tuple[str, ...]
    units: dict[str, str]
    lines: np.ndarray
    start: np.datetime64 | None
    warnings: tuple[str, ...]
    _columns: dict[str, np.ndarray]  # by name, and by name without its unit
    _understood: dict[str, str]  # how the file was read, for `jaxfem inspect`

    def __getitem__(self, name: str) -> np.ndarray:
        key = " ".join(str(name).split())
        if key not in self._columns:
            raise MissingColumn(f"The record has no column {name!r}. {suggestion(key, self.names)}")
        return self._columns[key]

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        return f"Record({len(self)} rows of {', '.join(self.names)})"

    def table(self, name: str, interpolation: str = "linear") -> Table:
        """A column as a field of t. Gaps in it are bridged, with a warning that says where."""
        if disorder := self._disorder():
            raise ValueError(disorder)
        known = ~np.isnan(self[name])
        if known.sum() < 2:
            raise ValueError(f"The column {name!r} has fewer than two values.")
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
        fix = "Remove or sort those rows; if the clock was changed, correct the times."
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
