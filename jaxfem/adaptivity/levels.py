"""Choose the time levels of a run by trial and error.

Nothing here is differentiated. The run is then repeated on the levels that were accepted,
and that march, which has a fixed length, serves every transformation. Outside them, a short
run is kept as it is found.
"""

import functools
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.adaptivity.controller import Controller, decide, steps_to_cover
from jaxfem.adaptivity.stopping import Approach, Crossing
from jaxfem.stepping import dirk, failures, switches
from jaxfem.stepping.failures import Failure
from jaxfem.stepping.loop import Trajectory
from jaxfem.tracing.arrays import choose, rounding
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.members import add_at, lane_by_lane, lane_count, take, widen
from jaxfem.tracing.pytree import pytree, static

_MOST_FORCED = 30  # steps in a row at the shortest length, as where u jumps
_AT_REST = 4  # roundings of the initial u, within which it has not moved
# Roughly: a slope that is off by δ moves a step's cubic by up to 4kδ/27; each side bears half of
# a kink; and such errors do not add up over the steps, so they may be a few times those of a step.
_KINK_OVER_ERROR = 50


class Accuracy(Protocol):
    """A pytree that says what error is allowed."""

    def extremes(self, u: Array) -> Array:
        """What to remember of a state. The largest of each over the run is kept."""

    def allowed(self, extremes: Array, u: Array) -> Array: ...


@pytree
class Requirements:
    breakpoints: Array  # the times to land on, in order, from the start to the end
    accuracy: Accuracy
    max_steps: int = static()
    is_differentiated: bool = static()  # whether u may be
    is_interpolated: bool = static(default=False)  # whether u will be read between the levels
    until: Crossing | None = None
    kept_steps: int = static(default=0)  # the most for which to keep u


class Levels(NamedTuple):
    times: Array  # (max_steps + 1,), padded with the last
    steps: Array  # their number, as a float
    extremes: Array  # over the run
    failure: Failure
    run: Trajectory | None  # as `dirk.march` gives it, over the `kept_steps`


class _Level(NamedTuple):
    """The last that was accepted."""

    t: Array
    u: Array
    slopes: tuple[Array, Array]  # u′ at both ends of the step to it
    is_smooth: Array  # whether the second carries on into the next step
    extremes: Array


class _State(NamedTuple):
    level: _Level
    breakpoint: Array  # the number of the next to land on
    length: Array  # to try next
    short: Array  # the length of a step that may cross: see `Approach.revised`
    failure: Failure | None  # of the last trial
    # What ends a search:
    steps: Array
    forced: Array  # steps in a row
    chatter: switches.Chatter
    going: Array


class _Log(NamedTuple):
    """A row for each level that was accepted, for as long as there is room."""

    times: Array
    values: Array | None
    slopes: tuple[Array, Array] | None

    @staticmethod
    def opened(first: _Level, needs: Requirements) -> "_Log":
        def rows(steps: int, first_row: Array) -> Array:
            return jnp.zeros((steps + 1, *first_row.shape)).at[0].set(first_row)

        kept = (first.u, first.slopes) if needs.kept_steps else (None, None)
        values, slopes = jax.tree.map(functools.partial(rows, needs.kept_steps), kept)
        return _Log(rows(needs.max_steps, first.t), values=values, slopes=slopes)

    def with_level(self, row: Array, level: _Level) -> "_Log":
        kept = (None, None) if self.values is None else (level.u, level.slopes)
        return jax.tree.map(lambda rows, new: add_at(rows, row, new), self, _Log(level.t, *kept))


def choose_levels(solver: str, equations: dirk.Equations, needs: Requirements) -> Levels:
    """A kernel. Each lane takes its own steps, until the last has ended."""
    search = _Search(solver, equations, needs)
    first = search.first_state()

    def advance(carry: tuple[_State, _Log]) -> tuple[_State, _Log]:
        state, log = carry
        after = choose(state.going, search.attempt(state), state)
        row = jnp.where(after.steps > state.steps, after.steps, len(log.times))
        return after, log.with_level(row, after.level)

    start = first, _Log.opened(first.level, needs)
    last, (times, values, slopes) = lax.while_loop(lambda at: at[0].going.any(), advance, start)
    return Levels(
        times=jnp.where(jnp.arange(len(times))[:, None] <= last.steps, times, last.level.t),
        steps=last.steps.astype(times.dtype),
        extremes=last.level.extremes,
        failure=search.failure(last),
        run=None if values is None else Trajectory(values, peak=search.peak(last), slopes=slopes),
    )


class _Search:
    def __init__(self, solver: str, equations: dirk.Equations, needs: Requirements) -> None:
        self.needs, self.lanes = needs, lane_count((equations, needs))
        self.step = functools.partial(dirk.step, equations, solver)
        self.initial = equations.begin(solver, self.lanes)
        self.nodes = tuple(range(self.initial.u.ndim - 1))  # all axes but the lanes
        start, end = (widen(needs.breakpoints[i], self.lanes) for i in (0, -1))
        self.controller = Controller.over(start, end)

    def first_state(self) -> _State:
        u, (start, end, longest) = self.initial.u, self.controller
        zero, extremes = (
            jnp.zeros(self.lanes, int),
            widen(self.needs.accuracy.extremes(u), self.lanes),
        )
        example = functools.partial(self.step, u, end=end, length=longest, active=start < end)
        at_rest = jnp.zeros_like(u), jnp.zeros_like(u)
        return _State(
            level=_Level(start, u, slopes=at_rest, is_smooth=zero > 0, extremes=extremes),
            breakpoint=self._next_breakpoint(start, zero),
            length=longest,
            short=0 * longest,
            failure=failures.none_yet(lambda: example().failure),
            steps=zero,
            forced=zero,
            chatter=switches.Chatter.starting(u),
            going=(start < end) & failures.is_absent(self.initial.failure),
        )

    def attempt(self, state: _State) -> _State:
        """Try a step, and put it to the controller and then to the stop condition."""
        controller, level = self.controller, state.level
        t, is_smooth = self._aim(state)
        tried = jnp.where(state.going, t - level.t, controller.longest)
        trial = self.step(level.u, end=t, length=tried, active=state.going, is_trial=True)
        extremes = jnp.maximum(level.extremes, self.needs.accuracy.extremes(trial.u))
        ratio, converged = self._error_ratio(level, trial, tried, extremes)

        approach, forced = Approach.never(), state.length <= controller.shortest(level.t)
        if self.needs.until is not None:
            approach = self.needs.until.approach(self.initial.u, level.u, trial, tried)
        decision = decide(
            ratio=ratio,
            converged=converged,
            tried=tried,
            wanted=state.length,
            longest=approach.longest(self._longest(level.t, trial.u), tried),
            forced=forced,
        )
        decision, short = approach.revised(decision, tried=tried, short=state.short, forced=forced)

        reached = _Level(t, trial.u, slopes=trial.slopes, is_smooth=is_smooth, extremes=extremes)
        level, steps = choose(decision.accepted, reached, level), state.steps + decision.accepted
        in_a_row = jnp.where(forced, state.forced + 1, 0)
        chatter = state.chatter.after(state.level.u, trial.failure)
        arrived = decision.accepted & ((t >= controller.end) | approach.crossed)
        stuck = (forced & ~converged) | (in_a_row > _MOST_FORCED) | chatter.is_endless
        return _State(
            level=level,
            breakpoint=self._next_breakpoint(level.t, state.breakpoint),
            length=jnp.maximum(decision.next_length, controller.shortest(level.t)),
            short=short,
            failure=trial.failure,
            steps=steps,
            forced=in_a_row,
            chatter=chatter,
            going=~arrived & ~stuck & (steps < self.needs.max_steps),
        )

    def peak(self, state: _State) -> Array:
        return jnp.max(jnp.abs(state.level.u), axis=self.nodes)

    def failure(self, last: _State) -> Failure:
        """That of the start; or of the last trial; or else why the end was not reached."""
        t, u, until = last.level.t, last.level.u, self.needs.until
        arrived = t >= self.controller.end
        arrived |= until is not None and until.lies_between(self.initial.u, u)
        spent, peak = last.steps >= self.needs.max_steps, self.peak(last)
        fell_short = failures.of(lane_by_lane(_outcome, arrived, spent, last.steps, t, peak), t)
        failure = failures.either(self.initial.failure, failures.either(last.failure, fell_short))
        assert failure is not None
        return failure

    def _aim(self, state: _State) -> tuple[Array, Array]:
        """Where the next step is to end; and whether that is short of the breakpoint."""
        t, target = state.level.t, take(self.needs.breakpoints, state.breakpoint)
        parts = steps_to_cover(target - t, state.length)
        part = (target - t) / parts * switches.off_round_times(state.failure)
        return jnp.where(parts > 1, t + part, target), parts > 1

    def _error_ratio(
        self, level: _Level, trial: dirk.Step, length: Array, extremes: Array
    ) -> tuple[Array, Array]:
        """The error over that allowed; and whether the trial got far enough to have one."""
        assert trial.error is not None
        error, (leaving, _), (_, arriving) = trial.error, trial.slopes, level.slopes
        if self.needs.is_interpolated:  # a kink in u′ shows that the cubics between levels are off
            kink = jnp.abs(leaving - arriving) * length
            error = jnp.maximum(error, jnp.where(level.is_smooth, kink / _KINK_OVER_ERROR, 0.0))
        allowed = self.needs.accuracy.allowed(extremes, trial.u)
        ratio = jnp.max(jnp.where(error == 0, 0.0, error / allowed), axis=self.nodes)
        is_finite = jnp.isfinite(jnp.sum(error + trial.u, self.nodes))
        return ratio, failures.is_absent(trial.failure) & is_finite

    def _longest(self, t: Array, u: Array) -> Array:
        controller, initial = self.controller, self.initial.u
        if not self.needs.is_differentiated:
            return controller.longest
        noise = _AT_REST * rounding(jnp.abs(initial).max(axis=0))
        at_rest = jnp.all(jnp.abs(u - initial) <= noise, self.nodes)
        fine = controller.longest_at_rest(t, self.needs.max_steps)
        return jnp.where(at_rest, fine, controller.longest)

    def _next_breakpoint(self, t: Array, number: Array) -> Array:
        times = self.needs.breakpoints

        def passed(number: Array) -> Array:
            is_near = take(times, number) <= t + self.controller.shortest(t)
            return is_near & (number < len(times) - 1)

        return lax.while_loop(lambda n: passed(n).any(), lambda n: n + passed(n), number)


def _outcome(arrived: Array, spent: Array, steps: Array, t: Array, peak: Array) -> Report:
    checks = Checks()
    checks.require(
        arrived | ~spent,
        Status.NOT_CONVERGED,
        "The run took all of max_steps = {:.0f} and got only to t = {:.9g}, where |u| is up to "
        "{:g}. Unless the solution blows up there, raise max_steps or rtol, or give steps.",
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
