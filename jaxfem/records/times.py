"""Read the columns that hold the time, as seconds."""

import dataclasses
import re

import numpy as np

from jaxfem.records import clocks
from jaxfem.records.cells import ZONE_NAME, Kind
from jaxfem.records.columns import Column, as_text, without_nan
from jaxfem.records.names import unit_seconds
from jaxfem.records.numbers_as_times import read_numbers
from jaxfem.records.parts import holds_dates, read_parts
from jaxfem.records.record import Times
from jaxfem.records.time_of_day import evenness


def read_times(
    columns: list[Column], *, unit: str | None, order: str | None, is_typical: bool = False
) -> Times:
    """One column may count time. Dates, and several columns, are built from their parts."""
    column = columns[0]
    if len(columns) > 1 or column.kind is Kind.DATE:
        return read_parts(columns, unit=unit, order=order, is_typical=is_typical)
    if column.kind is Kind.CLOCK:
        label = column.label.casefold()
        unit = unit or ("h" if "h:m" in label else "min" if "m:s" in label else "")
        seconds = clocks.clock_seconds(as_text(column.cells), unit_seconds(unit))
        return Times(seconds - clocks.first_known(seconds), reading="times of day")
    if not holds_dates(column):
        return read_numbers(column, unit)
    if unit is None:
        return read_parts(columns, unit=None, order=order, is_typical=is_typical)
    return _despite_dates(read_numbers(column, unit), column, order)


def across_zones(times: Times, columns: list[Column]) -> Times:
    """A column of zones, such as EST and EDT, may account for the hour that a clock skips."""
    for column in (
        c for c in columns if c.kind is Kind.TEXT and re.fullmatch(ZONE_NAME, c.example)
    ):
        offsets = clocks.zone_offsets(as_text(column.cells).replace("", column.example))
        if offsets is None or times.start is None:
            continue
        seconds = times.seconds - (offsets - offsets[0])
        if len(set(np.diff(without_nan(seconds)))) < len(set(np.diff(without_nan(times.seconds)))):
            start = times.start - np.timedelta64(round(offsets[0]), "s")
            return dataclasses.replace(times, seconds=seconds, start=start)
    return times


def _despite_dates(times: Times, column: Column, order: str | None) -> Times:
    """Digits that are dates jump at each month's end if they are taken to count time."""
    try:
        dated = read_parts([column], unit=None, order=order, is_typical=False)
    except ValueError:
        return times
    is_same = np.allclose(np.diff(dated.seconds), np.diff(times.seconds), equal_nan=True)
    if is_same or evenness(dated.seconds) <= evenness(times.seconds):
        return times
    doubt = (
        f"The numbers in {column.name!r}, such as {column.example!r}, look like dates, but are "
        "read as a count of time. Leave out the option time_unit."
    )
    return dataclasses.replace(times, doubts=(*times.doubts, doubt))
