"""The [record] and [profile] of a problem file, and the fields that come from their columns."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from jax import Array

from jaxfem.files.section import BACKSLASHES, Arguments, FileError, Section, located
from jaxfem.problem.fields import Numbers, Table
from jaxfem.records.profile import Profile, read_profile
from jaxfem.records.reader import read_record
from jaxfem.records.record import Record
from jaxfem.tracing.arguments import whole_number

_READERS: dict[str, Callable[..., object]] = {"profile": read_profile, "record": read_record}
NEEDS_RECORD = 'This reads a record. Add a table [record] with file = "NAME.csv".'
NEEDS_PROFILE = 'This reads a measured profile. Add a table [profile] with file = "NAME.csv".'
STEPS_PER_SAMPLE = 8
_ROUND_OFF = 1e-9  # of the run's length: times or intervals that differ by less are the same
_LONGEST_GAP = 1000  # usual intervals: a longer one takes no more steps than this one does


def _path_in(section: Section, folder: Path) -> Path:
    """Its `file` is counted from the problem file's `folder`."""
    name = section.need_as("file", str)
    if any(character < " " for character in name):  # as from "data\test.csv"
        raise FileError(f"{section.at('file')} reads as {name!r}. {BACKSLASHES}")
    return folder / name.replace("\\", "/")


class Recorded:
    """The files that `document` names, and builders of fields under the names of their `type`."""

    def __init__(self, document: Section, folder: Path, data: Path | None) -> None:
        """`data` takes the place of the record, or if there is none, of the profile."""
        named = [key for key in _READERS if key in document.entries]
        if data and not named:
            raise FileError(
                "--data replaces a record, but this file has no [record] or [profile]. Add one."
            )
        self.paths: dict[str, Path] = {}
        read: dict[str, Any] = {}
        for key in named:
            _, *allowed = inspect.signature(_READERS[key]).parameters
            section = document.section(key, ("file", *allowed))
            self.paths[key] = data if data and key == named[-1] else _path_in(section, folder)
            options: Arguments = {k: value for k, value in section.entries.items() if k != "file"}
            read[key] = _READERS[key](self.paths[key], **options)
        self.record: Record | None = read.get("record")
        self.measured_profile: Profile | None = read.get("profile")
        if self.record is not None and (disorder := self.record._disorder()):
            raise ValueError(f"{self.paths['record']}: {disorder}")
        self.t_start: Array | float = 0.0 if self.record is None else self.record.t[0]
        self._tables: dict[tuple[object, str, str], Table] = {}  # so that each gap is told of once

    def column(self, name: str, interpolation: str = "linear") -> Table:
        if self.record is None:
            is_of_x = self.measured_profile is not None
            raise ValueError(NEEDS_RECORD + ' For [profile], write type = "Profile".' * is_of_x)
        return self._table(self.record, name, interpolation)

    def profile(
        self,
        points: Numbers | None = None,
        columns: object = None,
        name: str | None = None,
        interpolation: str = "linear",
    ) -> Table:
        """The column `name` of the measured profile; or what sensors at `points` first read."""
        if name is None and points is not None and columns is not None:
            return Table("x", points, self._at_start(columns), interpolation)
        if name is None or points is not None or columns is not None:
            raise ValueError(
                "A Profile needs either name, which is a column of [profile], or both points and "
                "columns, which are sensors of [record]."
            )
        if self.measured_profile is None:
            raise ValueError(NEEDS_PROFILE)
        return self._table(self.measured_profile, name, interpolation)

    def _table(self, source: Record | Profile, name: str, interpolation: str) -> Table:
        key = source, str(name), str(interpolation)
        if key not in self._tables:
            self._tables[key] = source.table(*key[1:])
        return self._tables[key]

    def _at_start(self, columns: object) -> list[Any]:
        if self.record is None:
            raise ValueError(NEEDS_RECORD)
        if not isinstance(columns, list):
            raise TypeError("columns must be a list of names.")
        values = []
        for name in columns:
            known = ~np.isnan(self.record[name])
            t, readings = self.record.t[known], self.record[name][known]
            if not len(t) or t[0] > self.t_start:
                raise ValueError(
                    f"The column {name!r} has no value at the start, t = {float(self.t_start):g}. "
                    "Leave it out of the profile, or set a later t_start."
                )
            values.append(np.interp(self.t_start, t, readings))
        return values


def steps_for(record: Record, start: float, end: float, per_sample: object) -> int | np.ndarray:
    """Steps that end on every sample: a count if the samples are even, and else the levels."""
    with located("solve.steps_per_sample"):
        per_sample = whole_number(per_sample, "it")
    if not start < end:
        return per_sample  # solve will say what is wrong
    margin = _ROUND_OFF * (end - start)
    marks = np.r_[start, record.t[(record.t > start + margin) & (record.t < end - margin)], end]
    intervals = np.diff(marks)
    if np.ptp(intervals) <= margin:
        return per_sample * len(intervals)
    # A gap in the record takes steps as short as the rest.
    lengths = np.clip(np.round(intervals / np.median(intervals)), 1, _LONGEST_GAP)
    counts = per_sample * lengths.astype(int)
    if counts.sum() > 1e8:
        raise ValueError("The run would take more than 1e8 steps. Lower solve.steps_per_sample.")
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), marks)
