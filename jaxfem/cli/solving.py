"""Run a file that describes one solve, or a sweep."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray

from jaxfem.cli.tables import table
from jaxfem.files.outputs import long_table, write_csv, write_netcdf
from jaxfem.files.problem_file import ProblemFile
from jaxfem.plots import lines
from jaxfem.plots.style import panels, some
from jaxfem.plots.sweeps import show, sweep_figure
from jaxfem.problem.fields import evaluate, variables_of
from jaxfem.solving.solve import solve
from jaxfem.studies.sweep import sweep


def run_solve(file: ProblemFile, folder: Path) -> str:
    reference = file.reference()
    solution = solve(file.problem, **file.options)
    if np.isnan(solution.u).all():
        raise ValueError(solution.message)
    result = _with_reference(solution.to_xarray(), reference)
    write_netcdf(result, folder / "solution.nc", file.title)
    write_csv(
        long_table(result[[v for v in result if "x" in result[v].dims]]), folder / "solution.csv"
    )
    write_csv(long_table(result[["inflow"]]), folder / "inflow.csv")

    overlay = reference and (reference[0], result.reference)
    draws = [lines.profiles, lines.histories][: 1 + (result.sizes.get("t", 1) > 1)]
    figure, axes = panels(len(draws), file.title)
    for draw, ax in zip(draws, axes, strict=True):
        draw(ax, result.u, file.labels, overlay)
    figure.savefig(folder / "solution.png")

    if "t" in result.dims:
        columns = {"t": result.t.values} | _at_points(result, "u", 4)
        columns |= {f"inflow {end}": result.inflow.sel(end=end).values for end in result.end.values}
        report = [table(columns, 9)]
    else:
        left, right = result.inflow.values
        report = [table({"x": result.x.values, "u": result.u.values})]
        report.append(f"Inflow: {left:.6g} at the left, {right:.6g} at the right.")
    if reference:
        distance = float(abs(result.u - result.reference).max())
        report.append(f"Largest distance from {reference[0]}: {distance:.3g}")
    return "\n".join(report + [f"Failed: {solution.message}"] * (not solution.ok))


def run_sweep(file: ProblemFile, arguments: dict[str, Any], folder: Path) -> str:
    reference = file.reference()
    study = sweep(file.model(), **arguments)
    if study.status.all():
        raise ValueError("Every member of the sweep failed, so nothing was written.")
    study = _with_reference(study, reference)
    axes = list(arguments["axes"])
    write_netcdf(study, folder / "sweep.nc", file.title)
    write_csv(long_table(study), folder / "sweep.csv")
    name = reference[0] if reference else ""
    sweep_figure(study, axes, file.title, file.labels, name).savefig(folder / "sweep.png")

    dims, final = study.status.dims, study.isel(t=-1) if "t" in study.dims else study
    report = [f"{study.status.size} members, {int((study.status != 0).sum())} failed"]
    for dim in dims:
        line = final.isel({other: -1 for other in dims if other != dim})
        held = [
            f"{n} = {show(line[n].item())}" for n in (*dims, "t") if n != dim and n in line.coords
        ]
        columns = {axis: line[axis].values for axis in axes if line[axis].ndim}
        columns |= _at_points(line, "u", 3)
        if reference:
            columns["distance"] = abs(line.u - line.reference).max("x").values
        for slope in arguments["sensitivities"]:
            columns |= _at_points(line, f"du_d{slope}", 3)
        report += ["", *[f"With {', '.join(held)}:"] * bool(held), table(columns)]
    if reference:
        report += ["", f"distance: the largest |u - {name}|"]
    return "\n".join(report)


def _at_points(result: xarray.Dataset, name: str, most: int) -> dict[str, np.ndarray]:
    chosen = (result[name].isel(x=i) for i in some(result.sizes["x"], most))
    return {f"{name}({float(column.x):.4g})": column.values for column in chosen}


def _with_reference(result: xarray.Dataset, reference: tuple[str, Any] | None) -> xarray.Dataset:
    if reference is None:
        return result
    known = {"x": result.x} | ({"t": result.get("time", result.t)} if "t" in result.dims else {})
    for variable in variables_of(reference[1]):
        if variable not in known:
            raise ValueError(f"reference.u depends on {variable}, but the solution does not.")
    grids = dict(zip(known, xarray.broadcast(*known.values()), strict=True))
    values = evaluate(reference[1], **{name: grid.values for name, grid in grids.items()})
    array = grids["x"].copy(data=np.asarray(values))
    return result.assign(reference=array.transpose(*(d for d in result.u.dims if d in array.dims)))
