"""The account of all the heat in a solution."""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.conditions import Essential, Natural
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.solution.history import History
from jaxfem.stepping import dirk, heat
from jaxfem.stepping.enthalpy import enthalpy
from jaxfem.stepping.substeps import HeatBudget
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import across_members, at_row
from jaxfem.tracing.printing import listing
from jaxfem.tracing.pytree import changed, pytree

_SURFACE = (1.0, 2 * math.pi, 4 * math.pi)  # of each geometry at x = 1


@pytree
class Balance:
    """Heat since the start, at each output time; for a steady problem, heat in unit time.

    It is per area of a slab, per length of a cylinder, and the whole of a sphere's.
    """

    stored: Array
    ends: Array  # taken in; last axis: left, right
    pins: Array  # taken in at all pinned points
    sources: Array  # from source and point sources, less what reaction and advection took
    reservoirs: Array  # gained by each, as `ends`. Its own flux has brought the sum of the two

    @property
    def residual(self) -> Array:
        """Stored less taken in: zero to round-off."""
        return self.stored - self.ends.sum(axis=-1) - self.pins - self.sources

    def __repr__(self) -> str:
        return listing("Balance", vars(self))


@stage(title="the heat balance")
def heat_balance(history: History) -> Balance:
    discrete = history.discrete
    if discrete.transient is None:
        budget = across_members(heat.steady, history.solver, *discrete.operands).budget
    else:
        kernel = dirk.heat_budget if discrete.is_adaptive else heat.heat_budget
        budget = across_members(kernel, history.solver, *discrete.operands)
        budget = jax.tree.map(discrete.output.at_shown_times, budget)
        if discrete.grid.readable_to is not None and discrete.transient.mean is None:
            budget = _with_first_instant(budget, history)
    scale = history.nan_if_failed * _SURFACE[discrete.grid.exponent]
    whole = jax.tree.map(lambda amount: amount * scale, budget)
    ends = jnp.stack([whole.left, whole.right], axis=-1)
    # The budget counts a reservoir as a part of the body, and its own flux as the inflow.
    gained = scale * _gained(history) if discrete.system.reservoirs else jnp.zeros_like(ends)
    return Balance(
        stored=whole.stored - gained.sum(axis=-1),
        ends=ends - gained,
        pins=whole.pins,
        sources=whole.sources,
        reservoirs=gained,
    )


def _gained(history: History) -> Array:
    discrete = history.discrete
    rises = history.reservoir() - history.reservoirs(discrete.origin.t, jnp.zeros((), int))
    gains = [
        end.area * end.capacity * rise
        if isinstance(end, Natural) and end.capacity is not None
        else jnp.zeros_like(rise)
        for end, rise in zip(discrete.system.ends, rises.T, strict=True)
    ]
    return jnp.stack(gains, axis=-1)


def _with_first_instant(budget: HeatBudget, history: History) -> HeatBudget:
    """With what a held surface gave its own node at the start.

    An unbounded body has no mean, so `stored` is the only measure of what it has taken up.
    """
    discrete, initial = history.discrete, history.discrete.initial
    if (
        initial is None
        or initial.gram is not None
        or not isinstance(discrete.system.ends[0], Essential)
    ):
        return budget
    taken = across_members(
        _taken_at_once, history.solver, discrete.system, discrete.origin, initial.values
    )
    taken *= discrete.output.shown_times > discrete.origin.t
    return changed(budget, stored=budget.stored + taken, left=budget.left + taken)


def _taken_at_once(_: str, system: System, origin: Instant, given: Array) -> Array:
    surface = system.essential[0]
    held = at_row(given, surface.node, surface.value.at(origin))
    given = jnp.where(jnp.isfinite(given), given, held)
    taken = system.mass(origin).sums * (held - given)
    if system.laws is not None:
        taken += enthalpy(system, held) - enthalpy(system, given)
    return taken.sum(axis=0)
