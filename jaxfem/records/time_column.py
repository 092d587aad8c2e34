"""Choose the column of times."""

import re

import numpy as np
import pandas

from jaxfem.records.cells import Kind, split_unit
from jaxfem.records.columns import as_numbers, as_text
from jaxfem.records.layout import Layout
from jaxfem.records.names import is_counter, mentions_time, names_time, unit_seconds, words_of

_NAME_IT = "Name it with the option time"


def choose_columns(table: pandas.DataFrame, layout: Layout, decimal: str) -> tuple[int, ...]:
    """One column; or one of dates and one of times of day."""
    kinds, names = layout.kinds, layout.names
    numeric = [i for i, kind in enumerate(kinds) if kind is Kind.NUMBER]

    def steps(i: int) -> np.ndarray:
        numbers = as_numbers(table[i], decimal)[0]
        return np.diff(numbers[~np.isnan(numbers)])

    def rises(i: int) -> bool:
        rising = steps(i) > 0
        return bool(rising.sum() >= 0.8 * len(rising))

    def named() -> list[int]:
        """The plainest names first, and of those the columns that rise."""
        hinted = [i for i in numeric if names_time(names[i]) or unit_seconds(layout.units[i])]
        found = {i for i in numeric if mentions_time(names[i])} | set(filter(rises, hinted))
        return sorted(found, key=lambda i: (not rises(i), not names_time(names[i]), i))

    if Kind.DATE in kinds:
        date = kinds.index(Kind.DATE)
        columns = with_clock(table, layout, date)
        if len(columns) > 1 or not table[date].dropna().duplicated().any():
            return columns
        # Dates that repeat are too coarse, so look for what tells their rows apart.
        finer = next((i for i in named() if names_time(names[i])), None)
        if not _are_bare(table[date]):
            return columns if finer is None or np.any(steps(finer) <= 0) else (finer,)
        if finer is None:
            _refuse_unread_times(table, layout, 0)
            hours = [i for i in numeric if names[i].casefold() in ("hour", "hr")]
            return (date, *hours[:1])
        # A time of day starts again each day; an elapsed time runs on.
        restarts = np.any(steps(finer) < 0) and "elapsed" not in words_of(names[finer])
        unitless = table[date].nunique() == 1 and not _has_unit(layout, finer)
        return (date, finer) if restarts or unitless else (finer,)
    candidates = named()
    if candidates and rises(candidates[0]) and names_time(names[candidates[0]]):
        return (candidates[0],)
    first = next((i for i in numeric if not is_counter(names[i])), None)
    guessing = not candidates and Kind.CLOCK not in kinds
    _refuse_unread_times(table, layout, (first or 0) if guessing else 0)
    if Kind.CLOCK in kinds and not any(mentions_time(names[i]) for i in filter(rises, candidates)):
        return (kinds.index(Kind.CLOCK),)
    if candidates:
        return (candidates[0],)
    if first is None or not rises(first) or re.match("(?i)temp", names[first]):
        raise ValueError(f"no column is plainly the time. {_NAME_IT}")
    if np.all(steps(first) == 1) and first + 1 in numeric and len(numeric) > 2:
        after = steps(first + 1)
        if np.all(after > 0) and (any(names) or np.allclose(after, after[:1])):
            raise ValueError(
                f"column {first + 1} may only count the rows, and column {first + 2} rises too, "
                f"so either may be the time. {_NAME_IT}"
            )
    return (first,)


def with_clock(table: pandas.DataFrame, layout: Layout, column: int) -> tuple[int, ...]:
    """A column of bare dates goes with the column that has the time of day."""
    kinds = layout.kinds
    if Kind.DATE in kinds and Kind.CLOCK in kinds and kinds[column] in (Kind.DATE, Kind.CLOCK):
        date = column if kinds[column] is Kind.DATE else kinds.index(Kind.DATE)
        clock = column if kinds[column] is Kind.CLOCK else kinds.index(Kind.CLOCK)
        if _are_bare(table[date]):
            return date, clock
    return (column,)


def unread_times(table: pandas.DataFrame, layout: Layout, column: int) -> ValueError:
    cells = as_text(table[column])
    cells = cells[cells != ""]
    fault = (
        f"holds {cells.iloc[0]!r} on line {cells.index[0]}, which is no known spelling of a time"
        if len(cells)
        else f"is empty from line {layout.start + 1} on"
    )
    return ValueError(
        f"the column {layout.names[column] or column + 1!r} {fault}. Write numbers or dates such "
        "as 2024-05-01 10:00:00 in it, or name another column with the option time"
    )


def _refuse_unread_times(table: pandas.DataFrame, layout: Layout, before: int) -> None:
    """No other column may stand in for one that is named as the time, or that comes `before`."""
    for i, (name, kind) in enumerate(zip(layout.names, layout.kinds, strict=True)):
        if kind in (Kind.TEXT, Kind.MISSING):
            cells = as_text(table[i][:400])
            figures = cells[cells.str.contains(r"\d")].nunique() > 1
            called = names_time(name) and mentions_time(name)
            if (called and (figures or Kind.CLOCK not in layout.kinds)) or (
                figures and (i < before or mentions_time(name))
            ):
                raise unread_times(table, layout, i)


def _are_bare(dates: pandas.Series) -> bool:
    return not as_text(dates[:400]).str.contains(r"(?<![\d:])(?!00:00:00$)\d+:|\dT\d").any()


def _has_unit(layout: Layout, column: int) -> bool:
    words = words_of(f"{split_unit(layout.names[column])[0]} {layout.units[column]}")
    return "elapsed" in words or any(map(unit_seconds, words))
