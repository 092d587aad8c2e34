"""Eigenvalues of A v = λ M v, found by counting pivots: no dense matrix is formed."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly.matrix import Matrix
from jaxfem.linalg.factors import factor
from jaxfem.tracing.members import lane_count, widen


def bisect(is_below: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The point between `low` and `high` at which `is_below` turns false, from below."""
    tolerance = 4 * jnp.finfo(high.dtype).eps

    def unsettled(state: tuple[Array, Array, int]) -> Array:
        low, high, rounds = state
        return jnp.any(high - low > tolerance * jnp.abs(high)) & (rounds < 200)

    def halve(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        low, high, rounds = state
        middle = (low + high) / 2
        below = is_below(middle)
        return jnp.where(below, middle, low), jnp.where(below, high, middle), rounds + 1

    return lax.while_loop(unsettled, halve, (low, high, 0))[0]


def definite_reach(solver: str, mass: Matrix, stiffness: Matrix, fixed: Array, cap: Array) -> Array:
    """The largest σ up to `cap` for which M − σA is positive definite: 1/λ_max, or `cap`."""

    def definite(reach: Array) -> Array:
        return factor(solver, mass + stiffness * -reach, fixed).negatives == 0

    # A unit vector bounds λ_max from below, and makes the search short.
    diagonal = stiffness.diagonal
    bounds = jnp.where(fixed | (diagonal <= 0), jnp.inf, mass.diagonal / diagonal)
    high = widen(jnp.minimum(cap, bounds.min(axis=0)), lane_count((mass, stiffness, fixed, cap)))
    return bisect(definite, jnp.where(definite(high) | jnp.isinf(high), high, 0.0), high)


def eigenpair(
    solver: str, mass: Matrix, stiffness: Matrix, fixed: Array, value: Array
) -> tuple[Array, Array]:
    """The eigenvalue at `value` and its vector, with exact first and second derivatives.

    Holding the vector at 1 where it is largest leaves a regular system for the rest, and
    the Rayleigh quotient of its solution is a Newton step on λ. Each step doubles the
    number of derivatives that are right.
    """
    value = lax.stop_gradient(value)
    still_mass, still_stiffness = lax.stop_gradient((mass, stiffness))
    shift = value * (1 + 1e3 * jnp.finfo(value.dtype).eps)
    near = factor(solver, still_stiffness + still_mass * -shift, fixed)
    rough = np.random.default_rng(0).uniform(0.5, 1.5, (len(fixed), 1))
    vector = near.solve(jnp.where(fixed, 0.0, rough * still_mass.diagonal))
    peak = jnp.arange(len(fixed))[:, None] == jnp.argmax(jnp.abs(vector), axis=0)
    for _ in range(3):
        vector = factor(solver, stiffness + mass * -value, fixed | peak).solve(peak.astype(float))
        value = jnp.sum(vector * (stiffness @ vector), 0) / jnp.sum(vector * (mass @ vector), 0)
    return value, vector
