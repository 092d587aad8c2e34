"""Run a file that describes one solve."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray

from jaxfem.cli.tables import at_points, table
from jaxfem.files.outputs import write_long_csv, write_result
from jaxfem.files.plot_request import PlotRequest
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.reference import reference_values
from jaxfem.plots.animation import require_writer, write_animation
from jaxfem.plots.lines import Overlay
from jaxfem.plots.points import some_points
from jaxfem.plots.style import panels
from jaxfem.solution.pictures import KINDS, labelled, overlaid
from jaxfem.solution.solution import Solution
from jaxfem.solving.solve import solve

_LIMIT = "homogenised limit"


def run_solve(file: ProblemFile, folder: Path) -> str:
    reference, request = file.reference(), PlotRequest(file)
    film = folder / f"solution.{request.animate}" if request.animate else None
    if film:
        require_writer(film)
    solution = solve(file.problem, **file.options)
    if np.isnan(solution.u).all():
        raise ValueError(solution.message)
    result, u = solution.to_xarray(), labelled(solution)
    if reference:
        result["reference"] = reference_values(result, reference[1])
    if "t_stop" in result:  # the output times after it all repeat it
        result, u = result.drop_duplicates("t"), u.drop_duplicates("t")
    if (error := getattr(solution, "estimated_error", None)) is not None:
        result["estimated_error"] = float(error)
    compared = {"reference": reference[0]} if reference else {}
    overlay: Overlay | None
    if request.limit is None:
        overlay = overlaid(u, reference)
    else:
        overlay = _LIMIT, labelled(solve(request.limit, **_alike(file, solution, u)))
        result["homogenized"], compared["homogenized"] = (u.dims, overlay[1].values), _LIMIT

    write_result(result, folder / "solution.nc", file.title)
    fields = [name for name in result if result[name].dims == result.u.dims]
    write_long_csv(result[fields], folder / "solution.csv")
    write_long_csv(result[["inflow"]], folder / "inflow.csv")

    kinds = request.kinds or _default_kinds(u)
    figure, axes = panels(len(kinds), file.title)
    for kind, ax in zip(kinds, axes, strict=True):
        KINDS[kind](ax, u, file.labels, overlay)
    figure.savefig(folder / "solution.png")
    if film:
        write_animation(u, film, file.labels, overlay, request.frames, file.title)

    report = _in_time(result) if "t" in result.dims else _steady(result)
    report += _choices(file, solution, result)
    for variable, name in compared.items():
        distance = float(abs(result.u - result[variable]).max())
        report.append(f"Largest distance from {name}: {distance:.3g}")
    return "\n".join(report + [f"Failed: {solution.message}"] * (not solution.ok))


def _alike(file: ProblemFile, solution: Solution, u: xarray.DataArray) -> dict[str, Any]:
    """Options that give another problem the points and times of `u`, even if those were chosen."""
    options = {key: value for key, value in file.options.items() if key != "until"}
    if file.chooses_mesh:
        options |= solution.discretisation
    if file.chooses_steps:
        options["times"] = u.t.values
    else:
        options.pop("rtol", None)
    return options


def _choices(file: ProblemFile, solution: Solution, result: xarray.Dataset) -> list[str]:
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
        chosen = {
            "mesh": file.chooses_mesh,
            "steps": file.chooses_steps,
            "reduced basis": "reduce" in file.options,
        }
        causes = " and the ".join(name for name, applies in chosen.items() if applies)
        lines.append(f"Estimated error in u, from the {causes}: {result.estimated_error:.2g}")
    return lines


def _default_kinds(u: xarray.DataArray) -> list[str]:
    if "y" in u.dims:
        return ["contours"]
    return ["profiles", "histories"] if u.sizes.get("t", 1) > 1 else ["profiles"]


def _in_time(result: xarray.Dataset) -> list[str]:
    columns = {"t": result.t.values} | at_points(result, "u", 4)
    if "energy" in result:
        columns["energy"] = result.energy.values
    else:
        columns |= {f"inflow {end}": result.inflow.sel(end=end).values for end in result.end.values}
    return [table(columns, 9)]


def _steady(result: xarray.Dataset) -> list[str]:
    names = [name for name in ("x", "y", "u") if name in result.variables]
    if result.u.ndim == 1:
        columns = {name: result[name].values for name in names}
    else:
        points = some_points(result, 9).values()
        columns = {name: np.array([result.isel(at)[name] for at in points]) for name in names}
    flows = [f"{flow:.6g} at the {side}" for side, flow in result.inflow.to_series().items()]
    report = [table(columns), f"Inflow: {', '.join(flows)}."]
    if "residual" in result:
        count = result.sizes["iteration"] - 1
        report.append(f"{count} iterations with omega = {float(result.omega):.6g}.")
    return report
