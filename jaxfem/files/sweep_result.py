"""The names and dimensions of a file's sweep, whose axes have whatever names a user chose."""

import re
from collections.abc import Container, Mapping

import numpy as np
import xarray

from jaxfem.files.measure import ExtraResults
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.section import Arguments, FileError
from jaxfem.sweeps.axes import Axes
from jaxfem.sweeps.gather import ESTIMATE
from jaxfem.sweeps.netcdf import require_netcdf_names

MOST_AXES = 60  # NumPy allows 64 dimensions, and a result has some of its own
_MOST_MEMBERS = 2**63  # far past any memory, of which `sweep` tells


def require_recordable(file: ProblemFile) -> None:
    """Refuse, before it runs, a sweep whose result could not be put together or written."""
    arguments = file.sweep_arguments()
    axes = Axes(file.model(), arguments["axes"], arguments["paired"])
    if len(axes.dims) > MOST_AXES:
        raise FileError(f"A sweep may cross {MOST_AXES} axes, not {len(axes.dims)}. Use fewer.")
    if axes.count > _MOST_MEMBERS:
        raise FileError("The sweep has too many members for any memory. Use shorter axes.")
    taken, listed = _names_taken(file, axes, arguments)
    for name in arguments["axes"]:
        numbered = re.fullmatch(r"(.+)_\d+", name)
        if name in taken or (numbered and numbered[1] in listed):
            raise FileError(
                f"sweep.axes varies {name!r}, a name that the results of this sweep use too. "
                "Rename the parameter."
            )
    require_netcdf_names([*arguments["axes"], *taken, *(f"{name}_1" for name in listed)])


def _names_taken(file: ProblemFile, axes: Axes, arguments: Arguments) -> tuple[set[str], ...]:
    """Those of results and dimensions; and of lists, whose dimensions are NAME_1, NAME_2, …"""
    measure, by = ExtraResults.of(file), [str(name) for name in arguments["sensitivities"]]
    kept = ["u", *measure.names]
    taken = {*kept, *(f"d{of}_d{name}" for of in kept for name in by)}
    if file.chooses_mesh and "cells" not in arguments["axes"]:
        taken.add(ESTIMATE)
    if not axes.paired:
        taken |= {f"{name}_1" for name in measure.in_time(file)}
    if file.is_rectangle and "probes" in arguments:
        taken.add("probe")
    listed = {axis.name for axis in axes.all if axis.labels.ndim > 1}
    taken |= {f"{name}_values" for name in listed if not axes.paired}
    by_lists = [name for name in by if np.ndim(file.parameters.get(name, 0))]
    return taken, listed | {f"d{of}_d{name}" for of in kept for name in by_lists}


def free_name(name: str, taken: Container[str]) -> str:
    """`name`, with "_" added while it is taken."""
    return free_name(f"{name}_", taken) if name in taken else name


def with_labels(study: xarray.Dataset, labels: Mapping[str, str]) -> xarray.Dataset:
    """As the attribute long_name, so that the result's file is enough to draw its figure again."""
    u, t, study = labels.get("u", "u"), labels.get("t", "t"), study.copy()
    results = {"mean": f"mean of {u}", "t_stop": f"{t} at the stop"}
    results |= {"reservoir_left": u, "reservoir_right": u}
    for name, variable in study.variables.items():
        if name not in study.coords:  # a fixed parameter may have a result's name, and a label
            is_own = name == "u" or re.fullmatch("reference_*", str(name))
            text = labels.get(str(name)) if is_own else results.get(str(name))
        else:
            text = labels.get(str(name), labels.get(str(name).removesuffix("_values")))
        if text is not None:
            variable.attrs = variable.attrs | {"long_name": text}
    return study


def entry_by_entry(study: xarray.Dataset, shown: int | None = None) -> xarray.Dataset:
    """For tables: an axis of lists, or a derivative in a list, as a[0], a[1], …"""
    usual = {*study.status.dims, "t", "x", "y", "probe"}
    flat = study.drop_dims(set(study.dims) - usual)
    for name, variable in study.variables.items():
        if not (lengths := {d: n for d, n in variable.sizes.items() if d not in usual}):
            continue
        places = list(np.ndindex(*lengths.values()))[:shown]
        entries = {f"{name}{list(i)}": variable[dict(zip(lengths, i, strict=True))] for i in places}
        flat = flat.assign_coords(entries) if name in study.coords else flat.assign(entries)
    return flat
