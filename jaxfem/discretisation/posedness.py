"""Checks that a problem has one solution, and that the scheme can find it."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly.sampler import Sampler
from jaxfem.assembly.system import System
from jaxfem.discretisation.data import data_of, span_of
from jaxfem.discretisation.sections import spread_over
from jaxfem.problem.boundaries import Neumann
from jaxfem.problem.fields import Function, Table, is_stepped, variables_of
from jaxfem.problem.heat import Heat
from jaxfem.problem.layers import solid_layers
from jaxfem.problem.wave import Line
from jaxfem.tracing.arrays import SOUND_DIGITS
from jaxfem.tracing.checks import Checks, Status

_SAMPLES = 500  # of a function, in a period
_MISMATCH = 1e-3  # of the data's variation: lets a period be written to five digits
_HOLD_AN_END = "Make left or right Dirichlet, or Robin with a positive coefficient; or pin a point."
_AT_REST = "A frequency of 0 asks for the steady state: leave it out, or mend that."
_NOT_UNIQUE = (
    "The steady problem has no unique solution: both ends give only a flux, so any constant could "
    f"be added to u. {_HOLD_AN_END}"
)
_NOT_BOUNDED = (
    "The steady problem has no bounded solution: an inflow into this unbounded body raises u for "
    "ever, and with none, any constant would do. Give initial and t_end; or a reaction, or a "
    "surface that is Dirichlet or Robin."
)
_NOWHERE_TO_GO = (
    "There is no periodic state, or no unique one: both ends give only a flux, so a net inflow has "
    "nowhere to go, and with none, any constant could be added to u. Make an end Dirichlet or "
    "Robin, or add a reaction; or, for the oscillation alone, use response."
)


def require_unique(
    problem: Line, system: System, sampler: Sampler, frequencies: Array | None = None
) -> None:
    """Of a steady state or a periodic one: something must hold u, or draw on it.

    Of an oscillation, only at a frequency of 0.
    """
    laws = system.laws
    sinks = laws and (laws.producing or laws.reacting or any(end.surface for end in system.natural))
    if system.essential or sinks:
        return

    def is_anchored(t: Array) -> Array:
        now = sampler.instant(t)
        ends = [] if is_closed(problem) else system.natural
        anchors = [system.reaction.at(now), *(e.area * e.coefficient.at(now) for e in ends)]
        return jnp.stack([jnp.any(anchor != 0) for anchor in anchors]).any()

    if problem.repeats:
        holds, message = lax.map(is_anchored, sampler.times).any(), _NOWHERE_TO_GO
    else:
        holds = is_anchored(problem.t_start)
        message = _NOT_UNIQUE if problem._cut is None else _NOT_BOUNDED
    if frequencies is not None:
        holds, message = holds | jnp.all(frequencies != 0), f"{_AT_REST} {message}"
    sampler.checks.require(holds, Status.NO_UNIQUE_SOLUTION, message)


def is_closed(problem: Line) -> bool:
    """Whether both ends give the total flux, so that not even a flow takes anything out."""
    return all(isinstance(end, Neumann) and end.total for end in (problem.left, problem.right))


def require_repeating(problem: Heat, system: System, sampler: Sampler) -> None:
    """A stepped table may jump as it starts again. All other data must carry on as they began."""
    start, end = lax.stop_gradient((sampler.times[0], sampler.times[-1]))
    for datum in data_of(problem, "t"):
        field = lax.stop_gradient(datum.field)
        if isinstance(field, Table) and not is_stepped(field):
            first, last = field(start), field(end)
            sampler.checks.require(
                jnp.abs(last - first) <= _allowed(field.values, jnp.ptp(field.values)),
                Status.INVALID_FIELD,
                f"{datum.name} does not repeat: it is {{:g}} at t_start and {{:g}} at t_end, and "
                'initial="periodic" needs one whole period. End the Table on its first value, or '
                'for a jump use interpolation="previous".',
                *(first, last),
            )
        elif isinstance(field, Function):
            at = {"x": spread_over(*span_of(problem, datum.layers))[:, None]}
            if system.laws is not None:
                extent = system.laws.extent
                at["u"] = extent.centre + extent.spread * spread_over(jnp.zeros(1), jnp.ones(1), 2)
            t = spread_over(start, end, count=_SAMPLES)
            first, second = (
                field(t=each, **lax.stop_gradient(at)) for each in (t, t + end - start)
            )
            variation = jnp.nanmean(jnp.abs(first - first.mean(axis=1, keepdims=True)))
            sampler.checks.require(
                ~(jnp.nanmean(jnp.abs(second - first)) > _allowed(first, variation)),
                Status.INVALID_FIELD,
                f"{datum.name} does not repeat after t_end - t_start = {{:g}}, as "
                'initial="periodic" needs. Make the run a whole period long; or, if the function '
                "describes one period, write it in terms of t % period.",
                end - start,
            )


def _allowed(values: Array, variation: Array) -> Array:
    noise = jnp.finfo(values.dtype).eps ** SOUND_DIGITS * jnp.nanmax(jnp.abs(values))
    return _MISMATCH * variation + noise


def require_damped_gaps(problem: Line, theta: Array | None, checks: Checks) -> None:
    """A layer that was not known to store nothing starts out of step, and would ring for ever."""
    if theta is None or any(layer._stores_nothing for layer in solid_layers(problem.domain)):
        return
    own = (layer.fields.get("capacity") for layer in solid_layers(problem.domain))
    constant = [c for c in own if c is not None and not variables_of(c)]
    checks.require(
        (jnp.array(jax.tree.leaves(constant), float) != 0) | (theta == 1),
        Status.INVALID_FIELD,
        "A Layer's capacity is traced and is 0, which a plain theta below 1 does not support. "
        "Leave `theta` out, or give the capacity as a plain 0.",
    )
