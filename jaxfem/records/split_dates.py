"""Find the columns over which a date and its time of day are split.

A short name may as well be a quantity's: "H" a heat flux, "Min" a minimum, "y" a position. So a
column is taken for a part only if its unit, its values and its place agree with its name.
"""

import re

import numpy as np
import pandas

from jaxfem.records.cells import Kind
from jaxfem.records.clocks import CLOCK_FORMS, clock_digits
from jaxfem.records.columns import Column, as_text, mostly, without_nan
from jaxfem.records.dates import packings
from jaxfem.records.limits import SAMPLE_LINES
from jaxfem.records.names import (
    has_foreign_unit,
    has_time_unit,
    mentions_time,
    names_date,
    names_time,
    names_zone,
    part_named,
    stated_clock_form,
)
from jaxfem.records.parts import DATE_FORMS, holds_years, parts_of
from jaxfem.records.time_of_day import FIRST_HOUR

_LARGEST = {"month": 12, "day": 31, "hour": 240000, "minute": 60, "second": 60}


def date_columns(columns: list[Column]) -> list[Column]:
    """One that holds dates; or else those that hold their parts; or none."""
    parts = list(zip(columns, parts_of(columns), strict=True))
    if dates := [column for column, part in parts if part == "date" and _may_be_dates(column)]:
        return [min(dates, key=lambda column: (not _is_called_date(column), not varies(column)))]
    named = {part: column for column, part in reversed(parts) if _is_plausible(column, part)}
    days = [c for c, part in parts if part == "day" and _is_plausible(c, "day of year")]
    if days and "month" not in named:
        named.setdefault("day of year", days[0])
    # The day of the year tells more than the month alone.
    for form in sorted(DATE_FORMS, key=lambda form: form[-1] in ("month", "year")):
        if all(part in named for part in form) and _is_convincing(form, named):
            return [named[part] for part in form]
    return []


def clock_columns(columns: list[Column], date: list[Column]) -> list[Column]:
    """The time of day that goes with the `date`: in one column, or from hours to seconds."""
    parts = dict(zip(columns, parts_of(columns), strict=True))
    if date and not _has_whole_days(date[-1], parts[date[-1]]):
        return []
    others = [column for column in columns if column not in date]
    clocks = [c for c in others if date and c.kind is Kind.CLOCK and _is_within_a_day(c)]
    hours = [c for c in others if parts[c] == "hour" and _is_plausible(c, "hour")]
    timed = [c for c in others if date and not parts[c] and _names_time_of_day(c)]
    candidates = [*clocks, *sorted(hours, key=_is_abbreviated), *timed]
    filled = (c for c in candidates if mostly(c.cells.notna().to_numpy()))
    first = next((c for c in filled if not date or _refines(c, date)), None)
    if first is None or first.kind is Kind.CLOCK:
        return [first] if first else []
    found, lacks_minutes = [first], first in hours and mostly(first.sample() <= 24)
    for part in ["minute", "second"] if lacks_minutes else ["second"]:
        named = (c for c in others if parts[c] == part and _is_plausible(c, part))
        if not (column := next((c for c in named if _refines(c, [*date, *found])), None)):
            break
        found.append(column)
    return found


def runs_on(column: Column, date: list[Column]) -> bool:
    """Whether a column that always rises counts elapsed time, and is no time of day."""
    numbers, is_hour = without_nan(column.numbers()), part_named(column.heading) == "hour"
    if names_zone(column.heading) or (is_hour and numbers.max() <= 24):
        return False
    if any(map(varies, date)) or (has_time_unit(column.label) and not is_hour):
        return True
    return not (are_clock_digits(column) and (is_hour or numbers[0] >= FIRST_HOUR))


def are_clock_digits(column: Column) -> bool:
    """Whether they could be hhmm or hhmmss, and reach past the first hour."""
    numbers = without_nan(column.numbers())
    is_valid = any(not np.isnan(clock_digits(numbers, form)).any() for form in CLOCK_FORMS)
    is_stated = stated_clock_form(column.label) or re.fullmatch(r"0\d{3}", column.example)
    return is_valid and not any(numbers % 1) and bool(is_stated or numbers.max() >= FIRST_HOUR)


def repeat(columns: list[Column]) -> bool:
    """Whether some rows are alike in all of them."""
    return bool(pandas.concat([c.cells for c in columns], axis=1).dropna().duplicated().any())


def varies(column: Column) -> bool:
    return bool(column.cells.nunique() > 1)


def _is_called_date(column: Column) -> bool:
    return names_date(column.label) or mentions_time(column.heading)


def _may_be_dates(column: Column) -> bool:
    """A serial number or a count can have the digits of one."""
    if _is_called_date(column) or not column.heading:
        return True
    is_ordered = column.kind is Kind.DATE or mostly(column.steps() >= 0)
    return is_ordered and varies(column) and not has_foreign_unit(column.unit)


def _is_convincing(form: tuple[str, ...], named: dict[str | None, Column]) -> bool:
    steps = named[form[0]].steps()
    is_ordered = not len(steps) or mostly(steps >= 0) or mostly(steps <= 0)
    if len(named[form[0]].bare_name) <= 3 and not is_ordered:
        return False
    if len(form) == 3:
        return True
    if any(len(named[part].bare_name) == 1 for part in form):
        return False
    return form != ("year",) or holds_years(named["year"])


def _refines(column: Column, coarser: list[Column]) -> bool:
    """It tells their rows apart; or else it is plainly named, and stands beside them."""
    places = [each.number for each in coarser]
    is_beside = column.number in (max(places) + 1, min(places) - 1)
    is_finer = part_named(column.heading, after="hour") in ("minute", "second")
    if repeat(coarser):
        return is_beside or not (is_finer and _is_abbreviated(column))
    is_named = not column.heading or names_time(column.heading) or part_named(column.heading)
    is_plain = (is_named and not _is_abbreviated(column)) or not varies(column)
    return is_beside and bool(is_plain)


def _is_abbreviated(column: Column) -> bool:
    return bool(re.fullmatch("(?i)hr?|hours|min|mm?|s", column.bare_name))


def _is_within_a_day(clock: Column) -> bool:
    cells = as_text(clock.cells.iloc[np.r_[: min(SAMPLE_LINES, len(clock.cells)), -1]])
    return not cells.str.match(r"2[5-9]:|[3-9]\d:|\d{3,}:|\d+ day").any()


def _names_time_of_day(column: Column) -> bool:
    if column.kind is not Kind.NUMBER or has_foreign_unit(column.unit) or packings(column):
        return False
    numbers = column.sample()
    is_named = names_time(column.heading) or (names_zone(column.heading) and not any(numbers % 1))
    return is_named and mostly(numbers <= _LARGEST["hour"])


def _has_whole_days(column: Column, part: str | None) -> bool:
    if part == "date":
        return column.kind is Kind.DATE or not re.search("h", "".join(packings(column).values()))
    return part in ("day", "day of year") and not np.any(column.sample() % 1)


def _is_plausible(column: Column, part: str | None) -> bool:
    if column.kind is not Kind.NUMBER:
        return part == "month" and column.kind is Kind.TEXT
    is_short = len(column.bare_name) <= 2 or _is_abbreviated(column)
    if part in (None, "date") or (is_short and has_foreign_unit(column.unit)):
        return False
    numbers = column.sample()
    fits = (numbers >= 0) & (numbers <= _LARGEST.get(part or "", np.inf))
    if part == "month" or (is_short and column.bare_name.casefold() not in ("hr", "ss")):
        fits &= numbers % 1 == 0
    if part == "hour" and len(column.bare_name) == 1:
        fits &= numbers <= 24
    return mostly(fits)
