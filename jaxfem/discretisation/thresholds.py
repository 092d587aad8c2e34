"""Jumps in a law of u. They move with the solution, and its derivatives do not see them move."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfem.discretisation import misses
from jaxfem.discretisation.data import Datum, data_of, section_along
from jaxfem.problem.fields import Function, Table, is_stepped, variables_of
from jaxfem.problem.wave import Line
from jaxfem.solution.history import History
from jaxfem.tracing.anatomy import is_differentiated
from jaxfem.tracing.checks import Checks, Report
from jaxfem.tracing.compiling import stage

USE_A_RAMP = "Write the jump as a ramp that is wider than the change in u over a cell or a step."
_USE_A_TABLE = 'Write it as a Table over "u" with interpolation="previous".'


def has_thresholds(problem: Line) -> bool:
    """Whether any law of u may have a jump that derivatives would miss."""
    return any(_may_jump(datum) for datum in data_of(problem, "u"))


@stage()
def caution_about_thresholds(problem: Line, history: History) -> Report:
    cautions, span = Checks(), _span_of_u(history)
    u_moves = is_differentiated(history.values) > 0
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
    if isinstance(datum.field, Function):
        return datum.field.program is not None and datum.field.program.may_jump
    return is_stepped(datum.field) and not _is_integrated(datum)


def _is_integrated(datum: Datum) -> bool:
    """Over u, which follows a jump as u moves; but for a function, not as its threshold does."""
    return datum.key in ("conductivity", "capacity") and variables_of(datum.field) == ("u",)


def _span_of_u(history: History) -> tuple[Array, Array]:
    """What was kept; or if that is not the whole run, a generous guess from it and the data."""
    values, discrete = lax.stop_gradient((history.values, history.discrete))
    low, high = jnp.nanmin(values), jnp.nanmax(values)
    if discrete.output.probes is None and (discrete.output.whole or discrete.transient is None):
        return low, high
    if discrete.system.laws is not None:
        extent = discrete.system.laws.extent
        low = jnp.minimum(low, extent.centre - extent.span / 2)
        high = jnp.maximum(high, extent.centre + extent.span / 2)
    return low - (high - low) / 2, high + (high - low) / 2
