"""Solve a model for every combination of some values."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxfem.problem.names import require_choice
from jaxfem.problem.poisson import Poisson2D
from jaxfem.solving.memory import require_memory
from jaxfem.solving.options import Final
from jaxfem.solving.solve import solve
from jaxfem.studies.axes import SIZES, Axes
from jaxfem.studies.member import Measure, Member, Outcome
from jaxfem.studies.size_classes import size_classes
from jaxfem.tracing.arrays import real
from jaxfem.tracing.program import Program, lift
from jaxfem.tracing.pytree import changed

if TYPE_CHECKING:
    import xarray

    from jaxfem.studies.gather import Gathered

_U_BESIDE_MEASURE = 256e6  # bytes


def sweep(
    model: Callable[..., Any],
    axes: Mapping[str, Any],
    *,
    paired: bool = False,
    measure: Measure | None = None,
    sensitivities: Sequence[str] = (),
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
        progress: Show a bar once the sweep has taken a second.

    >>> def fin(loss):
    ...     return fem.Heat((0, 1), reaction=loss, right=fem.Dirichlet(1.0))
    >>> study = fem.sweep(fin, {"loss": [1.0, 3.0], "cells": [5, 99]}, probes=[0.0])
    >>> print(study.u.sel(loss=3.0, x=0.0).values.round(4))
    [0.3403 0.3431]
    """
    from jaxfem.studies import gather, tiles  # xarray and tqdm are slow to import

    grid = Axes(model, axes, paired)
    require_memory(100.0 * grid.count, f"A sweep of {grid.count} members", "Use shorter axes")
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
    batches = [_Batch(grid, extra, *each) for each in _classes(grid, common)]
    example = batches[0].example
    of_u = {"u", *(f"du_d{name}" for name in sensitivities)} & example.results.keys()
    u_bytes = 8.0 * grid.count * sum(example.results[name].size for name in of_u)
    if measure is not None and not probed and u_bytes > _U_BESIDE_MEASURE:
        common = dataclasses.replace(common, keeps_u=False)
        batches = [_Batch(grid, extra, *each) for each in _classes(grid, common)]
    gathered = gather.Gathered(grid, batches[0].example, of_u, needs_u=measure is None)

    def run(batch: _Batch, members: np.ndarray, width: int) -> int:
        gathered.add(members, tiles.run_tile(batch.program, batch.numbers(members), width))
        return len(members)

    jobs = []
    for batch in batches:
        width = tiles.tile_width(len(batch.members), batch.member_bytes)
        starts = range(0, len(batch.members), width)
        jobs += [functools.partial(run, batch, batch.members[i : i + width], width) for i in starts]
    tiles.run_all(jobs, grid.count, progress)
    gathered.tell_of_failures()
    if measure is not None:
        _explain_empty_measures(gathered, batches, measure)
    return gathered.dataset()


def _is_plane(model: Callable[..., Any], axes: Axes) -> bool:
    return isinstance(model(**axes.first_arguments()), Poisson2D)


class _Batch:
    """The members that one compiled program serves."""

    def __init__(
        self, axes: Axes, extra: dict[str, Any], member: Member, members: np.ndarray
    ) -> None:
        self.axes, self.extra, self.member, self.members = axes, extra, member, members
        first = self.numbers_of(members[0])
        try:
            self.program: Program = lift(member, first)
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
            raise TypeError(
                "The model or the measure uses `if`, NumPy, math or float() on a swept value, "
                "which is traced. Use jnp.where and jax.numpy instead."
            ) from error
        self.example: Outcome = self.program.result
        self.member_bytes = 32.0 * self.example.floats * (1 + len(member.sensitivities))

    def numbers(self, members: np.ndarray) -> dict[str, np.ndarray]:
        """What differs between members."""
        numbers = {
            axis.name: self.axes.values(axis, members).astype(int if axis.is_size else float)
            for axis in self.axes.all
            if axis.is_number or axis.is_size
        }
        for name, value in self.extra.items():
            numbers[name] = np.broadcast_to(value, (len(members), *value.shape))
        return numbers or {"": members}  # vmap needs something to count

    def numbers_of(self, member: int) -> dict[str, np.ndarray]:
        return {name: values[0] for name, values in self.numbers(np.array([member])).items()}


def _classes(axes: Axes, common: Member) -> Iterator[tuple[Member, np.ndarray]]:
    """Split the members by the values that cannot be traced, and then by size."""
    everyone = np.arange(axes.count)
    words = [axis for axis in axes.all if not (axis.is_number or axis.is_size)]
    sized = {axis.name: axis for axis in axes.all if axis.is_size}
    for labels in itertools.product(*(dict.fromkeys(axis.labels.tolist()) for axis in words)):
        chosen, arguments, options = everyone, dict(common.arguments), dict(common.options)
        for axis, label in zip(words, labels, strict=True):
            chosen = chosen[axes.values(axis, chosen) == label]
            (arguments if axis.to_model else options)[axis.name] = label
        if not len(chosen):
            continue
        counts = {name: axes.values(axis, chosen) for name, axis in sized.items()}
        work = [counts.get(n, np.full(len(chosen), _size(options, n))) for n in SIZES]
        for group in size_classes(*work) if sized else [np.arange(len(chosen))]:
            sizes = {name: np.unique(values[group]) for name, values in counts.items()}
            member = dataclasses.replace(common, arguments=arguments, options=options, sizes=sizes)
            yield member, chosen[group]


def _size(options: dict[str, Any], name: str) -> int:
    """Roughly how many cells or steps an option that is not swept asks for."""
    value = np.asarray(options.get(name))
    return value.item() if value.dtype.kind == "i" and not value.ndim else value.size


def _check_options(axes: Axes, options: dict[str, Any]) -> None:
    allowed = [
        name for name in inspect.signature(solve).parameters if name not in ("problem", "throw")
    ]
    for name in options:
        require_choice("An option of sweep", name, [*allowed, "paired", "measure", "sensitivities"])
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


def _explain_empty_measures(gathered: Gathered, batches: list[_Batch], measure: Measure) -> None:
    """In a batch, asking for a point that was not kept gives NaN. One member can say why."""
    good = np.flatnonzero(gathered.status == 0)
    measured = (result for name, result in gathered.results.items() if name not in gathered.of_u)
    if len(good) and any(np.isnan(result).all() for result in measured):
        batch = next(batch for batch in batches if good[0] in batch.members)
        measure(changed(batch.member.solve(batch.numbers_of(good[0]), padded=False), _throw=True))
