"""Count the days of dates, however they were written: with no year, or in a typical one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

DAY = 86400
NO_YEAR = 0
DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_LEAP_YEAR, _LEAP_DAY = 2000, 59  # a year in which every date exists; 29 February, from 0
_JUMP = 20  # days: under any month, which is what a day becomes if the two are mixed up
_LIKE_STEP = 2  # a step within this factor of the others is no jump
_NEW_YEAR = 32  # days: the longest step that counts as passing New Year, and not as a reset
_SPLICES = 3  # outages of whole years that each end at a month's start: too many for chance


class NoSuchDate(ValueError):
    pass


class Calendar(NamedTuple):
    """A date for each row, with NaN where it has none. With no `month`, `day` is of the year."""

    year: np.ndarray
    month: np.ndarray | None
    day: np.ndarray

    @property
    def is_given(self) -> np.ndarray:
        return ~np.isnan(self.year + self.day + (0 if self.month is None else self.month))

    def rows(self, which: np.ndarray) -> "Calendar":
        month = None if self.month is None else self.month[which]
        return Calendar(year=self.year[which], month=month, day=self.day[which])

    def day_numbers(self) -> np.ndarray:
        """Days since 1970, or NaN for a date that does not exist."""
        year = np.where(self.year == NO_YEAR, _LEAP_YEAR, self.year)
        month = np.ones_like(year) if self.month is None else self.month
        exists = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12)
        exists &= (year == np.floor(year)) & (month == np.floor(month))
        months = np.where(exists, 12 * (year - 1970) + month - 1, 0).astype(int)
        spanned = np.arange(earliest := months.min(initial=0), months.max(initial=0) + 2)
        firsts = spanned.astype("datetime64[M]").astype("datetime64[D]").astype(int)
        days = firsts[months - earliest] + self.day - 1
        if self.month is None:  # some count from 0, and some end a year at midnight of day 367
            exists &= (self.day >= 0) & ((self.day <= 367) | (self.year == NO_YEAR))
        else:
            exists &= (self.day >= 1) & (days < firsts[months - earliest + 1])
        return np.where(exists, days, np.nan)


class Days(NamedTuple):
    elapsed: np.ndarray  # from the first row's day, with NaN where a row has none
    first: float | None  # that day, since 1970, if it is known
    order: str
    remark: str  # on the year, if it is not the usual one


def month_number(month: str) -> float:
    """From its number or its English name; -1 if it is neither."""
    if month[:3].lower() in _MONTHS:
        return _MONTHS.index(month[:3].lower()) + 1
    return int(month) if month.isdecimal() else -1


def full_years(short: np.ndarray) -> np.ndarray:
    """Of a record's years of two digits: from 1970 on, or earlier if they lead up to 1970."""
    first = 70
    while first and np.any(short == first) and np.any(short == first - 1):
        first -= 1
    return 1900 + first + (short - first) % 100


def count_days(
    readings: dict[str, Calendar], written: Callable[[int], str], *, is_typical: bool = False
) -> Days:
    """Under the one order of day and month that fits. `written` quotes a row's date."""
    rows = np.flatnonzero(is_given := next(iter(readings.values())).is_given)
    if not len(rows):
        raise ValueError(f"{written(0)} is not a date")
    readings = {order: calendar.rows(rows) for order, calendar in readings.items()}
    numbers = {order: calendar.day_numbers() for order, calendar in readings.items()}
    nearest = min(numbers, key=lambda order: np.isnan(numbers[order]).sum())
    if len(wrong := rows[np.isnan(numbers[nearest])]):
        if nearest not in DATE_ORDERS:
            raise NoSuchDate(f"{written(wrong[0])} is not a date. Correct it")
        raise ValueError(
            f"{written(wrong[0])} is not a date when read {DATE_ORDERS[nearest]}. "
            "Correct it, or give the option date_order: dmy, mdy or ymd"
        )
    counted = {
        order: _counted(readings[order], days, order, is_typical=is_typical)
        for order, days in numbers.items()
        if not np.isnan(days).any()
    }
    chosen = counted[_likeliest(counted, written(rows[-1]))]
    # Orders that agree on the steps may still differ on the first day.
    firsts = {
        days.first for days in counted.values() if np.array_equal(days.elapsed, chosen.elapsed)
    }
    count = np.full(len(is_given), np.nan)
    count[rows] = chosen.elapsed
    return chosen._replace(elapsed=count, first=chosen.first if len(firsts) == 1 else None)


def _counted(calendar: Calendar, numbers: np.ndarray, order: str, *, is_typical: bool) -> Days:
    if calendar.year[0] == NO_YEAR:
        return Days(_without_years(calendar), first=None, order=order, remark="with no year")
    if is_typical or _is_spliced(calendar):
        remark = "in a typical year" if np.ptp(calendar.year) else ""
        return Days(_without_years(calendar), first=numbers[0], order=order, remark=remark)
    return Days(numbers - numbers[0], first=numbers[0], order=order, remark="")


def _without_years(calendar: Calendar) -> np.ndarray:
    """The days run on past New Year, and a year has a leap day only if a row shows it."""
    undated = calendar._replace(year=np.full_like(calendar.day, NO_YEAR))
    day = undated.day_numbers() - np.datetime64(f"{_LEAP_YEAR}-01-01").astype(int)
    steps = np.diff(day)
    year = np.cumsum(np.r_[0, (steps + 366 > 0) & (steps + 366 <= _NEW_YEAR)])
    is_leap = np.bincount(year, day >= 365 if calendar.month is None else day == _LEAP_DAY) > 0
    if calendar.month is not None:
        day = day - ((day > _LEAP_DAY) & ~is_leap[year])
    day = day + np.cumsum(np.r_[0, 365 + is_leap])[year]
    return day - day[0]


def _is_spliced(calendar: Calendar) -> bool:
    """Whether whole months of different years follow one another, as in a typical year."""
    if calendar.month is None:
        return False
    years, months = np.diff(calendar.year), np.diff(calendar.month)
    splices = (years != 0) & ~((years == 1) & (months < 0))
    if not np.any(years < 0) and splices.sum() < _SPLICES:
        return False
    return bool(np.all((np.diff(_without_years(calendar)) == 1) & (months != 0), where=splices))


def _likeliest(readings: dict[str, Days], example: str) -> str:
    """The one order under which the record has no jumps of a month or more, if there is one."""

    def jumps(steps: np.ndarray) -> bool:
        return steps.min() < -1 or steps.max() > max(_JUMP, _LIKE_STEP * np.median(steps))

    counts = {order: days.elapsed for order, days in readings.items()}
    left = {n: c for n, c in counts.items() if len(c) < 2 or not jumps(np.diff(c))} or counts
    first = next(iter(left))
    if all(np.array_equal(count, left[first]) for count in left.values()):
        return first
    raise ValueError(
        f"dates such as {example} can be read {' or '.join(DATE_ORDERS[n] for n in left)}, and "
        f"the column does not tell which. Settle it with the option date_order: {' or '.join(left)}"
    )
