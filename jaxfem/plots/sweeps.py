"""A sweep at a glance: results against its first axis, with the others at their last values."""

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxfem.plots.points import some_points, space_of
from jaxfem.plots.style import Labels, finish, label, panels, plain, ramp, some


def sweep_figure(
    study: xarray.Dataset, axes: list[str], title: str, labels: Labels, reference: str
) -> Figure:
    dims = study.status.dims
    final = study.isel(t=-1) if "t" in study.dims else study
    main = final.isel(dict.fromkeys(dims[1:], -1))
    slopes = [str(name) for name in study.data_vars if str(name).startswith("du_d")]
    held = [
        f"{name} = {show(main[name].item())}" for name in (*dims[1:], "t") if name in main.coords
    ]
    stops = "t_stop" in study
    inflows = [str(name) for name in study.data_vars if str(name).startswith("inflow_")]
    count = ("u" in study) + ("reference" in study) + bool(inflows) + stops + len(slopes)
    figure, drawn = panels(count, f"{title}\n{', '.join(held)}".strip())
    along, x_label = np.asarray(main[axes[0]]), label(labels, axes[0])
    points, space = some_points(study, 5) if "u" in study else {}, space_of(study)

    def against_axis(ax: Axes, name: str, y_label: str) -> None:
        for (place, point), colour in zip(points.items(), ramp(len(points)), strict=True):
            _line(ax, along, main[name].isel(point), colour, place)
        if name == "u" and "reference" in main:
            for i, point in enumerate(points.values()):
                known = np.broadcast_to(main.reference.isel(point), along.shape)
                ax.plot(along, known, "k--", linewidth=1, label=None if i else plain(reference))
        finish(ax, x_label, y_label, "; ".join(label(labels, v) for v in "xy" if v in study.coords))

    if "u" in study:
        against_axis(drawn[0], "u", label(labels, "u"))
    if inflows:
        ax = drawn[count - len(slopes) - stops - 1]
        for name, colour in zip(inflows, ramp(len(inflows)), strict=True):
            _line(ax, along, main[name], colour, name.removeprefix("inflow_"))
        finish(ax, x_label, "inflow", "through")
    for ax, name in zip(drawn[count - len(slopes) :], slopes, strict=True):
        against_axis(ax, name, f"∂u/∂{name.removeprefix('du_d')}")
    if stops:
        ax = drawn[count - len(slopes) - 1]
        _line(ax, along, main.t_stop, ramp(1)[0], None)
        finish(ax, x_label, f"{label(labels, 't')} at the stop")
    if "reference" in study:
        distance = abs(final.u - final.reference).max(space).isel(dict.fromkeys(dims[2:], -1))
        lines = [{dims[1]: i} for i in some(study.sizes[dims[1]], 6)] if dims[1:] else [{}]
        for where, colour in zip(lines, ramp(len(lines)), strict=True):
            line = distance.isel(where)
            _line(drawn[1], along, line, colour, show(line[dims[1]].item()) if where else None)
        drawn[1].set_yscale("log" if (distance > 0).any() else "linear")
        legend = label(labels, str(dims[1])) if dims[1:] else None
        finish(drawn[1], x_label, f"largest |u − {plain(reference)}|", legend)
    return figure


def show(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _line(
    ax: Axes, along: np.ndarray, y: xarray.DataArray, colour: np.ndarray, name: str | None
) -> None:
    marker = "o" if len(along) <= 24 else None
    ax.plot(along, y, color=colour, marker=marker, markersize=4, label=name)
    if along.dtype.kind in "if" and along.min() > 0 and along.max() >= 30 * along.min():
        ax.set_xscale("log")
