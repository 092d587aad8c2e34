"""The steady state R(u) = 0 of a nonlinear problem, in whatever units.

Newton's method is tried from up to three flat states: at the level of the data; at the level
where as much heat leaves as enters; and at zero. Then the body is left to settle, by backward
Euler steps in a pseudo-time,

    V (u − u₀)/τ + R(u) = 0,

which lengthen until τ is infinite. A lane stops at the first root that it has no cause to
doubt. Every try is a turn of one loop, so that Newton's method is compiled once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.linalg.matrix import summed
from jaxfem.stepping import switches
from jaxfem.stepping.enthalpy import Enthalpy, laws_of, outflow
from jaxfem.stepping.newton import NewtonResult, as_root, iteration_limit, solve
from jaxfem.tracing.arrays import choose
from jaxfem.tracing.checks import Report
from jaxfem.tracing.loops import iterate
from jaxfem.tracing.members import at_row
from jaxfem.tracing.pytree import changed

_FROM_DATA, _FROM_BALANCE, _FROM_ZERO, _SETTLING = range(4)  # the turns, in order
_MAX_TURNS = 200  # to end the search where there is no steady state
_SETTLING_ITERATIONS = 20  # after which a shorter step in pseudo-time is the better bet
_LEAP = 1000.0  # a step that is to grow by more than this is made infinite
_MAX_STUCK = 20  # failures on a switch, after which it is taken to hold u for good
_ROOM_TEMPERATURE = 300.0  # above absolute zero, where radiation would have no slope
_DECADES = 36  # on each side of 1, in which the size of u is sought; float32 holds 38
_BISECTIONS = 8  # of those 72 decades, which leave less than a factor of two


class _PseudoTime(NamedTuple):
    u: Array
    length: Array  # τ of the last step that was taken
    growth: Array  # of τ, for the next

    @property
    def is_infinite(self) -> Array:
        return self.growth > _LEAP

    @property
    def rate(self) -> Array:
        """1/τ of the next step."""
        return jnp.where(self.is_infinite, 0.0, 1 / (self.length * self.growth))

    def after(self, u: Array, taken: Array) -> "_PseudoTime":
        """A run of successes, or of failures, squares the growth, so any unit of time is met."""
        growth = jnp.where(taken, 2.0, 0.5)
        growth = jnp.where(taken == (self.growth > 1), self.growth**2, growth)
        u, length = choose(taken, (u, self.length * self.growth), (self.u, self.length))
        return _PseudoTime(u=u, length=length, growth=growth)


class _State(NamedTuple):
    going: Array
    best: Array  # the best root so far, where `report` is sound
    report: Report
    pseudo: _PseudoTime
    stuck: Array  # steps in pseudo-time that have failed on a switch


def steady_state(equation: Enthalpy) -> tuple[Array, Report]:
    """The root; or, in a lane where none is found, the equation's origin and the reason."""
    search = _Search(lax.stop_gradient(equation))
    last = iterate(lambda state: state.going.any(), search.take_turn, search.start(), _MAX_TURNS)
    converged = (last.report.index < 0).astype(last.best.dtype)
    return as_root(equation, last.best, converged), last.report


class _Search:
    def __init__(self, equation: Enthalpy) -> None:
        self.equation, self.level = equation, _level_of_data(equation)
        self.volumes, self.stays_positive = _volumes(equation), _stays_positive(equation)

    def start(self) -> _State:
        origin, ones = self.equation.origin, jnp.ones_like(self.level)
        example = NewtonResult(last=origin, step=origin, converged=ones, negative_pivots=ones)
        shapes = jax.eval_shape(self.equation.check, example)
        return _State(
            going=ones > 0,
            best=origin,
            report=jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes),
            pseudo=_PseudoTime(u=_flat(self.equation, self.level), length=ones, growth=2 * ones),
            stuck=jnp.zeros(len(ones), int),
        )

    def take_turn(self, turn: Array, state: _State) -> _State:
        """One try of Newton's method, and what it changes."""
        had_root, settling = state.report.index < 0, turn >= _SETTLING
        active = state.going & jnp.select(
            [turn == _FROM_BALANCE, turn == _FROM_ZERO], [~had_root, self.stays_positive], True
        )
        result = self._try(turn, state.pseudo, active, settling)
        u, report, stable = result.last, self.equation.check(result), result.negative_pivots == 0
        solved = active & (report.index < 0) & (stable | ~settling)
        is_root = solved & (state.pseudo.is_infinite | ~settling)
        negative = _undershoot(u) > jnp.finfo(u.dtype).eps ** 0.5 * jnp.abs(u).max(axis=0)
        trusted = self._is_trusted(turn, stable=stable, negative=negative)
        better = is_root & (~had_root | ~negative | (_undershoot(u) < _undershoot(state.best)))

        stuck = state.stuck + (active & settling & switches.is_cause(report))
        # The first failure is the one to report, unless a switch is what ends the search.
        reported = better | (turn == _FROM_DATA) | (~had_root & (stuck == _MAX_STUCK))
        pseudo = choose(settling, state.pseudo.after(u, solved), state.pseudo)
        hopeless = (stuck >= _MAX_STUCK) | ~jnp.isfinite(pseudo.rate)
        return _State(
            going=state.going & ~(is_root & trusted) & ~hopeless,
            best=jnp.where(better, u, state.best),
            report=choose(state.going & reported, report, state.report),
            pseudo=pseudo,
            stuck=stuck,
        )

    def _try(
        self, turn: Array, pseudo: _PseudoTime, active: Array, settling: Array
    ) -> NewtonResult:
        """From this turn's flat state; or, while `settling`, for a step in pseudo-time."""
        height = lax.cond(
            (turn == _FROM_BALANCE) & active.any(),
            lambda: _level_of_balance(self.equation, self.level),
            lambda: jnp.where(turn == _FROM_ZERO, 0.0, self.level),
        )
        guess = jnp.where(settling, pseudo.u, _flat(self.equation, height))
        inertia = self.volumes * jnp.where(settling, pseudo.rate, 0.0)  # V/τ
        limit = jnp.where(settling, _SETTLING_ITERATIONS, iteration_limit(len(guess)))
        matrix = changed(self.equation.matrix, sums=self.equation.matrix.sums + inertia)
        known = self.equation.known + inertia * (guess - self.equation.origin)
        return solve(changed(self.equation, matrix=matrix, known=known), guess, active, limit)

    def _is_trusted(self, turn: Array, *, stable: Array, negative: Array) -> Array:
        """A root below zero is doubted if u could not have got there, or would not stay there."""
        if_stable = ~(negative & self.stays_positive) | (turn >= _FROM_ZERO)
        return jnp.where(stable, if_stable, ~negative & (turn == _FROM_DATA))


def _flat(equation: Enthalpy, level: Array) -> Array:
    """At `level`, but for the constrained nodes."""
    return jnp.where(equation.system.constraints.fixed, equation.origin, level)


def _undershoot(u: Array) -> Array:
    return jnp.maximum(-u.min(axis=0), 0.0)


def _level_of_data(equation: Enthalpy) -> Array:
    level = laws_of(equation.system).level
    for end in equation.system.natural:
        if end.surface is not None and end.surface.emissivity is not None:
            level = jnp.maximum(level, end.surface.absolute_zero + _ROOM_TEMPERATURE)
    return jnp.broadcast_to(level, equation.origin.shape[-1])


def _level_of_balance(equation: Enthalpy, level: Array) -> Array:
    """Where the net heat into a flat state changes sign: above `level` if it can be, else below.

    Bisecting the exponent of the distance finds it in any units.
    """

    def gains(height: Array) -> Array:
        residual = equation.residual(_flat(equation, height))
        return jnp.sum(jnp.where(equation.system.constraints.fixed, 0.0, residual), axis=0) <= 0

    def on_side(side: Array) -> Array:
        def bisect(state: tuple[Array, Array, Array], first: Array) -> tuple[tuple, None]:
            near, far, at_level = state
            middle = jnp.where(first, near, (near + far) / 2)
            here = gains(level + side * 10**middle)
            crossed = ~first & (here != at_level)
            near, far = choose(crossed, (near, middle), (middle, far))
            return (near, far, jnp.where(first, here, at_level)), None

        top = jnp.full_like(level, _DECADES)
        (_, far, _), _ = lax.scan(bisect, (-top, top, top > 0), jnp.arange(1 + _BISECTIONS) == 0)
        return jnp.where(far < _DECADES, level + side * 10**far, jnp.nan)

    above, below = lax.map(on_side, jnp.array([1.0, -1.0]))
    elsewhere = level + 1 + laws_of(equation.system).extent.spread  # for a law flat at `level`
    return jnp.select([jnp.isfinite(above), jnp.isfinite(below)], [above, below], elsewhere)


def _stays_positive(equation: Enthalpy) -> Array:
    """Whether no node loses heat at u = 0, so that by the maximum principle u cannot pass it."""
    system, empty = equation.system, jnp.zeros_like(equation.origin)
    residual = outflow(system, equation.instant, empty) - system.load(equation.instant)
    return jnp.all(jnp.where(system.constraints.fixed, equation.origin >= 0, residual <= 0), axis=0)


def _volumes(equation: Enthalpy) -> Array:
    """V: any positive weights would do, but those of the capacity follow the body's own path."""
    linear = equation.system.capacity.at(equation.instant)
    cells = sum((law.pattern for law in laws_of(equation.system).storing), linear)
    volumes = summed([cells[i, i] for i in range(len(cells))])
    for end in equation.system.reservoirs:
        volumes = at_row(volumes, end.node, volumes + end.mass)
    return volumes
