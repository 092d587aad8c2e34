"""The heat equation, in the form that error control takes."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly.initial import Initial
from jaxfem.assembly.signals import Signal, instant_at
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.stepping import failures, heat
from jaxfem.stepping.loop import Substep
from jaxfem.stepping.substeps import Content, HeatBudget, make_stepper
from jaxfem.tracing.checks import Report
from jaxfem.tracing.members import lane_by_lane, lane_count, widen
from jaxfem.tracing.pytree import pytree


@pytree
class StagedHeat:
    system: System
    initial: Initial | None
    origin: Instant
    signals: tuple[Signal, ...]

    def begin(self, solver: str, lanes: int) -> heat.State:
        return heat.begin(solver, self.system, self.initial, self.origin, lanes)

    def stages(self, solver: str, t: Array, length: Array) -> "_Stages":
        return _Stages(solver, self, t, length)


class _Stages:
    def __init__(self, solver: str, equations: StagedHeat, t: Array, length: Array) -> None:
        self.signals, self.length = equations.signals, length
        self.stepper = make_stepper(solver, equations.system, self._to(t), equal=True)

    def content(self, u: Array) -> Content:
        return self.stepper.content(u)

    def solve(
        self, start: Content, guess: Array, t: Array, active: Array, is_trial: bool
    ) -> tuple[Array, Report | None]:
        return self.stepper.solve(start, guess, self._to(t), active, is_trial)

    def smoothed(self, error: Content, u: Array, t: Array) -> Array:
        return self.stepper.smoothed(error, u, self._to(t))

    def budget(self, start: Content, u: Array, t: Array) -> HeatBudget:
        return self.stepper.budget(start, u, self._to(t))

    def _to(self, t: Array) -> Substep:
        now = lane_by_lane(lambda signals, t: instant_at(signals, t, False), self.signals, t)
        return Substep(now, now, self.length, self.length, self.length)


@pytree
class ShareOfRange:
    """An error of `rtol` times the range of u over the run so far, or the `least` it will have.

    A spike counts in full only while it lasts, since what it spreads into is so much lower.
    """

    rtol: Array
    least: Array
    shares: Array  # of the body's volume, at each node

    def extremes(self, u: Array) -> Array:
        mean = jnp.sum(self.shares * u, axis=0)
        breadth = jnp.minimum(self._range(u), 10 * jnp.sum(self.shares * jnp.abs(u - mean), axis=0))
        return jnp.stack([mean, -mean, breadth, jnp.abs(u).max(axis=0)])

    def allowed(self, extremes: Array, u: Array) -> Array:
        past, noise = extremes[:3].sum(axis=0), jnp.finfo(u.dtype).eps ** 0.8 * extremes[3]
        return self.rtol * jnp.maximum(jnp.maximum(past, self._range(u)), self.least) + noise

    def _range(self, u: Array) -> Array:
        highest, lowest = (jnp.where(self.shares > 0, v, -jnp.inf).max(axis=0) for v in (u, -u))
        return highest + lowest


def largest_rise(solver: str, equations: StagedHeat, times: Array, lengths: Array) -> Array:
    """Of u, in one step of backward Euler from its start, with the data of each of the `times`."""
    lanes = lane_count((equations, times, lengths))
    u, _ = equations.begin(solver, lanes)

    def rise(step: tuple[Array, Array]) -> Array:
        t, length = (widen(part, lanes) for part in step)
        stages = equations.stages(solver, t, length)
        new, report = stages.solve(stages.content(u), u, t, length > 0, True)
        size = jnp.abs(new - u).max(axis=0)
        return jnp.where(failures.is_absent(failures.of(report, t)) & jnp.isfinite(size), size, 0.0)

    return lax.map(rise, (times, lengths)).max(axis=0)
