"""Steps that follow the error, on a given mesh; and a run that ends when a value is reached."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.adaptivity.control import Crossing, Plan, choose_levels
from jaxfem.assembly import element
from jaxfem.discretisation.discrete import DiscreteProblem, Transient
from jaxfem.discretisation.keeping import cells_to_keep, levels_to_keep
from jaxfem.discretisation.landmarks import Landmarks
from jaxfem.discretisation.sections import spread_over
from jaxfem.linalg.spectrum import bisect
from jaxfem.problem.fields import Table
from jaxfem.solution.history import History
from jaxfem.stepping import dirk
from jaxfem.stepping.schedule import TimeGrid
from jaxfem.stepping.staged import ShareOfRange, StagedHeat, largest_rise
from jaxfem.tracing.arguments import brief, real, whole_number
from jaxfem.tracing.arrays import known, search
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import across_members
from jaxfem.tracing.pytree import changed, pytree, static

DEFAULT_RTOL = 1e-4
LOOKS = 128  # equal steps, at whose levels the fields are checked before the run
_MOST_STEPS = 4_000  # beyond one for each time to land on, when arrays must be sized for all
_MOST_STEPS_IF_KNOWN = 100_000
_FAINT = 1e-6  # of a rise to come: so small that the rise may be a rough guess
_SAFETY = 0.3  # on the error of one step, since those of many add up


@pytree
class Control:
    rtol: Array
    care: Array  # how many times more accurate than `rtol` to make the steps
    until: tuple[Array, ...] | None  # x and the value
    most: int | None = static()
    landmarks: tuple[Landmarks | None, ...] | None = None  # of the functions of t, if known


def control_options(rtol: Any, max_steps: Any, until: Any) -> Control:
    if until is not None:
        if not isinstance(until, tuple | list) or len(until) != 2:
            raise TypeError(f"until must be a pair (x, value), not {brief(until)}.")
        until = real(until[0], "The x of until"), real(until[1], "The value of until")
    most = None if max_steps is None else whole_number(max_steps, "max_steps")
    return Control(real(DEFAULT_RTOL if rtol is None else rtol, "rtol"), real(1, ""), until, most)


def step_limit(most: int | None, marks: int, traced: bool) -> int:
    return most or marks + (_MOST_STEPS if traced else _MOST_STEPS_IF_KNOWN)


def check_rtol(rtol: Array, checks: Checks) -> None:
    least = 2e-13 if rtol.dtype == jnp.float64 else 1e-5
    message = f"rtol is {{:g}}, but must lie between {least:.1g}, near round-off, and 1."
    checks.require((rtol >= least) & (rtol < 1), Status.INVALID_STEPS, message, rtol)


@jax.jit
def marks_of(discrete: DiscreteProblem, of_functions: Array) -> Array:
    """The times to land on: those, the ends, the points of tables, and the output times."""
    assert discrete.transient is not None
    start, end = discrete.origin.t, discrete.transient.time_steps.substeps.end.t[-1]
    tables = [signal.field.points for signal in discrete.signals if isinstance(signal.field, Table)]
    inner = jnp.concatenate(
        [of_functions, *tables, *[discrete.output.outputs] * (not discrete.output.whole)]
    )
    inner = jnp.where((inner > start) & (inner < end), inner, end)
    return jnp.sort(jnp.concatenate([start[None], end[None], inner]), stable=True)


@stage("most", "solver", "transformed")
def choose(
    discrete: DiscreteProblem,
    control: Control,
    marks: Array,
    most: int,
    solver: str,
    transformed: bool,
) -> tuple[Array, Array, Report]:
    """The levels, padded to `most` steps; how many steps there are; and how that went."""
    discrete, control, marks = lax.stop_gradient((discrete, control, marks))
    assert discrete.transient is not None
    grid, checks, crossing = discrete.grid, Checks(), None
    check_rtol(control.rtol, checks)
    if control.until is not None:
        x, value = control.until
        message = "until is at x = {:g} and waits for {:g}: give a point inside, and a number."
        holds = grid.contains(x) & jnp.isfinite(value)
        checks.require(holds, Status.OUTSIDE_DOMAIN, message, x, value)
        cell = grid.locate(x, "right")
        weights = jnp.stack(element.shapes(grid.degree, grid.position(cell, x)))
        crossing = Crossing(grid.nodes_of(cell), weights, value)
    held = jax.tree.leaves(
        discrete.system.essential_values(discrete.transient.time_steps.substeps.end)
    )
    least = jnp.max(jnp.array([0.0, *map(jnp.ptp, held)]))
    equations = StagedHeat(
        discrete.system, discrete.transient.initial, discrete.origin, discrete.signals
    )
    if len(marks):  # a load may creep up from zero, while u has no range yet to measure by
        rise = across_members(largest_rise, solver, equations, *_trial_steps(discrete, marks))
        least = jnp.maximum(least, _FAINT * rise)
    report = checks.report()
    accuracy = ShareOfRange(
        _SAFETY * jnp.where(report.index < 0, control.rtol / control.care, 1), least, grid.shares
    )
    plan = Plan(
        marks_of(discrete, marks),
        accuracy,
        crossing,
        most,
        discrete.output.whole or crossing is not None,
        transformed,
    )
    levels, count, _, failure = across_members(choose_levels, solver, equations, plan)
    return levels, count.astype(int), report.then(failure.report)


def _trial_steps(discrete: DiscreteProblem, marks: Array) -> tuple[Array, Array]:
    """Their ends and lengths: at the first landmarks, and spread over the run."""
    assert discrete.transient is not None
    start, end = discrete.origin.t, discrete.transient.time_steps.substeps.end.t[-1]
    first = -lax.top_k(-marks, min(len(marks), 8))[0]
    spread, longest = spread_over(start, end), (end - start) / 20
    lengths = jnp.minimum(jnp.diff(first, prepend=start), longest)
    return jnp.append(first, spread), jnp.append(lengths, jnp.full_like(spread, longest))


def trimmed(levels: Array, count: Array) -> Array:
    """Without most of the padding, if the count is known; but in few sizes, to compile less."""
    steps, size = known(count), 1024
    while steps is not None and size < steps:
        size *= 4
    return levels if steps is None else levels[: size + 1]


def following(levels: Array, marks: Array) -> Array:
    """The same levels, which move with the marks on either side when those are differentiated."""
    after = jnp.clip(search(marks, levels, "left"), 1, len(marks) - 1)
    gap = marks[after] - marks[after - 1]
    moved = marks[after] - lax.stop_gradient((marks[after] - levels) / gap) * gap
    return levels + (moved - lax.stop_gradient(moved))


@stage()
def laid_out(
    discrete: DiscreteProblem, control: Control, marks: Array, levels: Array, count: Array
) -> DiscreteProblem:
    """`setup`, on the levels that were chosen. Its times and probes have been checked."""
    assert discrete.transient is not None
    levels = following(levels, marks_of(discrete, marks))
    count, asked = jnp.maximum(count, 1), discrete.output
    times, probes = asked.times, asked.probes
    if control.until is not None:  # which needs its own point, and the last step
        times, probes = None, None if probes is None else jnp.append(probes, control.until[0])
    chosen, slot, before = levels_to_keep(
        TimeGrid(levels, count, jnp.diff(levels), False), times, Checks()
    )
    kept, nodes = cells_to_keep(discrete.grid, probes, Checks(), levels[chosen], times, before)
    time_steps = dirk.steps_through(levels, count, slot, nodes, len(chosen))
    transient = Transient(discrete.transient.initial, time_steps, jnp.zeros(0), discrete.signals)
    kept = changed(kept, times=asked.times, probes=asked.probes)
    return changed(discrete, output=kept, transient=transient)


@stage()
def stopped(history: History, until: tuple[Array, ...]) -> tuple[Array, Array, Array]:
    """When the value is reached; and the output times, held there, with u at them."""
    (x, value), kept = until, history.output
    before, after = lax.stop_gradient((kept.levels[kept.before[-1]], kept.levels[-1]))

    def gap(t: Array, run: History = history, x: Array = x, value: Array = value) -> Array:
        return run.value(x, t, "right") - value

    still = lax.stop_gradient((history, x, value))
    side = gap(before, *still)
    met = side * gap(after, *still) <= 0
    t = bisect(lambda t: side * gap(t, *still) > 0, before, after)
    for _ in range(2):  # Newton's steps, for the first and the second derivatives
        distance, rate = jax.jvp(gap, (t,), (jnp.ones_like(t),))
        moves = met & (rate != 0)
        t -= jnp.where(moves, distance / jnp.where(moves, rate, 1.0), 0.0)
    t = jnp.where(met, t, jnp.inf)
    times = jnp.where(kept.outputs < t, kept.outputs, t)
    return t, times, history.showing(times).shown()[1]
