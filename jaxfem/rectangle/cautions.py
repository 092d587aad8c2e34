"""What the cells of a rectangle miss of its functions, as a caution."""

import dataclasses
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

# Where a function is no product of one of x and one of y, it costs lines × points to look at.
_LINES, _POINTS_ON_A_LINE = 89, 256


def caution_about_cells(problem: Poisson2D, axes: tuple[Array, ...], trapezoid: bool) -> Report:
    cautions = Checks()
    for key, section, along in _sections(problem, axes):
        axis, variable = axes[along], "xy"[along]
        places = misses.ENDS if trapezoid or key == "value" else element.gauss(2)[0]
        cells = Sampling(axis[:-1], axis[1:], places, variable, "cells", "Use more cells there.")
        if section.needs_probes:
            cells = dataclasses.replace(cells, points=_POINTS_ON_A_LINE)
        values = functools.partial(_mean_across, section, key == "conductivity")
        is_level = key in ("value", "ambient")
        misses.caution_if_missed(cautions, values, section.name, cells, is_level=is_level)
        fix = "Write the jump as a ramp a few cells wide, such as a tanh."
        misses.caution_if_a_jump_moves(cautions, section, (axis[0], axis[-1]), variable, fix)
    return cautions.report()


def _mean_across(section: Section, is_conductivity: bool, points: Array) -> Array:
    values = section.values(points)
    if is_conductivity and (section.needs_probes or not section.others):
        values = jnp.concatenate([values, 1 / values], axis=1)  # a thin barrier is a resistance
    return values.mean(axis=2, keepdims=True)


def _sections(problem: Poisson2D, axes: tuple[Array, ...]) -> Iterator[tuple[str, Section, int]]:
    """Each function along each axis that it varies along, with the key that it was given as."""
    for along in (0, 1):
        variable, other, across = "xy"[along], "yx"[along], axes[1 - along]
        lines = spread_over(across[0], across[-1], count=_LINES)
        data = [(key, key, getattr(problem, key), lines) for key in ("conductivity", "source")]
        for side, boundary in enumerate(problem.sides):
            if ALONG[side] == along:
                title, line = f"The {SIDES[side]} {type(boundary).__name__}", across[-(side % 2)]
                data += [(k, f"{title} {k}", f, line[None]) for k, f in vars(boundary).items()]
        for key, name, field, probes in data:
            if isinstance(field, Function) and variable in field.variables:
                yield key, section_of(field, variable, name, **{other: probes}), along
