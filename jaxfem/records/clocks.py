"""Times of day as seconds: with colons, or as digits such as 0930."""

import re
from collections.abc import Callable

import numpy as np
import pandas

from jaxfem.records.calendar import DAY
from jaxfem.records.cells import CLOCK
from jaxfem.records.columns import fields_of, first_cell

CLOCK_FORMS = {"hhmm": 100, "hhmmss": 1}  # the factor that gives six digits
_LIKE_STEP = 2  # a step within this factor of the others is no reset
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


def first_known(seconds: np.ndarray) -> float:
    return float(next((value for value in seconds if not np.isnan(value)), 0.0))


def clock_seconds(cells: pandas.Series, unit: float | None) -> np.ndarray:
    """Times with no date. `unit` is that of the first field where there are only two."""
    parts = fields_of(cells, CLOCK)
    timed = parts[0].notna().to_numpy()
    short = timed & (parts[2].isna() & parts[3].isna()).to_numpy()
    seconds = np.where(timed, seconds_of_day(parts, np.inf), np.nan)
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


def clock_digits(numbers: np.ndarray, form: str) -> np.ndarray:
    """Seconds since midnight, or NaN for a number that is no time of day."""
    hours, rest = np.divmod(numbers * CLOCK_FORMS[form], 10000)
    minutes, seconds = np.divmod(rest, 100)
    total = 3600 * hours + 60 * minutes + seconds
    whole = (numbers % 1 == 0) | (form == "hhmmss")
    valid = whole & (numbers >= 0) & (minutes < 60) & (seconds < 60) & (total <= DAY)
    return np.where(valid, total, np.nan)


def seconds_of_day(parts: pandas.DataFrame, longest: float) -> np.ndarray:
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


def zone_offsets(names: pandas.Series) -> np.ndarray | None:
    """Seconds ahead of UTC, if these are the names of several known zones."""
    zones = set(names.unique())
    return _each(names, _offset) if len(zones) > 1 and zones <= _ZONES.keys() else None


def _each(column: pandas.Series, read: Callable[[str], float]) -> np.ndarray:
    """Read each distinct cell once. An absent one gives 0."""
    which, distinct = pandas.factorize(column)
    return np.array([*map(read, distinct), 0.0])[which]


def _offset(zone: str) -> float:
    if match := re.fullmatch(r"([-+])(\d\d?):?(\d\d)?", zone):
        return float(match[1] + "1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    return 3600.0 * _ZONES[zone]
