"""Newton's method with a line search, for every lane at once.

A step is judged by the size of the next one under the same factors (Deuflhard's natural
monotonicity), which does not mind how the equations are scaled. Derivatives come from the
implicit function theorem, and never see the iterations.
"""

import functools
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.tracing.tangents import tangent_of

_SHORTEST = 1e-9  # share of a step that the line search tries
_CREEPING = 0.1  # share of a step, which a smooth law seldom needs
_CHATTER = 1e-6  # of u: steps to and fro across a switch that are this small stand for a root
_BOLD = 30  # iterations, after which they may be going in a circle


class Equation(Protocol):
    """A pytree that stands for residual(u) = 0."""

    @property
    def has_kinks(self) -> bool:
        """If so, old factors say little about how near the root is."""

    @property
    def may_switch(self) -> bool:
        """Whether the residual may jump with u."""

    def residual(self, u: Array) -> Array: ...

    def linearised(self, u: Array) -> tuple[Array, Any]:
        """The residual, and the factors of its exact Jacobian."""

    def scale(self, size: Array) -> Array:
        """What to measure a change against, given the `size` of each unknown."""

    def limited(self, u: Array, step: Array, cautious: Array) -> Array:
        """`step`, cut short wherever the equation knows that it would go too far."""


class NewtonResult(NamedTuple):
    """Where the iterations ended. Its flags are floats, which kernels can return."""

    last: Array
    step: Array  # the last that was proposed, before any line search
    converged: Array
    negatives: Array  # pivots of the Jacobian


def root(most: int, equation: Equation, guess: Array, active: Array) -> tuple[Array, NewtonResult]:
    """The root, or `guess` in a lane that is not `active` or has none in `most` iterations."""
    still, guess = lax.stop_gradient((equation, guess))
    ended = search_from(still, guess, active, most)
    u = jnp.where(ended.converged > 0, ended.last, guess)
    return as_root(equation, u, ended.converged), ended


@jax.custom_jvp
def as_root(equation: Equation, u: Array, converged: Array) -> Array:
    """`u`, with the derivatives of a root of `equation` in the lanes that `converged`."""
    return u


@functools.partial(as_root.defjvp, symbolic_zeros=True)
def _implicit(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (equation, _, converged), u = primals, as_root(*primals)
    shift = tangent_of(lambda moved: moved.residual(u), equation, tangents[0])
    return u, jnp.where(converged > 0, -equation.linearised(u)[1].solve(shift), 0.0)


def iteration_limit(nodes: int) -> int:
    """Iterations to allow. A front may have to cross every cell, at one or two for each."""
    return 60 + 3 * nodes


class _State(NamedTuple):
    search: NewtonResult
    going: Array
    size: Array  # of the last step
    iterations: Any


@jax.jit
def search_from(equation: Equation, guess: Array, active: Array, most: Array | int) -> NewtonResult:
    """At most `most` iterations in each `active` lane. They cannot be differentiated."""
    eps, nodes = jnp.finfo(guess.dtype).eps, tuple(range(guess.ndim - 1))

    chatters = equation.may_switch and not equation.has_kinks
    small = max(eps**0.5, _CHATTER) if chatters else eps**0.5

    def iterate(state: _State) -> _State:
        u = state.search.last
        residual, factors = equation.linearised(u)
        full = -factors.solve(residual)
        step = equation.limited(u, full, state.iterations >= _BOLD)
        scale = equation.scale(jnp.maximum(jnp.abs(u), jnp.abs(u + step)))

        def norm(vector: Array) -> Array:
            # A sum, since XLA's maximum over an axis can drop a NaN.
            spoilt = jnp.sum(0 * vector, axis=nodes)
            return jnp.max(jnp.abs(vector) / jnp.where(scale > 0, scale, 1.0), axis=nodes) + spoilt

        size, cut = norm(full), jnp.any(step != full, axis=nodes)

        def halve(trial: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            share = jnp.where(trial[2], trial[0], trial[0] / 2)
            following = -factors.solve(equation.residual(u + share * step))
            allowed = jnp.where(cut | (size < small), jnp.inf, (1 - share / 4) * size)
            if equation.may_switch:  # one that drives u onward is to be crossed, not crept up to
                onward = jnp.all(following * step >= 0, axis=nodes) & (share < _CREEPING)
                allowed = jnp.where(onward, jnp.inf, allowed)
            return share, following, norm(following) < allowed

        share, following, found = lax.while_loop(
            lambda trial: jnp.any(state.going & ~trial[2] & (trial[0] > _SHORTEST)),
            halve,
            (jnp.full_like(size, 2), jnp.zeros_like(u), jnp.zeros_like(cut)),
        )
        left = norm(following)
        quick = (share == 1) & ~cut & (left <= size / 4)
        exact = quick & (left**2 <= eps**0.9 * size) & (left < eps**0.5)
        exact &= size < (eps**0.5 if equation.has_kinks else jnp.inf)
        at_round_off = (size < eps**0.8) | (jnp.maximum(size, state.size) < small)
        converged = found & (exact | at_round_off)
        moved = jnp.where(found, u + share * step + jnp.where(quick, following, 0.0), u)
        search = NewtonResult(
            moved, full, converged.astype(u.dtype), factors.negatives.astype(u.dtype)
        )
        search = jax.tree.map(functools.partial(jnp.where, state.going), search, state.search)
        return _State(search, state.going & found & ~converged, size, state.iterations + 1)

    zeros = jnp.zeros(guess.shape[-1], guess.dtype)
    unmoved = NewtonResult(guess, jnp.zeros_like(guess), zeros, zeros)
    start = _State(unmoved, active | (zeros > 0), zeros + jnp.inf, 0)
    return lax.while_loop(lambda s: s.going.any() & (s.iterations < most), iterate, start).search
