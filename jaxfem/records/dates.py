"""Dates and times of day, in any of the usual spellings, as seconds."""

import calendar
import re
from collections.abc import Callable

import numpy as np
import pandas

from jaxfem.records.cells import CLOCK, DATE_AND_CLOCK, respelled

DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_DAY = 86400
_ZONES = {  # hours ahead of UTC
    name: hours
    for hours, names in {
        0: "Z UTC GMT WET",
        1: "CET MEZ WEST BST",
        2: "CEST MESZ EET",
        3: "EEST MSK",
        9: "JST",
        10: "AEST",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
        -4: "EDT",
        -5: "EST CDT",
        -6: "CST MDT",
        -7: "MST PDT",
        -8: "PST",
    }.items()
    for name in names.split()
}
_SHARED_ZONES = ("BST", "CST")  # alone, these may as well be Bangladesh's and China's


class Dates:
    """`seconds` since midnight on the first day, which is `day`; NaN where a cell is no date."""

    def __init__(self, cells: pandas.Series, order: str | None) -> None:
        parts = _parts(cells, DATE_AND_CLOCK)
        parts = parts[parts[0].notna()]
        if parts.empty:
            raise ValueError(f"{cells.iloc[0]!r} on line {cells.index[0]} is not a date")
        clock = _seconds_of_day(parts.iloc[:, 3:], _DAY)
        # A record has few different days, so each is worked out once.
        day_of, days = pandas.factorize(parts[0] + " " + parts[1] + " " + parts[2])
        readings = {
            name: np.array([_day_number(day.split(), name) for day in days])[day_of]
            for name in ([order] if order else DATE_ORDERS)
        }
        valid = {name: day for name, day in readings.items() if not np.isnan(day).any()}
        if not valid:
            nearest = min(readings, key=lambda name: np.isnan(readings[name]).sum())
            line = parts.index[np.isnan(readings[nearest])][0]
            raise ValueError(
                f"{cells[line]!r} on line {line} is not a date when read {DATE_ORDERS[nearest]}. "
                "Correct it, or give the option date_order: dmy, mdy or ymd"
            )
        times = {name: (day - day[0]) * _DAY + clock for name, day in valid.items()}
        self.order = _likeliest(times, cells[parts.index[-1]])
        self.seconds = pandas.Series(times[self.order], parts.index).reindex(cells.index).to_numpy()
        firsts = {
            day[0] for name, day in valid.items() if np.array_equal(times[name], times[self.order])
        }
        self.day = np.datetime64(int(firsts.pop()), "D") if len(firsts) == 1 else None


def clock_seconds(cells: pandas.Series, unit: float | None) -> np.ndarray:
    """Times with no date. `unit` is that of the first field where there are only two."""
    parts = _parts(cells, CLOCK)
    timed = parts[0].notna().to_numpy()
    short = timed & (parts[2].isna() & parts[3].isna()).to_numpy()
    seconds = np.where(timed, _seconds_of_day(parts, np.inf), np.nan)
    as_minutes = np.where(short, seconds / 60, seconds)
    if parts[1][short].str.len().gt(2).any():  # only seconds have decimals, as in 59:58.5
        unit = 60
    elif unit not in (60, 3600) and short.any():
        if np.array_equal(short, timed):
            raise ValueError(
                f"{cells[short].iloc[0]!r} on line {cells.index[short][0]} may be hours and "
                "minutes, or minutes and seconds. Settle it with the option time_unit: h or min"
            )
        # Beside full times, the right reading is the one that jumps about less.
        travel = [np.abs(np.diff(reading[timed])).sum() for reading in (as_minutes, seconds)]
        unit = 60 if travel[0] < travel[1] else 3600
    if unit == 60:
        return unwrapped(as_minutes, 3600 if np.array_equal(short, timed) else _DAY)
    return unwrapped(seconds, _DAY)


def unwrapped(seconds: np.ndarray, period: float) -> np.ndarray:
    """Count on past midnight, where that makes a step like the others. A reset stays a fault."""
    timed = ~np.isnan(seconds)
    steps = np.diff(seconds[timed])
    if not len(steps) or seconds[timed].max() > period:
        return seconds
    wraps = (steps <= -period / 2) & (steps + period <= max(2 * steps.max(), period / 24))
    counted = seconds.copy()
    counted[timed] += period * np.cumsum(np.r_[0, wraps])
    return counted


def stamps_as_text(numbers: np.ndarray) -> pandas.Series | None:
    """Integers of the form YYYYMMDDhhmm or YYYYMMDDhhmmss, spelt out; else None."""
    known = numbers[~np.isnan(numbers)]
    for scale in (1, 100):
        if len(known) and np.all(
            (known > 1900e8 * scale) & (known < 2200e8 * scale) & (known % 1 == 0)
        ):
            text = pandas.Series(np.nan_to_num(numbers * (100 // scale)).astype(np.int64)).astype(
                "string"
            )
            form = r"^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)$"
            return text.str.replace(form, r"\1-\2-\3 \4:\5:\6", regex=True)
    return None


def _parts(cells: pandas.Series, form: str) -> pandas.DataFrame:
    parts = cells.str.extract(rf"^{form}$")
    if (other := parts[0].isna() & (cells != "")).any():
        parts.loc[other] = cells[other].map(respelled).astype("string").str.extract(rf"^{form}$")
    return parts


def _seconds_of_day(parts: pandas.DataFrame, longest: float) -> np.ndarray:
    hour, minute, second, half, zone = (column for _, column in parts.items())

    def each(column: pandas.Series, read: Callable[[str], float]) -> np.ndarray:
        which, distinct = pandas.factorize(column)
        return np.array([*map(read, distinct), 0.0])[which]

    hours, minutes, seconds = (
        each(field, lambda text: float(text.replace(",", "."))) for field in (hour, minute, second)
    )
    twelve, afternoon = half.notna().to_numpy(), each(half, lambda text: text[0] in "Pp")
    local = np.where(twelve, hours % 12 + 12 * afternoon, hours) * 3600 + minutes * 60 + seconds
    wrong = (minutes >= 60) | (seconds >= 61) | (twelve & (hours > 12)) | (local > longest)
    if wrong.any():
        raise ValueError(
            f"the time of day on line {parts.index[wrong][0]} does not exist. Correct it"
        )
    if 0 < zone.count() < hour.count():
        line = parts.index[zone.isna() & hour.notna()][0]
        raise ValueError(f"the time on line {line} has no offset from UTC, as others do. Add it")
    zones = zone.dropna().drop_duplicates()
    unknown = zones[zones.str.isalpha() & ~zones.isin(_ZONES)]
    if len(zones) == 1 and (len(unknown) or zones.iloc[0] in _SHARED_ZONES):
        return local  # within one zone, the steps are right whatever its offset
    if len(unknown):
        raise ValueError(
            f"the time zone changes, and {unknown.iloc[0]!r} on line {unknown.index[0]} is not "
            "a known one. Write offsets such as +02:00"
        )
    return local - each(zone, _offset)


def _offset(zone: str) -> float:
    if match := re.fullmatch(r"([-+])(\d\d?):?(\d\d)?", zone):
        return float(match[1] + "1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    return 3600.0 * _ZONES[zone]


def _day_number(fields: list[str], order: str) -> float:
    """Days since 1970, or NaN if the fields are no date in this order."""
    order = "ymd" if len(fields[0]) == 4 else order
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    month = str(_MONTHS.index(month[:3].lower()) + 1) if month[:3].lower() in _MONTHS else month
    if not (month + day).isdigit() or len(year) not in (2, 4) or len(day) > 2:
        return np.nan
    full = int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100
    if not (
        1 <= int(month) <= 12 and full and 1 <= int(day) <= calendar.monthrange(full, int(month))[1]
    ):
        return np.nan
    return calendar.timegm((full, int(month), int(day), 0, 0, 0)) / _DAY


def _likeliest(readings: dict[str, np.ndarray], example: str) -> str:
    """The one order under which the record has no leaps of a month or more, if there is one."""

    def leaps(times: np.ndarray) -> bool:
        steps = np.diff(times)
        return bool(len(steps)) and (
            steps.min() < -_DAY or steps.max() > max(20 * _DAY, 2 * np.median(steps))
        )

    left = {name: times for name, times in readings.items() if not leaps(times)} or readings
    first = next(iter(left))
    if all(np.array_equal(times, left[first]) for times in left.values()):
        return first
    raise ValueError(
        f"dates such as {example!r} can be read {' or '.join(DATE_ORDERS[n] for n in left)}, and "
        f"the column does not tell which. Settle it with the option date_order: {' or '.join(left)}"
    )
