"""Profiles along x, and histories in t."""

from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes

from jaxfem.plots.style import Labels, finish, label, plain, ramp, some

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
    style: dict[str, Any] = {
        "marker": marker,
        "markersize": 4,
        "linewidth": 2.6 if overlay else 1.5,
    }
    curves = [u.isel(where).sortby(along) for where in chosen]
    for line, colour in zip(curves, ramp(len(curves)), strict=True):
        name = f"{float(line[across]):.6g}" if across in u.dims else "solution" if overlay else None
        ax.plot(line[along], line, color=colour, label=name, **style)
    if overlay:
        other = overlay[1].drop_duplicates(...).sortby(along)
        for i, line in enumerate(curves):
            dashed = other.sel({across: line[across].item()}) if across in u.dims else other
            ax.plot(dashed[along], dashed, "k--", lw=1, label=None if i else plain(overlay[0]))
    legend = label(labels, across) if across in u.dims else None
    finish(ax, label(labels, along), label(labels, "u"), legend)
