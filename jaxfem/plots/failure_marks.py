"""The members of a sweep that failed, in a picture."""

from typing import Any

import numpy as np
import pandas
from matplotlib.axes import Axes

from jaxfem.plots.failures import by_cause, name_of
from jaxfem.plots.members import Members
from jaxfem.plots.placement import MOST_TICKS, Placement, placement
from jaxfem.plots.style import Labels, evenly_spread, label, label_axes, show

# Shape as well as colour tells the causes apart, and none is a colour of the curves.
_MARKS = [("x", "tab:red"), ("+", "darkorange"), ("1", "magenta"), ("2", "saddlebrown"), ("3", "k")]
_MOST_MARKS = 20_000  # of one cause: they would cover a panel
_LARGE_UP_TO = 200  # members, beyond which marks of the usual size would merge
_BINS = 8  # of an axis, over which the shares of failures are compared


def mark_failures(ax: Axes, members: Members, x: np.ndarray, status: np.ndarray) -> None:
    """On the lower edge of a panel, where a mark cannot be taken for a value."""
    for code, failed in by_cause(status).items():
        places = x[failed[evenly_spread(len(failed), _MOST_MARKS)]]
        style: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(places, np.zeros(len(places)), zorder=3, **style, **_style(members, code))


def draw_status(ax: Axes, members: Members, axis: str, labels: Labels) -> None:
    """Every member's outcome against `axis`, with a row for each setting of the other axes.

    If those are too many, it is over the two axes that best tell failure from success.
    """
    everyone, others = np.arange(len(members.status)), [a for a in members.varied if a != axis]
    if rows := _rows(members, others):
        up, y = rows
    else:
        telling = sorted(members.varied, key=lambda a: -_influence(members, a))[:2]
        axis, *others = sorted(telling, key=lambda a: a != axis)
        up = placement(members, others[0])
        y = up.positions(members.values(others[0], everyone))
    across = placement(members, axis)
    x = across.positions(members.values(axis, everyone))
    size = 7 if len(everyone) <= _LARGE_UP_TO else 4
    for code, some in {0: np.flatnonzero(members.status == 0), **by_cause(members.status)}.items():
        if len(some):
            points = pandas.DataFrame({"x": x[some], "y": y[some]}).drop_duplicates().to_numpy()
            # A regular stride would pick whole columns of a grid.
            shown = np.random.default_rng(0).permutation(len(points))[:_MOST_MARKS]
            ax.plot(*points[np.sort(shown)].T, markersize=size, **_style(members, code))
    across.rule(ax, "x")
    up.rule(ax, "y")
    label_axes(ax, label(labels, axis), ", ".join(label(labels, a) for a in others), columns=2)


def _rows(members: Members, axes: list[str]) -> tuple[Placement, np.ndarray] | None:
    """One for each setting of several `axes`, and the row of each member; if they are few."""
    if len(axes) < 2 or any(len(np.unique(members.study[a].values)) > MOST_TICKS for a in axes):
        return None
    everyone = np.arange(len(members.status))
    settings = pandas.MultiIndex.from_arrays([members.values(a, everyone) for a in axes])
    if len(distinct := settings.unique()) > MOST_TICKS:
        return None
    names = [", ".join(map(show, setting)) for setting in distinct]
    return Placement(distinct.get_indexer, names), distinct.get_indexer(settings)


def _style(members: Members, code: float) -> dict[str, Any]:
    if not code:
        return {"linestyle": "", "marker": "o", "color": "0.75", "label": "succeeded"}
    causes = np.unique(members.status[members.status > 0]).tolist()
    marker, colour = _MARKS[causes.index(code) % len(_MARKS)]
    style = {"linestyle": "", "marker": marker, "color": colour, "markeredgewidth": 1.5}
    return style | {"label": f"failed: {name_of(code)}"}


def _influence(members: Members, axis: str) -> float:
    """The variance of the outcomes that the value on `axis` explains."""
    distinct = np.unique(members.study[axis].values)
    values = members.values(axis, np.arange(len(members.status)))
    bins = np.searchsorted(distinct, values) * _BINS // len(distinct)
    counts = np.bincount(bins, minlength=_BINS)
    explained = 0.0
    for failed in by_cause(members.status).values():
        excess = np.bincount(bins[failed], minlength=_BINS) - counts * len(failed) / len(bins)
        explained += float((excess**2 / np.maximum(counts, 1)).sum())
    return explained
