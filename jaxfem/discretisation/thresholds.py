"""Jumps in a law of u. They move with the solution, and its derivatives do not see them move."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly.antiderivative import Extent
from jaxfem.discretisation import misses
from jaxfem.discretisation.data import Datum, data_of, section_along
from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.problem.fields import Table, may_jump, variables_of
from jaxfem.problem.wave import Line
from jaxfem.tracing.anatomy import is_differentiated
from jaxfem.tracing.checks import ALL_PASSED, Checks, Report
from jaxfem.tracing.compiling import is_transformed, stage

USE_A_RAMP = "Write the jump as a ramp that is wider than the change in u over a cell or a step."
_USE_A_TABLE = 'Write it as a Table over "u" with interpolation="previous".'


def caution_about_thresholds(problem: Line, discrete: DiscreteProblem, values: Array) -> Report:
    """`values` are those that the march kept."""
    if not is_transformed() or not any(map(_may_jump, data_of(problem, "u"))):
        return ALL_PASSED
    laws, output = discrete.system.laws, discrete.output
    kept_all = output.probes is None and output.has_every_level
    return _caution(problem, values, None if laws is None else laws.extent, kept_all=kept_all)


@stage("kept_all")
def _caution(problem: Line, values: Array, extent: Extent | None, kept_all: bool) -> Report:
    cautions, span = Checks(), _span_of_u(*lax.stop_gradient((values, extent)), kept_all)
    u_moves = is_differentiated(values) > 0
    for datum in filter(_may_jump, data_of(problem, "u")):
        if isinstance(datum.field, Table):
            places, jumps = datum.field.points[1:], jnp.diff(datum.field.values) != 0
            moves = u_moves | (is_differentiated(places) > 0)
            lost = moves & jumps & (places > span[0]) & (places < span[1])
            misses.caution_of_lost_derivative(cautions, lost, places, datum.name, "u", USE_A_RAMP)
            continue
        is_integrated = _is_integrated(datum)
        misses.caution_if_a_jump_moves(
            cautions,
            section_along(problem, datum, "u"),
            span,
            "u",
            _USE_A_TABLE if is_integrated else USE_A_RAMP,
            all_move=False if is_integrated else u_moves,
        )
    return cautions.report()


def _may_jump(datum: Datum) -> bool:
    return may_jump(datum.field) and not (isinstance(datum.field, Table) and _is_integrated(datum))


def _is_integrated(datum: Datum) -> bool:
    """Over u, which follows a jump as u moves; but for a function, not as its threshold does."""
    return datum.key in ("conductivity", "capacity") and variables_of(datum.field) == ("u",)


def _span_of_u(values: Array, extent: Extent | None, kept_all: bool) -> tuple[Array, Array]:
    """What was kept; or if that is not the whole run, a generous guess from it and the data."""
    low, high = jnp.nanmin(values), jnp.nanmax(values)
    if kept_all:
        return low, high
    if extent is not None:
        low = jnp.minimum(low, extent.centre - extent.span / 2)
        high = jnp.maximum(high, extent.centre + extent.span / 2)
    return low - (high - low) / 2, high + (high - low) / 2
