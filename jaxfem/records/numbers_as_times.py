"""Read a column of numbers that count time, in the unit that is stated or as seconds."""

import re

import numpy as np

from jaxfem.records.calendar import DAY
from jaxfem.records.clocks import CLOCK_FORMS, clock_digits, first_known, unwrapped
from jaxfem.records.columns import Column, without_nan
from jaxfem.records.names import (
    has_time_unit,
    names_date,
    names_zone,
    stated_clock_form,
    unit_seconds,
    words_of,
)
from jaxfem.records.record import Times

UNIT_CHOICES = "ms, s, min, h, days, hhmm or hhmmss"
_UNKNOWN_UNIT = r"m|(year|yr|week|month|tick|cycle|frame)s?|doy|[pcdk]s"
_POWER = r"(?:10\s*(?:\^|\*\*)|1e|10(?=-))[({]?([-+]?\d\d?)[)}]?\s*([^\W\d_]+)"
_SUPERSCRIPTS = str.maketrans("⁻−⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")
# Spreadsheets', MATLAB's and Julian day numbers, for the decades round ours.
_DAY_NUMBERS = ((3e4, 6e4), (7.2e5, 7.6e5), (2.44e6, 2.48e6))
_SERIAL_DAYS = (2e4, 1e5)  # spreadsheets' again, more widely, for a column named as a date
_MOST_SECONDS = 1e11  # over 3000 years, so more are milliseconds or the digits of a date
_UNIX_SECONDS = 1e8  # at least, since 1973
_LATE_START = 5  # steps: an elapsed time starts nearer to 0
_EVEN_SHARE = 0.8  # of a clock's steps: not all, as a record may have gaps


def read_numbers(column: Column, unit: str | None) -> Times:
    numbers = column.numbers()
    unit = unit or stated_clock_form(column.label) or _evident_clock_form(column, numbers)
    if unit in CLOCK_FORMS:
        seconds = unwrapped(clock_digits(numbers, unit), DAY)
        return Times(seconds - first_known(seconds), reading=f"times of day, as {unit}")
    if stated := in_stated_unit(column, numbers, unit):
        return stated
    reading = "numbers in s (assumed, since the file names no unit)"
    return Times(numbers, reading=reading, doubts=tuple(_doubts_about_seconds(column, numbers)))


def _evident_clock_form(column: Column, numbers: np.ndarray) -> str | None:
    """Four digits could as well be minutes and seconds, so it takes five or six."""
    known = without_nan(numbers)
    if len(known) < 2 or has_time_unit(column.label) or known.max() < 1e4:
        return None
    return "hhmmss" if _steps_like_a_clock(known, "hhmmss") else None


def in_stated_unit(column: Column, numbers: np.ndarray, option: str | None) -> Times | None:
    """Scaled by the unit that the option, the units row or the name gives; None if none does."""
    name, unit = ("", option) if option else (column.heading, column.unit)
    text = (unit or name).translate(_SUPERSCRIPTS)
    if (power := re.search(_POWER, text, re.IGNORECASE)) and (seconds := unit_seconds(power[2])):
        return Times(numbers * (10.0 ** int(power[1]) * seconds), reading=f"numbers in {power[0]}")
    after_number = re.findall(r"(?<![^\W_])\d[\d.]*\s*([^\W\d_]+)", text)
    multiplied = re.search(r"(?:\*|×|(?<![a-z])x)\s*\d|/\s*10", f"{name} {unit}")
    if multiplied or any(map(unit_seconds, after_number)):
        raise _unreadable(name, f"the factor in {unit or name!r} can be read in more than one way")
    for word in [unit, *words_of(unit), *reversed(words_of(name))]:
        if seconds := unit_seconds(word):
            return Times(numbers * seconds, reading=f"numbers in {word}")
    if unit not in ("", "-", "TS") and not names_zone(unit):
        raise _unreadable(name, f"its unit {unit!r} is not known")
    if any(re.fullmatch(_UNKNOWN_UNIT, word) for word in words_of(name)):
        raise _unreadable(name, "the unit in its name is not known")
    return None


def _doubts_about_seconds(column: Column, numbers: np.ndarray) -> list[str]:
    """Numbers with no unit are seconds. Refuse or doubt that if they look like something else."""
    if len(known := without_nan(numbers)) < 2:
        return []
    name, cell, first, step = column.heading, column.example, known[0], np.median(np.diff(known))
    subject = f"numbers such as {cell!r} on line {column.first_line} may be"
    day_number = any(low < first < high for low, high in _DAY_NUMBERS)
    called_date = {"date", "datetime", "timestamp"} & set(words_of(name))
    if (day_number and step < 1) or (called_date and min(_SERIAL_DAYS) < first < max(_SERIAL_DAYS)):
        raise _unreadable(name, f"{subject} a spreadsheet's days")
    starts_with_year = re.fullmatch(r"(19|20|21)\d{6}(\d\d)?", f"{first:.0f}")
    if first > _MOST_SECONDS or starts_with_year or (names_date(name) and 1e5 < first < 1e8):
        raise ValueError(
            f"the time column {name!r} cannot be read, since {subject} milliseconds, or dates in "
            "an unknown form. Write dates as 2024-05-01 10:00:00; or, only if the numbers count "
            "time, give the option time_unit: ns, us, ms, s or days"
        )
    forms = [form for form in CLOCK_FORMS if not np.isnan(clock_digits(known, form)).any()]
    padded = re.fullmatch(r"0\d{3}(\d\d)?", cell)
    if forms and (padded or any(_steps_like_a_clock(known, form) for form in forms)):
        raise _unreadable(name, f"{subject} times of day without their colons")
    late = first > _LATE_START * step > 0
    if (day_number and step == 1) or (late and first < 1 and _is_part_of_a_day(cell, step)):
        other = "a spreadsheet's days"
    elif forms and late and first >= 100 and not np.any(known % 1):  # 100 is 1:00
        other = f"times of day ({forms[0]})"
    elif names_date(name) and first < _UNIX_SECONDS:
        other = "days"
    else:
        return []
    return [f"The time is read as seconds, but {subject} {other}. Give the option time_unit."]


def _is_part_of_a_day(cell: str, step: float) -> bool:
    """Whether it is finely written, and as days steps by whole minutes, but for rounding."""
    minutes, rounding = step * 1440, 0.01
    return abs(minutes - round(minutes)) < rounding < minutes and len(cell) > len("0.0000")


def _steps_like_a_clock(numbers: np.ndarray, form: str) -> bool:
    """Whether the steps are even as times of day, and less so as numbers."""
    seconds = clock_digits(numbers, form)
    if np.isnan(seconds).any() or len(numbers) < 3:
        return False
    as_clock, as_numbers = (
        np.mean(np.isclose(steps, np.median(steps)))
        for steps in (np.diff(seconds) % DAY, np.diff(numbers))
    )
    return bool(as_clock >= _EVEN_SHARE and as_clock > as_numbers)


def _unreadable(name: str, reason: str) -> ValueError:
    return ValueError(
        f"the time column {name!r} cannot be read, since {reason}. If it is in {UNIT_CHOICES}, "
        "say which with the option time_unit; if not, convert it to one of them"
    )
