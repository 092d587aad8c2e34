"""The times of rows that have none: a constant step apart, so each row must be counted."""

import re
from collections.abc import Sequence

import numpy as np

from jaxfem.records.cells import ERROR, Kind, kind_of
from jaxfem.records.layout import split_line
from jaxfem.records.names import unit_seconds
from jaxfem.records.record import Times, lines_named
from jaxfem.records.source import Run
from jaxfem.records.table_file import TableFile


def stepped_times(file: TableFile, step: float | None, unit: str | None) -> Times:
    """By the option `step`, in this `unit`, or else by the file's header."""
    runs, origin = file.source.runs, "its header says"
    if step is not None:
        if not (seconds := unit_seconds(unit or "s")):
            raise ValueError(f"step cannot be in {unit}. Give it in seconds, with no time_unit")
        runs, origin = [Run(line=0, step=step * seconds)], "the option step says"
    if not runs:
        raise ValueError(
            "its rows have no time, and its header gives no single step in time for all of its "
            "channels. If the rows are evenly spaced in time, give the option step"
        )
    samples, others = _samples(file)
    times = np.full(file.lines[-1] + 1, np.nan)
    times[samples] = _times_of(samples, runs)
    doubts = []
    if len(others):
        doubts.append(
            f"No time passes on {lines_named(others)}, which holds no reading. If a reading was "
            "lost there, write NaN in its place."
        )
    reading = f"rows {runs[0].step:g} s apart, as {origin}"
    return Times(times[file.lines], reading=reading, doubts=tuple(doubts))


def _samples(file: TableFile) -> tuple[np.ndarray, np.ndarray]:
    """The lines that are readings, if only failed ones; and those among them that may be."""
    numbers = [column.numbers() for column in file.columns if column.kind is Kind.NUMBER]
    is_sample = np.zeros(file.lines[-1] + 1, bool)
    is_sample[file.lines] = np.any(~np.isnan(numbers), axis=0) if numbers else False
    lines, empty, worded = file.text.split("\n"), [], []
    for number in file.layout.start + 1 + np.flatnonzero(~is_sample[file.layout.start + 1 :]):
        cells = [cell for cell in split_line(lines[number - 1], file.layout.separator) if cell]
        if not cells:
            empty.append(number)
        elif all(kind_of(c) is not Kind.TEXT or re.fullmatch(ERROR, c) for c in cells):
            is_sample[number] = True
        elif not cells[0].startswith("#") and not set(cells) <= set(file.layout.names):
            worded.append(number)
    samples = np.flatnonzero(is_sample)
    # Empty lines mean nothing if they part all rows alike, or stand for a segment's header.
    if len(file.source.runs) > 1 or len(set(np.diff(samples))) <= 1:
        empty = []
    doubtful = np.array(sorted(empty + worded), int)
    return samples, doubtful[doubtful < samples.max(initial=0)]


def _times_of(lines: np.ndarray, runs: Sequence[Run]) -> np.ndarray:
    counts = np.diff([*np.searchsorted(lines, [run.line for run in runs]), len(lines)])
    times, end = [], 0.0
    for run, count in zip(runs, counts, strict=True):
        begin = end if run.begin is None else run.begin
        times.append(begin + run.step * np.arange(count))
        end = begin + run.step * count
    return np.concatenate(times)
