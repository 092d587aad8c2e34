"""The panels of the quadrature in `galerkin`: where they are cut, and what they may miss."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.adaptivity import meshing
from jaxfem.assembly import element
from jaxfem.assembly.grid import Grid
from jaxfem.discretisation import misses
from jaxfem.discretisation.data import data_of, section_along, sections_along_x, span_of
from jaxfem.problem.fields import Function, Laminate, Table, fields_in
from jaxfem.problem.heat import Heat
from jaxfem.tracing.anatomy import is_differentiated
from jaxfem.tracing.arrays import epsilon
from jaxfem.tracing.checks import Checks
from jaxfem.tracing.compiling import is_transformed

PANELS = 61  # in each layer; a prime, so that a kink left unsaid falls inside one
POINTS = 12  # of Gauss's rule in each panel
FIX = "List in `kinks` the points where it jumps, or some points across its narrow features."
_MAX_INTERFACES = 100_000
_MIN_CELLS = 64  # to which a mesh is padded, so that all small ones share a compilation
_DATA_RTOL = 1e-9  # for the four points of a cubic cell; `POINTS` then reach about round-off
_ROUND_OFF = 100  # in eps: the least tolerance that single precision is asked to meet


def cuts_for_data(problem: Heat) -> Array:
    """Where tables are not smooth; and, outside a transformation, a mesh for the functions."""
    cuts = _breaks(problem)
    if sections_along_x(problem) and not is_transformed() and meshing.has_sound_edges(problem):
        rtol = max(_DATA_RTOL, _ROUND_OFF * epsilon())
        mesh = meshing.mesh_for_data(problem, degree=3, rtol=rtol)
        cuts.append(jnp.asarray(meshing.padded(mesh, least=_MIN_CELLS)))
    return jnp.concatenate([jnp.zeros(0), *cuts])


def caution_about_panels(
    problem: Heat, grid: Grid, cuts: Array, kinks: Array, cautions: Checks
) -> None:
    """Of functions that the panels were not cut to fit. A jump moves its panels only as a kink."""
    layer = grid.layer[grid.locate((cuts[:-1] + cuts[1:]) / 2, "right")]
    for datum in (each for each in data_of(problem, "x") if isinstance(each.field, Function)):
        section, span = section_along(problem, datum, "x"), span_of(problem, datum.layers)
        left = jnp.clip(cuts[:-1], *span)
        panels = misses.Sampling(
            left=left,
            right=jnp.where(jnp.isin(layer, np.array(datum.layers)), cuts[1:], left),
            places=element.gauss(POINTS)[0],
            variable="x",
            what="points of the quadrature",
            fix=FIX,
            exponent=grid.exponent,
        )
        misses.caution_if_missed(cautions, section.values, datum.name, panels)
        fix = "List its place in `kinks`, written in terms of the same variable."
        followed = jnp.where(is_differentiated(kinks) > 0, kinks, jnp.nan)
        misses.caution_if_a_jump_moves(cautions, section, span, "x", fix, followed=followed)


def _breaks(problem: Heat) -> list[Array]:
    """Where tables and laminates are not smooth."""
    if not any(isinstance(field, Laminate) for field in fields_in(problem)):
        return [field.points for field in fields_in(problem) if isinstance(field, Table)]
    try:
        breaks = meshing.breaks_of(problem, _MAX_INTERFACES)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError):
        raise TypeError(
            "galerkin must count a Laminate's interfaces, so their places cannot be traced."
        ) from None
    if len(breaks) > _MAX_INTERFACES:
        raise ValueError(f"There are over {_MAX_INTERFACES} interfaces. Use homogenize.")
    return [jnp.asarray(breaks)]
