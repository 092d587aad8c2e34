"""The first stage of a solve: from fields to arrays, with every check on the input.

It is compiled apart from the march, which therefore sees no function of x or of t.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly.building import build_system
from jaxfem.assembly.grid import Grid
from jaxfem.assembly.gridding import given_grid, graded_grid, uniform_grid, with_films
from jaxfem.assembly.initial import Initial, initial_data
from jaxfem.assembly.interfaces import what_parts
from jaxfem.assembly.mixing import Unmixed, mixed_start
from jaxfem.assembly.sampler import Sampler, by_layer
from jaxfem.assembly.system import System
from jaxfem.discretisation.data import caution_about_mesh, caution_about_steps
from jaxfem.discretisation.discrete import DiscreteProblem, Transient
from jaxfem.discretisation.options import Space, Time
from jaxfem.discretisation.output import levels_to_keep, only_level, output_grid
from jaxfem.discretisation.posedness import require_damped_gaps, require_repeating, require_unique
from jaxfem.discretisation.timing import make_timing
from jaxfem.problem.boundaries import has_film
from jaxfem.problem.heat import GEOMETRIES
from jaxfem.problem.layers import jumps_of, layers_of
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
def discretise(
    problem: Line,
    space: Space,
    time: Time | None,
    probes: Array | None,
    frequencies: Array | None = None,
) -> Discretised:
    """With no `time`, for the steady state; or for the oscillations at some `frequencies`."""
    checks = Checks()
    grid = make_grid(problem, space, checks)
    timing = None if time is None else make_timing(problem, time, checks)
    times = problem.t_start[None] if timing is None else timing.sample_times
    sampler = Sampler(grid, space.elements, times, checks)
    system = build_system(problem, sampler)
    origin, projects = sampler.instant(problem.t_start), time is not None and time.project
    if timing is None:
        require_unique(problem, system, sampler, frequencies)
        output = output_grid(grid, probes, only_level(times), checks)
        transient = None
    else:
        kept = levels_to_keep(timing.grid, timing.options.times, checks)
        output = output_grid(grid, probes, kept, checks)
        initial, unmixed = _initial(problem, projects, sampler, system)
        require_damped_gaps(problem, timing.options.weight, checks)
        steps = timing.steps(sampler.signals, kept, output.nodes(grid))
        mean = steps.mean_instant if problem.repeats else None
        transient = Transient(initial, steps, timing.curvature(kept), unmixed=unmixed, mean=mean)
    discrete = DiscreteProblem(
        grid=grid,
        system=system,
        output=output,
        signals=sampler.signals,
        origin=origin,
        transient=transient,
        elements=space.elements,
        has_unused_nodes=space.padded
        or any(grid.films)
        or (len(grid.contacts) > 0 and grid.degree > 1),
        layer_count=len(layers_of(problem.domain)),
    )
    if not space.is_chosen:
        caution_about_mesh(problem, sampler, system.constraints.fixed, projects_start=projects)
    if timing is not None and not timing.options.is_chosen:
        caution_about_steps(problem, sampler, timing.schedule, is_plain=timing.is_plain)
    report, caution = checks.report(), sampler.cautions.report()
    if (cut := problem._cut) is not None:
        report, caution = cut.report.then(report), cut.caution.then(caution)
    return Discretised(discrete, report, unless_failed(caution, report.index))


def _initial(
    problem: Line, project: bool, sampler: Sampler, system: System
) -> tuple[Initial | wave.Start | None, Unmixed | None]:
    def data(name: str) -> Initial:
        capacity = by_layer(problem, "density" if isinstance(problem, Wave) else "capacity")
        return initial_data(getattr(problem, name), name, project, sampler, system, capacity)

    if isinstance(problem, Wave):
        return wave.Start(u=data("initial"), velocity=data("velocity")), None
    if problem.initial is None:
        if problem.repeats:
            require_repeating(problem, system, sampler)
        require_unique(problem, system, sampler)
        return None, None
    if (feature := what_parts(problem)) is None:
        return data("initial"), None
    if project:
        raise ValueError(
            f"project_initial is not supported with {feature}. Leave it out: the start then "
            "holds the content of each layer and reservoir."
        )
    return mixed_start(problem, sampler, system)


def make_grid(problem: Line, space: Space, checks: Checks) -> Grid:
    pins, cut = jnp.array([x for x, _ in problem.pinned], float), problem._cut
    if space.counts is None:
        assert space.mesh is not None
        grid = given_grid(problem.domain, space.mesh, pins, checks, padded=space.padded)
    else:
        counts = jnp.asarray(space.counts)
        message = f"cells is {{:.0f}}, but each of the {len(counts)} layers needs one."
        checks.require(counts > 0, Status.INVALID_MESH, message, counts.sum())
        if cut is None:
            grid = uniform_grid(problem.domain, counts, space.size, pins, checks)
        else:
            grid = graded_grid(problem.domain, counts, space.size, pins, cut.finest, checks)
    grid = with_films(grid, left=has_film(problem.left), right=has_film(problem.right))
    layers = np.array(jumps_of(problem.domain), int)
    return changed(
        grid,
        degree=space.elements.degree,
        exponent=GEOMETRIES.index(problem.geometry),
        jumps=jnp.argmax(grid.layer == layers[:, None], axis=1) if len(layers) else None,
        readable_to=None if cut is None else cut.readable_to,
    )
