"""Errors against the mesh and the step."""

import xarray
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from jaxfem.plots.style import label_axes


def draw_convergence(
    figure: Figure, errors: xarray.Dataset, *, s: dict[str, float], r: dict[str, float] | None
) -> Figure:
    """`errors` has each norm over cells (and steps); `s` and `r` are its orders in h and in k."""
    sides = [("h", "steps", "cell size h", s), ("k", "cells", "time step k", r)]
    count = 1 + (r is not None)
    figure.set_size_inches(5.2 * count, 4.2)
    figure.set_layout_engine("constrained")
    axes = figure.subplots(1, count, squeeze=False)
    for ax, (along, other, title, orders) in zip(axes[0], sides, strict=False):
        finest = errors.isel({other: -1}, missing_dims="ignore")
        for norm, order in (orders or {}).items():
            ax.loglog(finest[along], finest[norm], "o-", label=f"{norm}: {order:.2f}")
        ax.set_xticks(finest[along].values, [f"{value:.2g}" for value in finest[along].values])
        ax.xaxis.set_minor_formatter(NullFormatter())
        held = f", at {finest[other].item()} {other}" if other in finest.coords else ""
        label_axes(ax, title + held, "error", "fitted order")
    return figure
