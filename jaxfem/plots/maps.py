"""Values over two coordinates, in colour."""

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from jaxfem.plots.lines import Overlay
from jaxfem.plots.style import Labels, finish, label, plain, some


def contours(ax: Axes, u: xarray.DataArray, labels: Labels, overlay: Overlay | None = None) -> None:
    """Over x and y; or, as a space-time map, over x and t."""
    other = "y" if "y" in u.dims else "t"
    if other not in u.dims or min(u.shape) < 2:
        raise ValueError("A map needs u at several points and times. Keep more of them.")

    def thinned(array: xarray.DataArray) -> tuple[xarray.DataArray, ...]:
        kept = {dim: some(size, 600) for dim, size in array.sizes.items()}
        array = array.sortby(["x", other]).isel(kept)
        return array.x, array[other], array.transpose(other, "x")

    signed = float(u.min()) < -0.5 * float(u.max()) < -0.25 * abs(float(u.min()))
    colours = {"cmap": "RdBu_r", "norm": CenteredNorm()} if signed else {"cmap": "viridis"}
    filled = ax.contourf(*thinned(u), levels=16, **colours)
    ax.figure.colorbar(filled, ax=ax, label=label(labels, "u"))
    if overlay:
        ax.contour(
            *thinned(overlay[1]), levels=filled.levels, colors="k", linestyles="--", linewidths=0.7
        )
        ax.plot([], [], "k--", linewidth=0.7, label=plain(overlay[0]))
    finish(ax, label(labels, "x"), label(labels, other))
    ax.grid(False)
    if other == "y" and 0.2 < np.ptp(u.x.values) / np.ptp(u.y.values) < 5:
        ax.set_aspect("equal")
