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
from jax import Array

from jaxfem.assembly.conditions import Natural
from jaxfem.assembly.laws import Law
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.linalg.matrix import by_cell
from jaxfem.problem.fields import may_jump
from jaxfem.stepping.failures import Failure
from jaxfem.stepping.newton import NewtonResult
from jaxfem.tracing.arrays import choose
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.loops import iterate

_HEADWAY = 3e-5  # of |u| for each failure: at less, a run would use up about all of `max_steps`
_MAX_FAILURES = 200  # a switch that only slows u costs a few, and is then left behind
_RAMP = 1e-3  # of the range of u: the width that is advised
_OFF_ROUND = 1 - 1e-4  # well clear of round-off, yet hardly shorter
_STARTED_ON = 1e-6  # of |u|: a range below this shows only that u began on the switch
_SAME_ORDER = 100  # within this factor two sizes are alike, as a jump's rise is in any bracket
NOISE_ULPS = 1e3  # of a law's values, below which a difference between them may be round-off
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
    """The trial steps that have failed on a switch, less those that headway in u makes up for."""

    u: Array
    size: Array  # the largest |u| so far
    failures: Array

    @staticmethod
    def starting(u: Array) -> "Chatter":
        return Chatter(u=u, size=jnp.abs(u).max(axis=0), failures=jnp.zeros(u.shape[-1]))

    @property
    def is_endless(self) -> Array:
        return self.failures >= _MAX_FAILURES

    def after(self, u: Array, failure: Failure | None) -> "Chatter":
        if failure is None or not _rules_of_switches(failure.report):
            return self
        size = jnp.maximum(self.size, jnp.abs(u).max(axis=0))
        moves = jnp.abs(u - self.u) / jnp.where(size > 0, size, 1.0)
        forgiven = moves.max(axis=tuple(range(u.ndim - 1))) / _HEADWAY
        failures = jnp.maximum(self.failures - forgiven, 0) + is_cause(failure.report)
        return Chatter(u=u, size=size, failures=failures)


def off_round_times(failure: Failure | None) -> float:
    """A factor on the length of a trial step.

    With round data, u can reach a switch exactly at a round time. Round-off would then decide
    its side, and might do so one way in the trial and the other way in the march.
    """
    return _OFF_ROUND if failure is not None and _rules_of_switches(failure.report) else 1.0


def is_cause(report: Report) -> Array:
    """Whether a switch is why each lane failed."""
    return jnp.isin(report.index, np.array(_rules_of_switches(report), int))


def _rules_of_switches(report: Report) -> list[int]:
    return [index for index, (_, message) in enumerate(report.rules) if _STICKS in message]


def may_switch(system: System) -> bool:
    return bool(_volume_laws(system) or any(map(_surface_laws, system.natural)))


def check_heat(system: System, now: Instant, result: NewtonResult, checks: Checks) -> None:
    """Of one member of a `Heat` problem."""
    assert system.laws is not None
    extent, failed = system.laws.extent, result.converged == 0

    def check(name: str, law: Callable[[Array], Array], u: Array, step: Array) -> None:
        stuck, jump = jump_near(law, u, step, failed)
        span = jnp.maximum(jnp.abs(jump.high - extent.centre), extent.span)
        span = jnp.where(span > _STARTED_ON * jnp.abs(jump.high), span, extent.spread)
        require_unstuck(checks, stuck, name, jump, span, ending=_OR_A_TABLE)

    for law in _volume_laws(system):
        in_cells = (by_cell(v, law.cells.elements.degree) for v in (result.last, result.step))
        u, step = (law.cells.sampled(system.laws.values(jnp.stack(parts))) for parts in in_cells)
        check(law.name, functools.partial(law.at, now.t), u, step)
    for end in system.natural:
        for name, at in _surface_laws(end):
            u, step = (end.value(v[end.node]) for v in (result.last, result.step))
            check(name, functools.partial(at, now), u, step)


def _volume_laws(system: System) -> list[Law]:
    """Those that may jump. An integral over u takes a jump in its stride."""
    assert system.laws is not None
    laws = system.laws.producing + system.laws.reacting + system.laws.conducting
    return [law for law in laws if law.antiderivative is None and may_jump(law.field)]


def _surface_laws(end: Natural) -> list[tuple[str, Callable[[Instant, Array], Array]]]:
    """Those that may jump, each with its name."""
    if (surface := end.surface) is None:
        return []
    keys = [key for key, field in surface.fields.items() if may_jump(field)]
    return [(f"{surface.name} {key}", functools.partial(surface.at, key)) for key in keys]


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

    def halve(turn: Array, state: tuple[Bracket, Array]) -> tuple[Bracket, Array]:
        bracket, first_rise = state
        middle = (bracket.low + bracket.high) / 2
        points = jnp.stack([bracket.low, middle, bracket.high])
        values, slopes = jax.jvp(jax.vmap(law), (points,), (jnp.ones_like(points),))
        # Keep the half whose rise the slopes explain least.
        smooth = (slopes[:-1] + slopes[1:]) / 2 * jnp.diff(points, axis=0)
        left, right = jnp.abs(jnp.diff(values, axis=0) - smooth)
        lower = Bracket(low=bracket.low, high=middle, below=values[0], above=values[1])
        upper = Bracket(low=middle, high=bracket.high, below=values[1], above=values[2])
        first_rise = jnp.where(turn == 0, jnp.ptp(values, axis=0), first_rise)
        return choose(left > right, lower, upper), first_rise

    zeros = jnp.zeros_like(u)
    widest = Bracket(low=u - reach, high=u + reach, below=zeros, above=zeros)
    last, first_rise = iterate(lambda _: wanted, halve, (widest, zeros), floats.nmant)
    at_zero = jnp.abs(last.high) < _SAME_ORDER * floats.eps * reach
    last = last._replace(high=jnp.where(at_zero, 0.0, last.high))
    noise = NOISE_ULPS * floats.eps * jnp.abs(last.above)
    # The rise of a continuous law has shrunk with the bracket, and that of a pole has grown.
    has_lasted = last.rise > first_rise / _SAME_ORDER + noise
    return has_lasted & (last.rise < _SAME_ORDER * first_rise), last
