"""Values over two coordinates, in colour."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from xarray import DataArray

from jaxfem.plots.lines import Overlay
from jaxfem.plots.style import Labels, escaped, evenly_spread, label, label_axes

_MAX_POINTS = 600  # on each axis: about as many as a panel has pixels
_MAX_ASPECT = 5  # a rectangle that is more slender is not drawn to scale


def contours(ax: Axes, u: DataArray, labels: Labels, overlay: Overlay | None) -> None:
    """Over x and y; or, as a space-time map, over x and t."""
    other = "y" if "y" in u.dims else "t"
    if other not in u.dims or min(u.shape) < 2:
        raise ValueError("A map needs u at several points and times. Keep more of them.")

    def thinned(array: DataArray) -> tuple[DataArray, ...]:
        kept = {dim: evenly_spread(size, _MAX_POINTS) for dim, size in array.sizes.items()}
        array = array.sortby(["x", other]).isel(kept)
        return array.x, array[other], array.transpose(other, "x")

    low, high = float(u.min()), float(u.max())
    is_signed = low < -high / 2 < -abs(low) / 4  # each sign reaches half as far as the other
    colours = {"cmap": "RdBu_r", "norm": CenteredNorm()} if is_signed else {"cmap": "viridis"}
    filled = ax.contourf(*thinned(u), levels=16, **colours)
    ax.figure.colorbar(filled, ax=ax, label=label(labels, "u"))
    if overlay:
        dashed = thinned(overlay.u)
        ax.contour(*dashed, levels=filled.levels, colors="k", linestyles="--", linewidths=0.7)
        ax.plot([], [], "k--", linewidth=0.7, label=escaped(overlay.name))
    label_axes(ax, label(labels, "x"), label(labels, other))
    ax.grid(False)
    if other == "y" and 1 / _MAX_ASPECT < np.ptp(u.x.values) / np.ptp(u.y.values) < _MAX_ASPECT:
        ax.set_aspect("equal")
