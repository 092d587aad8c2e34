"""The pictures that a solution draws of itself."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from xarray import DataArray

from jaxfem.plots.animation import write_animation
from jaxfem.plots.lines import Overlay, family
from jaxfem.plots.maps import contours
from jaxfem.problem.fields import as_field, evaluate
from jaxfem.solution.datasets import as_array
from jaxfem.solution.result import Result
from jaxfem.solution.solution import Solution
from jaxfem.tracing.arguments import require_choice, whole_number

KINDS: dict[str, Callable[..., None]] = {
    "profiles": functools.partial(family, along="x", across="t"),
    "histories": functools.partial(family, along="t", across="x"),
    "map": contours,
    "contours": contours,
}
_SMOOTH = 200  # points that make a curve look like one


def plot_line(solution: Solution, kind: str | None, overlay: object, ax: Axes | None) -> Axes:
    u = labelled(solution)
    kind = kind or ("histories" if _is_probed(solution) and u.sizes.get("t", 1) > 1 else "profiles")
    allowed = ["profiles", "histories", "map"] if "t" in u.dims else ["profiles"]
    require_choice("kind", kind, allowed)
    return draw(u, kind, overlay, ax)


def draw(u: DataArray, kind: str, overlay: object, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # a notebook or `plt.show()` shows the axes that it knows

        _, ax = pyplot.subplots(layout="compressed")
    KINDS[kind](ax, u, {}, overlaid(u, overlay))
    return ax


def animate(solution: Solution, path: Path, overlay: object, frames: int) -> None:
    u = labelled(solution)
    write_animation(u, path, {}, overlaid(u, overlay), whole_number(frames, "frames"))


def labelled(solution: Solution) -> DataArray:
    return as_array(solution, solution.u, t=solution.t, x=solution.x)


def overlaid(u: DataArray, overlay: object) -> Overlay | None:
    """Another solution or a function, or a (name, either) pair, over the span of `u`."""
    if overlay is None:
        return None
    name, other = overlay if isinstance(overlay, tuple) else ("overlay", overlay)
    axes = {str(dim): u[dim].values for dim in u.dims}
    if len(axes["x"]) < _SMOOTH and not _is_probed(other):  # show what lies between coarse nodes
        for v in axes.keys() - {"t"}:
            axes[v] = np.union1d(axes[v], np.linspace(axes[v].min(), axes[v].max(), _SMOOTH))
    at = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    if isinstance(other, Result) and callable(other):
        if isinstance(other, Solution) == ("y" in at):
            raise ValueError("A solution on a line and one on a rectangle cannot be overlaid.")
        is_steady = getattr(other, "t", None) is None
        values = other(**{v: points for v, points in at.items() if not (is_steady and v == "t")})
    else:
        values = evaluate(as_field(other, "overlay", tuple(at)), **at)
    return Overlay(name, DataArray(np.asarray(values), list(axes.items())))


def _is_probed(solution: object) -> bool:
    return isinstance(solution, Solution) and solution._history.output.probes is not None
