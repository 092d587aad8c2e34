"""Solve a model for every combination of some values."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxfem.adaptivity.pattern import pattern_of
from jaxfem.discretisation.options import Final
from jaxfem.solving.solve import solve
from jaxfem.sweeps.axes import Axes
from jaxfem.sweeps.batches import Batch, Group, batches_of
from jaxfem.sweeps.member import Measure, Member
from jaxfem.tracing.arguments import brief, require_choice
from jaxfem.tracing.memory import require_memory
from jaxfem.tracing.progress import waiting

if TYPE_CHECKING:
    import pandas
    import xarray

_U_BESIDE_MEASURE = 256e6  # bytes; a larger u is left out if only a measure was asked for
_BYTES_PER_MEMBER = 100.0  # for the arrays that number and sort the members, before any result


def sweep(
    model: Callable[..., Any],
    axes: Mapping[str, Any] | pandas.DataFrame,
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
    `times=None` keeps every level. With no `cells`, `mesh` or `like`, the mesh is chosen to
    meet `rtol`, and the result holds each member's `estimated_error`.

    Args:
        model: Returns a problem; or a dict of arrays, which are then the result. The numbers
            that it is given are traced floats.
        axes: Lists of values, by the name of an argument of `model` or an option of `solve`.
            Or a DataFrame with such columns and a row for each member.
        paired: Zip the axes, along the dimension "member", instead of crossing them. The
            columns of a DataFrame are always paired; to cross them, pass a dict.
        measure: Maps a `Solution` to a dict of arrays to keep.
        sensitivities: For each name, add `du_dname`, and the like for what is measured.
        store: A folder that keeps finished work, so that the same call resumes from it.
        executor: Runs the members, in place of this process's cores and devices.
        progress: On a terminal or in a notebook, show it once the sweep has taken a second.

    >>> def fin(loss):
    ...     return fem.Heat((0, 1), reaction=loss, right=fem.Dirichlet(1.0))
    >>> study = fem.sweep(fin, {"loss": [1.0, 3.0], "cells": [5, 99]}, probes=[0.0])
    >>> print(study.u.sel(loss=3.0, x=0.0).values.round(4))
    [0.3403 0.3431]
    """
    from jaxfem.sweeps import frames, gather, kinds, running

    _check_store_and_executor(store, executor)
    frame: Any = axes if frames.is_frame(axes) else None
    given = axes if frame is None else frames.columns_of(frame, model)
    grid = Axes(model, given, paired=paired or frame is not None)
    what = f"A sweep of {grid.count} members"
    require_memory(_BYTES_PER_MEMBER * grid.count, what, "Use shorter axes", on_device=False)
    options = {"times": Final} | solve_options
    if options.get("like") is not None:
        options["like"] = pattern_of(options["like"])
    _check_options(grid, options)
    names = (sensitivities,) if isinstance(sensitivities, str) else tuple(sensitivities)
    grid.differentiate(names)

    common = _common_member(grid, options, measure, sensitivities=names)
    folder = None if store is None else Path(store).expanduser()
    with waiting(silent=not progress):
        common, groups = kinds.sorted_out(grid, common, solve_options, folder)
        gathered = gather.Gathered(batches := _batches(grid, groups))
        opened = None if folder is None else running.open_store(folder, common, batches)
        if opened is not None and (meshes := kinds.chosen_meshes(groups)):
            opened.keep_meshes(meshes)
        if opened is not None and not running.resume(opened, gathered, executor):
            gathered = gather.Gathered(batches)
        running.run_missing(gathered, opened, executor, progress=progress)
    gathered.warn_of_failures()
    asks = options.get("rtol") is not None or "rtol" in kinds.option_axes(grid)
    gathered.flag_misses(strict=asks)
    gathered.explain_empty_measures()
    result = gathered.dataset()
    if opened is not None:
        opened.finish(result)  # without a DataFrame's index, which is no part of the study
    return result if frame is None else frames.with_index(result, frame.index)


def _batches(axes: Axes, groups: list[Group]) -> list[Batch]:
    batches, common = batches_of(axes, groups), groups[0].template
    first = batches[0]
    u_bytes = 8.0 * axes.count * sum(first.example.results[n].size for n in first.names_of_u)
    is_spare = common.measure is not None and common.options.get("probes") is None
    if is_spare and u_bytes > _U_BESIDE_MEASURE:
        return batches_of(axes, [group.changed(keeps_u=False) for group in groups])
    return batches


def _check_store_and_executor(store: object, executor: object) -> None:
    if store is not None and (not isinstance(store, str | os.PathLike) or store == ""):
        raise TypeError(f"store must be the path of a folder, not {brief(store)}.")
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {brief(executor)}. "
            "For Dask, pass client.get_executor()."
        )


def _check_options(axes: Axes, options: dict[str, Any]) -> None:
    allowed = [n for n in inspect.signature(solve).parameters if n not in ("problem", "throw")]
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


def _common_member(
    axes: Axes, options: dict[str, Any], measure: Measure | None, sensitivities: tuple[str, ...]
) -> Member:
    """It keeps u only if that has one shape for all: at probes, or on as many nodes."""
    swept = [axis.name for axis in axes.all if axis.to_model and axis.is_number]
    meshing = [a for a in axes.all if not a.to_model and a.name in ("cells", "degree")]
    return Member(
        model=axes.model,
        arguments={},
        options=options,
        to_model=frozenset(swept).union(axes.unswept),
        sizes={},
        measure=measure,
        sensitivities=sensitivities,
        keeps_u=options.get("probes") is not None or all(len(set(a.labels)) == 1 for a in meshing),
    )
