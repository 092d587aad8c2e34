"""The first stage of a solve: from fields to arrays, with every check on the input.

It is compiled apart from the march, which therefore sees no function of x or of t.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.grid import Grid, given_grid, uniform_grid
from jaxfem.assembly.initial import initial_data
from jaxfem.assembly.sampler import Sampler
from jaxfem.assembly.system import System, build_system
from jaxfem.assembly.terms import Instant
from jaxfem.problem.fields import Table, fields_in, is_stepped
from jaxfem.problem.heat import GEOMETRIES, Heat
from jaxfem.solution.setup import Setup, Transient
from jaxfem.solving.keeping import cells_to_keep, levels_to_keep
from jaxfem.solving.options import Space, Time
from jaxfem.stepping import schedule
from jaxfem.stepping.loop import Course, Substep
from jaxfem.stepping.schedule import Clock, Schedule
from jaxfem.tracing.checks import Checks, Report, Status


@jax.jit
def discretise(
    problem: Heat, space: Space, time: Time | None, probes: Array | None
) -> tuple[Setup, Report, Report]:
    """The setup, the first error in the input, and the first cause for a warning."""
    checks = Checks()
    grid = make_grid(problem, space, checks)
    unused = len(grid.contacts) * (grid.degree - 1)
    used = space.size * grid.degree + 1 - unused if space.padded or unused else None
    if time is None:
        sampler = Sampler(grid, space.scheme, problem.t_start[None], checks)
        system = build_system(problem, sampler)
        now = sampler.instant(sampler.times)
        _require_unique(system, now, checks)
        when = {"levels": jnp.zeros(1), "times": None, "before": jnp.zeros(1, int)}
        kept, _ = cells_to_keep(grid, probes, checks, **when)
        setup = Setup(grid, system, kept, now, now, None, used)
        return setup, checks.report(), sampler.cautions.report()

    clock = make_clock(problem, time, checks)
    plan, smoothness = _plan(problem, clock, time.theta, checks)
    sampler = Sampler(grid, space.scheme, jnp.append(plan.start[:1], plan.end), checks)
    system = build_system(problem, sampler)
    levels, slot, before = levels_to_keep(clock, time.times, checks)
    at_levels = sampler.instant(clock.levels[levels])
    kept, nodes = cells_to_keep(
        grid, probes, checks, levels=at_levels.t, times=time.times, before=before
    )
    initial = None
    if problem.initial is None:
        _require_unique(system, at_levels, checks)
    else:
        initial = initial_data(problem.initial, "initial", time.project, sampler, system.fixed)
    substeps = Substep(
        *sampler.within_steps(clock.levels, plan.step, plan.start, plan.end),
        plan.length,
        plan.implicit,
        jnp.where(plan.level > 0, slot[plan.level], len(levels)),
    )
    curvature = jnp.minimum(smoothness[levels - 1], smoothness[jnp.maximum(levels - 2, 0)])
    transient = Transient(initial, Course(substeps, nodes, len(levels), clock.equal), curvature)
    at_outputs = at_levels if time.times is None else sampler.instant(time.times)
    setup = Setup(grid, system, kept, at_levels, at_outputs, transient, used)
    return setup, checks.report(), sampler.cautions.report()


def make_grid(problem: Heat, space: Space, checks: Checks) -> Grid:
    pins = jnp.array([x for x, _ in problem.pinned], float)
    if space.counts is None:
        assert space.mesh is not None
        parts = given_grid(problem.domain, space.mesh, pins, checks)
    else:
        checks.require(
            space.counts > 0,
            Status.INVALID_MESH,
            f"cells is {{:.0f}}, but each of the {len(space.counts)} layers needs one.",
            space.counts.sum(),
        )
        parts = uniform_grid(problem.domain, space.counts, space.size, pins, checks)
    vertices, layer, contacts, pinned, last = parts
    exponent = GEOMETRIES.index(problem.geometry)
    return Grid(vertices, layer, contacts, pinned, last, space.scheme.degree, exponent)


def make_clock(problem: Heat, time: Time, checks: Checks) -> Clock:
    assert problem.t_end is not None
    if time.levels is not None:
        return schedule.given_steps(problem.t_start, problem.t_end, time.levels, checks)
    assert time.count is not None
    return schedule.equal_steps(problem.t_start, problem.t_end, time.count, time.size, checks)


def check_theta(theta: Array, checks: Checks) -> None:
    checks.require(
        (theta >= 0) & (theta <= 1),
        Status.INVALID_STEPS,
        "theta is {:g}, but must lie between 0 (explicit) and 1 (backward Euler).",
        theta,
    )


def _plan(
    problem: Heat, clock: Clock, theta: Array | None, checks: Checks
) -> tuple[Schedule, Array]:
    """The substeps, and how far each step is from a first-order one (0 to 1)."""
    if theta is not None:
        check_theta(theta, checks)
        smoothness = jnp.where(theta > 0.5, 2 * (1 - theta), 1.0) * jnp.ones_like(clock.lengths)
        return schedule.theta_schedule(clock, theta), smoothness
    tables = [f for f in fields_in(problem) if isinstance(f, Table) and f.over == "t"]
    jumps = jnp.concatenate([jnp.zeros(0), *(f.points[1:-1] for f in tables if is_stepped(f))])
    shares = schedule.damping(clock, jumps)
    return schedule.damped_schedule(clock, shares, len(jumps)), 1 - shares


def _require_unique(system: System, instants: Instant, checks: Checks) -> None:
    if system.held:
        return
    start = jax.tree.map(lambda array: array[0], instants)
    anchors = [system.reaction.at(start), *(e.area * e.coefficient.at(start) for e in system.open)]
    checks.require(
        jnp.stack([jnp.any(anchor != 0) for anchor in anchors]).any(),
        Status.NO_UNIQUE_SOLUTION,
        "The steady problem has no unique solution: both ends give only a flux, so any "
        "constant could be added to u. Make left or right Dirichlet, or Robin with a positive "
        "coefficient; or pin a point.",
    )
