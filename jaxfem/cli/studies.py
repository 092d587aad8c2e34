"""Run a file that describes a sweep, a search for modes, or a study of convergence."""

import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from matplotlib.figure import Figure

from jaxfem.cli.tables import at_points, table
from jaxfem.files.measure import Measure, along_time
from jaxfem.files.outputs import long_table, write_csv, write_netcdf
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.reference import with_reference
from jaxfem.files.section import FileError, located
from jaxfem.plots.convergence import draw_convergence
from jaxfem.plots.lines import mode_shapes
from jaxfem.plots.points import space_of
from jaxfem.plots.style import panels, plain
from jaxfem.plots.sweeps import show, sweep_figure
from jaxfem.problem.wave import Wave
from jaxfem.solving.modes import modes
from jaxfem.studies.convergence import convergence
from jaxfem.studies.gather import MESHES_DIFFER
from jaxfem.studies.sweep import sweep


def run_sweep(file: ProblemFile, folder: Path, **places: Any) -> str:
    arguments, reference = file.sweep_arguments(), file.reference()
    measure = Measure.of(file)
    try:
        study = sweep(
            file.model(), **arguments, measure=measure if measure.names else None, **places
        )
    except ValueError as error:
        if str(error) != MESHES_DIFFER:
            raise
        raise FileError(
            "The members have different meshes, so u at their nodes cannot share one table. "
            "Give solve.probes (points to keep u at), or set sweep.inflow = true."
        ) from None
    if study.status.all():
        raise ValueError("Every member of the sweep failed, so nothing was written.")
    study = along_time(study)
    if reference and "u" not in study:
        warnings.warn("[reference] is unused, as u was not kept. Give solve.probes.", stacklevel=1)
        reference = None
    study = with_reference(study, reference)
    axes, slopes = list(arguments["axes"]), arguments["sensitivities"]
    write_netcdf(study, folder / "sweep.nc", file.title)
    write_csv(long_table(study), folder / "sweep.csv")
    name = reference[0] if reference else ""
    sweep_figure(study, axes, file.title, file.labels, name).savefig(folder / "sweep.png")

    dims, final = study.status.dims, study.isel(t=-1) if "t" in study.dims else study
    report = [f"{study.status.size} members, {int((study.status != 0).sum())} failed"]
    measured = [*measure.names, *(f"d{of}_d{by}" for by in slopes for of in measure.names)]
    for dim in dims:
        line = final.isel({other: -1 for other in dims if other != dim})
        held = [
            f"{n} = {show(line[n].item())}" for n in (*dims, "t") if n != dim and n in line.coords
        ]
        columns = {axis: line[axis].values for axis in axes if line[axis].ndim}
        columns |= {name: line[name].values for name in measured}
        if "u" in line:
            columns |= at_points(line, "u", 3)
            if reference:
                columns["distance"] = abs(line.u - line.reference).max(space_of(line)).values
            for slope in slopes:
                columns |= at_points(line, f"du_d{slope}", 3)
        report += ["", *[f"With {', '.join(held)}:"] * bool(held), table(columns)]
    if reference:
        report += ["", f"distance: the largest |u - {name}|"]
    return "\n".join(report)


def run_modes(file: ProblemFile, folder: Path) -> str:
    section = file.document.section("modes", ("count",))
    section.need("count")
    if file.is_plane:
        raise FileError("[modes] is for a Heat or a Wave problem. Remove it.")
    in_time = ("steps", "theta", "beta", "max_steps", "until", "reduce", "project_initial")
    options = _options(file, (*in_time, "times", "probes"))
    with located("modes"):
        found = modes(file.problem, **file.fixed(section), **options)
    name = "frequency" if isinstance(file.problem, Wave) else "rate"
    result = xarray.Dataset(
        {name: ("mode", np.asarray(found.values)), "u": (("mode", "x"), np.asarray(found.shapes))},
        {"mode": 1 + np.arange(len(found.values)), "x": np.asarray(found.x)},
    )
    write_netcdf(result, folder / "modes.nc", file.title)
    write_csv(long_table(result), folder / "modes.csv")
    figure, (ax,) = panels(1, file.title)
    meaning = "angular frequency" if name == "frequency" else "decay rate"
    mode_shapes(ax, result.u, result[name].values, meaning, file.labels)
    figure.savefig(folder / "modes.png")
    return table({"mode": result["mode"].values, meaning: result[name].values}, 20)


def run_convergence(file: ProblemFile, folder: Path) -> str:
    section = file.document.section("convergence", ("cells", "steps"))
    for key in ("cells", "steps") if file.is_transient else ("cells",):
        section.need(key)
    options = _options(file, ("cells", "mesh", "steps", "max_steps", "until", "times", "probes"))
    reference = file.reference()
    exact = reference[1] if reference else None
    with located("convergence"):
        study = convergence(file.problem, **file.fixed(section), exact=exact, **options)
    orders = {"s": study.s} | ({"r": study.r} if study.r else {})
    result = study.errors.assign({n: ("norm", list(by.values())) for n, by in orders.items()})
    write_netcdf(result.assign_coords(norm=list(study.s)), folder / "convergence.nc", file.title)
    rows = long_table(study.errors)
    write_csv(rows, folder / "convergence.csv")
    figure = draw_convergence(Figure(dpi=110), study)
    figure.suptitle(plain(file.title), wrap=True)
    figure.savefig(folder / "convergence.png")

    report = [
        f"Errors from {reference[0]}:" if reference else "Errors, by Richardson extrapolation:",
        table({name: rows[name].to_numpy() for name in rows}, 16),
    ]
    for by_norm, length in zip(orders.values(), "hk", strict=False):
        listed = ", ".join(f"{order:.2f} in {norm}" for norm, order in by_norm.items())
        report.append(f"Order in {length}: {listed}.")
    return "\n".join(report)


def _options(file: ProblemFile, useless: Collection[str]) -> dict[str, Any]:
    """Those written under [solve], and so not the steps that a record implies."""
    written = file.document.section("solve").entries
    for key in written:
        if key in (*useless, "rtol", "throw", "steps_per_sample"):
            raise FileError(f"solve.{key} has no use with [{file.task}]. Remove it.")
    return {key: file.options[key] for key in written}
