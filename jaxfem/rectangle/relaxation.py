"""Jacobi's method and successive over-relaxation on a stencil."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfem.rectangle.stencil import Stencil

DIVERGED = 1e6  # times the first residual
_TURN = 64


class State(NamedTuple):
    u: Array
    residual: Array
    size: Array  # of the residual, relative to the first
    sweeps: Array


def relax(
    stencil: Stencil, rhs: Array, coloured: bool, omega: Array, tolerance: Array, most: int
) -> tuple[Array, tuple[Array, Array]]:
    """The solution, the number of sweeps, and the relative residual before each and after all.

    No two nodes of one colour are linked, so a colour can be updated at once: red and black
    do for five points, but nine need four.
    """
    i, j = jnp.indices(rhs.shape, sparse=True)
    colour, colours = ((i + j) % 2, 2) if len(stencil.links) == 2 else (i % 2 + 2 * (j % 2), 4)
    steps = [omega / stencil.diagonal * (colour == c) for c in range(colours)]
    steps = steps if coloured else [omega / stencil.diagonal]

    def size(residual: Array) -> Array:
        """Scaled by the diagonal, so that a poor conductor counts as much as a good one."""
        return jnp.linalg.norm(residual / stencil.diagonal)

    first = size(rhs)

    def unfinished(state: State) -> Array:
        return (state.size > tolerance) & (state.size < DIVERGED) & (state.sweeps < most)

    def sweep(state: State, _: None) -> tuple[State, Array]:
        u, residual, going = state.u, state.residual, unfinished(state)
        for step in steps:
            u = jnp.where(going, u + step * residual, u)
            residual = rhs - stencil @ u
        left = size(residual) / jnp.where(first > 0, first, 1.0)
        return State(u, residual, left, state.sweeps + going), jnp.where(going, left, jnp.nan)

    # In a batch, each turn of a `while` copies the whole history. So a turn is many sweeps.
    def turn(carry: tuple[State, Array]) -> tuple[State, Array]:
        state, sizes = lax.scan(sweep, carry[0], length=_TURN)
        return state, lax.dynamic_update_slice_in_dim(carry[1], sizes, carry[0].sweeps + 1, 0)

    start = State(jnp.zeros_like(rhs), rhs, jnp.sign(first), jnp.zeros((), int))
    history = jnp.full(most + 1 + _TURN, jnp.nan).at[0].set(start.size)
    end, history = lax.while_loop(lambda carry: unfinished(carry[0]), turn, (start, history))
    return end.u, (end.sweeps, history[: most + 1])


def best_over_relaxation(stencil: Stencil, slow_modes: list[Array]) -> Array:
    """Young's ω, with Jacobi's radius estimated from guesses at the slowest mode."""
    quotients = [jnp.sum(v * (stencil @ v)) / jnp.sum(stencil.diagonal * v**2) for v in slow_modes]
    slowest = jnp.minimum(jnp.nanmin(jnp.stack([*quotients, jnp.ones(())])), 1.0)
    return 2 / (1 + jnp.sqrt(slowest * (2 - slowest)))


def safe_jacobi(stencil: Stencil) -> Array:
    """ω = 1, unless Gershgorin's discs allow that to diverge, as on stretched cells."""
    reach = 1 + jnp.max(stencil.around(tuple(map(jnp.abs, stencil.links))) / stencil.diagonal)
    return jnp.where(reach <= 2 + 1e-6, 1.0, 1.9 / reach)
