"""Time as a reader would count it: dates if there are any, or else a unit that suits the span."""

from typing import NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

_UNITS = {"days": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
_FEWEST_UNITS = 3  # that the axis must span, or its ticks would all be fractions
_LOG_FROM = 10  # the ratio of the ends of a spectrum from which its scale is logarithmic
_DATED = 3 * 3600.0  # seconds: in a shorter run, the time since the start says more than the clock


class TimeAxis(NamedTuple):
    values: np.ndarray
    label: str
    is_spectrum: bool = False

    def format(self, ax: Axes) -> None:
        if self.values.dtype.kind == "M":
            locator = dates.AutoDateLocator(minticks=4, maxticks=9)
            ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        elif self.is_spectrum and 0 < _LOG_FROM * self.values.min() <= self.values.max():
            ax.set_xscale("log")


def record_axis(seconds: np.ndarray, start: np.datetime64 | None) -> TimeAxis:
    """The `seconds` count from `start`, if that is known."""
    span = np.ptp(seconds) or np.abs(seconds).max()
    if start is not None and span >= _DATED:
        return TimeAxis(start + np.round(1e6 * seconds).astype("timedelta64[us]"), "")
    unit = next((unit for unit, size in _UNITS.items() if span >= _FEWEST_UNITS * size), "s")
    return TimeAxis(seconds / _UNITS[unit], f"time ({unit})")


def time_axis(t: ArrayLike) -> TimeAxis:
    """Numbers stay as they are, since their unit is not known."""
    values = np.ravel(t)
    if values.dtype.kind == "m":
        return record_axis(values / np.timedelta64(1, "s"), None)
    return TimeAxis(values, "" if values.dtype.kind == "M" else "t")
