"""Choose the column that holds the time, or those that hold its parts."""

import re
from collections.abc import Sequence

import numpy as np

from jaxfem.records.cells import Kind, is_partial_date
from jaxfem.records.columns import Column, as_text, column_named, first_cell, mostly, without_nan
from jaxfem.records.limits import SAMPLE_LINES
from jaxfem.records.names import (
    has_time_unit,
    is_counter,
    mentions_time,
    names_date,
    names_position,
    names_time,
    part_named,
    unit_metres,
    unit_seconds,
    words_of,
)
from jaxfem.records.parts import holds_dates, parts_of
from jaxfem.records.split_dates import (
    are_clock_digits,
    clock_columns,
    date_columns,
    repeat,
    runs_on,
    varies,
)
from jaxfem.records.time_of_day import EVEN_SHARE, evenness

_NAME_IT = "Name it with the option time"
_NO_TIME = (
    f"no column is plainly the time. {_NAME_IT}, or list there the columns of a split date, from "
    "the year down. If the rows have no time, give the option step; if they are positions, use "
    "read_profile"
)
_RISING_SHARE = 0.8  # of the steps: not all, as a time may repeat or be reset
_UNIX_SECONDS = (1e9, 1.9e9)  # from 2001 to 2030


def choose_columns(columns: list[Column]) -> list[Column]:
    """Dates; else numbers named as the time; else times of day; else the first numbers."""
    dates = (c for c in columns if c.kind is Kind.DATE and not is_partial_date(c.example))
    if written := next(dates, None):
        return _with_finer_times(written, columns)
    date, clock = date_columns(columns), _first_of(Kind.CLOCK, columns)
    parts = [*date, *clock_columns(columns, date)]
    named = _named_like_time(columns, has_rival=bool(date or clock))
    if _are_the_time(parts, date, named, clock):
        return parts
    if named and _rises(named[0]) and names_time(named[0].heading):
        return named[:1]
    if not named and not clock:
        return _first(columns, date)
    _refuse_unread_times(columns)
    if clock and not any(mentions_time(column.heading) and _rises(column) for column in named):
        return [clock]
    return named[:1]


def named_columns(columns: list[Column], time: str | Sequence[str]) -> list[Column]:
    """Those that the option `time` names. A date takes its time of day along, and the reverse."""
    chosen = [column_named(name, columns) for name in ([time] if isinstance(time, str) else time)]
    for column in chosen:
        if not column.kind.is_value and (part_named(column.heading) != "month" or len(chosen) == 1):
            raise _unread_times(column)
    return (_date_and_clock(chosen[0], columns) if len(chosen) == 1 else []) or chosen


def doubts_about_choice(timing: list[Column], columns: list[Column]) -> list[str]:
    """Of a time that no option named."""
    doubts = list(filter(None, [_doubt_about_rising(timing)]))
    for twin in (c for c in columns if c not in timing and c.heading == timing[0].heading):
        if mentions_time(twin.heading) and not twin.cells.equals(timing[0].cells):
            doubts.append(
                f"{twin.name!r} holds other times than {timing[0].name!r}, which are used. For the "
                f"columns that go with it, give the option time={twin.name!r}."
            )
    return doubts


def _doubt_about_rising(timing: list[Column]) -> str:
    """Empty unless the time was taken from a column that has no claim but that it rises."""
    column = timing[0]
    if len(timing) > 1 or column.kind is not Kind.NUMBER or holds_dates(column):
        return ""
    words = words_of(column.heading)
    is_a_unit = bool(words) and all(map(unit_seconds, words))
    is_letter = len(column.name) == 1 and column.name.isupper()
    is_named = mentions_time(column.heading) or names_time(column.heading) or is_a_unit
    if (is_named and not is_letter) or unit_seconds(column.unit):
        return ""
    numbers = without_nan(column.numbers())
    is_clock = numbers[0] == 0 or _UNIX_SECONDS[0] < numbers[0] < _UNIX_SECONDS[1]
    is_count = np.all(np.diff(numbers) == 1) and numbers[0] <= 1
    if not column.heading and is_clock and not is_count and evenness(numbers) >= EVEN_SHARE:
        return ""
    counts = ", and it may only count the rows" if is_count else ""
    return (
        f"{column.name!r} is taken for the time only because it rises{counts}. If it is the time, "
        f"say so with the option time={column.name!r}. If the rows have no time, give the option "
        "step; if they are positions, use read_profile."
    )


def _are_the_time(
    parts: list[Column], date: list[Column], named: list[Column], clock: Column | None
) -> bool:
    """Whether the parts of a date have a better claim than a column that counts time."""
    is_calendar = bool(date) and parts_of(date) != ["day"]
    if not any(map(varies, parts)) or (len(parts) < 2 and not is_calendar):
        return False
    is_anonymous = parts_of(date) == ["date"] and bool(date[0].heading) and not _is_named(date[0])
    if clock and names_time(clock.heading):
        if clock not in parts and (is_anonymous or repeat(parts)):
            return False
        if is_anonymous and as_text(clock.cells).is_monotonic_increasing:
            return False
    for column in named:
        is_date = (column in date and is_calendar) or parts_of([column]) == ["date"]
        if is_date or not np.all(column.steps() > 0):
            continue
        if is_anonymous or (column in parts and not is_calendar):
            return False
        if column in parts[len(date) : len(date) + 1] and runs_on(column, date):
            return False
        if column not in parts and (names_time(column.heading) or repeat(parts)):
            return False
    return True


def _is_named(column: Column) -> bool:
    return mentions_time(column.heading) or names_date(column.label)


def _with_finer_times(dates: Column, columns: list[Column]) -> list[Column]:
    """Dates that repeat are too coarse, so look for what tells their rows apart."""
    if pair := _date_and_clock(dates, columns):
        return pair
    if not repeat([dates]):
        return [dates]
    finer = next(
        (c for c in _named_like_time(columns, has_rival=True) if names_time(c.heading)), None
    )
    if not _are_bare(dates):
        return [dates if finer is None or np.any(finer.steps() <= 0) else finer]
    clock = clock_columns(columns, [dates])
    if finer is None:
        _refuse_unread_times(columns)
    if finer is None or (len(clock) > 1 and finer in clock):
        return [dates, *clock]
    # A time of day starts again each day; an elapsed time runs on.
    restarts = np.any(finer.steps() < 0) and "elapsed" not in words_of(finer.heading)
    unitless = dates.cells.nunique() == 1 and not _has_unit(finer)
    if part_named(finer.heading) == "day":
        return [dates, *clock] if clock or repeat([finer]) else [finer]
    if restarts or unitless or (part_named(finer.heading) == "hour" and are_clock_digits(finer)):
        return [dates, *(clock if part_named(finer.heading) and clock else [finer])]
    return [finer]


def _date_and_clock(column: Column, columns: list[Column]) -> list[Column]:
    """Bare dates and their times of day, if `column` is one of the two."""
    dates, clock = (_first_of(kind, [column, *columns]) for kind in (Kind.DATE, Kind.CLOCK))
    if dates is None and clock and parts_of([column]) == ["date"]:
        return [column, *clock_columns([clock], [column])]
    paired = column in (dates, clock)
    if not (dates and clock and paired and _are_bare(dates)):
        return []
    return [dates, clock] if mostly(clock.cells.notna().to_numpy()) else []


def _named_like_time(columns: list[Column], *, has_rival: bool) -> list[Column]:
    """Those that rise come first, and of those the plainest names."""
    numeric = [column for column in columns if column.kind is Kind.NUMBER]
    hinted = {c for c in numeric if (names_time(c.heading) or unit_seconds(c.unit)) and _rises(c)}
    # One letter may name a unit of time, but as well a heat flux or a diameter.
    letters = {c for c in hinted if len(c.bare_name) == 1 and not unit_seconds(c.unit)}
    has_rival = has_rival or any(mentions_time(column.heading) for column in numeric)
    hinted -= {column for column in letters if has_rival or column.unit or column.name.isupper()}
    candidates = [column for column in numeric if mentions_time(column.heading) or column in hinted]
    return sorted(candidates, key=lambda c: (not _rises(c), not names_time(c.heading)))


def _first(columns: list[Column], date: list[Column]) -> list[Column]:
    """The first numbers that are no record numbers, if they rise and have no rival."""
    numeric = [column for column in columns if column.kind is Kind.NUMBER]
    first = next((column for column in numeric if not is_counter(column.heading)), None)
    _refuse_unread_times(columns, before=first.number if first else 0)
    is_plain = first and (len(first.bare_name) > 1 or unit_metres(first.unit))  # x may be a time
    if first and is_plain and names_position(first.heading) and not repeat([first]):
        raise ValueError(
            f"it has no time, but a position in {first.name!r}. Read it with read_profile, under "
            "[profile] in a problem file, or with jaxfem inspect --profile"
        )
    is_measured = first and (first.unit not in ("", "-", "TS") or re.match("(?i)temp", first.name))
    if first is None or not _rises(first) or is_measured:
        if parts_of(date) == ["date"]:
            return date
        raise ValueError(_NO_TIME)
    rival = next((column for column in numeric if column.number == first.number + 1), None)
    if rival and len(numeric) > 2 and np.all(first.steps() == 1):
        steps = rival.steps()
        if np.all(steps > 0) and (first.has_header or np.allclose(steps, steps[:1])):
            raise ValueError(
                f"column {first.number} may only count the rows, and column {rival.number} rises "
                f"too, so either may be the time. {_NAME_IT}"
            )
    return [first]


def _refuse_unread_times(columns: list[Column], before: int = 0) -> None:
    """No other column may stand in for one that is named as the time, or that comes `before`."""
    for column in (c for c in columns if not c.kind.is_value):
        cells, mentioned = as_text(column.cells.head(SAMPLE_LINES)), mentions_time(column.heading)
        if cells[cells.str.contains(r"\d")].nunique() > 1:  # times, in an unknown spelling
            if mentioned or column.number < before:
                raise _unread_times(column)
        elif mentioned and names_time(column.heading) and not _first_of(Kind.CLOCK, columns):
            raise _unread_times(column)


def _unread_times(column: Column) -> ValueError:
    cells, fault = as_text(column.cells), f"is empty from line {column.first_line} on"
    if len(filled := cells[cells != ""]):
        fault = f"holds {first_cell(filled)}, which is no known spelling of a time"
    return ValueError(
        f"the column {column.heading or column.number!r} {fault}. Write numbers or dates such "
        "as 2024-05-01 10:00:00 in it, or name another column with the option time. If the rows "
        "are evenly spaced, the option step will do"
    )


def _first_of(kind: Kind, columns: list[Column]) -> Column | None:
    return next((column for column in columns if column.kind is kind), None)


def _rises(column: Column) -> bool:
    rising = column.steps() > 0
    return bool(len(without_nan(column.numbers())) and rising.sum() >= _RISING_SHARE * len(rising))


def _are_bare(dates: Column) -> bool:
    """Whether they have no time of day, or only the midnight that a spreadsheet adds."""
    cells = as_text(dates.cells.head(SAMPLE_LINES))
    return not cells.str.contains(r"(?<![\d:])(?!00:00:00$)\d+:|\dT\d").any()


def _has_unit(column: Column) -> bool:
    return "elapsed" in words_of(column.label) or has_time_unit(column.label)
