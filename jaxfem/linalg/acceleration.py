"""Anderson's acceleration of an iteration u ← u + δ(u), for one member.

Each new u mixes the last few so as to make the mixture of their δ least. For a linear δ that is
GMRES, but with δ at one place in the program, which is therefore compiled once.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfem.tracing.arrays import choose, contract
from jaxfem.tracing.loops import iterate

MOST_ITERATIONS = 60
_MEMORY = 24  # iterates. A good δ needs half as many; a flow round a ring, all
_CONVERGED, _ACCEPTABLE = 0.7, 0.4  # powers of eps: δ over u to aim at, and to settle for
_PATIENCE = 4  # iterations that fail to halve δ, after which an acceptable one is round-off
_WIDENING, _NARROWING = 1.5, 0.3  # of the radius, as δ shrinks or grows: a see-saw narrows it
_INDEPENDENT = 1e-8  # of a change in δ, which must be left once the earlier ones are taken out


class Correction(NamedTuple):
    step: Array  # δ; NaN if u is one at which there is none
    scale: Array  # the size of u, to measure δ against
    safe: Array | None = None  # a part of δ that never overshoots. None if δ is linear


class _Iterate(NamedTuple):
    u: Array
    step: Array
    size: Array  # of the step, over the scale


class _State(NamedTuple):
    u: Array  # to try next
    last: _Iterate
    best: _Iterate
    stalls: Array
    radius: Array  # over the scale: how far a move may stray from the safe one
    changes: Array  # (memory, nodes) of δ from one iterate to the next, made orthonormal
    moves: Array  # and those of u + δ that go with them


def fixed_point(correct: Callable[[Array], Correction], guess: Array) -> tuple[Array, Array]:
    """The u at which δ vanishes, and whether it was found. It cannot be differentiated."""
    eps = jnp.finfo(guess.dtype).eps

    def going(state: _State) -> Array:
        is_stalled = (state.stalls >= _PATIENCE) & (state.best.size <= eps**_ACCEPTABLE)
        never_began = (state.stalls > 0) & jnp.isinf(state.best.size)
        return (state.best.size > eps**_CONVERGED) & ~is_stalled & ~never_began

    def advance(turn: Array, state: _State) -> _State:
        step, scale, safe = correct(state.u)
        largest, exists = jnp.abs(step).max(), jnp.isfinite(step.sum())
        size = jnp.where(largest > 0, largest / jnp.maximum(scale, largest), 0.0)
        new = _Iterate(state.u, step=step, size=jnp.where(exists, size, jnp.inf))
        # Where δ has grown, a nonlinear δ has bent, and what is remembered of it misleads.
        has_shrunk = new.size < state.last.size
        remembers = (turn > 0) & (exists if safe is None else has_shrunk)
        changes, moves = (jnp.where(remembers, rows, 0.0) for rows in _remembered(state, new, turn))
        move = step - contract(contract(changes, step), moves)
        radius = jnp.minimum(state.radius * jnp.where(has_shrunk, _WIDENING, _NARROWING), 1)
        if safe is not None:  # a tangent overshoots from far below a root of u⁴, or into melting
            stray = jnp.abs(move - safe).max() / scale
            move = safe + (move - safe) * jnp.where(stray > radius, radius / stray, 1)
            radius = jnp.where(exists & (stray < radius) & ~has_shrunk, stray, radius)
        return _State(
            u=jnp.where(exists, state.u + move, (state.u + state.last.u) / 2),
            last=choose(exists, new, state.last),
            best=choose(new.size < state.best.size, new, state.best),
            stalls=jnp.where(new.size < state.best.size / 2, 0, state.stalls + 1),
            radius=radius,
            changes=changes,
            moves=moves,
        )

    none = _Iterate(guess, step=jnp.zeros_like(guess), size=jnp.full((), jnp.inf, guess.dtype))
    empty = jnp.zeros((_MEMORY, len(guess)), guess.dtype)
    stalls, radius = jnp.zeros((), int), jnp.ones((), guess.dtype)
    start = _State(guess, none, none, stalls=stalls, radius=radius, changes=empty, moves=empty)
    best = iterate(going, advance, start, MOST_ITERATIONS).best
    return best.u + best.step, best.size <= eps**_ACCEPTABLE


def _remembered(state: _State, new: _Iterate, turn: Array) -> tuple[Array, Array]:
    """With the way from the last iterate to the `new` one, in place of the oldest."""
    row = turn % _MEMORY
    changes, moves = state.changes.at[row].set(0.0), state.moves.at[row].set(0.0)
    change = new.step - state.last.step
    move, whole = change + (new.u - state.last.u), _length(change)
    for _ in range(2):  # Gram and Schmidt's method must be repeated to be accurate
        parts = contract(changes, change)
        change, move = change - contract(parts, changes), move - contract(parts, moves)
    length = _length(change)
    factor = jnp.where(length > _INDEPENDENT * whole, 1 / length, 0.0)
    return changes.at[row].set(factor * change), moves.at[row].set(factor * move)


def _length(vector: Array) -> Array:
    """Scaled, since the square of a user's u may overflow."""
    largest = jnp.abs(vector).max()
    return largest * jnp.linalg.norm(vector / jnp.where(largest > 0, largest, 1.0))
