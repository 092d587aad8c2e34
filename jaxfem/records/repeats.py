"""Why the times of a record repeat, where an option would tell its rows apart."""

import numpy as np

from jaxfem.records.cells import Kind
from jaxfem.records.clocks import clock_digits
from jaxfem.records.columns import Column, without_nan
from jaxfem.records.names import names_position
from jaxfem.records.parts import parts_of
from jaxfem.records.spread import column_to_spread
from jaxfem.records.time_of_day import EVEN_SHARE, evenness


def remedy_for_repeats(seconds: np.ndarray, timing: list[Column], others: list[Column]) -> str:
    """Empty if there is none."""
    if np.all(np.diff(without_nan(seconds)) > 0):
        return ""
    key = column_to_spread(seconds, others)
    clock = next((c for c in others if timing and c.number == timing[-1].number + 1), None)
    if (
        clock
        and parts_of(timing)[-1] in ("date", "day", "day of year")
        and _is_clock(clock, seconds)
    ):
        names = [column.name for column in (*timing, clock)]
        return f"If {clock.name!r} is the time of day, give the option time={names}."
    if key:
        return (
            f"The table has a row for each time and each {key.name!r}. To make a column of each, "
            f"give the option spread={key.name!r}."
        )
    return ""


def _is_clock(column: Column, midnights: np.ndarray) -> bool:
    if column.kind is not Kind.NUMBER or names_position(column.heading):
        return False
    numbers = column.numbers()
    for later in (3600 * numbers, clock_digits(numbers, "hhmm"), clock_digits(numbers, "hhmmss")):
        seconds = (midnights + later)[~np.isnan(midnights + numbers)]
        is_one_day = np.ptp(without_nan(midnights)) == 0
        if np.all(np.diff(seconds) > 0) and (is_one_day or evenness(seconds) >= EVEN_SHARE):
            return True
    return False
