"""Make an unbounded body finite: cut it off beyond all reach, with an end that does not show."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly.sampler import initials
from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.discretisation.far_field import SteadyPart
from jaxfem.discretisation.reach import DECAY_LENGTHS, FURTHEST, Extent, Medium, Survey
from jaxfem.problem.boundaries import Boundary, Neumann
from jaxfem.problem.cut import Cut, Tail
from jaxfem.problem.fields import Function, Laminate, Table, evaluate, lift_functions
from jaxfem.problem.heat import Heat
from jaxfem.problem.layers import Layers, edges_of, solid_layers
from jaxfem.problem.wave import Line
from jaxfem.tracing.arguments import at_least_two
from jaxfem.tracing.arrays import choose
from jaxfem.tracing.checks import ALL_PASSED, Checks, Report, Status
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.pytree import changed

_GRADING = 300.0  # the reach over the length from which cells grow: a thirtieth of √(DT)
_FURTHEST_IF_STILL = 1e9  # in the user's units, where nothing else gives a length
_TRAVELS = 2.0  # |λ| over its real part: √2 in a still body, and more for a wave on a flow
_RADIANS_FOLLOWED, _SKINS_FOLLOWED = 12.0, 5e3  # of such a wave, and of any other, before a tail
_LEAST_SHARE = 0.6  # of the reach, short of which a cut could show by more than 1e-4 or so


def cut_off(problem: Heat, *, mesh: Any = None, frequencies: Array | None = None) -> Heat:
    """At the end of the `mesh`, if there is one. `frequencies` are those of a response."""
    if (layers := solid_layers(problem.domain)) and layers[-1]._stores_nothing:
        raise ValueError("An infinite Layer must store something. Give it a positive capacity.")
    end = None if mesh is None else at_least_two(mesh, "mesh")[-1]
    return _cut_off(lift_functions(problem), end, frequencies)


@stage(title="the reach")
def _cut_off(problem: Heat, given_end: Array | None, frequencies: Array | None) -> Heat:
    checks, cautions = Checks(), Checks()
    is_run = problem.t_end is not None and frequencies is None
    duration = _duration(problem) if is_run else jnp.zeros(())
    survey = Survey(problem, duration)
    u, surface = survey.values_of_u(), survey.surface
    medium = survey.medium(u)

    def extent(beyond: Array) -> Extent:
        if frequencies is not None:
            return _oscillation(survey, medium, frequencies, beyond)
        if problem.repeats:
            return _oscillation(survey, medium, 2 * np.pi / duration[None], beyond)
        reach = survey.covering(medium.travel(duration), beyond) if is_run else jnp.zeros(())
        return Extent(reach, jnp.where(reach > 0, reach / _GRADING, jnp.inf), jnp.asarray(True))

    near = extent(jnp.zeros(())).reach
    features = survey.features(jnp.where(near > 0, FURTHEST * near, _FURTHEST_IF_STILL), u)
    found, far, tail = extent(features.depth), None, _tail(survey, medium, frequencies)
    if problem.initial is None or frequencies is not None:
        start = survey.even_times if problem.repeats else problem.t_start[None]
        applies = jnp.asarray(True) if frequencies is None else jnp.any(frequencies == 0)
        far = SteadyPart(survey, survey.medium(u, start).mean_in_time(), applies)
        far.check(features, survey.sampled("source", u, start), checks)
        found = far.extent(found, features)
    is_exact = features.is_level & (tail is not None)
    if tail is not None and frequencies is not None:
        reach = jnp.minimum(found.reach, _enough_before(tail, frequencies))
        found = choose(is_exact, Extent(reach, found.finest, is_exact), found)

    # Where the data never level off, the end cannot be exact, and the outer half is a buffer.
    depth = (features.depth + found.reach) * jnp.where(features.is_level, 1, 2)
    end = surface + depth if given_end is None else given_end
    if given_end is not None:
        felt = jnp.where(found.is_level & ~is_exact, _LEAST_SHARE * found.reach, 0.0)
        needed = surface + _LEAST_SHARE * features.depth + felt
        _caution_if_short(cautions, end, needed, surface + depth)
    inner_half = jnp.where(features.is_level, end, (surface + end) / 2)
    radius = surface * (problem.geometry != "slab")
    lengths = jnp.stack([found.finest, depth / 2, features.depth / DECAY_LENGTHS, radius])
    cut = Cut(
        origin=surface + features.depth,
        finest=jnp.where(lengths > 0, lengths, jnp.inf).min(),
        readable_to=jnp.where(features.is_level & found.is_level, jnp.inf, inner_half),
        tail=tail,
        report=checks.report(),
        caution=cautions.report(),
    )
    right = _carrying_on(survey, end) if far is None else far.boundary(end)
    return changed(_ending_at(problem, end), right=right, _is_infinite=False, _cut=cut)


def _duration(problem: Heat) -> Array:
    """One that is not valid is left for the timing to tell of."""
    assert problem.t_end is not None
    length = problem.t_end - problem.t_start
    return jnp.where((length > 0) & jnp.isfinite(length), length, 1.0)


def _oscillation(survey: Survey, medium: Medium, frequencies: Array, beyond: Array) -> Extent:
    """The lowest frequency goes furthest, and the highest needs the finest cells."""
    moves = (frequencies > 0) & jnp.isfinite(frequencies)
    lowest = jnp.where(moves.any(), jnp.where(moves, frequencies, jnp.inf).min(), 1.0)
    highest = jnp.where(moves, frequencies, lowest).max()
    lengths = DECAY_LENGTHS / medium.decay(lowest).real
    reach = survey.covering(lengths.max(axis=(1, 2)), beyond)
    finest = 1 / jnp.abs(medium.decay(highest))[0].max()
    if survey.problem.repeats:  # whose data have harmonics
        finest = jnp.minimum(finest, reach / _GRADING)
    return Extent(
        jnp.where(moves.any(), reach, 0), jnp.where(moves.any(), finest, jnp.inf), jnp.asarray(True)
    )


def _tail(survey: Survey, medium: Medium, frequencies: Array | None) -> Tail | None:
    is_laminated = any(isinstance(field, Laminate) for field in survey.fields.values())
    if frequencies is None or survey.problem.geometry != "slab" or is_laminated:
        return None
    return Tail(*medium.far, source=survey.sampled("source", jnp.zeros(1))[-1].mean())


def _enough_before(tail: Tail, frequencies: Array) -> Array:
    """The tail is exact from any depth on, so the mesh is spared what would cost it most."""
    rates = tail.rate(frequencies)
    sizes = jnp.abs(jnp.where(rates == 0, 1.0, rates))
    # A wave on a flow needs even cells, which must be short beside k/v too, or they are upwinded.
    on_a_flow = _RADIANS_FOLLOWED / (sizes + jnp.abs(tail.advection) / tail.conductivity / 2)
    lengths = jnp.where(sizes > _TRAVELS * rates.real, on_a_flow, _SKINS_FOLLOWED / sizes)
    return jnp.where(rates == 0, jnp.inf, lengths).min()


def _carrying_on(survey: Survey, end: Array) -> Boundary:
    """An end that passes what `initial` conducts there, such as a geothermal gradient's flux."""
    problem = survey.problem
    initial = _extended(initials(problem)[-1][1], end)
    if not isinstance(initial, Function | Table):
        return Neumann(0.0)
    u, slope = jax.jvp(lambda x: evaluate(initial, x=x), (end,), (jnp.ones_like(end),))
    conductivity = _extended(survey.fields["conductivity"], end)
    flux = evaluate(conductivity, x=end, t=problem.t_start, u=u) * slope
    return Neumann(jnp.where(jnp.isfinite(flux), flux, 0.0))


def _ending_at(problem: Heat, end: Array) -> Heat:
    def extended(tree: Any) -> Any:
        return jax.tree.map(
            lambda f: _extended(f, end), tree, is_leaf=lambda f: isinstance(f, Table)
        )

    domain = problem.domain
    if isinstance(domain, Layers):
        last = changed(domain.parts[-1], thickness=end - edges_of(domain)[-2], _is_infinite=False)
        domain = changed(domain, parts=(*domain.parts[:-1], extended(last)))
    else:
        domain = domain[0], end
    shared = extended({name: getattr(problem, name) for name in (*problem.FIELDS, "initial")})
    return changed(problem, domain=domain, **shared)


def _extended(field: Any, end: Array) -> Any:
    """A table over x keeps its last value, or that before a last point at infinity."""
    if not isinstance(field, Table) or field.over != "x":
        return field
    is_open = field.points[-1] == jnp.inf
    last = jnp.where(is_open, field.points[-2], field.points[-1])
    stride = jnp.abs(end - field.points[0]) + jnp.abs(end - last)
    points = jnp.append(field.points.at[-1].set(last + is_open * stride), last + 2 * stride)
    value = jnp.where(is_open, field.values[-2], field.values[-1])
    return changed(field, points=points, values=jnp.append(field.values.at[-1].set(value), value))


def caution_about_reach(problem: Line, discrete: DiscreteProblem, values: Array) -> Report:
    """A law of u may have carried a disturbance further than the data foretold."""
    if problem._cut is None or problem.initial is None or not problem.is_nonlinear:
        return ALL_PASSED
    return _reach_in_hindsight(*lax.stop_gradient((problem, discrete, values)))


@stage(title="the reach")
def _reach_in_hindsight(problem: Heat, discrete: DiscreteProblem, values: Array) -> Report:
    assert problem._cut is not None
    cautions, survey, cut = Checks(), Survey(problem, _duration(problem)), problem._cut
    if not survey.depends_on_u:
        return cautions.report()
    output, solubility = discrete.output, discrete.system.solubility
    kept = values[:, output.columns_of(output.cells)]
    kept = jnp.where(discrete.grid.layer[output.cells, None] < 0, jnp.nan, kept)
    kept *= 1.0 if solubility is None else solubility[discrete.grid.last - 1]
    u = jnp.linspace(jnp.nanmin(kept), jnp.nanmax(kept), len(survey.values_of_u()))
    reach = survey.covering(survey.medium(u).travel(survey.duration), cut.origin - survey.surface)
    end = discrete.grid.vertices[-1]
    _caution_if_short(cautions, end, cut.origin + _LEAST_SHARE * reach, cut.origin + reach)
    return cautions.report()


def _caution_if_short(cautions: Checks, end: Array, needed: Array, advised: Array) -> None:
    cautions.require(
        ~(end < needed),
        Status.INVALID_MESH,
        "The unbounded body is cut off at x = {:g}, where its mesh ends, and a disturbance may "
        "get that far. Give a `mesh` that runs to x = {:g}.",
        *(end, advised),
    )
