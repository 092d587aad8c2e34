"""Data, model and residuals; and fitted arrays with their intervals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxfem.fitting.fit import Fit
from jaxfem.plots.style import finish, plain, some


def plot_fit(fit: Fit, t: Any, names: Sequence[str] | None) -> Figure:
    from matplotlib import pyplot

    return draw_fit(pyplot.figure(), fit, t, names, {})


def draw_fit(
    figure: Figure, fit: Fit, t: Any, names: Sequence[str] | None, labels: Mapping[str, str]
) -> Figure:
    rows = len(np.atleast_1d(fit.observed))
    observed, predicted = fit.observed.reshape(rows, -1), fit.predicted.reshape(rows, -1)
    along = labels.get("t", "observation" if t is None else "t")
    t = np.arange(rows) if t is None else np.asarray(t)
    names = names or [f"sensor {i + 1}" for i in range(observed.shape[1])]
    top, bottom = _layout(figure, fit, labels)
    for colour, i in enumerate(some(len(names), 10)):
        top.plot(
            t,
            observed[:, i],
            ".",
            color=f"C{colour}",
            markersize=3,
            alpha=0.6,
            label=plain(names[i]),
        )
        bottom.plot(t, observed[:, i] - predicted[:, i], color=f"C{colour}", linewidth=0.8)
    lines = top.plot(t, predicted[:, some(len(names), 10)], "k", linewidth=0.9)
    lines[0].set_label("model")
    finish(top, plain(along), plain(labels.get("u", "observed")))
    finish(bottom, plain(along), "observed − model")
    return figure


def draw_steady_fit(
    figure: Figure, fit: Fit, names: Sequence[str], labels: Mapping[str, str]
) -> Figure:
    """Single readings side by side. They may be of different kinds, so no line joins them."""
    top, bottom = _layout(figure, fit, labels)
    top.plot(fit.observed, "o", label="observed")
    top.plot(fit.predicted, "k_", markersize=16, label="model")
    bottom.plot(fit.observed - fit.predicted, "o")
    named = some(len(names), 16)
    bottom.set_xticks(named, [plain(names[i]) for i in named], rotation=30, ha="right")
    top.tick_params(labelbottom=False)
    finish(top, "", plain(labels.get("u", "observed")))
    finish(bottom, "reading", "observed − model")
    return figure


def _layout(figure: Figure, fit: Fit, labels: Mapping[str, str]) -> tuple[Axes, Axes]:
    """Empty axes for the data and the residuals, above a panel for each fitted array."""
    arrays = [name for name, value in fit.values.items() if np.ndim(value)]
    figure.set_size_inches(8, 6 + 2.4 * len(arrays))
    figure.set_layout_engine("constrained")
    top, bottom, *others = figure.subplots(
        2 + len(arrays), height_ratios=[2, 1] + [1.5] * len(arrays)
    )
    bottom.sharex(top)
    bottom.axhline(0, color="k", linewidth=0.6)
    for ax, name in zip(others, arrays, strict=True):
        values, (low, high) = fit.values[name].ravel(), fit.interval()[name]
        ax.plot(values, "k", label="estimate")
        ax.fill_between(
            np.arange(values.size), low.ravel(), high.ravel(), alpha=0.3, label="95% interval"
        )
        finish(ax, "element", plain(labels.get(name, name)))
    return top, bottom
