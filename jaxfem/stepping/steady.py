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
from jaxfem.stepping import newton, switches
from jaxfem.stepping.enthalpy import Enthalpy, outflow
from jaxfem.tracing.arrays import choose
from jaxfem.tracing.checks import Report
from jaxfem.tracing.pytree import changed

_FROM_DATA, _FROM_BALANCE, _FROM_ZERO, _SETTLING = range(4)  # the turns, in order
_MOST_TURNS = 200
_HASTY = 20  # iterations, after which a shorter step in pseudo-time is the better bet
_LEAP = 1000.0  # a step that is to grow by more than this is made infinite
_MOST_STUCK = 20  # steps in pseudo-time that fail on a switch
_ROOM_TEMPERATURE = 300.0  # above absolute zero, where radiation would have no slope
_DECADES = 36  # on each side of 1, in which the size of u is sought; float32 holds 38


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
        moved = choose(taken, (u, self.length * self.growth), (self.u, self.length))
        return _PseudoTime(*moved, growth)


class _State(NamedTuple):
    turn: Array
    going: Array
    best: Array  # the best root so far, where `report` is sound
    report: Report
    pseudo: _PseudoTime
    stuck: Array


def steady_state(equation: Enthalpy) -> tuple[Array, Report]:
    """The root; or, in a lane where none is found, the equation's origin and the reason."""
    u, report = _sought(lax.stop_gradient(equation))
    return newton.as_root(equation, u, (report.index < 0).astype(u.dtype)), report


def _sought(equation: Enthalpy) -> tuple[Array, Report]:
    level, volumes = _level_of_data(equation), _volumes(equation)
    stays_positive = _stays_positive(equation)

    def take_turn(state: _State) -> _State:
        turn, pseudo, had_root = state.turn, state.pseudo, state.report.index < 0
        settling = turn >= _SETTLING
        active = state.going & jnp.select(
            [turn == _FROM_BALANCE, turn == _FROM_ZERO], [~had_root, stays_positive], True
        )
        height = lax.cond(
            (turn == _FROM_BALANCE) & active.any(),
            lambda: _level_of_balance(equation, level),
            lambda: jnp.where(turn == _FROM_ZERO, 0.0, level),
        )
        guess = jnp.where(settling, pseudo.u, _flat(equation, height))
        inertia = volumes * jnp.where(settling, pseudo.rate, 0.0)
        most = jnp.where(settling, _HASTY, newton.iteration_limit(len(guess)))
        search = newton.search_from(_held_back(equation, guess, inertia), guess, active, most)
        u, report = search.last, equation.check(search)

        stable = search.negatives == 0
        solved = active & (report.index < 0) & (stable | ~settling)
        is_root = solved & (pseudo.is_infinite | ~settling)
        # A root below zero is doubted if u could not have got there, or would not stay there.
        negative = _undershoot(u) > jnp.finfo(u.dtype).eps ** 0.5 * jnp.abs(u).max(axis=0)
        trusted = jnp.where(
            stable,
            ~(negative & stays_positive) | (turn >= _FROM_ZERO),
            ~negative & (turn == _FROM_DATA),
        )
        better = is_root & (~had_root | ~negative | (_undershoot(u) < _undershoot(state.best)))

        stuck = state.stuck + (active & settling & switches.is_cause(report))
        # The first failure is the one to tell of, unless a switch is what ends the search.
        told = better | (turn == _FROM_DATA) | (~had_root & (stuck == _MOST_STUCK))
        pseudo = choose(settling, pseudo.after(u, solved), pseudo)
        hopeless = (stuck >= _MOST_STUCK) | ~jnp.isfinite(pseudo.rate)
        return _State(
            turn=turn + 1,
            going=state.going & ~(is_root & trusted) & ~hopeless,
            best=jnp.where(better, u, state.best),
            report=choose(state.going & told, report, state.report),
            pseudo=pseudo,
            stuck=stuck,
        )

    ones = jnp.ones_like(level)
    unsolved = newton.NewtonResult(equation.origin, equation.origin, ones, ones)
    shapes = jax.eval_shape(equation.check, unsolved)
    first = _State(
        turn=jnp.asarray(_FROM_DATA),
        going=ones > 0,
        best=equation.origin,
        report=jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes),
        pseudo=_PseudoTime(_flat(equation, level), length=ones, growth=2 * ones),
        stuck=jnp.zeros(len(ones), int),
    )
    last = lax.while_loop(lambda s: s.going.any() & (s.turn < _MOST_TURNS), take_turn, first)
    return last.best, last.report


def _flat(equation: Enthalpy, level: Array) -> Array:
    """At `level`, but for the nodes that are held."""
    return jnp.where(equation.system.constraints.fixed, equation.origin, level)


def _undershoot(u: Array) -> Array:
    return jnp.maximum(-u.min(axis=0), 0.0)


def _level_of_data(equation: Enthalpy) -> Array:
    system = equation.system
    assert system.laws is not None
    level = system.laws.extent.centre
    for end in system.natural:
        if end.surface is not None and end.surface.emissivity is not None:
            level = jnp.maximum(level, end.surface.absolute_zero + _ROOM_TEMPERATURE)
    return jnp.broadcast_to(level, equation.origin.shape[-1])


def _level_of_balance(equation: Enthalpy, level: Array) -> Array:
    """Where the net heat into a flat state changes sign: above `level` if it can be, else below.

    Bisecting the exponent of the distance finds it within a factor of two, in any units.
    """
    system = equation.system
    assert system.laws is not None

    def gains(height: Array) -> Array:
        lacking = equation.residual(_flat(equation, height))
        return jnp.sum(jnp.where(system.constraints.fixed, 0.0, lacking), axis=0) <= 0

    def on_side(_: None, side: Array) -> tuple[None, Array]:
        def bisect(state: tuple[Array, Array, Array], first: Array) -> tuple[tuple, None]:
            near, far, at_level = state
            middle = jnp.where(first, near, (near + far) / 2)
            here = gains(level + side * 10**middle)
            crossed = ~first & (here != at_level)
            near, far = choose(crossed, (near, middle), (middle, far))
            return (near, far, jnp.where(first, here, at_level)), None

        whole = jnp.full_like(level, _DECADES)
        far = lax.scan(bisect, (-whole, whole, whole > 0), jnp.arange(9) == 0)[0][1]
        return None, jnp.where(far < _DECADES, level + side * 10**far, jnp.nan)

    above, below = lax.scan(on_side, None, jnp.array([1.0, -1.0]))[1]
    elsewhere = level + 1 + system.laws.extent.spread  # for a law that is flat at `level`
    return jnp.select([jnp.isfinite(above), jnp.isfinite(below)], [above, below], elsewhere)


def _stays_positive(equation: Enthalpy) -> Array:
    """Whether no node loses heat at u = 0, so that by the maximum principle u cannot pass it."""
    system, empty = equation.system, jnp.zeros_like(equation.origin)
    lacking = outflow(system, equation.instant, empty) - system.load(equation.instant)
    return jnp.all(jnp.where(system.constraints.fixed, equation.origin >= 0, lacking <= 0), axis=0)


def _volumes(equation: Enthalpy) -> Array:
    """V: any positive weights would do, but those of the capacity follow the body's own path."""
    system = equation.system
    assert system.laws is not None
    cells = sum((law.pattern for law in system.laws.storing), system.capacity.at(equation.instant))
    return summed([cells[i, i] for i in range(len(cells))])


def _held_back(equation: Enthalpy, start: Array, inertia: Array) -> Enthalpy:
    """inertia (u − start) + R(u) = 0."""
    matrix = changed(equation.matrix, sums=equation.matrix.sums + inertia)
    return changed(
        equation, matrix=matrix, known=equation.known + inertia * (start - equation.origin)
    )
