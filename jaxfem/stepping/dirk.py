"""An L-stable, stiffly accurate Runge–Kutta method of order 4, with an error estimate.

It is SDIRK4 of Hairer and Wanner. Each of its five stages is a backward Euler step of a
quarter of the length, from a start that the stages before it have moved. No stage is
explicit, so equations without a time derivative need no special care.
"""

import operator
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly.terms import Instant
from jaxfem.stepping import failures
from jaxfem.stepping.failures import Failure
from jaxfem.stepping.loop import Substep, TimeSteps, run
from jaxfem.tracing.arrays import choose, rounding
from jaxfem.tracing.checks import Report
from jaxfem.tracing.members import lane_count
from jaxfem.tracing.pytree import changed

GAMMA = 1 / 4
_A = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
_C = _A.sum(axis=1)
_ERROR = _A[-1] - [59 / 48, -17 / 96, 225 / 32, -85 / 12, 0]
# The weights on the stages' rises that give k u′ at the two ends of a step: exactly for a
# cubic where the equation is stiff, and for a parabola where it is not.
_SLOPES = np.array([[1, 0, 0, 0], [1, 2, 3, 1]]) @ np.linalg.pinv(
    np.stack([_C, _C**2, _C**3, _A @ _C], axis=1)
)
# No stage lies in the first quarter of a step, so a trial adds one that looks back to its start.
# These weights extrapolate u′ there from the other stages, to third order. If the equations say
# otherwise, that stage does not end on the starting values.
_EXTRAPOLATION = np.linalg.pinv(np.stack([_C**0, _C, _C**2, _A @ _C]))[:, 0]
_LOOK_BACK = 0.5  # its weight, at which it seldom shortens a step that is smooth
_ROWS = np.vstack([_A / GAMMA, -_EXTRAPOLATION])
_TIMES = np.append(_C, 0)
_GUESSES = np.append(_C / np.roll(_C, 1), 0)  # each stage's rise, over that of the one before


class Stages(Protocol):
    """Backward Euler steps of one length, each to its own time `t`."""

    def content(self, u: Array) -> Any:
        """That whose rate of change the equations give."""

    def solve(
        self, start: Any, guess: Array, t: Array, active: Array, is_trial: bool
    ) -> tuple[Array, Report | None]: ...

    def smoothed(self, error: Any, u: Array, t: Array) -> Array:
        """What an error in the start would become at the end."""

    def budget(self, start: Any, u: Array, t: Array) -> Any: ...


class Equations(Protocol):
    """A pytree."""

    def begin(self, solver: str, lanes: int) -> tuple[Array, Failure | None]: ...

    def stages(self, solver: str, t: Array, length: Array) -> Stages: ...


class Step(NamedTuple):
    u: Array
    slopes: Array  # u′ at its start and its end
    failure: Failure | None
    error: Array | None  # its size
    budget: Any


def step(
    equations: Equations,
    solver: str,
    u: Array,
    end: Array,
    length: Array,
    active: Array,
    *,
    trial: bool = False,
    with_budget: bool = False,
) -> Step:
    """To the time `end`. A `trial` gives up soon, and estimates its error."""
    # The data may jump at either end, so they are read just inside.
    earliest = end - length + jnp.minimum(8 * rounding(jnp.abs(end) + length), length / 8)
    latest = end - lax.stop_gradient(jnp.minimum(rounding(jnp.abs(end) + length) / 2, length / 8))
    stages = equations.stages(solver, latest, GAMMA * length)
    origin = stages.content(u)

    def stage(carry: Any, index: Array) -> Any:
        gains, rise, sound = carry
        t = end - (1 - jnp.asarray(_TIMES)[index]) * length
        inside = t + lax.stop_gradient(jnp.clip(t, earliest, latest) - t)
        start = jax.tree.map(operator.add, origin, _mixed(jnp.asarray(_ROWS)[index], gains))
        guess = u + rise * jnp.asarray(_GUESSES)[index]
        new, report = stages.solve(start, guess, inside, active & sound, trial)
        gain = jax.tree.map(operator.sub, stages.content(new), start)
        gains = jax.tree.map(lambda rows, row: rows.at[index].set(row, mode="drop"), gains, gain)
        failure = failures.of(report, t)
        budget = stages.budget(start, new, inside) if with_budget else None
        return (gains, new - u, sound & failures.is_absent(failure)), (new, failure, budget)

    gains = jax.tree.map(lambda part: jnp.zeros((len(_C), *part.shape)), origin)
    first = gains, jnp.zeros_like(u), jnp.ones(u.shape[-1], bool)
    (gains, back, sound), (values, each, budgets) = lax.scan(
        stage, first, jnp.arange(len(_C) + trial)
    )
    values, failure, error = values[: len(_C)], None, None
    for i in range(len(_C)):
        failure = failures.first(failure, jax.tree.map(operator.itemgetter(i), each))
    if trial:
        misses = jax.tree.map(
            lambda embedded, then, now: jnp.stack([embedded, _LOOK_BACK * (then - now)]),
            _mixed(_ERROR / GAMMA, gains),
            stages.content(u + jnp.where(sound & jnp.isfinite(back), back, 0.0)),
            origin,
        )
        errors = lax.map(lambda miss: stages.smoothed(miss, values[-1], latest), misses)
        error = jnp.abs(errors).max(axis=0)
    slopes = jnp.stack([_mixed(weights, values - u) for weights in _SLOPES]) / length
    return Step(values[-1], slopes, failure, error, _mixed(_A[-1] / GAMMA, budgets))


def cubic(first: Array, last: Array, leaving: Array, arriving: Array, share: Array) -> Array:
    """At a `share` of a step, from the values at its ends and k u′ there."""
    bow = (1 - share) * (leaving - (last - first)) - share * (arriving - (last - first))
    return (1 - share) * first + share * last + share * (1 - share) * bow


def march(
    solver: str, equations: Equations, time_steps: TimeSteps
) -> tuple[Any, Array, Failure | None]:
    """The kept values and slopes, the largest |u| at the end, and how the run went."""

    def observe(state: Step) -> tuple[Array, ...]:
        return tuple(map(time_steps.kept_part, (state.u, state.slopes[0], state.slopes[1])))

    last, kept = _run(solver, equations, time_steps, observe, with_budget=False)
    return kept, jnp.abs(last.u).reshape(-1, last.u.shape[-1]).max(axis=0), last.failure


def heat_budget(solver: str, equations: Equations, time_steps: TimeSteps) -> Any:
    """The ledger at each kept level of the same march."""
    return _run(solver, equations, time_steps, lambda state: state.budget, with_budget=True)[1]


def steps_through(
    levels: Array, count: Array, slot: Array, nodes: Array | None, slots: int
) -> TimeSteps:
    """`levels` are padded after `count` steps. `implicit` is the length, but never zero."""
    taken, lengths = jnp.arange(len(levels) - 1) < count, jnp.diff(levels)
    ends = Instant(levels[1:], ())
    parts = jnp.where(taken, lengths, 0.0), jnp.where(taken, lengths, lengths[0])
    return TimeSteps(
        Substep(ends, ends, *parts, jnp.where(taken, slot[1:], slots)), nodes, slots, False
    )


def halved(time_steps: TimeSteps) -> TimeSteps:
    steps = time_steps.substeps
    second = changed(steps, length=steps.length / 2, implicit=steps.implicit / 2)
    middle = Instant(steps.end.t - second.length, ())
    first = changed(second, end=middle, slot=jnp.full_like(steps.slot, time_steps.slots))
    woven = jax.tree.map(lambda *halves: jnp.stack(halves, axis=1).ravel(), first, second)
    return changed(time_steps, substeps=woven)


def _run(
    solver: str, equations: Equations, time_steps: TimeSteps, observe: Any, with_budget: bool
) -> Any:
    u = equations.begin(solver, lane_count((equations, time_steps)))[0]

    def take(state: Step, substep: Substep) -> Step:
        active = (substep.length > 0) & failures.is_absent(state.failure)
        where = state.u, substep.end.t, substep.implicit, active
        new = step(equations, solver, *where, with_budget=with_budget)
        if state.budget is not None:
            new = new._replace(budget=jax.tree.map(operator.add, state.budget, new.budget))
        return new if state.slopes is None else choose(active, new, state)

    def advance(state: Step, substep: Substep) -> Step:
        return lax.cond(jnp.any(substep.length > 0), take, lambda same, _: same, state, substep)

    shapes = jax.eval_shape(take, Step(u, None, None, None, None), time_steps.first)  # type: ignore[arg-type]
    blank = jax.tree.map(lambda leaf: jnp.zeros((*leaf.shape[:-1], u.shape[-1])), shapes)
    sound = jax.tree.map(lambda leaf: leaf - 1, blank.failure)
    return run(advance, observe, blank._replace(u=u, failure=sound), time_steps)


def _mixed(weights: Any, rows: Any) -> Any:
    return jax.tree.map(lambda a: sum(weights[i] * a[i] for i in range(len(_C))), rows)
