"""The choice of steps for the heat equation on a line."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.adaptivity.breakpoints import Forcing
from jaxfem.adaptivity.controller import Controller
from jaxfem.adaptivity.levels import Requirements, choose_levels
from jaxfem.adaptivity.steps import ChosenLevels, check_rtol
from jaxfem.adaptivity.stopping import Crossing, Until
from jaxfem.discretisation.data import sections_along_t
from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.discretisation.output import levels_to_keep, output_grid
from jaxfem.discretisation.sections import spread_over
from jaxfem.discretisation.timing import stepped_tables
from jaxfem.problem.fields import Table
from jaxfem.problem.wave import Line
from jaxfem.stepping import dirk, failures
from jaxfem.stepping.loop import Trajectory
from jaxfem.stepping.schedule import TimeGrid
from jaxfem.stepping.staged import StagedHeat
from jaxfem.tracing.checks import Checks, Report
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import across_members, lane_count, widen
from jaxfem.tracing.pytree import changed, pytree

_SAFETY = 0.3  # on the error of one step, since those of many add up
_FAINT = 1e-6  # of a rise to come: so small that the rise may be a rough guess
_FIRST_BREAKPOINTS = 8  # at which that rise is sought, since a load is likely to begin there
SPIKE = 10  # a range of over this many times the mean deviation is that of a spike
_NOISE = 0.8  # of the digits: what one step keeps, which is more than a whole solve does


@pytree
class ShareOfRange:
    """An error of `rtol` times the range of u over the run so far, or the `least` it will have.

    A spike counts in full only while it lasts, since what it spreads into is so much lower.
    """

    rtol: Array
    least: Array
    shares: Array  # (nodes,): of the body's volume

    def extremes(self, u: Array) -> Array:
        mean = jnp.sum(self.shares * u, axis=0)
        deviation = jnp.sum(self.shares * jnp.abs(u - mean), axis=0)
        breadth = jnp.minimum(self._range(u), SPIKE * deviation)
        return jnp.stack([mean, -mean, breadth, jnp.abs(u).max(axis=0)])

    def allowed(self, extremes: Array, u: Array) -> Array:
        past, noise = extremes[:3].sum(axis=0), jnp.finfo(u.dtype).eps ** _NOISE * extremes[3]
        return self.rtol * jnp.maximum(jnp.maximum(past, self._range(u)), self.least) + noise

    def _range(self, u: Array) -> Array:
        highest, lowest = (jnp.where(self.shares > 0, v, -jnp.inf).max(axis=0) for v in (u, -u))
        return highest + lowest


@pytree
class ShareOfBothRanges:
    """Of u, and of u/solubility: the second sees what a barrier lets through, however little."""

    of_unknowns: ShareOfRange
    solubility: Array  # (nodes,)

    def extremes(self, u: Array) -> Array:
        both = jnp.broadcast_arrays(u, self.solubility * u)
        return jnp.concatenate([self.of_unknowns.extremes(each) for each in both])

    def allowed(self, extremes: Array, u: Array) -> Array:
        of_unknowns, (first, second) = self.of_unknowns, jnp.split(extremes, 2)
        of_u = changed(of_unknowns, least=of_unknowns.least * self.solubility.min(axis=0))
        in_u = of_u.allowed(second, self.solubility * u) / self.solubility
        return jnp.minimum(of_unknowns.allowed(first, u), in_u)


def forcing_of(problem: Line) -> Forcing:
    assert problem.t_end is not None
    advice = 'Write it with a plain comparison of t, or as a Table with interpolation="previous".'
    span, tables = (problem.t_start, problem.t_end), stepped_tables(problem)
    return Forcing(sections_along_t(problem), span=span, advice=advice, tables=tables)


@jax.jit
def all_breakpoints(discrete: DiscreteProblem, of_functions: Array) -> Array:
    """In order: those, the two ends, the points of tables, and the output times."""
    start, end = _span(discrete)
    tables = [signal.field.points for signal in discrete.signals if isinstance(signal.field, Table)]
    outputs = [] if discrete.output.has_every_level else [discrete.output.shown_times]
    inner = jnp.concatenate([of_functions, *tables, *outputs])
    inner = jnp.where((inner > start) & (inner < end), inner, end)
    return jnp.sort(jnp.concatenate([start[None], end[None], inner]), stable=True)


class Choice(NamedTuple):
    levels: ChosenLevels
    run: Trajectory | None  # over the `kept_steps`, at every node
    report: Report


@stage("max_steps", "kept_steps", "solver", "transformed", title="the choice of steps")
def choose(
    discrete: DiscreteProblem,
    breakpoints: Array,
    *,
    rtol: Array,
    tightening: Array,
    least_range: Array,
    until: Until | None,
    max_steps: int,
    kept_steps: int,
    solver: str,
    transformed: bool,
) -> Choice:
    discrete, breakpoints, rtol, until = lax.stop_gradient((discrete, breakpoints, rtol, until))
    checks = Checks()
    check_rtol(rtol, checks)
    crossing = None if until is None else Crossing.on(discrete, until, checks)
    report, equations = checks.report(), discrete.staged(discrete.signals)
    accuracy = ShareOfRange(
        rtol=_SAFETY * jnp.where(report.index < 0, rtol / tightening, 1),
        least=least_range,
        shares=discrete.grid.shares,
    )
    solubility = discrete.solubility_of_nodes
    needs = Requirements(
        all_breakpoints(discrete, breakpoints),
        accuracy if solubility is None else ShareOfBothRanges(accuracy, solubility),
        max_steps=max_steps,
        is_differentiated=transformed,
        is_interpolated=discrete.output.has_every_level or crossing is not None,
        until=crossing,
        kept_steps=kept_steps,
    )
    levels = across_members(choose_levels, solver, equations, needs)
    chosen = ChosenLevels(levels.times, levels.steps.astype(int))
    return Choice(chosen, run=levels.run, report=report.then(levels.failure.report))


@stage()
def on_levels(
    discrete: DiscreteProblem, levels: ChosenLevels, breakpoints: Array, until: Until | None
) -> DiscreteProblem:
    """The same problem on the chosen `levels`. Its times and probes have been checked."""
    t = levels.following(all_breakpoints(discrete, breakpoints))
    count, asked = jnp.maximum(levels.steps, 1), discrete.output
    times, probes = asked.times, asked.probes
    if until is not None:  # which needs its own point, and the last step
        times, probes = None, None if probes is None else jnp.append(probes, until.x)
    kept = levels_to_keep(TimeGrid(t, count, lengths=jnp.diff(t), equal=False), times, Checks())
    output = output_grid(discrete.grid, probes, kept, Checks())
    nodes = output.nodes(discrete.grid)
    steps = dirk.steps_through(t, count, slot=kept.slots, slots=len(kept.levels), nodes=nodes)
    transient = changed(
        discrete.transient, steps=steps, curvature=jnp.zeros(0), signals=discrete.signals
    )
    output = changed(output, times=asked.times, probes=asked.probes)
    return changed(discrete, output=output, transient=transient)


def _span(discrete: DiscreteProblem) -> tuple[Array, Array]:
    return discrete.origin.t, discrete.steps.substeps.end.t[-1]


@stage("solver", title="the choice of steps")
def least_range(discrete: DiscreteProblem, breakpoints: Array, solver: str) -> Array:
    """What the data promise of the range of u, which may itself have none yet to measure by."""
    discrete, breakpoints = lax.stop_gradient((discrete, breakpoints))
    essential = discrete.system.essential_values(discrete.steps.substeps.end)
    least = jnp.max(jnp.array([0.0, *map(jnp.ptp, essential)]))
    if not len(breakpoints):
        return least
    # A function may creep up from zero. Try it at its first breakpoints, and all along the run.
    start, end = _span(discrete)
    first = -lax.top_k(-breakpoints, min(len(breakpoints), _FIRST_BREAKPOINTS))[0]
    spread, longest = spread_over(start, end), Controller.over(start, end).longest
    lengths = jnp.minimum(jnp.diff(first, prepend=start), longest)
    trials = jnp.append(first, spread), jnp.append(lengths, jnp.full_like(spread, longest))
    rise = across_members(_largest_rise, solver, discrete.staged(discrete.signals), *trials)
    return jnp.maximum(least, _FAINT * rise)


def _largest_rise(solver: str, equations: StagedHeat, times: Array, lengths: Array) -> Array:
    """Of u, in one step of backward Euler from its start, with the data of each of the `times`."""
    lanes = lane_count((equations, times, lengths))
    u = equations.begin(solver, lanes).u

    def rise(step: tuple[Array, Array]) -> Array:
        t, length = (widen(part, lanes) for part in step)
        stages = equations.stages(solver, t, length)
        new, report = stages.solve(stages.content(u), u, t, active=length > 0, is_trial=True)
        size, converged = jnp.abs(new - u).max(axis=0), failures.is_absent(failures.of(report, t))
        return jnp.where(converged & jnp.isfinite(size), size, 0.0)

    return lax.map(rise, (times, lengths)).max(axis=0)
