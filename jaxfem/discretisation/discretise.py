"""The first stage of a solve: from fields to arrays, with every check on the input.

It is compiled apart from the march, which therefore sees no function of x or of t.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.building import build_system, by_layer
from jaxfem.assembly.grid import Grid, given_grid, uniform_grid
from jaxfem.assembly.initial import Initial, initial_data
from jaxfem.assembly.sampler import Sampler
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.discretisation.data import caution_about_mesh, caution_about_steps
from jaxfem.discretisation.discrete import DiscreteProblem, Transient
from jaxfem.discretisation.options import Space, Time
from jaxfem.discretisation.output import levels_to_keep, only_level, output_grid
from jaxfem.discretisation.timing import make_timing
from jaxfem.problem.heat import GEOMETRIES
from jaxfem.problem.wave import Line, Wave
from jaxfem.stepping import wave
from jaxfem.tracing.cautions import unless_failed
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.pytree import changed


class Discretised(NamedTuple):
    discrete: DiscreteProblem
    report: Report  # of the first error in the input
    caution: Report  # of the first cause for a warning


@stage(title="the assembly")
def discretise(problem: Line, space: Space, time: Time | None, probes: Array | None) -> Discretised:
    checks = Checks()
    grid = make_grid(problem, space, checks)
    timing = None if time is None else make_timing(problem, time, checks)
    times = problem.t_start[None] if timing is None else timing.sample_times
    sampler = Sampler(grid, space.elements, times, checks)
    system = build_system(problem, sampler)
    origin, projects = sampler.instant(problem.t_start), time is not None and time.project
    if timing is None:
        _require_unique(system, origin, checks)
        output = output_grid(grid, probes, only_level(times), checks)
        transient = None
    else:
        kept = levels_to_keep(timing.grid, timing.options.times, checks)
        output = output_grid(grid, probes, kept, checks)
        initial = _initial(problem, projects, sampler, system, origin)
        steps = timing.steps(sampler.signals, kept, output.nodes(grid))
        transient = Transient(initial, steps, curvature=timing.curvature(kept))
    discrete = DiscreteProblem(
        grid=grid,
        system=system,
        output=output,
        signals=sampler.signals,
        origin=origin,
        transient=transient,
        elements=space.elements,
        has_unused_nodes=space.padded or (len(grid.contacts) > 0 and grid.degree > 1),
    )
    if not space.is_chosen:
        caution_about_mesh(problem, sampler, system.constraints.fixed, projects_start=projects)
    if timing is not None and not timing.options.is_chosen:
        caution_about_steps(problem, sampler, timing.schedule, is_plain=timing.is_plain)
    report = checks.report()
    return Discretised(discrete, report, unless_failed(sampler.cautions.report(), report.index))


def _initial(
    problem: Line, project: bool, sampler: Sampler, system: System, origin: Instant
) -> Initial | wave.Start | None:
    def data(name: str) -> Initial:
        capacity = by_layer(problem, "density" if isinstance(problem, Wave) else "capacity")
        return initial_data(getattr(problem, name), name, project, sampler, system, capacity)

    if isinstance(problem, Wave):
        return wave.Start(u=data("initial"), velocity=data("velocity"))
    if problem.initial is None:
        _require_unique(system, origin, sampler.checks)
        return None
    return data("initial")


def make_grid(problem: Line, space: Space, checks: Checks) -> Grid:
    pins = jnp.array([x for x, _ in problem.pinned], float)
    if space.counts is None:
        assert space.mesh is not None
        grid = given_grid(problem.domain, space.mesh, pins, checks, padded=space.padded)
    else:
        counts = jnp.asarray(space.counts)
        message = f"cells is {{:.0f}}, but each of the {len(counts)} layers needs one."
        checks.require(counts > 0, Status.INVALID_MESH, message, counts.sum())
        grid = uniform_grid(problem.domain, counts, space.size, pins, checks)
    return changed(grid, degree=space.elements.degree, exponent=GEOMETRIES.index(problem.geometry))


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
