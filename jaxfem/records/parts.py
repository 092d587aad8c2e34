"""Build a time from its parts: a date, in one column or several, and then a time of day."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from jaxfem.records.calendar import (
    DATE_ORDERS,
    DAY,
    NO_YEAR,
    Calendar,
    Days,
    NoSuchDate,
    count_days,
    full_years,
    month_number,
)
from jaxfem.records.cells import Kind
from jaxfem.records.clocks import first_known, unwrapped
from jaxfem.records.columns import Column, as_text, mostly
from jaxfem.records.dates import YEARS, Dates, dates_in, packings
from jaxfem.records.names import PARTS, part_named
from jaxfem.records.record import Times
from jaxfem.records.time_of_day import EVEN_SHARE, evenness, time_of_day

MOST_PARTS = 6
# The parts that can make a date, the likeliest first. Any further columns are the time of day.
DATE_FORMS = (
    ("date",),
    ("year", "month", "day"),
    ("year", "month"),
    ("year", "day of year"),
    ("year",),
    ("month", "day"),
    ("day of year",),
)
_OF_A_DAY = ("hour", "minute", "second")
_RANKS = ("date", *PARTS)


def parts_of(columns: Sequence[Column]) -> list[str | None]:
    """Which part each column is, where its cells or its name tell."""
    parts: list[str | None] = []
    for column in columns:
        if column.kind is Kind.DATE or packings(column):
            parts.append("date")
        elif column.kind is Kind.CLOCK:
            parts.append("hour")
        else:
            parts.append(part_named(column.heading, after=parts[-1] if parts else None))
    return parts


def read_parts(
    columns: list[Column], *, unit: str | None, order: str | None, is_typical: bool
) -> Times:
    """Columns whose names do not tell which part they are go from the year down."""
    readings, faults = [], []
    for date, clock in _arrangements(columns):
        try:
            readings.append(_read(date, clock, unit=unit, order=order, is_typical=is_typical))
        except ValueError as fault:
            faults.append(fault)
    if not readings:
        faults.sort(key=lambda fault: isinstance(fault, NoSuchDate))  # the others got further
        raise faults[0] if faults else _unarranged(columns, "make no time")
    first, best = readings[0], max(readings, key=lambda times: evenness(times.seconds))
    if best is not first and evenness(best.seconds) >= EVEN_SHARE:
        return best
    rivals = (r for r in readings[1:] if evenness(r.seconds) == evenness(first.seconds))
    if not any(rivals):
        return first
    if not holds_years(columns[0]):
        raise _unarranged(columns, "make a time in more than one way")
    doubt = (
        f"{columns[1].name!r} is read as the month, but could be the day of the year. To settle "
        "it, head the columns Year, and Month or DOY."
    )
    return first if len(columns) > 2 else dataclasses.replace(first, doubts=(doubt,))


def holds_dates(column: Column) -> bool:
    """With no other column beside it."""
    [part] = parts_of([column])
    return part in ("date", "day of year") or (part == "year" and holds_years(column))


def holds_years(column: Column) -> bool:
    return mostly((column.sample() >= YEARS[0]) & (column.sample() < YEARS[1]))


def _unarranged(columns: list[Column], fault: str) -> ValueError:
    return ValueError(
        f"the columns {[column.name for column in columns]} {fault}. List them in the option time "
        "from the year down to the second, or head them Year, Month, Day (or DOY), Hour and Minute"
    )


def _arrangements(columns: list[Column]) -> list[tuple[dict[str, Column], list[Column]]]:
    """Each way to part them into those of the date, by part, and those of the time of day."""
    claims = dict(zip(columns, parts_of(columns), strict=True))
    if None not in claims.values():
        columns = sorted(columns, key=lambda column: _RANKS.index(claims[column] or ""))
    if claims[columns[0]] in _OF_A_DAY:
        return [({}, columns)] if set(claims.values()) <= {*_OF_A_DAY, None} else []

    def may_be(column: Column | None, part: str | None) -> bool:
        claim = claims[column] if column else "none"
        if part is None:
            return claim is None or claim in _OF_A_DAY
        is_open = claim is None and part != "date"
        if is_open and column and holds_years(column):
            return part == "year"
        return is_open or claim == part or (claim, part) == ("day", "day of year")

    return [
        (dict(zip(form, columns, strict=False)), columns[len(form) :])
        for form in DATE_FORMS
        if all(itertools.starmap(may_be, itertools.zip_longest(columns, form)))
        and (len(columns) == len(form) or form[-1] not in ("year", "month"))
        and len(columns) - len(form) <= len(_OF_A_DAY)
    ]


def _read(
    date: dict[str, Column],
    clock: list[Column],
    *,
    unit: str | None,
    order: str | None,
    is_typical: bool,
) -> Times:
    if not date:
        later, doubts = time_of_day(clock, np.zeros(len(clock[0].cells)), unit)
        seconds = unwrapped(later, DAY)
        return Times(seconds - first_known(seconds), reading="times of day", doubts=doubts)

    def written(row: int) -> str:
        cells = [as_text(column.cells.iloc[[row]]) for column in date.values()]
        return f"{' '.join(cell.iloc[0] for cell in cells)!r} on line {cells[0].index[0]}"

    dates = dates_in(date["date"], order) if "date" in date else Dates({"": _calendar(date)})
    days = count_days(dates.readings, written, is_typical=is_typical)
    seconds, doubts = days.elapsed * DAY + dates.seconds, ()
    if clock:
        if clock[0].kind is Kind.CLOCK and np.any(dates.seconds):
            raise _unarranged([*date.values(), *clock], "hold the time of day twice")
        later, doubts = time_of_day(clock, seconds, unit)
        seconds = seconds + later
    begin, start = first_known(seconds), None
    if days.first is not None:
        start = np.datetime64(round(days.first * DAY + begin), "s")
    remarks = ["dates", DATE_ORDERS.get(days.order) if start else "", days.remark]
    return Times(
        seconds - begin,
        reading=", ".join(filter(None, remarks)),
        start=start,
        doubts=(*doubts, *_design_days(days, next(iter(date.values())))),
    )


def _calendar(date: dict[str, Column]) -> Calendar:
    """From the numbers in separate columns. A month may be named."""
    numbers = {part: column.numbers() for part, column in date.items()}
    if "month" in date and date["month"].kind is Kind.TEXT:
        months = as_text(date["month"].cells).map(month_number).to_numpy(float)
        numbers["month"] = np.where(months > 0, months, np.nan)
    ones = np.ones_like(next(iter(numbers.values())))
    year = numbers.get("year", NO_YEAR * ones)
    if "year" in date:
        year = np.where((year >= 0) & (year < 100), full_years(year), year)
    day = numbers.get("day", numbers.get("day of year", ones))
    if len(date) == 1 and "year" in date:  # such as 2021.5
        new_years = (Calendar(year // 1 + i, None, ones).day_numbers() for i in (0, 1))
        day = 1 - (year % 1) * np.subtract(*new_years)
    return Calendar(year=year // 1, month=numbers.get("month"), day=day)


def _design_days(days: Days, column: Column) -> list[str]:
    """A simulation's results may begin with single days, by which its plant was sized."""
    if days.first is not None or len(rows := np.flatnonzero(~np.isnan(days.elapsed))) < 2:
        return []
    steps = np.diff(days.elapsed[rows])
    changes = np.flatnonzero(steps)
    follows = steps[changes] == 1
    if column.kind is not Kind.DATE or np.median(steps) or not follows.any() or follows[0]:
        return []
    line = column.cells.index[rows[changes[follows.argmax() - 1] + 1]]
    return [
        f"The rows before line {line} are of separate days, such as design days. To leave them "
        f"out, give the options skip={line - 1} and header={column.names_line}."
    ]
