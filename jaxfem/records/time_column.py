"""Choose the column of times; or one of dates, and one of times of day."""

import re
from collections.abc import Sequence

import numpy as np

from jaxfem.records.cells import Kind, bare_name
from jaxfem.records.columns import Column, as_text, by_name, first_cell
from jaxfem.records.limits import SAMPLE_LINES
from jaxfem.records.names import is_counter, mentions_time, names_time, unit_seconds, words_of
from jaxfem.tracing.arguments import suggestion

_NAME_IT = "Name it with the option time"
_RISING_SHARE = 0.8  # of the steps: not all, as a time may repeat or be reset


def choose_columns(columns: list[Column]) -> list[Column]:
    """Dates; else numbers named as the time; else times of day; else the first numbers."""
    if dates := _first_of(Kind.DATE, columns):
        return _with_finer_times(dates, columns)
    named, clock = _named_like_time(columns), _first_of(Kind.CLOCK, columns)
    if named and _rises(named[0]) and names_time(named[0].heading):
        return named[:1]
    if not named and not clock:
        return [_first_numbers(columns)]
    _refuse_unread_times(columns)
    if clock and not any(mentions_time(column.heading) and _rises(column) for column in named):
        return [clock]
    return named[:1]


def named_columns(columns: list[Column], time: str | Sequence[str]) -> list[Column]:
    """Those that the option `time` names."""
    known, names = by_name(columns), [time] if isinstance(time, str) else time
    for name in names:
        if name not in known:
            hint = suggestion(name, [column.name for column in columns])
            raise ValueError(f"it has no column {name!r}. {hint}")
    chosen = [known[name] for name in names]
    kinds = [column.kind for column in chosen]
    if kinds in ([Kind.TEXT], [Kind.MISSING]):
        raise _unread_times(chosen[0])
    if len(chosen) == 1:
        return _date_and_clock(chosen[0], columns) or chosen
    if kinds not in ([Kind.DATE, Kind.CLOCK], [Kind.DATE, Kind.NUMBER]):
        raise ValueError("time must name one column, or one of dates and one of times of day")
    return chosen


def _with_finer_times(dates: Column, columns: list[Column]) -> list[Column]:
    """Dates that repeat are too coarse, so look for what tells their rows apart."""
    if pair := _date_and_clock(dates, columns):
        return pair
    if not dates.cells.dropna().duplicated().any():
        return [dates]
    finer = next((c for c in _named_like_time(columns) if names_time(c.heading)), None)
    if not _are_bare(dates):
        return [dates if finer is None or np.any(finer.steps() <= 0) else finer]
    if finer is None:
        _refuse_unread_times(columns)
        hours = [column for column in columns if column.heading.casefold() in ("hour", "hr")]
        return [dates, hour] if (hour := _first_of(Kind.NUMBER, hours)) else [dates]
    # A time of day starts again each day; an elapsed time runs on.
    restarts = np.any(finer.steps() < 0) and "elapsed" not in words_of(finer.heading)
    unitless = dates.cells.nunique() == 1 and not _has_unit(finer)
    return [dates, finer] if restarts or unitless else [finer]


def _date_and_clock(column: Column, columns: list[Column]) -> list[Column]:
    """Bare dates and their times of day, if `column` is one of the two."""
    dates, clock = (_first_of(kind, [column, *columns]) for kind in (Kind.DATE, Kind.CLOCK))
    paired = column in (dates, clock)
    return [dates, clock] if dates and clock and paired and _are_bare(dates) else []


def _named_like_time(columns: list[Column]) -> list[Column]:
    """Those that rise come first, and of those the plainest names."""
    numeric = [column for column in columns if column.kind is Kind.NUMBER]
    hinted = {c for c in numeric if (names_time(c.heading) or unit_seconds(c.unit)) and _rises(c)}
    candidates = [column for column in numeric if mentions_time(column.heading) or column in hinted]
    return sorted(candidates, key=lambda c: (not _rises(c), not names_time(c.heading)))


def _first_numbers(columns: list[Column]) -> Column:
    """The first that are no record numbers, if they rise and have no rival."""
    numeric = [column for column in columns if column.kind is Kind.NUMBER]
    first = next((column for column in numeric if not is_counter(column.heading)), None)
    _refuse_unread_times(columns, before=first.number if first else 0)
    if first is None or not _rises(first) or re.match("(?i)temp", first.heading):
        raise ValueError(f"no column is plainly the time. {_NAME_IT}")
    rival = next((column for column in numeric if column.number == first.number + 1), None)
    if rival and len(numeric) > 2 and np.all(first.steps() == 1):
        steps = rival.steps()
        if np.all(steps > 0) and (first.has_header or np.allclose(steps, steps[:1])):
            raise ValueError(
                f"column {first.number} may only count the rows, and column {rival.number} rises "
                f"too, so either may be the time. {_NAME_IT}"
            )
    return first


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
        "as 2024-05-01 10:00:00 in it, or name another column with the option time"
    )


def _first_of(kind: Kind, columns: list[Column]) -> Column | None:
    return next((column for column in columns if column.kind is kind), None)


def _rises(column: Column) -> bool:
    rising = column.steps() > 0
    return bool(rising.sum() >= _RISING_SHARE * len(rising))


def _are_bare(dates: Column) -> bool:
    """Whether they have no time of day, or only the midnight that a spreadsheet adds."""
    cells = as_text(dates.cells.head(SAMPLE_LINES))
    return not cells.str.contains(r"(?<![\d:])(?!00:00:00$)\d+:|\dT\d").any()


def _has_unit(column: Column) -> bool:
    words = words_of(f"{bare_name(column.heading)} {column.unit}")
    return "elapsed" in words or any(map(unit_seconds, words))
