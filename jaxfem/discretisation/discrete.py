"""The discrete problem on a line: all that a march and its solution need, as arrays."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly.forms import Elements
from jaxfem.assembly.grid import Grid
from jaxfem.assembly.initial import Initial
from jaxfem.assembly.mixing import Unmixed
from jaxfem.assembly.signals import Signal, instant_at
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.discretisation.output import OutputGrid
from jaxfem.stepping import wave
from jaxfem.stepping.loop import TimeSteps
from jaxfem.stepping.staged import StagedHeat
from jaxfem.tracing.pytree import changed, pytree, static


@pytree
class Transient:
    initial: Initial | wave.Start | None  # None for the steady state, or a periodic one to find
    steps: TimeSteps
    curvature: Array  # (kept levels,): see `recovery.rates`
    signals: tuple[Signal, ...] | None = None  # for chosen steps, whose stages read them
    unmixed: Unmixed | None = None
    mean: Instant | None = None  # of each signal over the run, if the start is to be periodic


@pytree
class DiscreteProblem:
    grid: Grid
    system: System
    output: OutputGrid
    signals: tuple[Signal, ...]
    origin: Instant  # the start
    transient: Transient | None
    elements: Elements = static()
    has_unused_nodes: bool = static()  # as padding, inside a contact, or beyond a film
    layer_count: int = static()

    def instant(self, t: Array) -> Instant:
        return instant_at(self.signals, t, opening=t <= self.origin.t)

    @property
    def is_adaptive(self) -> bool:
        return self.transient is not None and self.transient.signals is not None

    @property
    def solubility_of_nodes(self) -> Array | None:
        """That of the cell to the right of each; or where that is hollow, of a solid one near."""
        if self.system.solubility is None:
            return None
        grid = self.grid
        cells = jnp.arange(len(grid.layer))
        solid = jnp.maximum(lax.cummax(jnp.where(grid.layer < 0, 0, cells)), grid.first)
        return self.system.solubility[jnp.append(jnp.repeat(solid, grid.degree), solid[-1])]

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
        return StagedHeat(self.system, initial=self.initial, origin=self.origin, signals=signals)

    @property
    def initial(self) -> Initial | None:
        """Of a run of heat."""
        assert self.transient is not None and not isinstance(self.transient.initial, wave.Start)
        return self.transient.initial

    def starting(self, initial: Initial | None) -> "DiscreteProblem":
        return changed(self, transient=changed(self.transient, initial=initial))
