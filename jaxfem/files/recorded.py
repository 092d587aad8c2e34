"""The [record] table of a problem file, and the fields that come from its columns."""

import inspect
from pathlib import Path

import numpy as np
from jax import Array

from jaxfem.files.section import BACKSLASHES, Arguments, FileError, Section, located
from jaxfem.problem.fields import Numbers, Table
from jaxfem.records.reader import read_record
from jaxfem.records.record import Record
from jaxfem.tracing.arguments import whole_number

READ_OPTIONS = [name for name in inspect.signature(read_record).parameters if name != "path"]
STEPS_PER_SAMPLE = 8
_ROUND_OFF = 1e-9  # of the run's length: times or intervals that differ by less are the same
_LONGEST_GAP = 1000  # usual intervals: a longer one takes no more steps than this one does


def record_path(section: Section, folder: Path) -> Path:
    """Its `file` is counted from the problem file's `folder`."""
    name = section.need_as("file", str)
    if any(character < " " for character in name):  # as from "data\test.csv"
        raise FileError(f"{section.at('file')} reads as {name!r}. {BACKSLASHES}")
    return folder / name.replace("\\", "/")


class Recorded:
    """Builders of fields, under the names that a file's `type` gives them."""

    def __init__(self, path: Path, section: Section) -> None:
        options: Arguments = {key: value for key, value in section.entries.items() if key != "file"}
        self.record = read_record(path, **options)
        if disorder := self.record._disorder():
            raise ValueError(f"{path}: {disorder}")
        self.t_start: Array = self.record.t[0]
        self._tables: dict[tuple[str, str], Table] = {}  # so that each gap is told of once

    def column(self, name: str, interpolation: str = "linear") -> Table:
        key = str(name), str(interpolation)
        if key not in self._tables:
            self._tables[key] = self.record.table(*key)
        return self._tables[key]

    def profile(self, points: Numbers, columns: object) -> Table:
        """What some sensors read at the start, joined by lines in x."""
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
        return Table("x", points, values)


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
