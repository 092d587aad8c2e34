"""An L-stable, stiffly accurate Runge–Kutta method of order 4, with an error estimate.

It is SDIRK4 of Hairer and Wanner. Each of its five stages is a backward Euler step of a
quarter of the length, from a start that the stages before it have moved. No stage is
explicit, so equations without a time derivative need no special care.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly.terms import Instant
from jaxfem.stepping import failures
from jaxfem.stepping.failures import Failure
from jaxfem.stepping.heat import State
from jaxfem.stepping.loop import Seen, Substep, TimeSteps, Trajectory, run
from jaxfem.stepping.substeps import HeatBudget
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
# Roundings of t by which the data are read inside a step. A level that stands for a jump lies a
# little before it, so the start needs the wider margin.
_AFTER_START, _BEFORE_END = 8, 1 / 2
_WIDEST_MARGIN = 1 / 8  # of the step, which leaves the first stage where it is

Content = TypeVar("Content")


class Stages(Protocol[Content]):
    """Backward Euler steps of one length, each to its own time `t`."""

    def content(self, u: Array) -> Content:
        """That whose rate of change the equations give: a pytree."""

    def solve(
        self, start: Content, guess: Array, t: Array, active: Array, is_trial: bool
    ) -> tuple[Array, Report | None]: ...

    def filtered(self, error: Content, u: Array, t: Array) -> Array:
        """What an error in the start would become at the end."""

    def budget(self, start: Content, u: Array, t: Array) -> HeatBudget | None: ...


class Equations(Protocol):
    """A pytree. Its u is (nodes, lanes), or for a system (nodes, components, lanes)."""

    def begin(self, solver: str, lanes: int) -> State: ...

    def stages(self, solver: str, t: Array, length: Array) -> Stages: ...


class Step(NamedTuple):
    u: Array
    slopes: tuple[Array, Array]  # u′ at its start and its end
    failure: Failure | None = None
    error: Array | None = None  # its size at each node
    budget: HeatBudget | None = None


class _Stage(NamedTuple):
    gains: Any  # in content, with a row for each stage
    rise: Array  # of u, from the step's start to this stage
    converged: Array  # in every stage so far


def step(
    equations: Equations,
    solver: str,
    u: Array,
    *,
    end: Array,
    length: Array,
    active: Array,
    is_trial: bool = False,
    with_budget: bool = False,
) -> Step:
    """To the time `end`. A trial gives up soon, and estimates its error."""
    # The data may jump at either end, so they are read just inside.
    tick, widest = rounding(jnp.abs(end) + length), _WIDEST_MARGIN * length
    earliest = end - length + jnp.minimum(_AFTER_START * tick, widest)
    latest = end - lax.stop_gradient(jnp.minimum(_BEFORE_END * tick, widest))
    stages = equations.stages(solver, latest, GAMMA * length)
    origin = stages.content(u)

    def stage(last: _Stage, index: Array) -> tuple[_Stage, tuple]:
        t = end - (1 - jnp.asarray(_TIMES)[index]) * length
        inside = t + lax.stop_gradient(jnp.clip(t, earliest, latest) - t)
        start = jax.tree.map(operator.add, origin, _mixed(jnp.asarray(_ROWS)[index], last.gains))
        guess = u + last.rise * jnp.asarray(_GUESSES)[index]
        new, report = stages.solve(start, guess, inside, active & last.converged, is_trial)
        gain = jax.tree.map(operator.sub, stages.content(new), start)
        gains = jax.tree.map(lambda a, row: a.at[index].set(row, mode="drop"), last.gains, gain)
        failure = failures.of(report, t)
        budget = stages.budget(start, new, inside) if with_budget else None
        converged = last.converged & failures.is_absent(failure)
        return _Stage(gains, rise=new - u, converged=converged), (new, failure, budget)

    gains = jax.tree.map(lambda part: jnp.zeros((len(_C), *part.shape)), origin)
    first = _Stage(gains, rise=jnp.zeros_like(u), converged=jnp.ones(u.shape[-1], bool))
    last, (values, by_stage, budgets) = lax.scan(stage, first, jnp.arange(len(_C) + is_trial))
    values, failure, error = values[: len(_C)], None, None
    for i in range(len(_C)):
        failure = failures.first(failure, jax.tree.map(operator.itemgetter(i), by_stage))
    if is_trial:
        looked_back = u + jnp.where(last.converged & jnp.isfinite(last.rise), last.rise, 0.0)
        estimates = jax.tree.map(
            lambda embedded, then, now: jnp.stack([embedded, _LOOK_BACK * (then - now)]),
            _mixed(_ERROR / GAMMA, last.gains),
            stages.content(looked_back),
            origin,
        )
        errors = lax.map(lambda each: stages.filtered(each, values[-1], latest), estimates)
        error = jnp.abs(errors).max(axis=0)
    leaving, arriving = (_mixed(weights, values - u) / length for weights in _SLOPES)
    budget = _mixed(_A[-1] / GAMMA, budgets)
    return Step(values[-1], (leaving, arriving), failure=failure, error=error, budget=budget)


def cubic(first: Array, last: Array, leaving: Array, arriving: Array, share: Array) -> Array:
    """Hermite's, at a `share` of a step, from the values at its ends and k u′ there."""
    bow = (1 - share) * (leaving - (last - first)) - share * (arriving - (last - first))
    return (1 - share) * first + share * last + share * (1 - share) * bow


def march(solver: str, equations: Equations, steps: TimeSteps) -> Trajectory:
    def observe(state: Step) -> tuple:
        return jax.tree.map(steps.kept_part, (state.u, state.slopes))

    last, (values, slopes) = _run(solver, equations, steps, observe, with_budget=False)
    peak = jnp.abs(last.u).reshape(-1, last.u.shape[-1]).max(axis=0)
    return Trajectory(values, peak=peak, failure=last.failure, slopes=slopes)


def heat_budget(solver: str, equations: Equations, steps: TimeSteps) -> HeatBudget | None:
    """At each kept level of the same march."""
    _, budget = _run(solver, equations, steps, lambda state: state.budget, with_budget=True)
    return budget


def steps_through(
    levels: Array, count: Array, *, slot: Array, slots: int, nodes: Array | None = None
) -> TimeSteps:
    """`levels` are padded after `count` steps, and each has a `slot` among those kept."""
    taken, lengths = jnp.arange(len(levels) - 1) < count, jnp.diff(levels)
    ends = Instant(levels[1:], signals=())
    substeps = Substep(
        start=ends,
        end=ends,
        length=jnp.where(taken, lengths, 0.0),
        implicit=jnp.where(taken, lengths, lengths[0]),  # the length, but never zero
        slot=jnp.where(taken, slot[1:], slots),
    )
    return TimeSteps(substeps, nodes=nodes, slots=slots, equal=False)


def halved(steps: TimeSteps) -> TimeSteps:
    whole = steps.substeps
    second = changed(whole, length=whole.length / 2, implicit=whole.implicit / 2)
    middle = Instant(whole.end.t - second.length, signals=())
    first = changed(second, end=middle, slot=jnp.full_like(whole.slot, steps.slots))
    woven = jax.tree.map(lambda *halves: jnp.stack(halves, axis=1).ravel(), first, second)
    return changed(steps, substeps=woven)


def _run(
    solver: str,
    equations: Equations,
    steps: TimeSteps,
    observe: Callable[[Step], Seen],
    with_budget: bool,
) -> tuple[Step, Seen]:
    u = equations.begin(solver, lane_count((equations, steps))).u
    step_from = functools.partial(step, equations, solver, with_budget=with_budget)

    def take(state: Step, substep: Substep) -> Step:
        active = (substep.length > 0) & failures.is_absent(state.failure)
        new = step_from(state.u, end=substep.end.t, length=substep.implicit, active=active)
        new = new._replace(budget=jax.tree.map(operator.add, state.budget, new.budget))
        return choose(active, new, state)

    def advance(state: Step, substep: Substep) -> Step:
        return lax.cond(jnp.any(substep.length > 0), take, lambda same, _: same, state, substep)

    first = steps.first
    shapes = jax.eval_shape(
        step_from, u, end=first.end.t, length=first.implicit, active=first.length > 0
    )
    blank = jax.tree.map(lambda leaf: jnp.zeros((*leaf.shape[:-1], u.shape[-1])), shapes)
    no_failure = jax.tree.map(lambda leaf: leaf - 1, blank.failure)
    return run(advance, observe, blank._replace(u=u, failure=no_failure), steps)


def _mixed(weights: Array | np.ndarray, rows: Content) -> Content:
    return jax.tree.map(lambda a: sum(weights[i] * a[i] for i in range(len(_C))), rows)
