"""The pictures that a solution draws of itself."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes

from jaxfem.plots import lines, maps
from jaxfem.plots.animation import write_animation
from jaxfem.plots.style import new_axes
from jaxfem.problem.fields import as_field, evaluate
from jaxfem.rectangle.solution import Solution2D
from jaxfem.solution.datasets import require_single
from jaxfem.solution.solution import Solution
from jaxfem.tracing.arguments import require_choice, whole_number

KINDS = {
    "profiles": lines.profiles,
    "histories": lines.histories,
    "map": maps.contours,
    "contours": maps.contours,
}
_SMOOTH = 200  # points that make a curve look like one


def labelled(solution: Solution | Solution2D) -> xarray.DataArray:
    require_single(solution)
    if isinstance(solution, Solution2D):
        values, coordinates = (
            solution._surface.values,
            dict(zip("xy", solution._surface.axes, strict=True)),
        )
    else:
        values, coordinates = (
            solution.u,
            ({} if solution.t is None else {"t": solution.t}) | {"x": solution.x},
        )
    return xarray.DataArray(
        np.asarray(values), [(k, np.asarray(v)) for k, v in coordinates.items()]
    )


def overlaid(u: xarray.DataArray, overlay: Any) -> lines.Overlay | None:
    """Another solution or a function, or a (name, either) pair, over the span of `u`."""
    if overlay is None:
        return None
    name, other = overlay if isinstance(overlay, tuple) else ("overlay", overlay)
    axes = {str(dim): u[dim].values for dim in u.dims}
    if len(axes["x"]) < _SMOOTH and not _is_probed(other):  # show what lies between coarse nodes
        for v in axes.keys() - {"t"}:
            axes[v] = np.union1d(axes[v], np.linspace(axes[v].min(), axes[v].max(), _SMOOTH))
    at = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    if isinstance(other, Solution | Solution2D):
        if isinstance(other, Solution2D) != ("y" in at):
            raise ValueError("A solution on a line and one on a rectangle cannot be overlaid.")
        steady = getattr(other, "t", None) is None
        points: dict[str, Any] = {v: at[v] for v in at if not (steady and v == "t")}
        values = other(**points)
    else:
        values = evaluate(as_field(other, "overlay", tuple(at)), **at)
    return name, xarray.DataArray(np.asarray(values), list(axes.items()))


def _is_probed(solution: Any) -> bool:
    return isinstance(solution, Solution) and solution._history.output.probes is not None


def plot_line(solution: Solution, kind: str | None, overlay: Any, ax: Axes | None) -> Axes:
    u = labelled(solution)
    kind = kind or ("histories" if _is_probed(solution) and u.sizes.get("t", 1) > 1 else "profiles")
    require_choice(
        "kind", kind, ["profiles", "histories", "map"] if "t" in u.dims else ["profiles"]
    )
    KINDS[kind](ax := ax or new_axes(), u, {}, overlaid(u, overlay))
    return ax


def plot_plane(solution: Solution2D, overlay: Any, ax: Axes | None) -> Axes:
    u = labelled(solution)
    maps.contours(ax := ax or new_axes(), u, {}, overlaid(u, overlay))
    return ax


def animate(solution: Solution, path: Path, overlay: Any, frames: int) -> None:
    u = labelled(solution)
    write_animation(u, path, {}, overlaid(u, overlay), whole_number(frames, "frames"))
