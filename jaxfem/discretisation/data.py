"""The data of a problem on a line that a scheme only samples, and the cautions about them."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly import element
from jaxfem.assembly.forms import Cells
from jaxfem.assembly.sampler import Sampler
from jaxfem.discretisation import misses
from jaxfem.discretisation.misses import Sampling
from jaxfem.discretisation.sections import Section, section_of, spread_over
from jaxfem.problem.fields import (
    Field,
    Function,
    Table,
    evaluate,
    is_stepped,
    may_jump,
    variables_of,
)
from jaxfem.problem.layers import Layer, Layers, layers_of, solid_layers
from jaxfem.problem.wave import Line, Wave
from jaxfem.stepping.schedule import Schedule
from jaxfem.tracing.arrays import roundoff

_HEATS = ("source", "flux", "point_sources")  # whose integral is what matters
_LEVELS = ("initial", "value", "ambient", "pinned")  # whose zero means nothing
_STARTS = ("initial", "velocity")
_AS_A_TABLE = ' A jump is exact if written as a Table with interpolation="previous".'
_PROBED_RISE = 10  # a law is probed up to 1 + |u|/10 above `initial`, where u may well go


@dataclasses.dataclass(frozen=True)
class Datum:
    name: str  # as messages give it
    key: str  # of the argument that it was given as
    field: Field
    layers: list[int] | None = None  # that it fills, if it belongs to the volume


def data_of(problem: Line, variable: str) -> list[Datum]:
    """Each field that depends on `variable`."""
    return [datum for datum in _data(problem) if variable in variables_of(datum.field)]


def sections_along_t(problem: Line) -> tuple[Section, ...]:
    """One for each function of t."""
    data = (datum for datum in data_of(problem, "t") if isinstance(datum.field, Function))
    return tuple(section_along(problem, datum, "t") for datum in data)


def sections_along_x(problem: Line) -> list[tuple[Section, tuple[Array, Array]]]:
    """One for each function of x, with its span."""
    return [
        (section_along(problem, datum, "x"), span_of(problem, datum.layers))
        for datum in data_of(problem, "x")
        if isinstance(datum.field, Function)
    ]


def span_of(problem: Line, layers: list[int] | None = None) -> tuple[Array, Array]:
    """Of the domain, or from the first of some layers to the last."""
    if not isinstance(problem.domain, Layers):
        return problem.domain
    sizes = [part.thickness for part in problem.domain.parts if isinstance(part, Layer)]
    first, last = (layers[0], layers[-1] + 1) if layers else (0, len(sizes))
    return sum(sizes[:first], problem.domain.start), sum(sizes[:last], problem.domain.start)


def caution_about_steps(problem: Line, sampler: Sampler, plan: Schedule, is_plain: bool) -> None:
    """The θ-scheme and Newmark's are plain: they sample a linear table like any function."""
    # The lag of the θ-scheme is its ordinary error, which whoever gives θ has asked for.
    lateness = jnp.zeros_like(plan.length) if is_plain else plan.lateness - 0.5
    for datum in data_of(problem, "t"):
        is_heat = datum.key in _HEATS and not isinstance(problem, Wave)
        is_table = isinstance(datum.field, Table)
        if is_stepped(datum.field) or (is_table and is_heat and not is_plain):
            continue
        fix = "Take more steps, or leave `steps` out."
        if _could_be_a_table(datum.field):
            fix += _AS_A_TABLE
        if is_table and is_heat:
            fix += " Without `theta`, a Table of heat is integrated exactly."
        misses.caution_if_missed(
            sampler.cautions,
            _values_along(problem, datum, "t"),
            datum.name,
            Sampling(plan.start, plan.end, misses.ENDS, variable="t", what="steps", fix=fix),
            is_level=datum.key in _LEVELS,
            lateness=lateness if is_heat else None,
            knots=_knots(datum),
        )
    for section in sections_along_t(problem):
        fix = 'Leave `steps` out, or write the jump as a Table with interpolation="previous".'
        span = plan.start[0], plan.end[-1]
        misses.caution_if_a_jump_moves(sampler.cautions, section, span, "t", fix)


def caution_about_mesh(
    problem: Line,
    sampler: Sampler,
    fixed: Array,
    projects_start: bool = False,
    unread: tuple[str, ...] = (),
) -> None:
    """Fields whose keys are `unread` play no part in the result."""
    for datum in (each for each in data_of(problem, "x") if each.key not in unread):
        cells = sampler.cells(datum.layers)
        places = _places(datum, cells, projects_start=projects_start)
        if places is None:
            continue
        fix = "Use more cells there, or leave the mesh for `solve` to choose."
        if _could_be_a_table(datum.field) and not cells.elements.trapezoid:
            fix += _AS_A_TABLE
        if cells.elements.trapezoid and isinstance(datum.field, Table):
            fix = 'Use more cells there, or quadrature="gauss".'
        is_start = datum.key in _STARTS
        left, right = _inner_ends(sampler, fixed) if is_start else (cells.left, cells.right)
        right = jnp.where(cells.filled, right, left)
        values = _values_along(problem, datum, "x")
        if datum.key in ("conductivity", "stiffness") and variables_of(datum.field) == ("x",):
            values = functools.partial(_with_reciprocal, values)  # a thin barrier is a resistance
        misses.caution_if_missed(
            sampler.cautions,
            values,
            datum.name,
            Sampling(left, right, places, "x", what="cells", fix=fix, exponent=cells.exponent),
            is_level=datum.key in _LEVELS,
            knots=_knots(datum) if is_start else None,
        )
        if isinstance(datum.field, Function):
            fix = 'Write the jump as a Table with interpolation="previous", or as Layers.'
            section, span = section_along(problem, datum, "x"), span_of(problem, datum.layers)
            misses.caution_if_a_jump_moves(sampler.cautions, section, span, "x", fix)


def _knots(datum: Datum) -> Array | None:
    field = datum.field
    return field.points if isinstance(field, Table) and not is_stepped(field) else None


def _could_be_a_table(field: Field) -> bool:
    return isinstance(field, Function) and may_jump(field) and len(field.variables) == 1


def _inner_ends(sampler: Sampler, fixed: Array) -> tuple[Array, Array]:
    """The cells' ends, drawn in at a contact or a constrained node, where `initial` may jump."""
    grid, cells = sampler.grid, sampler.cells()
    free = fixed[:: grid.degree].at[grid.contacts].set(True).at[grid.contacts + 1].set(True)
    nudge = 2 * free * roundoff(grid.vertices[0], grid.vertices[-1])
    return cells.left + nudge[:-1], cells.right - nudge[1:]


def _places(datum: Datum, cells: Cells, projects_start: bool) -> np.ndarray | None:
    """Where each cell samples the field; or None if it is integrated exactly."""
    is_start, is_function = datum.key in _STARTS, isinstance(datum.field, Function)
    if cells.elements.trapezoid and not (is_start and projects_start):
        # The sampler has a caution of its own about a laminate in the volume.
        return misses.ENDS if is_start or is_function or isinstance(datum.field, Table) else None
    if is_start and not projects_start:
        return None if is_stepped(datum.field) else np.array(element.NODES[cells.elements.degree])
    return cells.rule.points if is_function else None


def _with_reciprocal(values: Callable[[Array], Array], points: Array) -> Array:
    return jnp.concatenate([values(points), 1 / values(points)], axis=1)


def _values_along(problem: Line, datum: Datum, variable: str) -> Callable[[Array], Array]:
    if isinstance(datum.field, Function):
        return section_along(problem, datum, variable).values
    return lambda points: evaluate(datum.field, **{variable: points})[:, None, None]


def section_along(problem: Line, datum: Datum, variable: str) -> Section:
    assert isinstance(datum.field, Function)
    end = problem.t_start if problem.t_end is None else problem.t_end
    probes = {
        "x": spread_over(*span_of(problem, datum.layers)),
        "t": spread_over(problem.t_start, end, order=2),
    }
    if "u" in datum.field.variables and variable != "u":
        u = jnp.zeros(()) if problem.initial is None else evaluate(problem.initial, x=probes["x"])
        probes["u"] = u + spread_over(jnp.zeros(()), 1 + jnp.abs(u).max() / _PROBED_RISE, order=3)
    return section_of(datum.field, variable, datum.name, **probes)


def _data(problem: Line) -> Iterator[Datum]:
    layers = layers_of(problem.domain)
    for key in problem.FIELDS:
        shared = [i for i, fields in enumerate(layers) if key not in fields]
        if shared and getattr(problem, key) is not None:
            yield Datum(name=key, key=key, field=getattr(problem, key), layers=shared)
        for i, fields in enumerate(layers):
            if key in fields:
                yield Datum(f"The {key} of layer {i + 1}", key=key, field=fields[key], layers=[i])
    for key in _STARTS:
        if getattr(problem, key, None) is None:
            continue
        own = [layer.initial for layer in solid_layers(problem.domain)]
        shared = [i for i, field in enumerate(own) if field is None]
        if len(shared) == len(own):
            yield Datum(name=key, key=key, field=getattr(problem, key))
        elif shared:
            yield Datum(name=key, key=key, field=getattr(problem, key), layers=shared)
        for i, field in enumerate(own):
            if field is not None:
                yield Datum(f"The {key} of layer {i + 1}", key=key, field=field, layers=[i])
    for side, end in {"left": problem.left, "right": problem.right}.items():
        for key, field in vars(end).items():
            if not isinstance(field, bool | None):
                yield Datum(f"The {side} {type(end).__name__} {key}", key=key, field=field)
    for key in ("point_sources", "pinned"):
        for number, (_, field) in enumerate(getattr(problem, key)):
            yield Datum(f"{key}[{number}]", key=key, field=field)
