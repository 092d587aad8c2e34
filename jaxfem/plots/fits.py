"""Data, model and residuals; and fitted arrays with their intervals."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from jaxfem.plots.style import Labels, escaped, evenly_spread, label, label_axes

_MOST_SENSORS, _MOST_TICKS = 10, 16  # matplotlib's cycle has ten colours; more names would overlap


class Band(NamedTuple):
    estimate: np.ndarray  # (elements,)
    low: np.ndarray  # of the 95% interval
    high: np.ndarray


class Comparison(NamedTuple):
    observed: np.ndarray  # (times, …), or (readings,) if steady
    predicted: np.ndarray
    bands: Mapping[str, Band]  # for each fitted array


def draw_fit(
    figure: Figure,
    fit: Comparison,
    t: ArrayLike | None,
    names: Sequence[str] | None,
    labels: Labels,
) -> Figure:
    rows = len(np.atleast_1d(fit.observed))
    observed, predicted = fit.observed.reshape(rows, -1), fit.predicted.reshape(rows, -1)
    along = labels.get("t", "observation" if t is None else "t")
    t = np.arange(rows) if t is None else np.asarray(t)
    names = names or [f"sensor {i + 1}" for i in range(observed.shape[1])]
    top, bottom = _layout(figure, fit, labels)
    shown = evenly_spread(len(names), _MOST_SENSORS)
    for colour, i in enumerate(shown):
        top.plot(t, observed[:, i], f"C{colour}.", markersize=3, alpha=0.6, label=escaped(names[i]))
        bottom.plot(t, observed[:, i] - predicted[:, i], f"C{colour}", linewidth=0.8)
    lines = top.plot(t, predicted[:, shown], "k", linewidth=0.9)
    lines[0].set_label("model")
    label_axes(top, escaped(along), escaped(labels.get("u", "observed")))
    label_axes(bottom, escaped(along), "observed − model")
    return figure


def draw_steady_fit(
    figure: Figure, fit: Comparison, names: Sequence[str], labels: Labels
) -> Figure:
    """Single readings side by side. They may be of different kinds, so no line joins them."""
    top, bottom = _layout(figure, fit, labels)
    top.plot(fit.observed, "o", label="observed")
    top.plot(fit.predicted, "k_", markersize=16, label="model")
    bottom.plot(fit.observed - fit.predicted, "o")
    named = evenly_spread(len(names), _MOST_TICKS)
    bottom.set_xticks(named, [escaped(names[i]) for i in named], rotation=30, ha="right")
    top.tick_params(labelbottom=False)
    label_axes(top, "", escaped(labels.get("u", "observed")))
    label_axes(bottom, "reading", "observed − model")
    return figure


def _layout(figure: Figure, fit: Comparison, labels: Labels) -> tuple[Axes, Axes]:
    """Empty axes for the data and the residuals, above a panel for each fitted array."""
    count = len(fit.bands)
    figure.set_size_inches(8, 6 + 2.4 * count)
    figure.set_layout_engine("constrained")
    top, bottom, *others = figure.subplots(2 + count, height_ratios=[2, 1] + [1.5] * count)
    bottom.sharex(top)
    bottom.axhline(0, color="k", linewidth=0.6)
    for ax, (name, band) in zip(others, fit.bands.items(), strict=True):
        ax.plot(band.estimate, "k", label="estimate")
        elements = np.arange(len(band.estimate))
        ax.fill_between(elements, band.low, band.high, alpha=0.3, label="95% interval")
        label_axes(ax, "element", label(labels, name))
    return top, bottom
