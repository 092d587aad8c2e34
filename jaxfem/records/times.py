"""Read the column of times as seconds."""

import re

import numpy as np

from jaxfem.records import dates
from jaxfem.records.cells import Kind
from jaxfem.records.columns import Column, as_text, without_nan
from jaxfem.records.names import unit_seconds, words_of
from jaxfem.records.record import Times

CLOCK_FORMS = {"hhmm": 100, "hhmmss": 1}  # the factor that gives six digits
UNIT_CHOICES = "ms, s, min, h, days, hhmm or hhmmss"
_UNKNOWN_UNIT = r"m|(year|yr|week|month|tick|cycle|frame)s?|doy|[pcdk]s"
_POWER = r"(?:10\s*(?:\^|\*\*)|1e|10(?=-))[({]?([-+]?\d\d?)[)}]?\s*([^\W\d_]+)"
_SUPERSCRIPTS = str.maketrans("⁻−⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")
# Spreadsheets', MATLAB's and Julian day numbers, for the decades round ours.
_DAY_NUMBERS = ((3e4, 6e4), (7.2e5, 7.6e5), (2.44e6, 2.48e6))
_SERIAL_DAYS = (2e4, 1e5)  # spreadsheets' again, more widely, for a column named as a date
_MOST_SECONDS = 1e11  # over 3000 years, so more are milliseconds or the digits of a date
_LATE_START = 5  # steps: an elapsed time starts nearer to 0
_EVEN_SHARE = 0.8  # of a clock's steps: not all, as a record may have gaps


def read_times(columns: list[Column], *, unit: str | None, order: str | None) -> Times:
    """From one column; or from one of dates, and one of times of day."""
    first, last, dated = columns[0], columns[-1], len(columns) > 1
    if first.kind is Kind.CLOCK:
        label = f"{first.heading} {first.unit}".casefold()
        unit = unit or ("h" if "h:m" in label else "min" if "m:s" in label else "")
        seconds = dates.clock_seconds(as_text(first.cells), unit_seconds(unit))
        return Times(seconds - dates.first_known(seconds), reading="times of day")
    if last.kind is not Kind.NUMBER:
        cells = as_text(first.cells)
        if dated:  # a spreadsheet gives a bare date a midnight of its own
            cells = cells.str.removesuffix(" 00:00:00") + " " + as_text(last.cells)
        return dates.read_dates(cells, order)
    numbers = last.numbers()
    if unit is None and (stamps := dates.stamps_as_text(numbers)) is not None:
        return dates.read_dates(stamps.set_axis(last.cells.index), order)
    unit = unit or _clock_form(last, numbers, dated=dated)
    if dated:
        return dates.read_dates(as_text(first.cells), order, _time_of_day(last, numbers, unit))
    return _from_numbers(last, numbers, unit)


def _from_numbers(column: Column, numbers: np.ndarray, unit: str | None) -> Times:
    if unit in CLOCK_FORMS:
        seconds = dates.unwrapped(_clock_digits(numbers, unit), dates.DAY)
        return Times(seconds - dates.first_known(seconds), reading=f"times of day, as {unit}")
    if stated := _in_stated_unit(column, numbers, unit):
        return stated
    doubts = _doubts_about_seconds(column, numbers)
    unnamed = column.has_header and not column.heading
    if unnamed and numbers[0] <= 1 and np.all(np.diff(numbers) == 1):
        doubts.append(
            f"Column {column.number} is read as seconds, but has no name and may only count the "
            "rows. Give the option time_unit, or name another column with the option time."
        )
    reading = "numbers in s (assumed, since the file names no unit)"
    return Times(numbers, reading=reading, doubts=tuple(doubts))


def _time_of_day(column: Column, numbers: np.ndarray, unit: str | None) -> np.ndarray:
    if unit in CLOCK_FORMS:
        return _clock_digits(numbers, unit)
    if stated := _in_stated_unit(column, numbers, unit):
        return stated.seconds
    raise ValueError(
        f"the times of day in {column.heading!r}, such as {column.example!r} on line "
        f"{column.first_line}, have no unit. Give the option time_unit: {UNIT_CHOICES}"
    )


def _clock_form(column: Column, numbers: np.ndarray, *, dated: bool) -> str | None:
    """Whether integers are times of day: as their name says, or as their steps show."""
    label, known = f"{column.heading} {column.unit}", without_nan(numbers)
    if stated := re.search(r"h?hmm(ss)?", label.casefold()):
        return "hhmmss" if stated[1] else "hhmm"
    if len(known) < 2 or any(map(unit_seconds, words_of(label))):
        return None
    form = "hhmmss" if known.max() > 2400 else "hhmm"
    # Four digits could as well be minutes and seconds, unless they go with a date.
    return form if (dated or known.max() >= 1e4) and _steps_like_a_clock(known, form) else None


def _clock_digits(numbers: np.ndarray, form: str) -> np.ndarray:
    """Seconds since midnight, or NaN for a number that is no time of day."""
    hours, rest = np.divmod(numbers * CLOCK_FORMS[form], 10000)
    minutes, seconds = np.divmod(rest, 100)
    total = 3600 * hours + 60 * minutes + seconds
    whole = (numbers % 1 == 0) | (form == "hhmmss")
    valid = whole & (numbers >= 0) & (minutes < 60) & (seconds < 60) & (total <= dates.DAY)
    return np.where(valid, total, np.nan)


def _in_stated_unit(column: Column, numbers: np.ndarray, option: str | None) -> Times | None:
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
    if unit not in ("", "-", "TS"):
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
    if first > _MOST_SECONDS or any(dates.starts_with_year(first, digits) for digits in (8, 10)):
        raise _unreadable(name, f"{subject} dates or milliseconds")
    forms = [form for form in CLOCK_FORMS if not np.isnan(_clock_digits(known, form)).any()]
    padded = re.fullmatch(r"0\d{3}(\d\d)?", cell)
    if forms and (padded or any(_steps_like_a_clock(known, form) for form in forms)):
        raise _unreadable(name, f"{subject} times of day without their colons")
    late = first > _LATE_START * step > 0
    if (day_number and step == 1) or (late and first < 1 and _is_part_of_a_day(cell, step)):
        other = "a spreadsheet's days"
    elif forms and late and first >= 100 and not np.any(known % 1):  # 100 is 1:00
        other = f"times of day ({forms[0]})"
    else:
        return []
    return [f"The time is read as seconds, but {subject} {other}. Give the option time_unit."]


def _is_part_of_a_day(cell: str, step: float) -> bool:
    """Whether it is finely written, and as days steps by whole minutes, but for rounding."""
    minutes, rounding = step * 1440, 0.01
    return abs(minutes - round(minutes)) < rounding < minutes and len(cell) > len("0.0000")


def _steps_like_a_clock(numbers: np.ndarray, form: str) -> bool:
    """Whether the steps are even as times of day, and less so as numbers."""
    seconds = _clock_digits(numbers, form)
    if np.isnan(seconds).any() or len(numbers) < 3:
        return False
    as_clock, as_numbers = (
        np.mean(np.isclose(steps, np.median(steps)))
        for steps in (np.diff(seconds) % dates.DAY, np.diff(numbers))
    )
    return bool(as_clock >= _EVEN_SHARE and as_clock > as_numbers)


def _unreadable(name: str, reason: str) -> ValueError:
    return ValueError(
        f"the time column {name!r} cannot be read, since {reason}. Give the option "
        f"time_unit: {UNIT_CHOICES}"
    )
