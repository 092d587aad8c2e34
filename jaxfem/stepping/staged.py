"""The heat equation, in the form that a Runge–Kutta step takes."""

from jax import Array

from jaxfem.assembly.initial import Initial
from jaxfem.assembly.signals import Signal, instant_at
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.stepping import heat
from jaxfem.stepping.loop import Substep
from jaxfem.stepping.substeps import Content, HeatBudget, make_stepper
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
        self, start: Content, guess: Array, t: Array, active: Array, is_trial: bool
    ) -> tuple[Array, Report | None]:
        return self.stepper.solve(start, guess, self._to(t), active, is_trial)

    def filtered(self, error: Content, u: Array, t: Array) -> Array:
        return self.stepper.filtered(error, u, self._to(t))

    def budget(self, start: Content, u: Array, t: Array) -> HeatBudget:
        return self.stepper.budget(start, u, self._to(t))

    def _to(self, t: Array) -> Substep:
        now = lane_by_lane(
            lambda signals, t: instant_at(signals, t, opening=False), self.signals, t
        )
        k = self.length
        return Substep(start=now, end=now, length=k, implicit=k, slot=k)  # no slot is read
