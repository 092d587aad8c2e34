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

from jaxfem.tracing.arrays import choose
from jaxfem.tracing.loops import iterate
from jaxfem.tracing.rules import tangent_of

TRIAL_ITERATIONS = 12  # in a trial step, after which a shorter one is the better bet
_SHORTEST = 1e-9  # share of a step that the line search tries
_CREEPING = 0.1  # share of a step, which a smooth law seldom needs
_CHATTER = 1e-6  # of u: steps to and fro across a switch that are this small stand for a root
_CAUTIOUS_FROM = 30  # iterations, after which they may be going in a circle
_CONTRACTION = 4  # steps shrink so much near a root; a share s must shrink the next by s/4
_ROUND_OFF, _EXACT = 0.8, 0.9  # powers of eps: a step that is mere noise; an error beyond notice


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

    last: Array  # (nodes, ..., lanes)
    step: Array  # the last that was proposed, before any line search
    converged: Array
    negative_pivots: Array  # how many pivots of the Jacobian are not positive


def root(limit: int, equation: Equation, guess: Array, active: Array) -> tuple[Array, NewtonResult]:
    """The root, or `guess` in a lane that is not `active` or has none in `limit` iterations."""
    frozen, guess = lax.stop_gradient((equation, guess))
    result = solve(frozen, guess, active, limit)
    u = jnp.where(result.converged > 0, result.last, guess)
    return as_root(equation, u, result.converged), result


@jax.custom_jvp
def as_root(equation: Equation, u: Array, converged: Array) -> Array:
    """`u`, with the derivatives of a root of `equation` in the lanes that `converged`."""
    return u


@functools.partial(as_root.defjvp, symbolic_zeros=True)
def _implicit(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (equation, _, converged), u = primals, as_root(*primals)
    shift = tangent_of(lambda moved: moved.residual(u), equation, tangents[0])
    is_root, (_, factors) = converged > 0, equation.linearised(u)
    return u, jnp.where(is_root, -factors.solve(shift), 0.0)


def iteration_limit(nodes: int) -> int:
    """Iterations to allow. A front may have to cross every cell, at one or two for each."""
    return 60 + 3 * nodes


class _State(NamedTuple):
    result: NewtonResult
    going: Array
    size: Array  # of the last step


class _Trial(NamedTuple):
    share: Array  # of the step
    following: Array  # the step from there, under the same factors
    accepted: Array


@jax.jit
def solve(equation: Equation, guess: Array, active: Array, limit: Array | int) -> NewtonResult:
    """At most `limit` iterations in each `active` lane. They cannot be differentiated."""

    def advance(iteration: Array, state: _State) -> _State:
        step = _Step(equation, state.result.last, iteration)
        return step.take(step.line_search(state.going), state)

    zeros = jnp.zeros(guess.shape[-1], guess.dtype)
    unmoved = NewtonResult(
        last=guess, step=jnp.zeros_like(guess), converged=zeros, negative_pivots=zeros
    )
    start = _State(result=unmoved, going=active | (zeros > 0), size=zeros + jnp.inf)
    return iterate(lambda state: state.going.any(), advance, start, limit).result


class _Step:
    """Newton's step from `u`. Its size is relative to the equation's scale."""

    def __init__(self, equation: Equation, u: Array, iteration: Array) -> None:
        self.equation, self.u, self.nodes = equation, u, tuple(range(u.ndim - 1))
        self.eps, chatters = jnp.finfo(u.dtype).eps, equation.may_switch and not equation.has_kinks
        self.small = max(self.eps**0.5, _CHATTER) if chatters else self.eps**0.5
        residual, self.factors = equation.linearised(u)
        self.full = -self.factors.solve(residual)
        self.step = equation.limited(u, self.full, iteration >= _CAUTIOUS_FROM)
        self.scale = equation.scale(jnp.maximum(jnp.abs(u), jnp.abs(u + self.step)))
        self.size, self.is_cut = self.norm(self.full), jnp.any(self.step != self.full, self.nodes)

    def norm(self, vector: Array) -> Array:
        nans = jnp.sum(0 * vector, self.nodes)  # XLA's maximum over an axis can drop a NaN
        relative = jnp.abs(vector) / jnp.where(self.scale > 0, self.scale, 1.0)
        return relative.max(self.nodes) + nans

    def line_search(self, going: Array) -> _Trial:
        """The first share of 1, ½, ¼, … after which the following step is enough smaller."""

        def halve(trial: _Trial) -> _Trial:
            share = jnp.where(trial.accepted, trial.share, trial.share / 2)
            following = -self.factors.solve(self.equation.residual(self.u + share * self.step))
            is_exempt = self.is_cut | (self.size < self.small)
            allowed = jnp.where(is_exempt, jnp.inf, (1 - share / _CONTRACTION) * self.size)
            if self.equation.may_switch:  # one that drives u onward is crossed, not crept up to
                onward = jnp.all(following * self.step >= 0, self.nodes) & (share < _CREEPING)
                allowed = jnp.where(onward, jnp.inf, allowed)
            return _Trial(share=share, following=following, accepted=self.norm(following) < allowed)

        twice, zeros = jnp.full_like(self.size, 2), jnp.zeros_like(self.u)  # to be halved to 1
        start = _Trial(share=twice, following=zeros, accepted=jnp.zeros_like(self.is_cut))
        return lax.while_loop(
            lambda trial: jnp.any(going & ~trial.accepted & (trial.share > _SHORTEST)), halve, start
        )

    def take(self, trial: _Trial, state: _State) -> _State:
        """Near the root the following step is taken too, which leaves an error of rest²/size."""
        u, eps, size, rest = self.u, self.eps, self.size, self.norm(trial.following)
        is_near = (trial.share == 1) & ~self.is_cut & (rest <= size / _CONTRACTION)
        is_exact = is_near & (rest**2 <= eps**_EXACT * size) & (rest < eps**0.5)
        is_exact &= size < (eps**0.5 if self.equation.has_kinks else jnp.inf)
        at_round_off = (size < eps**_ROUND_OFF) | (jnp.maximum(size, state.size) < self.small)
        converged = trial.accepted & (is_exact | at_round_off)
        moved = u + trial.share * self.step + jnp.where(is_near, trial.following, 0.0)
        result = NewtonResult(
            last=jnp.where(trial.accepted, moved, u),
            step=self.full,
            converged=converged.astype(u.dtype),
            negative_pivots=self.factors.negative_pivots.astype(u.dtype),
        )
        result = choose(state.going, result, state.result)
        return _State(result=result, going=state.going & trial.accepted & ~converged, size=size)
