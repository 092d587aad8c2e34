"""Tell when Newton's method has failed because u is stuck on a jump in a law of u.

A thermostat heats below its set point and not above, so it holds u there with a heat between
its two values. The law gives no such heat, and the equations then have no root on any step or
mesh. A ramp in place of the jump has one.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly.conditions import Surface
from jaxfem.assembly.laws import Law
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.linalg.matrix import by_cell
from jaxfem.problem.fields import Field, Function, is_stepped
from jaxfem.stepping.failures import Failure
from jaxfem.stepping.newton import NewtonResult
from jaxfem.tracing.arrays import choose
from jaxfem.tracing.checks import Checks, Report, Status

_HEADWAY = 3e-5  # of |u| for each failure: at less, a run would use up about all of `max_steps`
_MOST_FAILURES = 200
_RAMP = 1e-3  # of the range of u: the width that is advised
_STICKS = (
    " jumps from {0:g} to {1:g} at u = {2:.7g}, and u sticks on that switch, where neither value "
    "balances the heat. Make the jump a narrow ramp: in place of `u < {2:.7g}`, weigh the two "
    "values by `jnp.clip(({2:.7g} - u) / {3:.1g}, 0, 1)`"
)
_OR_A_TABLE = '; or give a Table over "u" whose interpolation is "linear".'


class Bracket(NamedTuple):
    """Two values of u at each place, and the law's values there."""

    low: Array
    high: Array
    below: Array
    above: Array

    @property
    def rise(self) -> Array:
        return jnp.abs(self.above - self.below)


class Chatter(NamedTuple):
    """The trial steps that have failed on a switch, less those that headway in u makes up for.

    A switch that only slows u costs a few, and is then left behind.
    """

    u: Array
    size: Array  # the largest |u| so far
    failures: Array

    @staticmethod
    def starting(u: Array) -> "Chatter":
        return Chatter(u, jnp.abs(u).max(axis=0), jnp.zeros(u.shape[-1]))

    @property
    def is_endless(self) -> Array:
        return self.failures >= _MOST_FAILURES

    def after(self, u: Array, failure: Failure | None) -> "Chatter":
        if failure is None or not _rules_of_switches(failure.report):
            return self
        size = jnp.maximum(self.size, jnp.abs(u).max(axis=0))
        moves = jnp.abs(u - self.u) / jnp.where(size > 0, size, 1.0)
        forgiven = moves.max(axis=tuple(range(u.ndim - 1))) / _HEADWAY
        return Chatter(u, size, jnp.maximum(self.failures - forgiven, 0) + is_cause(failure.report))


def off_round_times(failure: Failure | None) -> float:
    """A factor on the length of a trial step.

    With round data, u can reach a switch exactly at a round time. Round-off would then decide
    its side, and might do so one way in the trial and the other way in the march.
    """
    return 1 - 1e-4 if failure is not None and _rules_of_switches(failure.report) else 1.0


def is_cause(report: Report) -> Array:
    """Whether a switch is why each lane failed."""
    return jnp.isin(report.index, np.array(_rules_of_switches(report), int))


def _rules_of_switches(report: Report) -> list[int]:
    return [index for index, (_, message) in enumerate(report.rules) if _STICKS in message]


def may_switch(system: System) -> bool:
    return bool(_volume_laws(system) or _surface_laws(system))


def check_heat(system: System, now: Instant, search: NewtonResult, checks: Checks) -> None:
    """Of one member of a `Heat` problem."""
    assert system.laws is not None
    extent, failed = system.laws.extent, search.converged == 0

    def check(name: str, law: Callable[[Array], Array], u: Array, step: Array) -> None:
        stuck, jump = jump_near(law, u, step, failed)
        span = jnp.maximum(jnp.abs(jump.high - extent.centre), extent.span)
        span = jnp.where(span > 1e-6 * jnp.abs(jump.high), span, extent.spread)  # u began on it
        require_unstuck(checks, stuck, name, jump, span, ending=_OR_A_TABLE)

    for law in _volume_laws(system):
        u, step = (
            law.cells.sampled(jnp.stack(by_cell(vector, law.cells.elements.degree)))
            for vector in (search.last, search.step)
        )
        check(law.name, functools.partial(law.at, now.t), u, step)
    for node, surface, name in _surface_laws(system):
        at_end = functools.partial(surface.at, name, now)
        check(f"{surface.name} {name}", at_end, search.last[node], search.step[node])


def _volume_laws(system: System) -> list[Law]:
    """Those that may jump. An integral over u takes a jump in its stride."""
    assert system.laws is not None
    laws = system.laws.producing + system.laws.reacting + system.laws.conducting
    return [law for law in laws if law.primitive is None and _may_jump(law.field)]


def _surface_laws(system: System) -> list[tuple[Array, Surface, str]]:
    return [
        (end.node, end.surface, name)
        for end in system.natural
        if end.surface is not None
        for name, field in end.surface.fields.items()
        if _may_jump(field)
    ]


def _may_jump(field: Field | None) -> bool:
    if isinstance(field, Function):
        return field.program is not None and field.program.may_jump
    return field is not None and is_stepped(field)


def require_unstuck(
    checks: Checks, stuck: Array, name: str, jump: Bracket, span: Array, ending: str
) -> None:
    quoted = jump.below, jump.above, jump.high, _RAMP * span
    checks.require(~stuck, Status.NOT_CONVERGED, name + _STICKS + ending, *quoted)


def jump_near(
    law: Callable[[Array], Array], u: Array, step: Array, wanted: Array
) -> tuple[Array, Bracket]:
    """Whether `law` jumps within a `step` of u, place by place, and where. Free if not `wanted`."""
    floats = jnp.finfo(u.dtype)
    reach = jnp.maximum(jnp.abs(step), floats.eps**0.5 * jnp.abs(u))

    def halve(state: tuple[Bracket, Array, Array]) -> tuple[Bracket, Array, Array]:
        (low, high, _, _), whole, rounds = state
        middle = (low + high) / 2
        points = jnp.stack([low, middle, high])
        values, slopes = jax.jvp(jax.vmap(law), (points,), (jnp.ones_like(points),))
        # Keep the half whose rise the slopes explain least.
        smooth = (slopes[:-1] + slopes[1:]) / 2 * jnp.diff(points, axis=0)
        left, right = jnp.abs(jnp.diff(values, axis=0) - smooth)
        halves = Bracket(low, middle, *values[:2]), Bracket(middle, high, *values[1:])
        whole = jnp.where(rounds == 0, jnp.ptp(values, axis=0), whole)
        return choose(left > right, *halves), whole, rounds + 1

    nothing = jnp.zeros_like(u)
    start = Bracket(u - reach, u + reach, nothing, nothing), nothing, jnp.zeros((), int)
    last, whole, _ = lax.while_loop(lambda s: wanted & (s[2] < floats.nmant), halve, start)
    # The rise of a continuous law has shrunk with the bracket, and that of a pole has grown.
    at_zero = jnp.abs(last.high) < 100 * floats.eps * reach
    last = last._replace(high=jnp.where(at_zero, 0.0, last.high))
    noise = 1e3 * floats.eps * jnp.abs(last.above)
    return (last.rise > whole / 100 + noise) & (last.rise < 100 * whole), last
