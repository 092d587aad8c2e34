"""Solve a model for every combination of some values."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfem.discretisation.options import Final
from jaxfem.problem.poisson import Poisson2D
from jaxfem.solving.solve import solve
from jaxfem.sweeps.axes import Axes
from jaxfem.sweeps.batches import Batch, batches_of
from jaxfem.sweeps.member import Measure, Member
from jaxfem.tracing.arguments import brief, real, require_choice
from jaxfem.tracing.memory import require_memory
from jaxfem.tracing.pytree import changed

if TYPE_CHECKING:
    import xarray

    from jaxfem.sweeps.gather import Gathered

_U_BESIDE_MEASURE = 256e6  # bytes


def sweep(
    model: Callable[..., Any],
    axes: Mapping[str, Any],
    *,
    paired: bool = False,
    measure: Measure | None = None,
    sensitivities: Sequence[str] = (),
    store: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    **solve_options: Any,
) -> xarray.Dataset:
    """Solve `model(**values)` for every combination of the values in `axes`.

    The result holds `u` over (*axes, "t", "x"), and `status`. A member that fails has NaN
    and a `Status` other than 0. Only the final time is kept unless `times` is given;
    `times=None` keeps every level.

    Args:
        model: Returns a problem. The numbers that it is given are traced floats.
        axes: Lists of values, by the name of an argument of `model` or an option of `solve`.
        paired: Zip the axes, along the dimension "member", instead of crossing them.
        measure: Maps a `Solution` to a dict of arrays to keep.
        sensitivities: For each name, add `du_dname`, and the like for what is measured.
        store: A folder that keeps finished work, so that the same call resumes from it.
        executor: Runs the members, in place of this process's cores and devices.
        progress: Show a bar once the sweep has taken a second.

    >>> def fin(loss):
    ...     return fem.Heat((0, 1), reaction=loss, right=fem.Dirichlet(1.0))
    >>> study = fem.sweep(fin, {"loss": [1.0, 3.0], "cells": [5, 99]}, probes=[0.0])
    >>> print(study.u.sel(loss=3.0, x=0.0).values.round(4))
    [0.3403 0.3431]
    """
    from jaxfem.sweeps import gather, running

    _check_places(store, executor)
    grid = Axes(model, axes, paired)
    what = f"A sweep of {grid.count} members"
    require_memory(100.0 * grid.count, what, "Use shorter axes", on_device=False)
    options = {"times": Final} | solve_options
    if any(axis.is_size for axis in grid.all) and _is_plane(model, grid):
        grid.without_padding()
    _check_options(grid, options)
    sensitivities = (sensitivities,) if isinstance(sensitivities, str) else tuple(sensitivities)
    extra = _fixed_sensitive_arguments(grid, sensitivities)
    probed = options.get("probes") is not None
    reshaping = [a for a in grid.all if not a.to_model and a.name in ("cells", "degree")]
    keeps_u = probed or all(len(set(axis.labels)) == 1 for axis in reshaping)
    if not keeps_u and measure is None:
        raise ValueError(gather.MESHES_DIFFER)

    to_model = frozenset([*extra, *(a.name for a in grid.all if a.to_model and a.is_number)])
    common = Member(model, {}, options, to_model, {}, measure, sensitivities, keeps_u)
    batches = batches_of(grid, extra, common)
    example = batches[0].example
    of_u = {"u", *(f"du_d{name}" for name in sensitivities)} & example.results.keys()
    u_bytes = 8.0 * grid.count * sum(example.results[name].size for name in of_u)
    if measure is not None and not probed and u_bytes > _U_BESIDE_MEASURE:
        common = dataclasses.replace(common, keeps_u=False)
        batches = batches_of(grid, extra, common)
    blank = functools.partial(gather.Gathered, grid, batches[0].example, of_u, measure is None)
    gathered = blank()

    kept = None if store is None else running.open_store(Path(store), common, batches)
    if kept is not None and not running.resume(kept, batches, gathered, executor):
        gathered = blank()
    running.run_members(batches, gathered, kept, executor, progress)
    gathered.tell_of_failures()
    if measure is not None:
        _explain_empty_measures(gathered, batches, measure)
    result = gathered.dataset()
    if kept is not None:
        kept.finish(result)
    return result


def _check_places(store: Any, executor: Any) -> None:
    if store is not None and (not isinstance(store, str | os.PathLike) or store == ""):
        raise TypeError(f"store must be the path of a folder, not {brief(store)}.")
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {brief(executor)}. "
            "For Dask, pass client.get_executor()."
        )


def _is_plane(model: Callable[..., Any], axes: Axes) -> bool:
    return isinstance(model(**axes.arguments(0)), Poisson2D)


def _check_options(axes: Axes, options: dict[str, Any]) -> None:
    allowed = [
        name for name in inspect.signature(solve).parameters if name not in ("problem", "throw")
    ]
    allowed += ["paired", "measure", "sensitivities", "store", "executor", "progress"]
    for name in options:
        require_choice("An option of sweep", name, allowed)
    for axis in axes.all:
        if not axis.to_model and axis.name in options:
            raise ValueError(f"{axis.name!r} is both an axis and an option. Give it once.")
        varied_steps = axis.is_size and axis.name == "steps" and len(set(axis.labels)) > 1
        if varied_steps and options["times"] is None:
            raise ValueError(
                "The members have different time levels, so not all of them can be kept. "
                "List the `times` to keep."
            )


def _fixed_sensitive_arguments(axes: Axes, sensitivities: Sequence[str]) -> dict[str, Any]:
    """The defaults of those arguments that are differentiated but not swept."""
    swept = {axis.name: axis.is_number for axis in axes.all}
    allowed = [name for name in {**axes.defaults, **swept} if swept.get(name, True)]
    for name in sensitivities:
        require_choice("A name in sensitivities", name, allowed)
    return {
        name: real(axes.defaults[name], f"The default of {name}", None)
        for name in sensitivities
        if name not in swept
    }


def _explain_empty_measures(gathered: Gathered, batches: list[Batch], measure: Measure) -> None:
    """In a batch, asking for a point that was not kept gives NaN. One member can say why."""
    good = np.flatnonzero(gathered.status == 0)
    measured = (result for name, result in gathered.results.items() if name not in gathered.of_u)
    if len(good) and any(np.isnan(result).all() for result in measured):
        batch = next(batch for batch in batches if good[0] in batch.members)
        measure(changed(batch.member.solve(batch.numbers_of(good[0]), padded=False), _throw=True))
