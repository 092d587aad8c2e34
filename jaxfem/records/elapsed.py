"""A time column of plain numbers: their unit, and what else they might be."""

import re

import numpy as np

from jaxfem.records.names import unit_seconds, words_of

CLOCK_FORMS = {"hhmm": 100, "hhmmss": 1}  # the factor that gives six digits
UNIT_CHOICES = "ms, s, min, h, days, hhmm or hhmmss"
_UNKNOWN_UNIT = r"m|(year|yr|week|month|tick|cycle|frame)s?|doy|[pcdk]s"
_POWER = r"(?:10\s*(?:\^|\*\*)|1e|10(?=-))[({]?([-+]?\d\d?)[)}]?\s*([^\W\d_]+)"
_SUPERSCRIPTS = str.maketrans("⁻−⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")
# Spreadsheets', MATLAB's and Julian day numbers, for the decades round ours.
_DAY_NUMBERS = ((3e4, 6e4), (7.2e5, 7.6e5), (2.44e6, 2.48e6))


def clock_form(name: str, unit: str, numbers: np.ndarray, dated: bool) -> str | None:
    """Whether integers are times of day: as their name says, or as their steps show."""
    if stated := re.search(r"h?hmm(ss)?", f"{name} {unit}".casefold()):
        return "hhmmss" if stated[1] else "hhmm"
    known = numbers[~np.isnan(numbers)]
    if len(known) < 2 or any(map(unit_seconds, words_of(f"{name} {unit}"))):
        return None
    form = "hhmmss" if known.max() > 2400 else "hhmm"
    # Four digits could as well be minutes and seconds, unless they go with a date.
    return form if (dated or known.max() >= 1e4) and _steps_like_a_clock(known, form) else None


def clock_digits(numbers: np.ndarray, form: str) -> np.ndarray:
    """Seconds since midnight, or NaN for a number that is no time of day."""
    hours, rest = np.divmod(numbers * CLOCK_FORMS[form], 10000)
    minutes, seconds = np.divmod(rest, 100)
    total = 3600 * hours + 60 * minutes + seconds
    whole = (numbers % 1 == 0) | (form == "hhmmss")
    valid = whole & (numbers >= 0) & (minutes < 60) & (seconds < 60) & (total <= 86400)
    return np.where(valid, total, np.nan)


def stated_unit(name: str, unit: str) -> tuple[float, str] | None:
    """The seconds in the unit that a column's name or its units row gives, and its spelling."""
    text = (unit or name).translate(_SUPERSCRIPTS)
    if (power := re.search(_POWER, text, re.IGNORECASE)) and (seconds := unit_seconds(power[2])):
        return 10.0 ** int(power[1]) * seconds, power[0]
    after_number = re.findall(r"(?<![^\W_])\d[\d.]*\s*([^\W\d_]+)", text)
    multiplied = re.search(r"(?:\*|×|(?<![a-z])x)\s*\d|/\s*10", f"{name} {unit}")
    if multiplied or any(map(unit_seconds, after_number)):
        raise _unreadable(name, f"the factor in {unit or name!r} can be read in more than one way")
    for word in [unit, *words_of(unit), *reversed(words_of(name))]:
        if seconds := unit_seconds(word):
            return seconds, word
    if unit not in ("", "-", "TS"):
        raise _unreadable(name, f"its unit {unit!r} is not known")
    if any(re.fullmatch(_UNKNOWN_UNIT, word) for word in words_of(name)):
        raise _unreadable(name, "the unit in its name is not known")
    return None


def doubts_about_seconds(name: str, numbers: np.ndarray, cell: str, line: int) -> list[str]:
    """Numbers with no unit are seconds. Refuse or doubt that if they look like something else."""
    known = numbers[~np.isnan(numbers)]
    if len(known) < 2:
        return []
    first, step = known[0], np.median(np.diff(known))
    subject = f"numbers such as {cell!r} on line {line} may be"
    day_number = any(low < first < high for low, high in _DAY_NUMBERS)
    called_date = {"date", "datetime", "timestamp"} & set(words_of(name))
    if (day_number and step < 1) or (called_date and 2e4 < first < 1e5):
        raise _unreadable(name, f"{subject} a spreadsheet's days")
    if first > 1e11 or 1900e4 < first < 2200e4 or 1900e6 < first < 2200e6:
        raise _unreadable(name, f"{subject} dates or milliseconds")
    forms = [form for form in CLOCK_FORMS if not np.isnan(clock_digits(known, form)).any()]
    padded = re.fullmatch(r"0\d{3}(\d\d)?", cell)
    if forms and (padded or any(_steps_like_a_clock(known, form) for form in forms)):
        raise _unreadable(name, f"{subject} times of day without their colons")
    late = first > 5 * step > 0
    whole_minutes = abs(step * 1440 - round(step * 1440)) < 0.01 < step * 1440
    if (day_number and step == 1) or (late and first < 1 and whole_minutes and len(cell) > 6):
        other = "a spreadsheet's days"
    elif forms and late and first >= 100 and not np.any(known % 1):
        other = f"times of day ({forms[0]})"
    else:
        return []
    return [f"The time is read as seconds, but {subject} {other}. Give the option time_unit."]


def _steps_like_a_clock(numbers: np.ndarray, form: str) -> bool:
    """Whether the steps are even as times of day, and less so as numbers."""
    seconds = clock_digits(numbers, form)
    if np.isnan(seconds).any() or len(numbers) < 3:
        return False

    def evenness(steps: np.ndarray) -> float:
        return float(np.mean(np.isclose(steps, np.median(steps))))

    as_clock = evenness(np.diff(seconds) % 86400)
    return as_clock >= 0.8 and as_clock > evenness(np.diff(numbers))


def _unreadable(name: str, reason: str) -> ValueError:
    return ValueError(
        f"the time column {name!r} cannot be read, since {reason}. Give the option "
        f"time_unit: {UNIT_CHOICES}"
    )
