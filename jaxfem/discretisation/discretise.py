"""The first stage of a solve: from fields to arrays, with every check on the input.

It is compiled apart from the march, which therefore sees no function of x or of t.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.building import build_system, by_layer
from jaxfem.assembly.grid import Grid, given_grid, uniform_grid
from jaxfem.assembly.initial import Initial, initial_data
from jaxfem.assembly.sampler import Sampler
from jaxfem.assembly.signals import within_steps
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.discretisation.data import caution_about_mesh, caution_about_steps
from jaxfem.discretisation.discrete import DiscreteProblem, Transient
from jaxfem.discretisation.keeping import cells_to_keep, levels_to_keep
from jaxfem.discretisation.options import Space, Time
from jaxfem.problem.fields import Table, fields_in, is_stepped
from jaxfem.problem.heat import GEOMETRIES
from jaxfem.problem.wave import Line, Wave
from jaxfem.stepping import schedule
from jaxfem.stepping.loop import Substep, TimeSteps
from jaxfem.stepping.schedule import Schedule, TimeGrid
from jaxfem.tracing.cautions import unless_failed
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.pytree import changed


@stage()
def discretise(
    problem: Line, space: Space, time: Time | None, probes: Array | None
) -> tuple[DiscreteProblem, Report, Report]:
    """The setup, the first error in the input, and the first cause for a warning."""
    checks = Checks()
    grid = make_grid(problem, space, checks)
    unused = space.padded or (len(grid.contacts) > 0 and grid.degree > 1)
    if time is None:
        sampler = Sampler(grid, space.elements, problem.t_start[None], checks)
        system = build_system(problem, sampler)
        now = sampler.instant(problem.t_start)
        _require_unique(system, now, checks)
        kept, _ = cells_to_keep(grid, probes, checks, sampler.times, None, jnp.zeros(1, int))
        discrete = DiscreteProblem(
            grid, system, kept, sampler.signals, now, None, space.elements, unused
        )
        if not space.is_chosen:
            caution_about_mesh(problem, sampler, system.constraints.fixed, projects_start=False)
        return discrete, *_reports(sampler)

    time_grid = make_time_grid(problem, time, checks)
    plan, smoothness = _plan(problem, time_grid, time, checks)
    sampler = Sampler(grid, space.elements, jnp.append(plan.start[:1], plan.end), checks)
    system = build_system(problem, sampler)
    origin = sampler.instant(problem.t_start)
    levels, slot, before = levels_to_keep(time_grid, time.times, checks)
    kept, nodes = cells_to_keep(
        grid, probes, checks, levels=time_grid.levels[levels], times=time.times, before=before
    )
    initial = _initial(problem, time.project, sampler, system, origin)
    is_plain = time.weight is not None
    lateness = None if is_plain or time.is_chosen else plan.lateness
    substeps = Substep(
        *within_steps(sampler.signals, time_grid.levels, plan.step, plan.start, plan.end, lateness),
        plan.length,
        plan.implicit,
        jnp.where(plan.level > 0, slot[plan.level], len(levels)),
    )
    curvature = jnp.minimum(smoothness[levels - 1], smoothness[jnp.maximum(levels - 2, 0)])
    time_steps = TimeSteps(substeps, nodes, len(levels), time_grid.equal and time.jumps is None)
    transient = Transient(initial, time_steps, curvature)
    discrete = DiscreteProblem(
        grid, system, kept, sampler.signals, origin, transient, space.elements, unused
    )
    if not space.is_chosen:
        caution_about_mesh(problem, sampler, system.constraints.fixed, time.project)
    if not time.is_chosen:
        caution_about_steps(problem, sampler, plan, is_plain)
    return discrete, *_reports(sampler)


def _reports(sampler: Sampler) -> tuple[Report, Report]:
    report = sampler.checks.report()
    return report, unless_failed(sampler.cautions.report(), report.index)


def _initial(problem: Line, project: bool, sampler: Sampler, system: System, now: Instant) -> Any:
    def data(name: str) -> Initial:
        capacity = by_layer(problem, "density" if isinstance(problem, Wave) else "capacity")
        return initial_data(getattr(problem, name), name, project, sampler, system, capacity)

    if isinstance(problem, Wave):
        return data("initial"), data("velocity")
    if problem.initial is None:
        _require_unique(system, now, sampler.checks)
        return None
    return data("initial")


def make_grid(problem: Line, space: Space, checks: Checks) -> Grid:
    pins = jnp.array([x for x, _ in problem.pinned], float)
    if space.counts is None:
        assert space.mesh is not None
        grid = given_grid(problem.domain, space.mesh, pins, checks, padded=space.padded)
    else:
        checks.require(
            space.counts > 0,
            Status.INVALID_MESH,
            f"cells is {{:.0f}}, but each of the {len(space.counts)} layers needs one.",
            space.counts.sum(),
        )
        grid = uniform_grid(problem.domain, space.counts, space.size, pins, checks)
    return changed(grid, degree=space.elements.degree, exponent=GEOMETRIES.index(problem.geometry))


def make_time_grid(problem: Line, time: Time, checks: Checks) -> TimeGrid:
    assert problem.t_end is not None
    if time.levels is not None:
        return schedule.given_steps(problem.t_start, problem.t_end, time.levels, checks)
    assert time.count is not None
    return schedule.equal_steps(problem.t_start, problem.t_end, time.count, time.size, checks)


def check_weight(problem: Line, weight: Array, checks: Checks) -> None:
    most, message = (
        (0.5, "beta is {:g}, but must lie between 0 (explicit) and 0.5. 0.25 conserves energy.")
        if isinstance(problem, Wave)
        else (1.0, "theta is {:g}, but must lie between 0 (explicit) and 1 (backward Euler).")
    )
    checks.require((weight >= 0) & (weight <= most), Status.INVALID_STEPS, message, weight)
    if problem.is_nonlinear or problem.advects:
        checks.require(
            weight >= 0.5,
            Status.UNSTABLE,
            "theta is {:g}, but with advection or a dependence on u no step can be vouched "
            "stable below 0.5. Raise it, or leave it out.",
            weight,
        )


def _plan(problem: Line, time_grid: TimeGrid, time: Time, checks: Checks) -> tuple[Schedule, Array]:
    """The substeps, and how far each step is from a first-order one (0 to 1)."""
    if (theta := time.weight) is not None:
        check_weight(problem, theta, checks)
        smoothness = jnp.where(theta > 0.5, 2 * (1 - theta), 1.0) * jnp.ones_like(time_grid.lengths)
        if time.jumps is not None:
            return schedule.cut_schedule(time_grid, theta, time.jumps), smoothness
        return schedule.theta_schedule(time_grid, theta), smoothness
    tables = [f for f in fields_in(problem) if isinstance(f, Table) and f.over == "t"]
    jumps = jnp.concatenate([jnp.zeros(0), *(f.points[1:-1] for f in tables if is_stepped(f))])
    shares = schedule.damping(time_grid, jumps)
    return schedule.damped_schedule(time_grid, shares, len(jumps)), 1 - shares


def _require_unique(system: System, start: Instant, checks: Checks) -> None:
    laws = system.laws
    sinks = laws and (laws.producing or laws.reacting or any(end.surface for end in system.natural))
    if system.essential or sinks:
        return
    anchors = [
        system.reaction.at(start),
        *(e.area * e.coefficient.at(start) for e in system.natural),
    ]
    checks.require(
        jnp.stack([jnp.any(anchor != 0) for anchor in anchors]).any(),
        Status.NO_UNIQUE_SOLUTION,
        "The steady problem has no unique solution: both ends give only a flux, so any "
        "constant could be added to u. Make left or right Dirichlet, or Robin with a positive "
        "coefficient; or pin a point.",
    )
