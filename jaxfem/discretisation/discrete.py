"""The discrete problem on a line: all that a march and its solution need, as arrays."""

from jax import Array

from jaxfem.assembly.forms import Elements
from jaxfem.assembly.grid import Grid
from jaxfem.assembly.initial import Initial
from jaxfem.assembly.signals import Signal, instant_at
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.discretisation.output import OutputGrid
from jaxfem.stepping import wave
from jaxfem.stepping.loop import TimeSteps
from jaxfem.stepping.staged import StagedHeat
from jaxfem.tracing.pytree import pytree, static


@pytree
class Transient:
    initial: Initial | wave.Start | None  # None to start from the steady state
    steps: TimeSteps
    curvature: Array  # (kept levels,): see `recovery.rates`
    signals: tuple[Signal, ...] | None = None  # for chosen steps, whose stages read them


@pytree
class DiscreteProblem:
    grid: Grid
    system: System
    output: OutputGrid
    signals: tuple[Signal, ...]
    origin: Instant  # the start
    transient: Transient | None
    elements: Elements = static()
    has_unused_nodes: bool = static()  # as padding, or inside a contact

    def instant(self, t: Array) -> Instant:
        return instant_at(self.signals, t, opening=t <= self.origin.t)

    @property
    def is_adaptive(self) -> bool:
        return self.transient is not None and self.transient.signals is not None

    @property
    def steps(self) -> TimeSteps:
        assert self.transient is not None
        return self.transient.steps

    @property
    def operands(self) -> tuple:
        """What the kernels of its time scheme take."""
        if self.transient is None:
            return self.system, self.origin
        if self.transient.signals is None:
            return self.system, self.transient.initial, self.origin, self.steps
        return self.staged(self.transient.signals), self.steps

    def staged(self, signals: tuple[Signal, ...]) -> StagedHeat:
        assert self.transient is not None and not isinstance(self.transient.initial, wave.Start)
        initial = self.transient.initial
        return StagedHeat(self.system, initial=initial, origin=self.origin, signals=signals)
