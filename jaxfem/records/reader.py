"""From a file to a `Record`."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxfem.records.cells import Kind
from jaxfem.records.columns import Column, column_named
from jaxfem.records.measurements import Measurements, measure
from jaxfem.records.options import checked_dialect
from jaxfem.records.record import Record, Times, announced
from jaxfem.records.repeats import doubts_about_laps, remedy_for_repeats
from jaxfem.records.spread import restarted, spread_out
from jaxfem.records.steps import stepped_times
from jaxfem.records.table_file import TableFile, reading
from jaxfem.records.time_column import choose_columns, doubts_about_choice, named_columns
from jaxfem.records.times import across_zones, read_times
from jaxfem.tracing.arguments import listed


def read_record(
    path: str | os.PathLike[str],
    time: str | Sequence[str] | None = None,
    *,
    time_unit: str | None = None,
    date_order: str | None = None,
    step: float | None = None,
    spread: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    skip: int = 0,
    missing: Sequence[float] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> Record:
    """Read a logger's or a spreadsheet's file. The options settle what the file leaves open.

    Args:
        time: The name of the time column; or those of up to six columns that hold its parts,
            from the year down to the second.
        time_unit: Of times that are numbers: "ms", "s", "min", "h" or "days"; or "hhmm" or
            "hhmmss" for times of day without colons.
        date_order: "dmy", "mdy" or "ymd".
        step: The time between rows that have none, in seconds or in `time_unit`.
        spread: In a long table, the column whose values become columns, such as the depth.
        decimal: "." or ",".
        separator: Between cells; " " stands for any run of blanks.
        header: The line that holds the names, from 1; or 0 if none does.
        skip: How many lines to pass over at the top, other than the one that `header` names.
        missing: Numbers that stand for no value, besides -9999 and -99999.
        encoding: Of the text, if not UTF-8, UTF-16 or Windows-1252.
        sheet: Of an xlsx workbook that has several.

    >>> _ = Path("log.csv").write_text("time (min);T (K)\\n0;290,5\\n1;291,25\\n")
    >>> record = fem.read_record("log.csv")
    >>> print(record.t, record["T"])
    [ 0. 60.] [290.5  291.25]
    """
    dialect, path = checked_dialect(locals()), Path(path)
    file = TableFile(path, dialect, is_stepped=step is not None)
    with reading(path):
        key = None if spread is None else column_named(spread, file.columns)
        columns = [column for column in file.columns if column is not key]
        timing, times = _timing(file, columns, time, unit=time_unit, order=date_order, step=step)
        others = [column for column in columns if column not in timing]
        doubts = list(times.doubts)
        if key is None:
            found, start = measure(file, others, times.seconds, "time", missing), times.start
            remedy = remedy_for_repeats(times.seconds, timing, others)
            if start is None:
                doubts += doubts_about_laps(times.seconds, timing, others)
        else:
            seconds = (
                restarted(times.seconds, timing, key) if times.start is None else times.seconds
            )
            long, remedy = measure(file, others, seconds, "time", missing), ""
            found, start = _from_the_earliest(spread_out(long, key), times.start)
    named = listed([repr(column.name) for column in timing]) + ": " if timing else ""
    understood = {"format": file.format, "time": named + times.reading} | found.understood
    found = dataclasses.replace(found, notes=[*doubts, *found.notes], understood=understood)
    fields = found.fields()
    fields["_columns"] = _parts_by_name(timing, found.lines) | fields["_columns"]
    record = Record(t=found.axis, start=start, _remedy=remedy, **fields)
    return announced(record, path, record._disorder())


def _timing(
    file: TableFile,
    columns: list[Column],
    time: str | Sequence[str] | None,
    *,
    unit: str | None,
    order: str | None,
    step: float | None,
) -> tuple[list[Column], Times]:
    """The columns that hold the time, and each row's."""
    if step is not None or (time is None and not file.source.has_times):
        empty = [] if file.source.has_times else file.columns[:1]
        return empty, stepped_times(file, step, unit)
    timing = choose_columns(columns) if time is None else named_columns(columns, time)
    times = read_times(timing, unit=unit, order=order, is_typical=file.source.is_typical_year)
    doubts = doubts_about_choice(timing, columns) if time is None and unit is None else []
    times = dataclasses.replace(times, doubts=(*times.doubts, *doubts))
    return timing, across_zones(times, columns)


def _from_the_earliest(
    found: Measurements, start: np.datetime64 | None
) -> tuple[Measurements, np.datetime64 | None]:
    """Dates count from the first row, which sorting may have changed."""
    if start is None:
        return found, None
    earliest = start + np.timedelta64(round(found.axis[0]), "s")
    return dataclasses.replace(found, axis=found.axis - found.axis[0]), earliest


def _parts_by_name(timing: list[Column], lines: np.ndarray) -> dict[str, np.ndarray]:
    """The numbers of a split date are no measurements, but can still be looked up."""
    parts = [column for column in timing if len(timing) > 1 and column.kind is Kind.NUMBER]
    return {c.name: c.numbers()[np.searchsorted(c.cells.index, lines)] for c in parts}
