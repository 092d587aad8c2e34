"""Choose the column of times, and read it as seconds."""

import dataclasses
import re

import numpy as np
import pandas

from jaxfem.records.cells import Kind, split_unit
from jaxfem.records.columns import as_numbers, as_text
from jaxfem.records.dates import DATE_ORDERS, Dates, clock_seconds, stamps_as_text
from jaxfem.records.layout import Layout

_SPELLINGS = {
    1e-9: "ns nanosecond",
    1e-6: "us µs μs microsecond",
    1e-3: "ms msec millis millisecond",
    1.0: "s sec second seconde sekunden",
    60.0: "min minute minuten",
    3600.0: "h hr hour heure stunden std",
    86400.0: "d day jour tage",
}
TIME_UNITS = {word: seconds for seconds, words in _SPELLINGS.items() for word in words.split()}
_TIME_WORDS = {
    "time",
    "timestamp",
    "datetime",
    "date",
    "elapsed",
    "zeit",
    "temps",
    "tiempo",
    "tempo",
}
_COUNTERS = {
    "#",
    "record",
    "recno",
    "no",
    "no.",
    "nr",
    "nr.",
    "index",
    "scan",
    "row",
    "sample",
    "id",
}


@dataclasses.dataclass(frozen=True)
class Times:
    seconds: np.ndarray  # NaN where a row has none
    columns: tuple[int, ...]
    start: np.datetime64 | None
    reading: str


def is_counter(name: str) -> bool:
    return name.casefold() in _COUNTERS


def choose_columns(table: pandas.DataFrame, layout: Layout, decimal: str) -> tuple[int, ...]:
    kinds = layout.kinds
    if Kind.DATE in kinds:
        return with_clock(table, layout, kinds.index(Kind.DATE))
    numeric = [i for i, kind in enumerate(kinds) if kind is Kind.NUMBER]

    def rises(i: int) -> bool:
        steps = np.diff(as_numbers(table[i], decimal)[0])
        return bool(np.sum(steps > 0) >= 0.8 * np.sum(~np.isnan(steps)))

    def is_named(i: int) -> bool:
        name = split_unit(layout.names[i])[0]
        words = _words(name)
        timed = unit_seconds(layout.units[i]) or (len(words) == 1 and unit_seconds(words[0]))
        return bool(_TIME_WORDS & set(words) or name == "t" or (timed and rises(i)))

    named = [i for i in numeric if is_named(i)]
    if Kind.CLOCK in kinds and not named:
        return (kinds.index(Kind.CLOCK),)
    first = next((i for i in numeric if not is_counter(layout.names[i])), None)
    if named:
        return (next(filter(rises, named), named[0]),)
    if first is None or not rises(first):
        raise ValueError("no column is plainly the time. Name it with the option time")
    steps = [np.diff(as_numbers(table[i], decimal)[0]) for i in (first, first + 1) if i in numeric]
    counts = np.all(steps[0] == 1) and len(steps) == 2 and len(numeric) > 2
    if counts and np.all(steps[1] > 0) and np.allclose(steps[1], steps[1][:1]):
        raise ValueError(
            "its first two columns both rise evenly, so either may be the time. Name it with "
            "the option time"
        )
    return (first,)


def with_clock(table: pandas.DataFrame, layout: Layout, column: int) -> tuple[int, ...]:
    """A column of bare dates goes with the column that has the time of day."""
    kinds = layout.kinds
    if Kind.DATE in kinds and Kind.CLOCK in kinds and kinds[column] in (Kind.DATE, Kind.CLOCK):
        date = column if kinds[column] is Kind.DATE else kinds.index(Kind.DATE)
        clock = column if kinds[column] is Kind.CLOCK else kinds.index(Kind.CLOCK)
        if not as_text(table[date][:400]).str.contains(r"(?<![\d:])(?!00:00:00$)\d+:").any():
            return date, clock
    return (column,)


def read_times(
    table: pandas.DataFrame,
    layout: Layout,
    columns: tuple[int, ...],
    decimal: str,
    unit: str | None,
    order: str | None,
) -> Times:
    first, name = columns[0], layout.names[columns[0]]
    given = None if unit is None else unit_seconds(unit)
    if unit is not None and given is None:
        raise ValueError(f"time_unit cannot be {unit!r}. Choose from: ms, s, min, h, days")
    if layout.kinds[first] is Kind.CLOCK:
        seconds = clock_seconds(as_text(table[first]), given)
        return Times(seconds - _first(seconds), columns, None, "times of day")
    if layout.kinds[first] is Kind.DATE:
        cells = as_text(table[first])
        if len(columns) > 1:  # a spreadsheet gives a bare date a midnight of its own
            cells = cells.str.removesuffix(" 00:00:00") + " " + as_text(table[columns[1]])
    else:
        numbers = as_numbers(table[first], decimal)[0]
        stamps = None if given else stamps_as_text(numbers)
        if stamps is None:
            scale, reading = (
                (given, unit) if given else _stated_unit(name, layout.units[first], numbers)
            )
            return Times(numbers * scale, columns, None, f"numbers in {reading}")
        cells = stamps.set_axis(table.index)
    dates = Dates(cells, order)
    begin = _first(dates.seconds)
    start = None if dates.day is None else dates.day + np.timedelta64(round(begin), "s")
    iso = cells.str.match(r"\d{4}").iloc[-1]
    spelling = f", {DATE_ORDERS[dates.order]}" if start is not None and not iso else ""
    return Times(dates.seconds - begin, columns, start, f"dates{spelling}")


def unit_seconds(word: str) -> float | None:
    word = word.strip(". ").casefold()
    return TIME_UNITS.get(word) or (
        TIME_UNITS.get(word.removesuffix("s")) if len(word) > 2 else None
    )


def _stated_unit(name: str, unit: str, numbers: np.ndarray) -> tuple[float, str]:
    for word in [unit, *_words(unit), *reversed(_words(name))]:
        if seconds := unit_seconds(word):
            return seconds, word
    words, reason = set(_words(name)), None
    if unit not in ("", "-", "TS"):
        reason = f"its unit {unit!r} is not known"
    elif words & {"m", "year", "years", "yr", "week", "weeks", "month", "months", "doy"}:
        reason = "the unit in its name is not known"
    elif words & {"date", "datetime", "timestamp"} and 2e4 < _first(numbers) < 1e5:
        reason = "its numbers may be a spreadsheet's days"
    elif (
        _first(numbers) > 1e11
        or 1900e4 < _first(numbers) < 2200e4
        or 1900e6 < _first(numbers) < 2200e6
    ):
        reason = "its numbers may be dates or milliseconds"
    if reason:
        raise ValueError(
            f"the time column {name!r} cannot be read, since {reason}. Give the option "
            "time_unit: ms, s, min, h or days"
        )
    return 1.0, "s (assumed, since the file names no unit)"


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+", spaced.lower())


def _first(values: np.ndarray) -> float:
    return float(next((value for value in values if not np.isnan(value)), np.nan))
