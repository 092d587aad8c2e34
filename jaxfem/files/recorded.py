"""The [record] table of a problem file, and the fields that come from its columns."""

import inspect
from pathlib import Path
from typing import Any

import numpy as np

from jaxfem.files.section import BACKSLASHES, FileError, Section, located
from jaxfem.problem.fields import Table
from jaxfem.records.reader import read_record
from jaxfem.records.record import Record
from jaxfem.tracing.arguments import whole_number

READ_OPTIONS = [name for name in inspect.signature(read_record).parameters if name != "path"]
STEPS_PER_SAMPLE = 8


def open_record(section: Section, folder: Path, instead: Path | None) -> tuple[Record, Path]:
    """The record, whose `file` is counted from the problem file's `folder`."""
    path = instead or folder / _file_name(section)
    record = read_record(path, **{k: v for k, v in section.entries.items() if k != "file"})
    if disorder := record._disorder():
        raise ValueError(f"{path}: {disorder}")
    return record, path


def _file_name(section: Section) -> str:
    name = section.need("file", str)
    if any(character < " " for character in name):  # as from "data\test.csv"
        raise FileError(f"{section.at('file')} reads as {name!r}. {BACKSLASHES}")
    return name.replace("\\", "/")


class Columns:
    """Builders of fields, under the names that a file's `type` gives them."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.t_start: Any = record.t[0]
        self._tables: dict[tuple[str, str], Table] = {}  # so that each gap is told of once

    def column(self, name: str, interpolation: str = "linear") -> Table:
        key = str(name), str(interpolation)
        if key not in self._tables:
            self._tables[key] = self.record.table(*key)
        return self._tables[key]

    def profile(self, points: Any, columns: Any) -> Table:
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


def steps_for(record: Record, start: float, end: float, per_sample: Any) -> Any:
    """Steps that end on every sample: a count if the samples are even, and else the levels."""
    with located("solve.steps_per_sample"):
        per_sample = whole_number(per_sample, "it")
    if not start < end:
        return per_sample  # solve will say what is wrong
    margin = 1e-9 * (end - start)
    marks = np.r_[start, record.t[(record.t > start + margin) & (record.t < end - margin)], end]
    intervals = np.diff(marks)
    if np.ptp(intervals) <= margin:
        return per_sample * len(intervals)
    # A gap in the record takes steps as short as the rest.
    counts = per_sample * np.clip(np.round(intervals / np.median(intervals)), 1, 1000).astype(int)
    if counts.sum() > 1e8:
        raise ValueError("The run would take more than 1e8 steps. Lower solve.steps_per_sample.")
    return np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), marks)
