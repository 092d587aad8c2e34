"""The dates in one column: written out, or packed into a number such as 2024050110."""

import re
from typing import NamedTuple

import numpy as np
import pandas

from jaxfem.records.calendar import DATE_ORDERS, DAY, NO_YEAR, Calendar, full_years, month_number
from jaxfem.records.cells import CLOCK, DATE, DATE_AND_CLOCK, Kind
from jaxfem.records.clocks import clock_digits, seconds_of_day
from jaxfem.records.columns import Column, as_text, fields_of, mostly
from jaxfem.records.names import has_time_unit, names_date, words_of

# How digits are packed. J is the day of the year.
_PLAIN = ("YYYYMMDDhhmmss", "YYYYMMDDhhmm", "YYYYMMDDhh", "YYYYMMDD")
_COARSE = ("YYYYMM", "YYYYJJJ")
_BY_ORDER = {"dmy": ("DDMMYYYY", "DDMMYY"), "mdy": ("MMDDYYYY", "MMDDYY"), "ymd": ("YYMMDD",)}
YEARS = (1700, 2200)
_UNIX_YEARS = 1900  # before it, the digits of YYYYMMDDhh are those of today's Unix seconds
_CONVINCING = 100  # rows: so many Unix times would not all pass for dates
_SERIAL_DAYS = (3e4, 6e4)  # a spreadsheet's count of days, in the decades round ours
_SMALLEST = 1e4  # 1 January 2000 is 10100 as DDMMYY


class Dates(NamedTuple):
    readings: dict[str, Calendar]  # by the order of day and month, or under "" if it is fixed
    seconds: np.ndarray | float = 0.0  # of the day, where the same cells hold them


def dates_in(column: Column, order: str | None) -> Dates:
    if column.kind is Kind.DATE:
        return _written_dates(as_text(column.cells), order)
    forms, numbers = packings(column), column.numbers()
    forms = {order: forms[order]} if order and order in forms else forms
    readings = {name: _unpacked(numbers, form) for name, form in forms.items()}
    calendars = {name: calendar for name, (calendar, _) in readings.items()}
    return Dates(readings=calendars, seconds=next(iter(readings.values()))[1])


def packings(column: Column) -> dict[str, str]:
    """The forms in which its numbers are dates, by order; none if they are plain numbers."""
    if column.kind is not Kind.NUMBER or not mostly((numbers := column.sample()) > _SMALLEST):
        return {}
    if has_time_unit(column.label):
        return {}
    is_date = names_date(column.label)
    coarse = _COARSE if is_date or "timestamp" in words_of(column.heading) else ()
    for form in (*_PLAIN, *coarse):
        is_doubtful = form == "YYYYMMDDhh" and not is_date and len(numbers) < _CONVINCING
        if _fits(numbers, form, earliest=_UNIX_YEARS if is_doubtful else YEARS[0]):
            return {"": form}
    if not is_date:
        return {}
    if numbers.max() < 1e5:
        is_serial = np.any((numbers > _SERIAL_DAYS[0]) & (numbers < _SERIAL_DAYS[1]))
        return {"": "YYJJJ"} if not is_serial and _fits(numbers, "YYJJJ") else {}
    fitting = [
        (o, form) for o, forms in _BY_ORDER.items() for form in forms if _fits(numbers, form)
    ]
    return dict(fitting)


def _fits(numbers: np.ndarray, form: str, earliest: int = YEARS[0]) -> bool:
    calendar, _ = _unpacked(numbers, form)
    is_near = (calendar.year >= earliest) & (calendar.year < YEARS[1])
    return mostly(is_near & ~np.isnan(calendar.day_numbers()))


def _unpacked(numbers: np.ndarray, form: str) -> tuple[Calendar, np.ndarray]:
    """And the seconds of the day. A number that does not fit the form gets the day -1."""

    def field(letters: str, default: float) -> np.ndarray:
        if not (digits := re.search(f"[{letters}]+", form)):
            return np.full_like(numbers, default)
        return np.floor(numbers / 10 ** (len(form) - digits.end())) % 10 ** len(digits[0])

    seconds = clock_digits(field("hms", 0) * 10 ** (6 - sum(map(form.count, "hms"))), "hhmmss")
    fits = (numbers % 1 == 0) & (numbers >= 0) & (numbers < 10 ** len(form)) & ~np.isnan(seconds)
    calendar = Calendar(
        year=field("Y", 0) if "YYYY" in form else full_years(field("Y", 0)),
        month=None if "J" in form else field("M", 1),
        day=np.where(fits, field("DJ", 1), -1),
    )
    return calendar, seconds


def _written_dates(cells: pandas.Series, order: str | None) -> Dates:
    first = re.fullmatch(rf"(?P<date>{DATE})(?P<mark>[T ])\s*{CLOCK}", cells.iloc[0])
    can_part = first is not None and first["mark"] not in first["date"]
    if first and can_part and (dates := _parted_dates(cells, first["mark"], order)):
        return dates
    fields = fields_of(cells, DATE_AND_CLOCK)
    return Dates(_calendars(fields, order), seconds=seconds_of_day(fields.iloc[:, 3:], DAY))


def _parted_dates(cells: pandas.Series, mark: str, order: str | None) -> Dates | None:
    """A record has few different days and times of day, so it is quicker to read them apart.

    None unless the `mark` parts the two in every cell.
    """
    texts = cells.to_numpy(object)
    day_of, days = _distinct([text.partition(mark)[0] for text in texts], cells.index)
    day_fields = fields_of(days, DATE)
    if not np.all(day_fields[0].notna() | (days == "")):
        return None
    clock_of, clocks = _distinct([text.partition(mark)[2] for text in texts], cells.index)
    clock_fields = fields_of(clocks, rf"\s*{CLOCK}")
    if not np.all(clock_fields[0].notna().to_numpy()[clock_of] | (texts == "")):
        return None
    readings = {name: each.rows(day_of) for name, each in _calendars(day_fields, order).items()}
    return Dates(readings, seconds=seconds_of_day(clock_fields, DAY)[clock_of])


def _distinct(texts: list[str], lines: pandas.Index) -> tuple[np.ndarray, pandas.Series]:
    """Which of the different texts each is; and those, by the first line that has them."""
    which, different = pandas.factorize(np.array(texts, object))
    _, firsts = np.unique(which, return_index=True)
    return which, pandas.Series(different, lines[firsts], dtype="string")


def _calendars(fields: pandas.DataFrame, order: str | None) -> dict[str, Calendar]:
    which, days = pandas.factorize(fields[0] + " " + fields[1] + " " + fields[2])
    orders = [order] if order else list(DATE_ORDERS)
    if all(len(day.split()[0]) == 4 for day in days):
        orders = [""]
    readings = {}
    for name in orders:
        dates = np.array([*(_date(day.split(), name) for day in days), [np.nan] * 4])
        year, month, day, year_digits = dates.T
        year[year_digits == 2] = full_years(year[year_digits == 2])
        readings[name] = Calendar(year=year, month=month, day=day).rows(which)
    return readings


def _date(fields: list[str], order: str) -> tuple[int, float, int, int]:
    """Year, month, day and the year's digits. The day is -1 if they are no date in this order."""
    order = "ymd" if len(fields[0]) == 4 else order
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    if not (year + day).isdecimal() or len(year) not in (2, 4) or len(day) > 2:
        return NO_YEAR, 1, -1, 0
    return int(year), month_number(month), int(day), len(year)
