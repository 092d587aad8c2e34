"""Run a file that describes a sweep."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from matplotlib.figure import Figure

from jaxfem.cli.tables import at_points, table
from jaxfem.files.measure import Measure, along_time
from jaxfem.files.outputs import write_long_csv, write_result
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.reference import reference_values
from jaxfem.files.section import FileError
from jaxfem.files.sweep_result import entry_by_entry, free_name
from jaxfem.plots.points import space_of
from jaxfem.plots.sweeps import show, sweep_figure
from jaxfem.sweeps.gather import MESHES_DIFFER
from jaxfem.sweeps.sweep import sweep

_ENTRIES_SHOWN = 3  # of a list, on the screen and in the figure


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
    study, axes = along_time(study, measure.in_time(file)), list(arguments["axes"])
    known, legend = free_name("reference", axes), None
    if reference and "u" in study:
        study[known], legend = reference_values(study, reference[1]).variable, reference[0]
    elif reference:
        warnings.warn("[reference] is unused, as u was not kept. Give solve.probes.", stacklevel=1)
    write_result(study, folder / "sweep.nc", file.title)
    write_long_csv(entry_by_entry(study), folder / "sweep.csv")

    glance = entry_by_entry(study, _ENTRIES_SHOWN)
    for axis in (axis for axis in axes if axis not in glance.coords):  # lists go by their number
        dim = "member" if arguments["paired"] else axis
        glance = glance.assign_coords({axis: (dim, np.arange(glance.sizes[dim]))})
    _figure(glance, axes, known, legend, file).savefig(folder / "sweep.png")
    by = arguments["sensitivities"]
    kept = [*measure.results(by), *(f"du_d{name}" for name in by)]
    return _report(glance, axes, kept, known, legend)


def _figure(
    study: xarray.Dataset, axes: list[str], known: str, legend: str | None, file: ProblemFile
) -> Figure:
    """The figure goes by the names of results, so an axis that has such a name gets a space."""
    spaced = {name: f"{name} " for name in axes if name in ("reference", "t_stop")}
    study = study.rename(spaced).rename({} if legend is None else {known: "reference"})
    labels = {spaced.get(name, name): label for name, label in file.labels.items()}
    axes = [spaced.get(name, name) for name in axes]
    return sweep_figure(study, axes, file.title, labels, legend or "")


def _report(
    study: xarray.Dataset, axes: list[str], kept: list[str], known: str, legend: str | None
) -> str:
    dims, final = study.status.dims, study.isel(t=-1) if "t" in study.dims else study
    report = [f"{study.status.size} members, {int((study.status != 0).sum())} failed"]
    names = [str(name) for name in study.data_vars]
    entries = [name for result in kept for name in names if name.partition("[")[0] == result]
    slopes = [name for name in entries if name.startswith("du_d")]
    measured = [name for name in entries if name not in slopes]
    distance = free_name("distance", axes)
    for dim in dims:
        line = final.isel({other: -1 for other in dims if other != dim})
        held = [
            f"{n} = {show(line[n].item())}" for n in (*dims, "t") if n != dim and n in line.coords
        ]
        shown = [axis for axis in axes if axis == dim or len(dims) == 1]
        columns = {name: line[name].values for name in (*shown, *measured)}
        if "u" in line:
            columns |= at_points(line, "u", 3)
            if legend is not None:
                columns[distance] = abs(line.u - line[known]).max(space_of(line)).values
            for slope in slopes:
                columns |= at_points(line, slope, 3)
        report += ["", *[f"With {', '.join(held)}:"] * bool(held), table(columns)]
    if legend is not None:
        report += ["", f"{distance}: the largest |u - {legend}|"]
    return "\n".join(report)
