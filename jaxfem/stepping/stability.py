"""How long a step may be.

A substep keeps every decaying mode from growing if M − (k/2 − c) A is positive definite,
which limits k to 2/((1 − 2θ) λ_max) for θ < ½. A mode that truly grows, under a negative
reaction, keeps its sign only if M + c A is positive definite. Newmark's method is stable if
M − (¼ − β)k²A is.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.linalg.spectrum import definite_reach, eigenpair
from jaxfem.tracing.members import lane_count, take, widen


def safe_share(
    solver: str, system: System, instants: Instant, weights: Array
) -> tuple[Array, Array]:
    """The largest s ≤ 1 that keeps M − s·weight·A definite at every instant, and where."""
    lanes = lane_count((system, instants, weights))

    def tighten(share: Array, entry: tuple[Instant, Array]) -> tuple[Array, Array]:
        instant, weight = entry
        mass, stiffness = system.mass(instant), system.stiffness(instant) * weight
        share = definite_reach(solver, mass, stiffness, system.constraints, share)
        return share, share

    share, history = lax.scan(tighten, jnp.ones(lanes), (instants, weights))
    return share, jnp.argmin(history, axis=0).astype(float)


def largest_eigenvalue(solver: str, system: System, instants: Instant) -> Array:
    """The largest λ of A v = λ M v over the `instants`; zero if none is positive."""
    frozen = lax.stop_gradient(system)

    def reach_at(instant: Instant) -> Array:
        mass, stiffness = frozen.mass(instant), frozen.stiffness(instant)
        return definite_reach(solver, mass, stiffness, frozen.constraints, jnp.full(1, jnp.inf))

    reaches = lax.map(reach_at, lax.stop_gradient(instants))
    worst = jax.tree.map(lambda array: take(array, jnp.argmin(reaches, axis=0)), instants)
    value = widen(1 / reaches.min(axis=0), lane_count((system, instants)))
    refined, _ = eigenpair(system.mass(worst), system.stiffness(worst), system.constraints, value)
    return value + jnp.where(jnp.isfinite(refined), refined - lax.stop_gradient(refined), 0.0)
