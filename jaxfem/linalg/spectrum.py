"""Eigenvalues of A v = λ M v, found by counting pivots: no dense matrix is formed."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.linalg.factors import factor
from jaxfem.linalg.matrix import Constraints, Matrix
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


def definite_reach(
    solver: str, mass: Matrix, stiffness: Matrix, constraints: Constraints, cap: Array
) -> Array:
    """The largest σ up to `cap` for which M − σA is positive definite: 1/λ_max, or `cap`."""

    def definite(reach: Array) -> Array:
        return factor(solver, mass + stiffness * -reach, constraints).negatives == 0

    # A unit vector bounds λ_max from below, and makes the search short.
    diagonal = stiffness.diagonal
    alone = ~(
        constraints.fixed if constraints.seam is None else constraints.fixed | constraints.seam
    )
    bounds = jnp.where(alone & (diagonal > 0), mass.diagonal / diagonal, jnp.inf)
    high = widen(
        jnp.minimum(cap, bounds.min(axis=0)), lane_count((mass, stiffness, constraints, cap))
    )
    return bisect(definite, jnp.where(definite(high) | jnp.isinf(high), high, 0.0), high)


def eigenvalue(
    solver: str, mass: Matrix, stiffness: Matrix, constraints: Constraints, index: Array
) -> Array:
    """The one that has `index` others below it."""

    def count(value: Array) -> Array:
        return factor(solver, stiffness + mass * -value, constraints).negatives

    def misses(reach: Array) -> Array:
        return ((count(-reach) > index) | (count(reach) <= index)) & jnp.isfinite(reach)

    ratios = jnp.where(constraints.fixed, 0.0, jnp.abs(stiffness.diagonal) / mass.diagonal)
    # No round multiple, since halving one would hit the zero pivots of a uniform mesh.
    reach = widen(np.pi * ratios.max(axis=0), lane_count((mass, stiffness, constraints, index)))
    reach = lax.while_loop(
        lambda reach: jnp.any(misses(reach) & (reach > 0)),
        lambda reach: jnp.where(misses(reach), 4 * reach, reach),
        reach,
    )
    return bisect(lambda value: count(value) <= index, -reach, reach * 1.1)


def eigenpair(
    mass: Matrix, stiffness: Matrix, constraints: Constraints, value: Array
) -> tuple[Array, Array]:
    """The eigenvalue at `value` and its vector, with exact first and second derivatives.

    Holding the vector at 1 where it is largest leaves a regular system for the rest, and
    the Rayleigh quotient of its solution is a Newton step on λ. Each step doubles the
    number of derivatives that are right.
    """
    value, still_mass, still_stiffness = lax.stop_gradient((value, mass, stiffness))
    ratios = jnp.where(
        constraints.fixed, 0.0, jnp.abs(still_stiffness.diagonal) / still_mass.diagonal
    )
    shift = value + 16 * jnp.finfo(value.dtype).eps * (jnp.abs(value) + ratios.max(axis=0))
    near = factor("pivoted", still_stiffness + still_mass * -shift, constraints)
    vector = jnp.asarray(np.random.default_rng(0).uniform(0.5, 1.5, (len(ratios), 1)))
    for _ in range(2):
        vector = near.solve(jnp.where(constraints.fixed, 0.0, still_mass @ vector))
        vector /= jnp.abs(vector).max(axis=0)
    peak = jnp.arange(len(ratios))[:, None] == jnp.argmax(jnp.abs(vector), axis=0)
    if constraints.seam is not None:
        peak |= constraints.seam & jnp.any(peak & constraints.seam, axis=0)
    held = Constraints(
        constraints.fixed | peak, None if constraints.seam is None else constraints.seam & ~peak
    )

    def improve(value: Array, _: None) -> tuple[Array, Array]:
        vector = factor("pivoted", stiffness + mass * -value, held).solve(peak.astype(float))
        quotient = jnp.sum(vector * (stiffness @ vector), 0) / jnp.sum(vector * (mass @ vector), 0)
        return quotient, vector

    value, vectors = lax.scan(improve, value, length=3)
    return value, vectors[-1]
