"""What the cells of a rectangle miss of its functions, as a caution."""

import functools
from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly import element
from jaxfem.discretisation import misses
from jaxfem.discretisation.misses import Sampling
from jaxfem.discretisation.sections import Section, section_of, spread_over
from jaxfem.problem.fields import Function
from jaxfem.problem.poisson import SIDES, Poisson2D
from jaxfem.rectangle.assembly import ALONG
from jaxfem.tracing.checks import Checks, Report
from jaxfem.tracing.pytree import changed

# Where a function is no product of one of x and one of y, it costs lines × points to look at.
_LINES, _POINTS_ON_A_LINE = 89, 256
_MORE_CELLS = "Use more cells there."
_RAMP = "Write the jump as a ramp a few cells wide, such as a tanh."


def caution_about_cells(problem: Poisson2D, axes: tuple[Array, ...], *, trapezoid: bool) -> Report:
    cautions, (gauss_points, _) = Checks(), element.gauss(2)
    for variable, axis, across in zip("xy", axes, axes[::-1], strict=True):
        cells = Sampling(axis[:-1], axis[1:], gauss_points, variable, "cells", _MORE_CELLS)
        for key, section in _sections(problem, variable, across):
            places = misses.ENDS if trapezoid or key == "value" else gauss_points
            points = _POINTS_ON_A_LINE if section.needs_probes else cells.points
            values = functools.partial(_mean_across, section, is_conductivity=key == "conductivity")
            sampling = changed(cells, places=places, points=points)
            is_level = key in ("value", "ambient")
            misses.caution_if_missed(cautions, values, section.name, sampling, is_level=is_level)
            misses.caution_if_a_jump_moves(cautions, section, (axis[0], axis[-1]), variable, _RAMP)
    return cautions.report()


def _mean_across(section: Section, points: Array, *, is_conductivity: bool) -> Array:
    values = section.values(points)
    if is_conductivity and (section.needs_probes or not section.others):
        values = jnp.concatenate([values, 1 / values], axis=1)  # a thin barrier is a resistance
    return values.mean(axis=2, keepdims=True)


def _sections(problem: Poisson2D, variable: str, across: Array) -> Iterator[tuple[str, Section]]:
    """Each function of `variable`, on lines that cross the other axis, after its keyword."""
    along = "xy".index(variable)
    lines = spread_over(across[0], across[-1], count=_LINES)
    data = [(key, key, getattr(problem, key), lines) for key in ("conductivity", "source")]
    for side, boundary in enumerate(problem.sides):
        if ALONG[side] == along:
            title, line = f"The {SIDES[side]} {type(boundary).__name__}", across[-(side % 2)]
            data += [(k, f"{title} {k}", f, line[None]) for k, f in vars(boundary).items()]
    for key, name, field, probes in data:
        if isinstance(field, Function) and variable in field.variables:
            yield key, section_of(field, variable, name, **{"yx"[along]: probes})
