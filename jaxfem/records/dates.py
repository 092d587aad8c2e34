"""Dates and times of day, in any of the usual spellings, as seconds."""

import datetime
import re
from collections.abc import Callable

import numpy as np
import pandas

from jaxfem.records.cells import CLOCK, DATE_AND_CLOCK, respelled
from jaxfem.records.columns import first_cell, without_nan
from jaxfem.records.record import Times

DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
DAY = 86400
_LEAP = 20 * DAY  # under any month, which is what a day becomes if the two are mixed up
_LIKE_STEP = 2  # a step within this factor of the others is no leap and no reset
_ZONE_NAMES = {  # by hours ahead of UTC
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
}
_ZONES = {name: hours for hours, names in _ZONE_NAMES.items() for name in names.split()}
_SHARED_ZONES = ("BST", "CST")  # alone, these may as well be Bangladesh's and China's


def read_dates(cells: pandas.Series, order: str | None, later: np.ndarray | float = 0.0) -> Times:
    """From the first of them. Each row is `later` by the seconds of a separate time of day."""
    parts = _parts(cells, DATE_AND_CLOCK).dropna(subset=[0])
    if parts.empty:
        raise ValueError(f"{first_cell(cells)} is not a date")
    clock = _seconds_of_day(parts.iloc[:, 3:], DAY)
    days = _day_numbers(parts, cells, order)
    times = {name: (day - day[0]) * DAY + clock for name, day in days.items()}
    order = _likeliest(times, cells[parts.index[-1]])
    seconds = pandas.Series(times[order], parts.index).reindex(cells.index).to_numpy() + later
    begin = first_known(seconds)
    # Orders that agree on the steps may still differ on the first day.
    if len({days[name][0] for name in days if np.array_equal(times[name], times[order])}) > 1:
        return Times(seconds - begin, reading="dates")
    start = np.datetime64(int(days[order][0]), "D") + np.timedelta64(round(begin), "s")
    spelling = f", {DATE_ORDERS[order]}" if cells.str.match(r"\d\d?\W\d").iloc[-1] else ""
    return Times(seconds - begin, reading=f"dates{spelling}", start=start)


def first_known(seconds: np.ndarray) -> float:
    return float(next((value for value in seconds if not np.isnan(value)), 0.0))


def _day_numbers(
    parts: pandas.DataFrame, cells: pandas.Series, order: str | None
) -> dict[str, np.ndarray]:
    """Each row's day, under each order that makes every date exist."""
    # A record has few different days, so each is worked out once.
    day_of, days = pandas.factorize(parts[0] + " " + parts[1] + " " + parts[2])
    readings = {
        name: np.array([_day_number(day.split(), name) for day in days])[day_of]
        for name in ([order] if order else DATE_ORDERS)
    }
    if valid := {name: day for name, day in readings.items() if not np.isnan(day).any()}:
        return valid
    nearest = min(readings, key=lambda name: np.isnan(readings[name]).sum())
    line = parts.index[np.isnan(readings[nearest])][0]
    raise ValueError(
        f"{cells[line]!r} on line {line} is not a date when read {DATE_ORDERS[nearest]}. "
        "Correct it, or give the option date_order: dmy, mdy or ymd"
    )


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
                f"{first_cell(cells[short])} may be hours and minutes, or minutes and seconds. "
                "Settle it with the option time_unit: h or min"
            )
        # Beside full times, the right reading is the one that jumps about less.
        travel = [np.abs(np.diff(reading[timed])).sum() for reading in (as_minutes, seconds)]
        unit = 60 if travel[0] < travel[1] else 3600
    if unit == 60:
        return unwrapped(as_minutes, 3600 if np.array_equal(short, timed) else DAY)
    return unwrapped(seconds, DAY)


def unwrapped(seconds: np.ndarray, period: float) -> np.ndarray:
    """Count on past midnight, where that makes a step like the others. A reset stays a fault."""
    timed = ~np.isnan(seconds)
    steps = np.diff(seconds[timed])
    if not len(steps) or seconds[timed].max() > period:
        return seconds
    longest = max(_LIKE_STEP * steps.max(), period / 24)  # an hour of a day is always allowed
    wraps = (steps <= -period / 2) & (steps + period <= longest)
    counted = seconds.copy()
    counted[timed] += period * np.cumsum(np.r_[0, wraps])
    return counted


def starts_with_year(numbers: np.ndarray, digits: int) -> np.ndarray:
    """Whether they have so many digits, and the first four are a year near ours."""
    return (numbers > 1900 * 10 ** (digits - 4)) & (numbers < 2200 * 10 ** (digits - 4))


def stamps_as_text(numbers: np.ndarray) -> pandas.Series | None:
    """Integers of the form YYYYMMDDhhmm or YYYYMMDDhhmmss, spelt out; else None."""
    known = without_nan(numbers)
    for digits in (12, 14):
        if len(known) and np.all(starts_with_year(known, digits) & (known % 1 == 0)):
            stamps = np.nan_to_num(numbers * 10 ** (14 - digits)).astype(np.int64)
            text = pandas.Series(stamps).astype("string")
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
    hours, minutes, seconds = (
        _each(field, lambda text: float(text.replace(",", "."))) for field in (hour, minute, second)
    )
    twelve, afternoon = half.notna().to_numpy(), _each(half, lambda text: text[0] in "Pp")
    local = np.where(twelve, hours % 12 + 12 * afternoon, hours) * 3600 + minutes * 60 + seconds
    wrong = (minutes >= 60) | (seconds >= 61) | (twelve & (hours > 12)) | (local > longest)
    if wrong.any():
        line = parts.index[wrong][0]
        raise ValueError(f"the time of day on line {line} does not exist. Correct it")
    if 0 < zone.count() < hour.count():
        line = parts.index[zone.isna() & hour.notna()][0]
        raise ValueError(f"the time on line {line} has no offset from UTC, as others do. Add it")
    return local - _utc_offsets(zone)


def _utc_offsets(zone: pandas.Series) -> np.ndarray | float:
    zones = zone.dropna().drop_duplicates()
    unknown = zones[zones.str.isalpha() & ~zones.isin(_ZONES)]
    if len(zones) == 1 and (len(unknown) or zones.iloc[0] in _SHARED_ZONES):
        return 0.0  # within one zone, the steps are right whatever its offset
    if len(unknown):
        raise ValueError(
            f"the time zone changes, and {first_cell(unknown)} is not a known one. "
            "Write offsets such as +02:00"
        )
    return _each(zone, _offset)


def _each(column: pandas.Series, read: Callable[[str], float]) -> np.ndarray:
    """Read each distinct cell once. An absent one gives 0."""
    which, distinct = pandas.factorize(column)
    return np.array([*map(read, distinct), 0.0])[which]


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
    try:
        return float((datetime.date(full, int(month), int(day)) - datetime.date(1970, 1, 1)).days)
    except ValueError:
        return np.nan


def _likeliest(readings: dict[str, np.ndarray], example: str) -> str:
    """The one order under which the record has no leaps of a month or more, if there is one."""

    def leaps(steps: np.ndarray) -> bool:
        return steps.min() < -DAY or steps.max() > max(_LEAP, _LIKE_STEP * np.median(steps))

    left = {n: t for n, t in readings.items() if len(t) < 2 or not leaps(np.diff(t))} or readings
    first = next(iter(left))
    if all(np.array_equal(times, left[first]) for times in left.values()):
        return first
    raise ValueError(
        f"dates such as {example!r} can be read {' or '.join(DATE_ORDERS[n] for n in left)}, and "
        f"the column does not tell which. Settle it with the option date_order: {' or '.join(left)}"
    )
