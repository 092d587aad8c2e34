"""Data, model and residuals for each record; the estimates; and fitted arrays with intervals."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from jaxfem.plots.style import Labels, escaped, evenly_spread, label, label_axes, rounded, unit_of
from jaxfem.plots.time_axis import TimeAxis

_MOST_SENSORS, _MOST_TICKS = 10, 16  # matplotlib's cycle has ten colours; more names would overlap
_MOST_ESTIMATES, _LONGEST_NAME = 10, 40  # lines and characters, of text under the panels
_MOST_PANELS = 12  # for records, and for arrays: a picture of that height is already six screens
_LEGEND_WIDTH = 80  # characters
_FEW_TIMES = 100  # whose dots have room to be large
_MOST_IN_BAND = 4000  # times: more than a picture has pixels, and slow to fill
_INCHES = {"data": 3.6, "residuals": 1.8, "array": 2.4, "line": 0.2, "title": 0.6}
# A model has its sensor's colour, so without an outline dense dots would hide it.
_OUTLINED: list[Any] = [withStroke(linewidth=2.2, foreground="w", alpha=0.7)]
_HELD_OUT: dict[str, Any] = {"color": "0.5", "alpha": 0.15, "linewidth": 0}


class Band(NamedTuple):
    estimate: np.ndarray  # a number, or an array
    low: np.ndarray  # of the 95% interval
    high: np.ndarray


class Readings(NamedTuple):
    """Of one record. Each array is (times, sensors)."""

    observed: np.ndarray
    predicted: np.ndarray
    low: np.ndarray  # of the model's 95% band; not finite where it has none
    high: np.ndarray
    is_held_out: np.ndarray
    axis: TimeAxis | None  # None for single readings, which are then (readings, 1)
    names: Sequence[str]  # of the sensors, or of the single readings
    title: str = ""
    quantity: str = "observed"

    def of_sensors(self, chosen: list[int]) -> "Readings":
        """As a series, even of one time."""
        arrays = {name: getattr(self, name) for name in self._fields[:5]}
        rows = arrays if self.axis else {name: array.T for name, array in arrays.items()}
        return self._replace(**{name: array[:, chosen] for name, array in rows.items()})


class Comparison(NamedTuple):
    records: Sequence[Readings]
    estimates: Mapping[str, Band]


def draw_fit(figure: Figure, fit: Comparison, labels: Labels) -> Figure:
    arrays = {name: band for name, band in fit.estimates.items() if band.estimate.ndim}
    lines = _in_words({n: b for n, b in fit.estimates.items() if n not in arrays}, labels)
    records = [fit.records[i] for i in evenly_spread(len(fit.records), _MOST_PANELS)]
    if hidden := len(fit.records[_MOST_PANELS:]) + len([*arrays][_MOST_PANELS:]):
        lines.append(f"{hidden} more records or arrays are not drawn")
    arrays = dict([*arrays.items()][:_MOST_PANELS])
    panels = ["data", "residuals"] * len(records) + ["array"] * len(arrays)
    heights = [_INCHES[panel] for panel in panels]
    figure.set_size_inches(8, sum(heights) + _INCHES["line"] * len(lines) + _INCHES["title"])
    figure.set_layout_engine("constrained")
    axes = iter(figure.subplots(len(panels), height_ratios=heights))
    for record in records:
        top, bottom = next(axes), next(axes)
        bottom.sharex(top)
        top.tick_params(labelbottom=False)
        bottom.axhline(0, color="k", linewidth=0.6)
        (_draw_readings if record.axis is None else _draw_series)(top, bottom, record)
    for ax, (name, band) in zip(axes, arrays.items(), strict=True):
        estimate, low, high = (np.ravel(each) for each in band)
        ax.plot(estimate, "k", label="estimate")
        ax.fill_between(np.arange(len(estimate)), low, high, alpha=0.3, label="95% interval")
        ax.locator_params(axis="x", integer=True)
        label_axes(ax, "element", label(labels, name))
    if lines:
        figure.supxlabel("\n".join(lines), fontsize="medium", multialignment="left")
    return figure


def _draw_series(top: Axes, bottom: Axes, record: Readings) -> None:
    assert record.axis is not None
    t, some = record.axis.values, evenly_spread(len(record.axis.values), _MOST_IN_BAND)
    size = 3 if len(t) > _FEW_TIMES else 8
    for number, i in enumerate(evenly_spread(len(record.names), _MOST_SENSORS)):
        colour, observed, model = f"C{number}", record.observed[:, i], record.predicted[:, i]
        name = _short(record.names[i])
        top.plot(t, observed, ".", color=colour, markersize=size, alpha=0.5, label=name)
        top.plot(t, model, color=colour, linewidth=1.1, zorder=3, path_effects=_OUTLINED)
        band = record.low[some, i], record.high[some, i]
        top.fill_between(t[some], *band, color=colour, alpha=0.25, linewidth=0)
        bottom.plot(t, observed - model, color=colour, linewidth=0.8)
    keys: list[Artist] = [Line2D([], [], color="0.3", linewidth=1.1, label="model")]
    if np.isfinite(record.low).any():
        keys.append(Patch(color="0.3", alpha=0.25, linewidth=0, label="its 95% band"))
    is_fitted = ~np.isnan(record.observed) & ~record.is_held_out
    if (rows := record.is_held_out.any(axis=1) & ~is_fitted.any(axis=1)).any():
        for ax in top, bottom:
            ax.fill_between(t, 0, 1, rows, transform=ax.get_xaxis_transform(), **_HELD_OUT)
        keys.append(Patch(label="not fitted", **_HELD_OUT))
    record.axis.format(bottom)
    _label(top, bottom, record, escaped(record.axis.label), keys)


def _draw_readings(top: Axes, bottom: Axes, record: Readings) -> None:
    """Single readings side by side. They may be of different kinds, so no line joins them."""
    observed, predicted, low, high = (each[:, 0] for each in record[:4])
    top.plot(observed, "o", label="observed")
    top.plot(predicted, "k_", markersize=16, label="model")
    if (has_band := np.isfinite(low)).any():
        limits = np.flatnonzero(has_band), low[has_band], high[has_band]
        top.vlines(*limits, color="k", alpha=0.25, linewidth=8, label="its 95% interval")
    bottom.plot(observed - predicted, "o")
    named = evenly_spread(len(record.names), _MOST_TICKS)
    bottom.set_xticks(named, [_short(record.names[i]) for i in named], rotation=30, ha="right")
    _label(top, bottom, record, "reading", keys=[])


def _label(top: Axes, bottom: Axes, record: Readings, along: str, keys: list[Artist]) -> None:
    title, longest = _short(record.title) or None, min(max(map(len, record.names)), _LONGEST_NAME)
    columns = min(_LEGEND_WIDTH // max(longest, 1), 4)
    label_axes(top, "", escaped(record.quantity), legend=title, more=keys, columns=columns)
    label_axes(bottom, along, "observed − model")


def _short(text: str) -> str:
    """Both ends stay, since long names tend to differ in either."""
    half = _LONGEST_NAME // 2
    return escaped(text if len(text) <= _LONGEST_NAME else f"{text[:half]}…{text[1 - half :]}")


def _in_words(estimates: Mapping[str, Band], labels: Labels) -> list[str]:
    lines = []
    for name, band in list(estimates.items())[:_MOST_ESTIMATES]:
        estimate, low, high = map(float, band)
        unit = _short(unit_of(labels.get(name, "")))
        value, start, end = (rounded(each, (high - low) / 4) for each in (estimate, low, high))
        limits = f"95%: {start} to {end}" if math.isfinite(min(-low, high)) else "not determined"
        lines.append(f"{_short(name)} = {value} {unit}".rstrip() + f"  ({limits})")
    return lines + [f"and {len(estimates) - len(lines)} more"] * (len(estimates) > len(lines))
