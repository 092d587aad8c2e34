"""Find, by their names, the columns over which a date and its time of day are split."""

import re

import numpy as np
import pandas

from jaxfem.records.cells import Kind, bare_name
from jaxfem.records.columns import Column, mostly
from jaxfem.records.dates import packings
from jaxfem.records.names import mentions_time, names_time, names_zone, part_named
from jaxfem.records.parts import DATE_FORMS, holds_years, parts_of

_LARGEST = {"month": 12, "day": 31, "hour": 240000, "minute": 60, "second": 60}


def date_columns(columns: list[Column]) -> list[Column]:
    """One of dates, those named as the time first; or else those of its parts; or none."""
    parts = list(zip(columns, parts_of(columns), strict=True))
    if dates := [column for column, part in parts if part == "date"]:
        return [min(dates, key=lambda column: not mentions_time(column.heading))]
    named = {part: column for column, part in reversed(parts) if _is_plausible(column, part)}
    days = [column for column, part in parts if part == "day" and column.kind is Kind.NUMBER]
    if days and "month" not in named:
        named.setdefault("day of year", days[0])
    # The day of the year tells more than the month alone.
    forms = sorted(DATE_FORMS, key=lambda form: form[-1] in ("month", "year"))
    form = next((form for form in forms if all(part in named for part in form)), ())
    if form == ("year",) and not holds_years(named["year"]):
        return []
    return [named[part] for part in form]


def clock_columns(columns: list[Column], date: list[Column]) -> list[Column]:
    """The time of day that goes with the `date`: in one column, or from hours to seconds."""
    others = [column for column in columns if column not in date]
    parts = dict(zip(columns, parts_of(columns), strict=True))
    if date and not _has_whole_days(date[-1], parts[date[-1]]):
        return []
    if clock := next((column for column in others if column.kind is Kind.CLOCK), None):
        return [clock] if date else []
    numeric = [column for column in others if column.kind is Kind.NUMBER]
    hours = [c for c in numeric if parts[c] == "hour" and _is_plausible(c, "hour")]
    hours.sort(key=_is_abbreviated)
    timed = [c for c in numeric if date and not parts[c] and _names_time_of_day(c)]
    if not (first := next(iter(hours + timed), None)):
        return []
    is_certain = not _is_abbreviated(first) and not names_zone(first.heading)
    if date and not is_certain and not repeat(date):
        return []
    found, lacks_minutes = [first], first in hours and mostly(first.sample() <= 24)
    has_extremes = any(bare_name(column.heading).casefold() == "max" for column in others)
    for part in ["minute", "second"] if lacks_minutes else ["second"]:
        column = next((c for c in numeric if parts[c] == part and _is_plausible(c, part)), None)
        # "Min" may be a minimum, "mm" the rain and "S" the salinity.
        is_doubtful = column and (has_extremes or re.fullmatch("(?i)mm?|s", column.bare_name))
        if not column or (is_doubtful and not _is_needed(column, [*date, *found])):
            break
        found.append(column)
    return found


def repeat(columns: list[Column]) -> bool:
    """Whether some rows are alike in all of them."""
    return bool(pandas.concat([c.cells for c in columns], axis=1).dropna().duplicated().any())


def _is_needed(column: Column, coarser: list[Column]) -> bool:
    is_beside = column.number == coarser[-1].number + 1
    return is_beside and (repeat(coarser) or column.cells.nunique() == 1)


def _is_abbreviated(column: Column) -> bool:
    """Then it may be a heat flux, a humidity or the hours of sunshine."""
    return bool(re.fullmatch("(?i)hr?|hours", column.bare_name))


def _names_time_of_day(column: Column) -> bool:
    numbers = column.sample()
    is_named = names_time(column.heading) or (names_zone(column.heading) and not any(numbers % 1))
    return is_named and not packings(column) and mostly(numbers <= _LARGEST["hour"])


def _has_whole_days(column: Column, part: str | None) -> bool:
    if part == "date":
        return column.kind is Kind.DATE or not re.search("h", "".join(packings(column).values()))
    return part in ("day", "day of year") and not np.any(column.sample() % 1)


def _is_plausible(column: Column, part: str | None) -> bool:
    if column.kind is not Kind.NUMBER:
        return part == "month" and column.kind is Kind.TEXT
    if part is None or not len(numbers := column.sample()):
        return False
    is_short = len(column.bare_name) == 1 or column.bare_name.casefold() == "mm"
    fits = (numbers >= 0) & (numbers <= _LARGEST.get(part, np.inf))
    if is_short or part == "month":
        fits &= (numbers % 1 == 0) & ((numbers <= 24) | (part_named(column.heading) != "hour"))
    return mostly(fits)
