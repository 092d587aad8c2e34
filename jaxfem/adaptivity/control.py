"""Choose the time levels of a run by trial and error.

Nothing here is differentiated. The run is then repeated on the levels that were accepted,
and that march, which has a fixed length, serves every transformation.
"""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax

from jaxfem.stepping import dirk, failures, switches
from jaxfem.stepping.failures import Failure
from jaxfem.tracing.arrays import choose, rounding
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.members import add_at, lane_by_lane, lane_count, take, widen
from jaxfem.tracing.pytree import pytree, static

_FEWEST_STEPS = 20  # so that there are levels to show all along the run
_MOST_FORCED = 30  # steps in a row at the shortest length, as where u jumps


class Accuracy(Protocol):
    """A pytree that says what error is allowed."""

    def extremes(self, u: Array) -> Array:
        """What to remember of a state. The largest of each over the run is kept."""

    def allowed(self, extremes: Array, u: Array) -> Array: ...


@pytree
class Crossing:
    """Σ weights × u[nodes] = value."""

    nodes: Array
    weights: Array
    value: Array

    def gap(self, u: Array) -> Array:
        return jnp.sum(self.weights * take(u, self.nodes), axis=0) - self.value

    def first_touch(self, u: Array, step: dirk.Step, length: Array) -> Array:
        """The share of a step by which its cubic has crossed, or 1 if it never does."""
        share, first, last = jnp.arange(1, 65)[:, None] / 64, self.gap(u), self.gap(step.u)
        leaving, arriving = (length * (self.gap(slope) + self.value) for slope in step.slopes)
        crossed = first * dirk.cubic(first, last, leaving, arriving, share) <= 0
        return jnp.where(crossed, share, 1.0).min(axis=0)


@pytree
class Plan:
    marks: Array  # the times to land on, in order, from the start to the end
    accuracy: Accuracy
    until: Crossing | None
    most: int = static()  # steps
    dense: bool = static()  # whether u will be read between the levels
    differentiated: bool = static()  # whether it may be


class _State(NamedTuple):
    t: Array
    u: Array
    slope: Array
    smooth: Array  # whether `slope` carries on into the next step
    length: Array  # to try next
    across: Array  # the longest step that may cross; zero until one has tried to
    steps: Array
    forced: Array
    chatter: switches.Chatter
    mark: Array  # the next to land on
    extremes: Array
    going: Array
    failure: Failure | None  # of the last trial
    levels: Array


def choose_levels(
    solver: str, equations: dirk.Equations, plan: Plan
) -> tuple[Array, Array, Array, Failure]:
    """The levels, padded with the last; their steps; the run's extremes; and how that went."""
    lanes, marks = lane_count((equations, plan)), plan.marks
    u, beginning = equations.begin(solver, lanes)
    start, end = widen(marks[0], lanes), widen(marks[-1], lanes)
    longest, nodes = (end - start) / _FEWEST_STEPS, tuple(range(u.ndim - 1))

    def shortest(t: Array) -> Array:
        return 4 * rounding(jnp.abs(t) + 1e-6 * longest)

    def next_mark(t: Array, mark: Array) -> Array:
        def passed(mark: Array) -> Array:
            return (take(marks, mark) <= t + shortest(t)) & (mark < len(marks) - 1)

        return lax.while_loop(lambda m: passed(m).any(), lambda m: m + passed(m), mark)

    def longest_here(state: _State, trial: dirk.Step) -> Array:
        if not plan.differentiated:
            return longest
        # At rest there is no error to go by, but a derivative has one.
        rest = jnp.all(jnp.abs(trial.u - u) <= 4 * rounding(jnp.abs(u).max(axis=0)), nodes)
        graded = jnp.maximum((state.t - start) / 4, longest / 1e5)
        fine = jnp.maximum(
            jnp.minimum(graded, 4 * (end - start) / plan.most), longest * (plan.most < 200)
        )
        return jnp.where(rest, jnp.minimum(fine, longest), longest)

    def attempt(state: _State) -> _State:
        target = take(marks, state.mark)
        # Equal steps up to the mark leave no sliver before it.
        parts = jnp.maximum(jnp.ceil((target - state.t) / state.length - 0.05), 1)
        part = (target - state.t) / parts * switches.off_round_times(state.failure)
        t = jnp.where(parts > 1, state.t + part, target)
        length = jnp.where(state.going, t - state.t, longest)
        trial = dirk.step(equations, solver, state.u, t, length, state.going, trial=True)
        assert trial.error is not None
        error = trial.error
        if plan.dense:  # a kink in u′ at the last level shows that the cubics between are off
            kink = jnp.abs(trial.slopes[0] - state.slope) * length
            error = jnp.maximum(error, jnp.where(state.smooth, kink / 50, 0.0))
        extremes = jnp.maximum(state.extremes, plan.accuracy.extremes(trial.u))
        allowed = plan.accuracy.allowed(extremes, trial.u)
        ratio = jnp.max(jnp.where(error == 0, 0.0, error / allowed), axis=nodes)
        sound = failures.is_absent(trial.failure) & jnp.isfinite(jnp.sum(error + trial.u, nodes))

        at_shortest = state.length <= shortest(state.t)
        most, crossed = longest_here(state, trial), _has_crossed(plan.until, u, trial.u)
        touch = plan.until.first_touch(state.u, trial, length) if plan.until else jnp.ones(1)
        turns_back = (touch < 1) & ~crossed
        most = jnp.where(turns_back, jnp.minimum(most, jnp.minimum(touch, 0.9) * length), most)
        accepted = state.going & sound & (((ratio <= 1) & (length <= 1.1 * most)) | at_shortest)
        growth = jnp.where(sound, jnp.clip(0.9 * ratio**-0.25, 0.02, 6), 0.25)
        wanted = jnp.where(accepted & (growth > 2), state.length, 0.0)  # a mark cut it short
        following = jnp.minimum(jnp.maximum(growth * length, wanted), most)
        # The derivative of a crossing's time divides by u′, which is only of second order in
        # the step. So go up to the crossing, and then over it in a short step.
        across = jnp.where(accepted & crossed & (state.across == 0), length / 8, state.across)
        too_long = accepted & crossed & (length > 1.1 * across) & ~at_shortest
        nearly = jnp.maximum(jnp.minimum(touch * length - across / 2, 0.9 * length), across)
        accepted, following = accepted & ~too_long, jnp.where(too_long, nearly, following)
        steps, forced = state.steps + accepted, jnp.where(at_shortest, state.forced + 1, 0)
        arrived = accepted & ((t >= end) | crossed)
        chatter = state.chatter.after(state.u, trial.failure)
        stuck = (at_shortest & ~sound) | (forced > _MOST_FORCED) | chatter.is_endless
        moved = (t, trial.u, trial.slopes[1], parts > 1), state[:4]
        t, new, slope, smooth = choose(accepted, *moved)
        following_state = _State(
            *(t, new, slope, smooth),
            jnp.maximum(following, shortest(t)),
            *(across, steps, forced),
            chatter,
            next_mark(t, state.mark),
            jnp.where(accepted, extremes, state.extremes),
            state.going & ~arrived & ~stuck & (steps < plan.most),
            trial.failure,
            None,  # type: ignore[arg-type]
        )
        levels = add_at(state.levels, jnp.where(accepted, steps, plan.most + 1), t)
        kept = choose(state.going, following_state, state._replace(levels=None))  # type: ignore[arg-type]
        return kept._replace(levels=levels)

    def one_step(u: Array) -> Any:
        return dirk.step(equations, solver, u, end, longest, start < end).failure

    none = jnp.zeros(lanes, int)
    first = _State(
        *(start, u, jnp.zeros_like(u), none > 0, longest, 0 * longest, none, none),
        switches.Chatter.starting(u),
        next_mark(start, none),
        widen(plan.accuracy.extremes(u), lanes),
        (start < end) & failures.is_absent(beginning),
        failures.prepared((u, None), one_step)[1],
        jnp.zeros((plan.most + 1, lanes)).at[0].set(start),
    )
    last = lax.while_loop(lambda state: state.going.any(), attempt, first)

    arrived = (last.t >= end) | _has_crossed(plan.until, u, last.u)
    peak = jnp.max(jnp.abs(last.u), axis=nodes)
    report = lane_by_lane(_outcome, arrived, last.steps >= plan.most, last.steps, last.t, peak)
    failure = failures.either(beginning, failures.either(last.failure, failures.of(report, last.t)))
    assert failure is not None
    levels = jnp.where(jnp.arange(plan.most + 1)[:, None] <= last.steps, last.levels, last.t)
    return levels, last.steps.astype(levels.dtype), last.extremes, failure


def _has_crossed(until: Crossing | None, start: Array, now: Array) -> Array:
    return jnp.zeros(1, bool) if until is None else until.gap(start) * until.gap(now) <= 0


def _outcome(arrived: Array, spent: Array, steps: Array, t: Array, peak: Array) -> Report:
    checks = Checks()
    checks.require(
        arrived | ~spent,
        Status.NOT_CONVERGED,
        "The run took all of max_steps = {:.0f} and got only to t = {:.9g}, where |u| is up to "
        "{:g}. Raise max_steps or rtol; unless the solution blows up there.",
        *(steps, t, peak),
    )
    checks.require(
        arrived,
        Status.NOT_CONVERGED,
        "The steps shrank to round-off at t = {:.9g}, where |u| is up to {:g}. Either the "
        "solution blows up there, so end the run before it; or a coefficient is not finite; or "
        "the data change too fast for so large a t, so count time from the start of the run.",
        *(t, peak),
    )
    return checks.report()
