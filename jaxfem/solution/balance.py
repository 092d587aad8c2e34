"""The account of all the heat in a solution."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.conditions import Natural
from jaxfem.solution.history import History
from jaxfem.stepping import dirk, heat
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import across_members
from jaxfem.tracing.pytree import pytree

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


@stage(title="the heat balance")
def heat_balance(history: History) -> Balance:
    discrete = history.discrete
    if discrete.transient is None:
        budget = across_members(heat.steady, history.solver, *discrete.operands).budget
    else:
        kernel = dirk.heat_budget if discrete.is_adaptive else heat.heat_budget
        budget = across_members(kernel, history.solver, *discrete.operands)
        budget = jax.tree.map(discrete.output.at_shown_times, budget)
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
