"""Run a file that describes one solve."""

from pathlib import Path
from typing import Any

import numpy as np
from xarray import DataArray, Dataset

from jaxfem.cli.tables import at_points, table
from jaxfem.files.outputs import write_long_csv, write_result
from jaxfem.files.plot_request import PlotRequest
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.reference import reference_values
from jaxfem.plots.animation import require_writer, write_animation
from jaxfem.plots.lines import Overlay
from jaxfem.plots.points import some_points
from jaxfem.plots.style import panels
from jaxfem.solution.pictures import KINDS, disturbed, labelled, overlaid, profiles_to_draw
from jaxfem.solution.solution import Solution
from jaxfem.solving.solve import solve

_LIMIT = "homogenised limit"


def run_solve(file: ProblemFile, folder: Path) -> str:
    reference, request = file.reference(), PlotRequest(file)
    if request.animate:
        require_writer(folder / f"solution.{request.animate}")
    solution = solve(file.problem, **file.options)
    if np.isnan(solution.u).all():
        raise ValueError(solution.message)
    result, u = (
        solution.to_xarray(),
        solution._labelled() if file.is_rectangle else labelled(solution),
    )
    compared = {}  # the variables that u is compared with, and their names
    if reference:
        compared["reference"], exact = reference
        result["reference"] = reference_values(result, exact)
    if "t_stop" in result:  # the output times after it all repeat it
        result, u = result.drop_duplicates("t"), u.drop_duplicates("t")
    if (error := getattr(solution, "estimated_error", None)) is not None:
        result["estimated_error"] = float(error)
    if request.limit is None:
        overlay = overlaid(u, reference)
    else:
        overlay = Overlay(_LIMIT, labelled(solve(request.limit, **_alike(file, solution, u))))
        result["homogenized"], compared["homogenized"] = (u.dims, overlay.u.values), _LIMIT

    write_result(result, folder / "solution.nc", file.title)
    fields = [name for name in result if result[name].dims == result.u.dims]
    write_long_csv(result[fields], folder / "solution.csv")
    at_ends = [name for name in ("inflow", "reservoir") if name in result]
    write_long_csv(result[at_ends], folder / "inflow.csv")
    shown = result
    if getattr(file.problem, "_is_infinite", False):  # which has no right end, and is mostly still
        u = disturbed(solution, u)
        shown = result.isel(x=slice(u.sizes["x"]), end=[0])
        if overlay:
            overlay = Overlay(overlay.name, overlay.u.where(overlay.u.x <= u.x.max(), drop=True))
    profiles = _profiles(file, request, solution, u, overlay)
    _write_pictures(u, overlay, profiles, _reservoirs(result), request, file, folder)

    lines = _in_time(shown) if "t" in result.dims else _steady(shown)
    lines += _choices(file, solution, result)
    for variable, name in compared.items():
        lines.append(f"Largest distance from {name}: {abs(result.u - result[variable]).max():.3g}")
    return "\n".join(lines + [f"Failed: {solution.message}"] * (not solution.ok))


def _profiles(
    file: ProblemFile,
    request: PlotRequest,
    solution: Solution,
    u: DataArray,
    overlay: Overlay | None,
) -> tuple[DataArray, Overlay | None]:
    """Those to draw, and an overlay that has their times."""
    if request.times is None:
        return profiles_to_draw(solution, u, times=None), overlay
    times = request.times
    if solution.t_stop is not None:  # as its output times do, those after the stop repeat it
        times = np.minimum(times, float(solution.t_stop))
    drawn = profiles_to_draw(solution, u, times)
    if request.limit is None:
        return drawn, overlaid(drawn, file.reference())
    limit = solve(request.limit, **_alike(file, solution, drawn) | {"times": drawn.t.values})
    return drawn, Overlay(_LIMIT, labelled(limit).isel(x=slice(u.sizes["x"])))


def _write_pictures(
    u: DataArray,
    overlay: Overlay | None,
    profiles: tuple[DataArray, Overlay | None],
    reservoirs: DataArray | None,
    request: PlotRequest,
    file: ProblemFile,
    folder: Path,
) -> None:
    on_a_line = ["profiles", "histories"] if u.sizes.get("t", 1) > 1 else ["profiles"]
    on_a_line += ["reservoir"] * (reservoirs is not None and "t" in reservoirs.dims)
    kinds = request.kinds or (["contours"] if file.is_rectangle else on_a_line)
    figure, axes = panels(len(kinds), file.title)
    for kind, ax in zip(kinds, axes, strict=True):
        if kind == "reservoir":
            KINDS[kind](ax, reservoirs, file.labels, None)
        elif kind == "profiles":
            KINDS[kind](ax, profiles[0], file.labels, profiles[1])
        else:
            KINDS[kind](ax, u, file.labels, overlay)
    figure.savefig(folder / "solution.png")
    if request.animate:
        film = folder / f"solution.{request.animate}"
        write_animation(u, film, file.labels, overlay, request.frames, file.title)


def _alike(file: ProblemFile, solution: Solution, u: DataArray) -> dict[str, Any]:
    """Options that give another problem the points and times of `u`, even if those were chosen."""
    options = {key: value for key, value in file.options.items() if key != "until"}
    if file.chooses_mesh:
        options |= solution.discretisation
    if file.chooses_steps:
        options["times"] = u.t.values
    else:
        options.pop("rtol", None)
    return options


def _choices(file: ProblemFile, solution: Solution, result: Dataset) -> list[str]:
    """What the solver settled for itself."""
    lines = []
    if "t_stop" in result:
        x, value = map(float, file.options["until"])
        t_stop = float(result.t_stop)
        when = f"at t_stop = {t_stop:.6g}" if np.isfinite(t_stop) else "at no time in the run"
        lines.append(f"u({x:g}) reaches {value:g} {when}.")
    if file.chooses_mesh:
        degree = solution.discretisation["degree"]
        lines.append(f"Chose {len(solution.mesh) - 1} cells of degree {degree}.")
    if "estimated_error" in result:
        chosen = ["mesh"] * file.chooses_mesh + ["steps"] * file.chooses_steps
        causes = " and the ".join(chosen + ["reduced basis"] * ("reduce" in file.options))
        lines.append(f"Estimated error in u, from the {causes}: {result.estimated_error:.2g}")
    return lines


def _in_time(result: Dataset) -> list[str]:
    columns = {"t": result.t.values} | at_points(result, "u", count=4)
    if "energy" in result:
        columns["energy"] = result.energy.values
    else:
        columns |= {f"inflow {end}": result.inflow.sel(end=end).values for end in result.end.values}
    if (baths := _reservoirs(result)) is not None:
        columns |= {f"reservoir {end}": baths.sel(end=end).values for end in baths.end.values}
    return [table(columns, max_rows=9)]


def _reservoirs(result: Dataset) -> DataArray | None:
    """At the ends that have one."""
    return result.reservoir.dropna("end", how="all") if "reservoir" in result else None


def _steady(result: Dataset) -> list[str]:
    shown = result
    if result.u.ndim == 2:
        points = some_points(result, count=9).values()
        shown = result.isel({dim: DataArray([at[dim] for at in points]) for dim in result.u.dims})
    columns = {name: shown[name].values for name in ("x", "y", "u") if name in shown.variables}
    flows = [f"{flow:.6g} at the {side}" for side, flow in result.inflow.to_series().items()]
    lines = [table(columns), f"Inflow: {', '.join(flows)}."]
    if (baths := _reservoirs(result)) is not None:
        lines += [f"The {end} reservoir is at {w:.6g}." for end, w in baths.to_series().items()]
    if "residual" in result:
        count = result.sizes["iteration"] - 1
        lines.append(f"{count} iterations with omega = {float(result.omega):.6g}.")
    return lines
