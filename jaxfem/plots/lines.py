"""Profiles along x, and histories in t."""

import numpy as np
import xarray
from matplotlib.axes import Axes

from jaxfem.plots.style import Labels, finish, label, ramp, some

Overlay = tuple[str, xarray.DataArray]


def profiles(ax: Axes, u: xarray.DataArray, labels: Labels, overlay: Overlay | None = None) -> None:
    _family(ax, u, "x", "t", labels, overlay)


def histories(
    ax: Axes, u: xarray.DataArray, labels: Labels, overlay: Overlay | None = None
) -> None:
    _family(ax, u, "t", "x", labels, overlay)


def mode_shapes(
    ax: Axes, shapes: xarray.DataArray, values: np.ndarray, meaning: str, labels: Labels
) -> None:
    """The first few, each named by its frequency or its rate."""
    for shape, value in zip(shapes, values[:6], strict=False):
        ax.plot(shape.x, shape, label=f"{value:.6g}")
    finish(ax, label(labels, "x"), "mode shape", meaning)


def _family(
    ax: Axes, u: xarray.DataArray, along: str, across: str, labels: Labels, overlay: Overlay | None
) -> None:
    """A line along one coordinate for each of a few values of the other."""
    chosen = [{across: i} for i in some(u.sizes[across], 6)] if across in u.dims else [{}]
    marker = "o" if u.sizes[along] <= 12 else None
    for where, colour in zip(chosen, ramp(len(chosen)), strict=True):
        line = u.isel(where).sortby(along)
        name = f"{float(line[across]):.6g}" if where else "solution" if overlay else None
        ax.plot(line[along], line, color=colour, marker=marker, markersize=4, label=name)
    for i, where in enumerate(chosen if overlay else ()):
        assert overlay is not None
        line = overlay[1].isel(where).sortby(along)
        ax.plot(line[along], line, "k--", linewidth=1, label=None if i else label({}, overlay[0]))
    legend = label(labels, across) if across in u.dims else None
    finish(ax, label(labels, along), label(labels, "u"), legend)
