"""Eigenvalues of A v = λ M v, found by counting pivots: no dense matrix is formed.

The matrices have lanes. Eigenvalues are (lanes,), and eigenvectors (nodes, lanes).
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.linalg.factors import factor
from jaxfem.linalg.matrix import Constraints, Matrix
from jaxfem.tracing.members import lane_count, widen

_MAX_BISECTIONS = 200  # ends the search for a zero, which no relative tolerance does
_SHIFT_ULPS = 16  # from the eigenvalue, so that inverse iteration has a regular matrix
# Factors of a bracket. Halving round multiples would hit the zero pivots of a uniform mesh.
_FIRST_REACH, _LOPSIDED = np.pi, 1.1


def bisect(is_below: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The point between `low` and `high` at which `is_below` turns false, from below."""
    tolerance = 4 * jnp.finfo(high.dtype).eps  # a narrower bracket may have no middle

    def unsettled(state: tuple[Array, Array, int]) -> Array:
        low, high, rounds = state
        return jnp.any(high - low > tolerance * jnp.abs(high)) & (rounds < _MAX_BISECTIONS)

    def halve(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        low, high, rounds = state
        middle = (low + high) / 2
        below = is_below(middle)
        return jnp.where(below, middle, low), jnp.where(below, high, middle), rounds + 1

    low, _, _ = lax.while_loop(unsettled, halve, (low, high, 0))
    return low


def definite_reach(
    solver: str, mass: Matrix, stiffness: Matrix, constraints: Constraints, cap: Array
) -> Array:
    """The largest σ up to `cap` for which M − σA is positive definite: 1/λ_max, or `cap`."""

    def definite(reach: Array) -> Array:
        return factor(solver, mass + stiffness * -reach, constraints).negative_pivots == 0

    # A unit vector bounds λ_max from below, and makes the search short.
    diagonal = stiffness.diagonal
    bounds = jnp.where(~constraints.constrained & (diagonal > 0), mass.diagonal / diagonal, jnp.inf)
    lanes = lane_count((mass, stiffness, constraints, cap))
    high = widen(jnp.minimum(cap, bounds.min(axis=0)), lanes)
    return bisect(definite, jnp.where(definite(high) | jnp.isinf(high), high, 0.0), high)


def eigenvalue(
    solver: str, mass: Matrix, stiffness: Matrix, constraints: Constraints, index: Array
) -> Array:
    """The one that has `index` others below it."""

    def count(value: Array) -> Array:
        return factor(solver, stiffness + mass * -value, constraints).negative_pivots

    def misses(reach: Array) -> Array:
        return ((count(-reach) > index) | (count(reach) <= index)) & jnp.isfinite(reach)

    lanes = lane_count((mass, stiffness, constraints, index))
    reach = widen(_FIRST_REACH * _spectral_scale(mass, stiffness, constraints), lanes)
    reach = lax.while_loop(
        lambda reach: jnp.any(misses(reach) & (reach > 0)),
        lambda reach: jnp.where(misses(reach), 4 * reach, reach),
        reach,
    )
    return bisect(lambda value: count(value) <= index, -reach, reach * _LOPSIDED)


def eigenpair(
    mass: Matrix, stiffness: Matrix, constraints: Constraints, value: Array
) -> tuple[Array, Array]:
    """The eigenvalue at `value` and its vector, with exact first and second derivatives.

    Holding the vector at 1 where it is largest leaves a regular system for the rest, and
    the Rayleigh quotient of its solution is a Newton step on λ. Each step doubles the
    number of derivatives that are right.
    """
    value = lax.stop_gradient(value)
    rough = _inverse_iteration(*lax.stop_gradient((mass, stiffness)), constraints, value)
    peak = jnp.arange(len(rough))[:, None] == jnp.argmax(jnp.abs(rough), axis=0)
    if (seam := constraints.seam) is not None:
        peak |= seam & jnp.any(peak & seam, axis=0)
        seam = seam & ~peak
    pinned = Constraints(fixed=constraints.fixed | peak, seam=seam)

    def improve(value: Array, _: None) -> tuple[Array, Array]:
        vector = factor("pivoted", stiffness + mass * -value, pinned).solve(peak.astype(float))
        quotient = jnp.sum(vector * (stiffness @ vector), 0) / jnp.sum(vector * (mass @ vector), 0)
        return quotient, vector

    value, vectors = lax.scan(improve, value, length=3)
    return value, vectors[-1]


def _inverse_iteration(
    mass: Matrix, stiffness: Matrix, constraints: Constraints, value: Array
) -> Array:
    scale = _spectral_scale(mass, stiffness, constraints)
    shift = value + _SHIFT_ULPS * jnp.finfo(value.dtype).eps * (jnp.abs(value) + scale)
    shifted = factor("pivoted", stiffness + mass * -shift, constraints)
    vector = jnp.asarray(np.random.default_rng(0).uniform(0.5, 1.5, (len(mass.sums), 1)))
    for _ in range(2):
        vector = shifted.solve(jnp.where(constraints.fixed, 0.0, mass @ vector))
        vector /= jnp.abs(vector).max(axis=0)
    return vector


def _spectral_scale(mass: Matrix, stiffness: Matrix, constraints: Constraints) -> Array:
    """The largest Rayleigh quotient of a unit vector, in size."""
    return jnp.where(constraints.fixed, 0.0, jnp.abs(stiffness.diagonal) / mass.diagonal).max(0)
