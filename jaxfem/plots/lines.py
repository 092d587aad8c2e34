"""Families of curves: profiles along x, histories in t, and mode shapes."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from xarray import DataArray

from jaxfem.plots.style import Labels, escaped, evenly_spread, label, label_axes, show

Curves = Sequence[tuple[str | None, DataArray]]  # each after its name in the legend
MAX_CURVES, _MAX_MARKERS = 6, 12  # more would crowd a panel


class Overlay(NamedTuple):
    name: str
    u: DataArray


def family(
    ax: Axes,
    u: DataArray,
    labels: Labels,
    overlay: Overlay | None,
    *,
    along: str,
    across: str,
    most: int = MAX_CURVES,
) -> None:
    """A curve along one coordinate for each of a few values of the other."""
    u, is_family = u.sortby(along), across in u.dims
    curves = some_curves(u, across, most) if is_family else [("solution" if overlay else None, u)]
    marker = "o" if u.sizes[along] <= _MAX_MARKERS else None
    draw_graded(ax, u[along].values, curves, marker=marker, linewidth=2.6 if overlay else 1.5)
    if overlay:
        other = overlay.u.drop_duplicates(...).sortby(along)
        places = [{across: curve[across].item()} if is_family else {} for _, curve in curves]
        draw_dashed(ax, other[along].values, [other.sel(place) for place in places], overlay.name)
    legend = label(labels, across) if is_family else None
    label_axes(ax, label(labels, along), label(labels, "u"), legend)


def reservoir_histories(ax: Axes, w: DataArray, labels: Labels, overlay: Overlay | None) -> None:
    """`w` is over t and the ends."""
    w = w.sortby("t")
    marker = "o" if w.sizes["t"] <= _MAX_MARKERS else None
    draw_graded(ax, w.t.values, some_curves(w, "end"), marker=marker)
    if overlay:
        other = overlay.u.sortby("t")
        draw_dashed(ax, other.t.values, np.atleast_2d(other.values.T).tolist(), overlay.name)
    label_axes(ax, label(labels, "t"), label(labels, "u"), "reservoir")


def mode_shapes(ax: Axes, shapes: DataArray, values: np.ndarray, what: str, labels: Labels) -> None:
    """The first few, each named by its frequency or its rate."""
    for shape, value in zip(shapes, values[:MAX_CURVES], strict=False):
        ax.plot(shape.x, shape, label=show(value))
    label_axes(ax, label(labels, "x"), "mode shape", what)


def some_curves(u: DataArray, across: Hashable, most: int = MAX_CURVES) -> Curves:
    return [(show(u[across][i]), u[{across: i}]) for i in evenly_spread(u.sizes[across], most)]


def draw_graded(ax: Axes, x: np.ndarray, curves: Curves, **style: Any) -> None:
    """In colours that show their order."""
    colours = matplotlib.colormaps["viridis"](np.linspace(0.2, 0.88, len(curves)))
    for (name, curve), colour in zip(curves, colours, strict=True):
        ax.plot(x, curve, color=colour, label=name, markersize=4, **style)


def draw_dashed(ax: Axes, x: np.ndarray, curves: Sequence[ArrayLike], name: str) -> None:
    for i, curve in enumerate(curves):
        ax.plot(x, curve, "k--", linewidth=1, label=None if i else escaped(name))
