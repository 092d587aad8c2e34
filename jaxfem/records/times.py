"""Read the column of times as seconds."""

import dataclasses

import numpy as np
import pandas

from jaxfem.records import elapsed
from jaxfem.records.cells import Kind
from jaxfem.records.columns import as_numbers, as_text
from jaxfem.records.dates import DATE_ORDERS, Dates, clock_seconds, stamps_as_text, unwrapped
from jaxfem.records.layout import Layout
from jaxfem.records.names import unit_seconds


@dataclasses.dataclass(frozen=True)
class Times:
    seconds: np.ndarray  # NaN where a row has none
    columns: tuple[int, ...]
    start: np.datetime64 | None
    reading: str
    doubts: tuple[str, ...] = ()


def read_times(
    table: pandas.DataFrame,
    layout: Layout,
    columns: tuple[int, ...],
    decimal: str,
    unit: str | None,
    order: str | None,
) -> Times:
    first, last = columns[0], columns[-1]
    if layout.kinds[last] is Kind.NUMBER:
        return _from_numbers(table, layout, columns, decimal, unit, order)
    cells = as_text(table[first])
    if layout.kinds[first] is Kind.CLOCK:
        label = f"{layout.names[first]} {layout.units[first]}".casefold()
        stated = "h" if "h:m" in label else "min" if "m:s" in label else ""
        seconds = clock_seconds(cells, unit_seconds(unit or stated))
        return Times(seconds - _first(seconds), columns, None, "times of day")
    if len(columns) > 1:  # a spreadsheet gives a bare date a midnight of its own
        cells = cells.str.removesuffix(" 00:00:00") + " " + as_text(table[last])
    return _from_dates(cells, columns, order)


def _from_numbers(
    table: pandas.DataFrame,
    layout: Layout,
    columns: tuple[int, ...],
    decimal: str,
    unit: str | None,
    order: str | None,
) -> Times:
    column, dated = columns[-1], len(columns) > 1
    name, listed = layout.names[column], layout.units[column]
    numbers = as_numbers(table[column], decimal)[0]
    if unit is None and (stamps := stamps_as_text(numbers)) is not None:
        return _from_dates(stamps.set_axis(table.index), columns, order)
    unit = unit or elapsed.clock_form(name, listed, numbers, dated)
    if unit in elapsed.CLOCK_FORMS:
        seconds = elapsed.clock_digits(numbers, unit)
        if dated:
            return _from_dates(as_text(table[columns[0]]), columns, order, seconds)
        seconds = unwrapped(seconds, 86400)
        return Times(seconds - _first(seconds), columns, None, f"times of day, as {unit}")
    scale = unit_seconds(unit or "")
    stated = (scale, unit) if scale else elapsed.stated_unit(name, listed)
    if dated and stated is None:
        raise ValueError(
            f"the times of day in {name!r}, such as {layout.first_row[column]!r} on line "
            f"{layout.start + 1}, have no unit. Give the option time_unit: {elapsed.UNIT_CHOICES}"
        )
    if stated is None:
        cell = layout.first_row[column]
        doubts = elapsed.doubts_about_seconds(name, numbers, cell, layout.start + 1)
        if not name and any(layout.names) and numbers[0] <= 1 and np.all(np.diff(numbers) == 1):
            doubts.append(
                f"Column {column + 1} is read as seconds, but has no name and may only count the "
                "rows. Give the option time_unit, or name another column with the option time."
            )
        reading = "numbers in s (assumed, since the file names no unit)"
        return Times(numbers, columns, None, reading, tuple(doubts))
    if dated:
        return _from_dates(as_text(table[columns[0]]), columns, order, numbers * stated[0])
    return Times(numbers * stated[0], columns, None, f"numbers in {stated[1]}")


def _from_dates(
    cells: pandas.Series,
    columns: tuple[int, ...],
    order: str | None,
    time_of_day: np.ndarray | float = 0.0,
) -> Times:
    dates = Dates(cells, order)
    seconds = dates.seconds + time_of_day
    begin = _first(seconds)
    start = None if dates.day is None else dates.day + np.timedelta64(round(begin), "s")
    numeric = cells.str.match(r"\d\d?\W\d").iloc[-1]
    spelling = f", {DATE_ORDERS[dates.order]}" if start is not None and numeric else ""
    return Times(seconds - begin, columns, start, f"dates{spelling}")


def _first(values: np.ndarray) -> float:
    return float(next((value for value in values if not np.isnan(value)), 0.0))
