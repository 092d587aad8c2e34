"""Run a file that describes a search for modes, a frequency response or a study of convergence."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from jaxfem.analysis.convergence import convergence
from jaxfem.analysis.modes import modes
from jaxfem.analysis.response import response
from jaxfem.cli.tables import table
from jaxfem.files.outputs import long_table, write_csv, write_long_csv, write_result
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.section import FileError, located
from jaxfem.plots.convergence import draw_convergence
from jaxfem.plots.lines import mode_shapes
from jaxfem.plots.points import some_points
from jaxfem.plots.style import panels, titled_figure
from jaxfem.problem.wave import Wave
from jaxfem.solution.pictures import disturbed, plot_response

_IN_TIME = ("steps", "theta", "beta", "max_steps", "until", "reduce", "project_initial", "times")


def run_modes(file: ProblemFile, folder: Path) -> str:
    section = file.document.section("modes", ("count",))
    section.need("count")
    if file.is_rectangle:
        raise FileError("[modes] is for a Heat or a Wave problem. Remove it.")
    options = _options(file, (*_IN_TIME, "probes", "rtol"))
    with located("modes"):
        spectrum = modes(file.problem, **file.fixed(section), **options)
    is_wave = isinstance(file.problem, Wave)
    name, meaning = ("frequency", "angular frequency") if is_wave else ("rate", "decay rate")
    values, shapes = map(np.asarray, spectrum)
    coords = {"mode": 1 + np.arange(len(values)), "x": np.asarray(spectrum.x)}
    result = xarray.Dataset({name: ("mode", values), "u": (("mode", "x"), shapes)}, coords)
    write_result(result, folder / "modes.nc", file.title)
    write_long_csv(result, folder / "modes.csv")
    figure, (ax,) = panels(1, file.title)
    mode_shapes(ax, result.u, values, meaning, file.labels)
    figure.savefig(folder / "modes.png")
    return table({"mode": coords["mode"], meaning: values}, max_rows=20)


def run_response(file: ProblemFile, folder: Path) -> str:
    section = file.document.section("response", ("periods", "angular_frequencies"))
    if file.is_rectangle:
        raise FileError("[response] is for a Heat or a Wave problem. Remove it.")
    if "reference" in file.document.entries:
        raise FileError("[reference] has no use with [response]. Remove it.")
    options = _options(file, (*_IN_TIME, "omega", "tolerance", "max_iterations"))
    with located("response"):
        found = response(file.problem, **file.fixed(section), **options)
    result = _in_polar_form(found.to_xarray())
    if file.chooses_mesh:
        result["estimated_error"] = "angular_frequency", np.asarray(found.estimated_error)
    write_result(result, folder / "response.nc", file.title)
    for name, last in {"response.csv": "x", "inflow.csv": "end"}.items():
        write_long_csv(result[[v for v in result if last in result[v].dims]], folder / name)
    plot_response(found, file.labels, titled_figure(file.title)).savefig(folder / "response.png")

    first = "period" if "periods" in section.entries else "angular_frequency"
    seen = result.isel(x=slice(disturbed(found, found.to_xarray().u).sizes["x"]))
    lines = ["Amplitudes, and phases in degrees:"]
    inflows: dict[str, tuple[str, Any]]
    inflows = {f"inflow {end}": ("inflow", {"end": i}) for i, end in enumerate(result.end.values)}
    points: dict[str, tuple[str, Any]]
    points = {f"u({place})": ("u", at) for place, at in some_points(seen, count=3).items()}
    for readings in points, inflows:
        columns = {first.replace("_", " "): result[first].values}
        for i, (heading, (name, at)) in enumerate(readings.items()):
            columns[heading] = result[f"{name}_amplitude"].isel(at).values
            columns["phase" + " " * i] = result[f"{name}_phase"].isel(at).values
        lines += [table(columns, max_rows=9), ""]
    if file.chooses_mesh:
        lines.append(
            f"Chose {len(found.mesh) - 1} cells of degree {found.discretisation['degree']}."
        )
        lines.append(f"Estimated error in u, from the mesh: {result.estimated_error.max():.2g}")
    return "\n".join(lines).rstrip()


def _in_polar_form(result: xarray.Dataset) -> xarray.Dataset:
    """Neither CSV nor NetCDF has complex numbers."""
    for name, values in list(result.data_vars.items()):
        if np.iscomplexobj(values):
            result[f"{name}_amplitude"] = abs(values)
            result[f"{name}_phase"] = values.dims, np.angle(values, deg=True), {"units": "degree"}
            result = result.drop_vars([name])
    return result


def run_convergence(file: ProblemFile, folder: Path) -> str:
    section = file.document.section("convergence", ("cells", "steps"))
    for key in ("cells", "steps") if file.is_transient else ("cells",):
        section.need(key)
    sizes = ("cells", "mesh", "steps", "rtol", "max_steps")
    options = _options(file, (*sizes, "until", "times", "probes"))
    name, exact = file.reference() or (None, None)
    with located("convergence"):
        study = convergence(file.problem, **file.fixed(section), exact=exact, **options)
    orders = {"s": study.s} | ({"r": study.r} if study.r else {})
    result = study.errors.assign({n: ("norm", list(by.values())) for n, by in orders.items()})
    write_result(result.assign_coords(norm=list(study.s)), folder / "convergence.nc", file.title)
    rows = long_table(study.errors)
    write_csv(rows, folder / "convergence.csv")
    figure = draw_convergence(titled_figure(file.title), study.errors, s=study.s, r=study.r)
    figure.savefig(folder / "convergence.png")

    heading = "Errors, by Richardson extrapolation:" if name is None else f"Errors from {name}:"
    lines = [heading, table({column: rows[column].to_numpy() for column in rows}, max_rows=16)]
    for by_norm, length in zip(orders.values(), "hk", strict=False):
        listed = ", ".join(f"{order:.2f} in {norm}" for norm, order in by_norm.items())
        lines.append(f"Order in {length}: {listed}.")
    return "\n".join(lines)


def _options(file: ProblemFile, useless: Collection[str]) -> dict[str, Any]:
    """Those written under [solve], and so not the steps that a record implies."""
    written = file.document.section("solve").entries
    for key in written:
        if key in (*useless, "throw", "steps_per_sample"):
            raise FileError(f"solve.{key} has no use with [{file.task}]. Remove it.")
    return {key: file.options[key] for key in written}
