"""The heat equation, in the form that error control takes."""

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.initial import Initial
from jaxfem.assembly.signals import Signal, instant_at
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.stepping import heat
from jaxfem.stepping.loop import Substep
from jaxfem.stepping.substeps import Content, Ledger, make_stepper
from jaxfem.tracing.checks import Report
from jaxfem.tracing.members import lane_by_lane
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
        self, start: Content, guess: Array, t: Array, active: Array, hasty: bool
    ) -> tuple[Array, Report | None]:
        return self.stepper.solve(start, guess, self._to(t), active, hasty)

    def smoothed(self, error: Content, u: Array, t: Array) -> Array:
        return self.stepper.smoothed(error, u, self._to(t))

    def ledger(self, start: Content, u: Array, t: Array) -> Ledger:
        return self.stepper.ledger(start, u, self._to(t))

    def _to(self, t: Array) -> Substep:
        now = lane_by_lane(lambda signals, t: instant_at(signals, t, False), self.signals, t)
        return Substep(now, now, self.length, self.length, self.length)


@pytree
class ShareOfRange:
    """An error of `rtol` times the range of u over the run so far, or the `least` it will have."""

    rtol: Array
    least: Array
    used: Array

    def extremes(self, u: Array) -> Array:
        return jnp.stack([jnp.where(self.used, v, -jnp.inf).max(axis=0) for v in (u, -u)])

    def allowed(self, extremes: Array, u: Array) -> Array:
        noise = jnp.finfo(u.dtype).eps ** 0.8 * jnp.abs(extremes).max(axis=0)
        return self.rtol * jnp.maximum(extremes.sum(axis=0), self.least) + noise
