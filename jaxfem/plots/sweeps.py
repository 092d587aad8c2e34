"""A sweep at a glance: results against its first axis, with the others at their last values."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from xarray import DataArray, Dataset

from jaxfem.plots.lines import Curves, Overlay, draw_dashed, draw_graded, some_curves
from jaxfem.plots.points import at_last, some_points, space_of, values_in
from jaxfem.plots.style import Labels, escaped, label, label_axes, panels

_MAX_POINTS, _MAX_MARKERS = 5, 24  # more would crowd a panel
_LOG_FROM = 30  # the ratio of an axis's ends from which its scale is logarithmic


class _Panel(NamedTuple):
    label: str
    curves: Curves
    legend: str | None = None
    dashed: Sequence[DataArray] = ()  # the reference
    scale: str = "linear"


def sweep_figure(
    study: Dataset, axis: str, title: str, labels: Labels, reference: Overlay | None
) -> Figure:
    held = [*study.status.dims[1:], "t"]
    line, wanted = at_last(study, held), list(_panels(study, held, labels, reference))
    figure, axes = panels(len(wanted), f"{title}\n{values_in(line, held)}".strip())
    x = line[axis].values
    for ax, panel in zip(axes, wanted, strict=True):
        draw_graded(ax, x, panel.curves, marker="o" if len(x) <= _MAX_MARKERS else None)
        if reference:
            draw_dashed(ax, x, [np.broadcast_to(c, x.shape) for c in panel.dashed], reference.name)
        if x.dtype.kind in "if" and x.min() > 0 and x.max() >= _LOG_FROM * x.min():
            ax.set_xscale("log")
        ax.set_yscale(panel.scale)
        label_axes(ax, label(labels, axis), panel.label, panel.legend)
    return figure


def largest_distance(study: Dataset, reference: Overlay, held: list[Hashable]) -> DataArray:
    """Of u from the reference, over space, at the last values of the dimensions `held`."""
    return abs(at_last(study.u, held) - at_last(reference.u, held)).max(space_of(study))


def _panels(
    study: Dataset, held: list[Hashable], labels: Labels, reference: Overlay | None
) -> Iterator[_Panel]:
    line, names = at_last(study, held), [str(name) for name in study.data_vars]
    points = some_points(study, _MAX_POINTS) if "u" in names else {}
    position = "; ".join(label(labels, v) for v in "xy" if v in study.coords)

    def at_points(name: str) -> Curves:
        return [(place, line[name][point]) for place, point in points.items()]

    if "u" in names:
        dashed = [at_last(reference.u, held)[at] for at in points.values()] if reference else []
        yield _Panel(label(labels, "u"), at_points("u"), legend=position, dashed=dashed)
    if reference:
        yield _distance_panel(study, reference, labels)
    if inflows := [name for name in names if name.startswith("inflow_")]:
        curves = [(name.removeprefix("inflow_"), line[name]) for name in inflows]
        yield _Panel("inflow", curves, legend="through")
    if baths := [name for name in names if name in ("reservoir_left", "reservoir_right")]:
        curves = [(name.removeprefix("reservoir_"), line[name]) for name in baths]
        yield _Panel(label(labels, "u"), curves, legend="reservoir")
    if "mean" in names:
        yield _Panel(f"mean of {label(labels, 'u')}", [(None, line["mean"])])
    if "t_stop" in names:
        yield _Panel(f"{label(labels, 't')} at the stop", [(None, line.t_stop)])
    for name in (name for name in names if name.startswith("du_d")):
        yield _Panel(f"∂u/∂{name.removeprefix('du_d')}", at_points(name), legend=position)


def _distance_panel(study: Dataset, reference: Overlay, labels: Labels) -> _Panel:
    """With a curve for each of a few values on the second axis."""
    _, *others = study.status.dims
    distance = largest_distance(study, reference, [*others[1:], "t"])
    return _Panel(
        f"largest |u − {escaped(reference.name)}|",
        some_curves(distance, others[0]) if others else [(None, distance)],
        legend=label(labels, str(others[0])) if others else None,
        scale="log" if (distance > 0).any() else "linear",
    )
