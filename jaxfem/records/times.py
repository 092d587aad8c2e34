"""Read the columns that hold the time, as seconds."""

import dataclasses

import numpy as np

from jaxfem.records import clocks
from jaxfem.records.cells import Kind
from jaxfem.records.columns import Column, as_text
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
