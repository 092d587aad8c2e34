"""Why the times of a record repeat, where an option would tell its rows apart."""

import numpy as np

from jaxfem.records.cells import Kind
from jaxfem.records.clocks import CLOCK_FORMS, clock_digits
from jaxfem.records.columns import Column, without_nan
from jaxfem.records.limits import MOST_COLUMNS
from jaxfem.records.names import names_position, names_sensor
from jaxfem.records.parts import parts_of
from jaxfem.records.spread import column_to_spread, restarted
from jaxfem.records.time_of_day import EVEN_SHARE, evenness


def remedy_for_repeats(seconds: np.ndarray, timing: list[Column], others: list[Column]) -> str:
    """Empty if there is none."""
    if np.all(np.diff(without_nan(seconds)) > 0):
        return ""
    beside = next((c for c in others if timing and c.number == timing[-1].number + 1), None)
    is_dated = bool(timing) and parts_of(timing)[-1] in ("date", "day", "day of year")
    if beside and is_dated and (unit := _unit_as_clock(beside, seconds)):
        names = [column.name for column in (*timing, beside)]
        return (
            f"If {beside.name!r} is the time of day, in {unit}, give the options time={names} and "
            f"time_unit={unit!r}."
        )
    if key := column_to_spread(seconds, others):
        return f"The table has a row for each time and each {key.name!r}. {_spread_it(key)}"
    return ""


def doubts_about_laps(seconds: np.ndarray, timing: list[Column], others: list[Column]) -> list[str]:
    """Times with no date count on past midnight or New Year, which hides that they repeat."""
    keys = [column for column in others if names_sensor(column.heading)]
    if not keys or not timing or timing[0].cells.is_monotonic_increasing:
        return []
    is_timed = ~np.isnan(seconds)
    if np.any(np.diff(seconds[is_timed]) <= 0):
        return []  # `remedy_for_repeats` tells of those
    for key in keys:
        changes = np.diff(key.cells.factorize()[0][is_timed]) != 0
        if not 0 < changes.sum() < MOST_COLUMNS:
            continue
        if np.array_equal(changes, np.diff(restarted(seconds, timing, key)[is_timed]) < 0):
            fault = f"The time begins again for each {key.name!r}, but is read as running on."
            return [f"{fault} {_spread_it(key)}"]
    return []


def _spread_it(key: Column) -> str:
    return f"To make a column of each, give the option spread={key.name!r}."


def _unit_as_clock(column: Column, midnights: np.ndarray) -> str | None:
    """That in which it puts the rows in order, and in even steps if they span several days."""
    if column.kind is not Kind.NUMBER or names_position(column.heading):
        return None
    numbers, is_one_day = column.numbers(), np.ptp(without_nan(midnights)) == 0
    readings = {form: clock_digits(numbers, form) for form in CLOCK_FORMS}
    for unit, later in ({"h": np.where(numbers <= 24, 3600 * numbers, np.nan)} | readings).items():
        seconds = (midnights + later)[~np.isnan(midnights + numbers)]
        if np.all(np.diff(seconds) > 0) and (is_one_day or evenness(seconds) >= EVEN_SHARE):
            return unit
    return None
