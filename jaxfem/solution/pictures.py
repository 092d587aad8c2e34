"""The pictures that a solution draws of itself."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from xarray import DataArray

from jaxfem.plots.animation import write_animation
from jaxfem.plots.lines import MAX_CURVES, Overlay, family, reservoir_histories
from jaxfem.plots.maps import contours
from jaxfem.plots.responses import draw_response
from jaxfem.plots.style import Labels
from jaxfem.problem.fields import Numbers, as_field, evaluate
from jaxfem.solution.datasets import as_array
from jaxfem.solution.key_times import key_times
from jaxfem.solution.response import Response
from jaxfem.solution.result import Result
from jaxfem.solution.solution import Solution
from jaxfem.tracing.arguments import points, require_choice, whole_number


def profiles(ax: Axes, u: DataArray, labels: Labels, overlay: Overlay | None) -> None:
    """One for every time that `u` has: see `profiles_to_draw`."""
    family(ax, u, labels, overlay, along="x", across="t", most=u.sizes.get("t", 1))


KINDS: dict[str, Callable[..., None]] = {
    "profiles": profiles,
    "histories": functools.partial(family, along="t", across="x"),
    "reservoir": reservoir_histories,
    "map": contours,
    "contours": contours,
}
_SMOOTH = 200  # points that make a curve look like one
_VISIBLE = 0.005  # of the height of a picture: about the width of a line


def plot_line(
    solution: Solution, kind: str | None, times: Numbers | None, overlay: object, ax: Axes | None
) -> Axes:
    if times is not None:
        if solution.t is None:
            raise ValueError("A steady solution has no time. Leave `times` out.")
        if (kind := kind or "profiles") != "profiles" and kind in KINDS:
            raise ValueError(
                f'`times` picks the "profiles" to draw, but the kind {kind!r} shows the whole run. '
                "Leave one of the two out."
            )
    if kind == "reservoir":
        return draw(reservoirs(solution), kind, overlay, ax)
    u = disturbed(solution, labelled(solution))
    kind = kind or ("histories" if _is_probed(solution) and u.sizes.get("t", 1) > 1 else "profiles")
    allowed = ["profiles", "histories", "map", "reservoir"] if "t" in u.dims else ["profiles"]
    require_choice("kind", kind, allowed)
    if kind == "profiles":
        u = profiles_to_draw(solution, u, times)
    return draw(u, kind, overlay, ax)


def profiles_to_draw(solution: Solution, u: DataArray, times: Numbers | None) -> DataArray:
    """On the points of `u`: at the `times`, or else at a few at which something happens."""
    if "t" not in u.dims:
        return u
    if (given := points(times, "times")) is None:
        u = u.drop_duplicates("t").sortby("t")
        ordered = u.sortby("x")
        return u.isel(t=key_times(u.t.values, ordered.x.values, ordered.values, MAX_CURVES))
    t, x = np.unique(given), u.x.values
    values = np.array(solution(x, t[:, None]))
    if not _is_probed(solution) and (is_left := np.diff(x, append=np.inf) == 0).any():
        values[:, is_left] = solution(x[is_left], t[:, None], side="left")  # of each jump
    return DataArray(values, [("t", t), ("x", x)])


def draw(u: DataArray, kind: str, overlay: object, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # a notebook or `plt.show()` shows the axes that it knows

        _, ax = pyplot.subplots(layout="compressed")
    KINDS[kind](ax, u, {}, overlaid(u, overlay))
    return ax


def animate(solution: Solution, path: Path, overlay: object, frames: int) -> None:
    u = disturbed(solution, labelled(solution))
    write_animation(u, path, {}, overlaid(u, overlay), whole_number(frames, "frames"))


def labelled(solution: Solution) -> DataArray:
    return as_array(solution, solution.u, t=solution.t, x=solution.x)


def disturbed(result: Solution | Response, u: DataArray) -> DataArray:
    """Without the part of an unbounded body in which nothing can be seen to happen."""
    if result._history.grid.readable_to is None or result._history.output.probes is not None:
        return u
    rows = np.atleast_2d(u.values)
    changes = rows - (rows[:1] if "t" in u.dims else 0)
    departures = np.nan_to_num(np.abs(changes - changes[:, -1:])).max(axis=0)
    (seen,) = np.nonzero(departures > _VISIBLE * departures.max())
    return u.isel(x=slice(seen[-1] + 2)) if len(seen) else u


def reservoirs(solution: Solution) -> DataArray:
    """Over t and the ends that have one."""
    if solution.t is None or not solution._history.discrete.system.reservoirs:
        raise ValueError('The kind "reservoir" is for a run in time with a Reservoir.')
    values = as_array(solution, solution.reservoir, t=solution.t, end=np.array(["left", "right"]))
    return values.dropna("end", how="all")


def plot_response(response: Response, labels: Labels, figure: Figure | None = None) -> Figure:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    u = as_array(response, response.u, angular_frequency=response.angular_frequencies, x=response.x)
    return draw_response(figure, disturbed(response, u), labels, by_period=response._by_period)


def overlaid(u: DataArray, overlay: object) -> Overlay | None:
    """Another solution or a function, or a (name, either) pair, over the span of `u`."""
    if overlay is None:
        return None
    name, other = overlay if isinstance(overlay, tuple) else ("overlay", overlay)
    if "end" in u.dims and isinstance(other, Solution):
        return Overlay(name, reservoirs(other))
    axes = {str(dim): u[dim].values for dim in u.dims if dim != "end"}
    if 0 < len(axes.get("x", ())) < _SMOOTH and not _is_probed(other):  # between coarse nodes
        for v in axes.keys() - {"t"}:
            axes[v] = np.union1d(axes[v], np.linspace(axes[v].min(), axes[v].max(), _SMOOTH))
    at = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
    if isinstance(other, Result) and callable(other):
        if isinstance(other, Solution) == ("y" in at):
            raise ValueError("A solution on a line and one on a rectangle cannot be overlaid.")
        is_steady = getattr(other, "t", None) is None
        values = other(**{v: where for v, where in at.items() if not (is_steady and v == "t")})
    else:
        values = evaluate(as_field(other, "overlay", tuple(at)), **at)
    return Overlay(name, DataArray(np.asarray(values), list(axes.items())))


def _is_probed(solution: object) -> bool:
    return isinstance(solution, Solution) and solution._history.output.probes is not None
