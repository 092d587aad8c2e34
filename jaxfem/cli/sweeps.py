"""Run a file that describes a sweep."""

import warnings
from pathlib import Path
from typing import Any

import xarray

from jaxfem.cli.sweep_tables import failure_table, result_tables
from jaxfem.cli.tables import MOST_ROWS, table
from jaxfem.files import page
from jaxfem.files.measure import ExtraResults, along_time
from jaxfem.files.outputs import write_long_csv, write_result
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.reference import reference_values
from jaxfem.files.reports import write_sweep_report
from jaxfem.files.section import FileError
from jaxfem.files.sweep_result import entry_by_entry, free_name, with_labels
from jaxfem.plots.failures import summary
from jaxfem.plots.members import Members
from jaxfem.plots.style import titled_figure
from jaxfem.plots.sweeps import draw_sweep, first_axis
from jaxfem.sweeps.gather import ESTIMATE, MESHES_DIFFER
from jaxfem.sweeps.sweep import sweep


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
    study = with_labels(study, {**file.labels, known: legend})
    write_result(study, folder / "sweep.nc", file.title)
    write_long_csv(entry_by_entry(study), folder / "sweep.csv")

    members = Members(study.assign_attrs(title=file.title))
    axis = first_axis(members)
    draw_sweep(titled_figure(file.title), members, axis).savefig(folder / "sweep.png")
    by = arguments["sensitivities"]
    tables = list(result_tables(members, [*measure.results(by), *(f"du_d{name}" for name in by)]))
    notes = []
    if members.reference:
        notes.append(f"{free_name('distance', axes)}: the largest |u - {legend}|")
    if ESTIMATE in study.data_vars:
        causes = "mesh and the steps" if file.chooses_steps and "steps" not in axes else "mesh"
        largest = float(study[ESTIMATE].where(study.status == 0).max())
        notes.append(f"Largest estimated error in u, from the {causes}: {largest:.2g}")
    count = f"{study.status.size} members, {int((study.status != 0).sum())} failed"
    failures = summary(members)
    write_sweep_report(
        file,
        folder,
        outcome=[count, *failures, *notes],
        axis=axis,
        tables=[failure_table(members, page.MOST_ROWS), *tables] if failures else tables,
        warnings=warned,
    )
    if failures:
        tables = [failure_table(members, MOST_ROWS), *tables]
    printed = (f"{caption}:\n" * bool(caption) + table(columns) for caption, columns in tables)
    return "\n\n".join(["\n".join([count, *failures]), *printed, *notes])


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
