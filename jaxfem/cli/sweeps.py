"""Run a file that describes a sweep."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from jaxfem.cli.tables import at_points, table
from jaxfem.files.measure import ExtraResults, along_time
from jaxfem.files.outputs import write_long_csv, write_result
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.reference import reference_values
from jaxfem.files.reports import write_sweep_report
from jaxfem.files.section import FileError
from jaxfem.files.sweep_result import entry_by_entry, free_name
from jaxfem.plots.lines import Overlay
from jaxfem.plots.points import at_last, values_in
from jaxfem.plots.sweeps import largest_distance, sweep_figure
from jaxfem.sweeps.gather import ESTIMATE, MESHES_DIFFER
from jaxfem.sweeps.sweep import sweep

_ENTRIES_SHOWN = 3  # of a list, on the screen and in the figure


def run_sweep(file: ProblemFile, folder: Path, warned: list[str], **places: Any) -> str:
    """`warned` grows by each warning that the user is shown."""
    arguments, (legend, exact) = file.sweep_arguments(), file.reference() or ("", None)
    measure = ExtraResults.of(file)
    study = along_time(_swept(file, measure, **arguments, **places), measure.in_time(file))
    axes, known = list(arguments["axes"]), free_name("reference", arguments["axes"])
    if exact is not None and "u" in study:
        study[known] = reference_values(study, exact).variable
    elif exact is not None:
        warnings.warn("[reference] is unused, as u was not kept. Give solve.probes.", stacklevel=1)
    write_result(study, folder / "sweep.nc", file.title)
    write_long_csv(entry_by_entry(study), folder / "sweep.csv")

    shown = entry_by_entry(study, _ENTRIES_SHOWN)
    for axis in (axis for axis in axes if axis not in shown.coords):  # lists go by their number
        dim = "member" if arguments["paired"] else axis
        shown = shown.assign_coords({axis: (dim, np.arange(shown.sizes[dim]))})
    overlay = Overlay(legend, shown[known]) if known in shown.data_vars else None
    sweep_figure(shown, axes[0], file.title, file.labels, overlay).savefig(folder / "sweep.png")
    by = arguments["sensitivities"]
    results = [*measure.results(by), *(f"du_d{name}" for name in by)]
    tables, notes = list(_tables(shown, axes, results, overlay)), []
    if overlay:
        notes.append(f"{free_name('distance', axes)}: the largest |u - {overlay.name}|")
    if ESTIMATE in study.data_vars:
        causes = "mesh and the steps" if file.chooses_steps and "steps" not in axes else "mesh"
        largest = float(study[ESTIMATE].where(study.status == 0).max())
        notes.append(f"Largest estimated error in u, from the {causes}: {largest:.2g}")
    count = f"{study.status.size} members, {int((study.status != 0).sum())} failed"
    write_sweep_report(file, folder, outcome=[count, *notes], tables=tables, warnings=warned)
    printed = (f"{caption}:\n" * bool(caption) + table(columns) for caption, columns in tables)
    return "\n\n".join([count, *printed, *notes])


def _swept(file: ProblemFile, measure: ExtraResults, **arguments: Any) -> xarray.Dataset:
    try:
        study = sweep(file.model(), measure=measure if measure.names else None, **arguments)
    except ValueError as error:
        if str(error) != MESHES_DIFFER:
            raise
        raise FileError(
            "The members have different meshes, so u at their nodes cannot share one table. "
            "Give solve.probes (points to keep u at), or set sweep.inflow = true."
        ) from None
    if study.status.all():
        raise ValueError("Every member of the sweep failed, so nothing was written.")
    return study


def _tables(
    study: xarray.Dataset, axes: list[str], results: list[str], reference: Overlay | None
) -> Iterator[tuple[str, dict[str, Any]]]:
    """A caption and columns along each dimension, with the others at their last values."""
    names = [n for result in results for n in map(str, study) if n.partition("[")[0] == result]
    slopes = [name for name in names if name.startswith("du_d")]
    dims, distance = study.status.dims, free_name("distance", axes)
    for dim in dims:
        held = [other for other in (*dims, "t") if other != dim]
        line, varied = at_last(study, held), [a for a in axes if a == dim or len(dims) == 1]
        columns = {name: line[name].values for name in (*varied, *names) if name not in slopes}
        if "u" in line:
            columns |= at_points(line, "u", count=3)
            if reference:
                columns[distance] = largest_distance(study, reference, held).values
            for slope in slopes:
                columns |= at_points(line, slope, count=3)
        values = values_in(line, held)
        yield f"With {values}" * bool(values), columns
