"""The account of all the heat in a solution."""

import math

import jax
import jax.numpy as jnp
from jax import Array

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
    return Balance(stored=whole.stored, ends=ends, pins=whole.pins, sources=whole.sources)
