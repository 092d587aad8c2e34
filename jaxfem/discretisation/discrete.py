"""A discretised problem, with a note of which cells and levels its output needs."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.forms import Elements
from jaxfem.assembly.grid import Grid
from jaxfem.assembly.signals import Signal, instant_at
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.stepping.loop import TimeSteps
from jaxfem.stepping.staged import StagedHeat
from jaxfem.tracing.arrays import roundoff, search
from jaxfem.tracing.pytree import pytree, static


@pytree
class OutputGrid:
    """Where in a run's cells and levels the output lies."""

    cells: Array  # those that are kept, the first cell first
    place: Array  # of each of the grid's cells among them
    nodes: Array  # of each kept cell, as columns of the kept values
    probes: Array | None  # None if every cell is kept
    levels: Array  # the time of each kept level, in order
    times: Array | None  # of the output; None for every level
    before: Array  # the kept level that starts the step of each output time, or of each level
    whole: bool = static()  # whether every level is kept

    @property
    def outputs(self) -> Array:
        return self.levels if self.times is None else self.times

    @property
    def output_steps(self) -> Array:
        return self.step_at(self.outputs) if self.whole else self.before

    def step_at(self, t: Array) -> Array:
        """The kept level that starts the step round `t`."""
        if len(self.levels) == 1:
            return jnp.zeros(t.shape, int)
        if self.times is not None and not self.whole:
            return self.before[nearest(self.times, t)]
        gaps = jnp.where(jnp.diff(self.levels) > 0, jnp.diff(self.levels), jnp.inf)
        nudge = jnp.minimum(roundoff(self.levels[0], self.levels[-1]), gaps / 4)
        step = search(self.levels[1:] + nudge, t, "left")
        return jnp.minimum(step, self.before[-1])

    def between(self, rows: Array, step: Array, t: Array, *columns: Array) -> Array:
        """`rows[level, *columns]` at the time `t`, which lies in `step`."""
        if len(self.levels) == 1:
            return rows[(0, *columns)]
        start, end = self.levels[step], self.levels[step + 1]
        share = (t - start) / (end - start)
        first, second = rows[(step, *columns)], rows[(step + 1, *columns)]
        share = share.reshape(share.shape + (1,) * (first.ndim - share.ndim))
        return (1 - share) * first + share * second

    def at_outputs(self, rows: Array) -> Array:
        """From a row for each kept level to a row for each output time."""
        if self.times is None:
            return rows
        return self.between(rows, self.output_steps, self.times)


def nearest(marks: Array, points: Array) -> Array:
    """The place of the mark that is nearest to each point."""
    if min(marks.size, points.size) <= 16:
        return jnp.argmin(jnp.abs(points[..., None] - marks), axis=-1)
    order = jnp.argsort(marks)
    ordered = marks[order]
    return order[search((ordered[1:] + ordered[:-1]) / 2, points, "left")]


@pytree
class Transient:
    initial: Any  # `Initial`, a pair of them for a wave, or None to start from the steady state
    time_steps: TimeSteps
    curvature: Array  # at each kept level: see `recovery.rates`
    signals: tuple[Signal, ...] | None = None  # for a march that chose its own steps


@pytree
class DiscreteProblem:
    """Everything that a march and its solution need, as arrays."""

    grid: Grid
    system: System
    output: OutputGrid
    signals: tuple[Signal, ...]
    origin: Instant
    transient: Transient | None
    elements: Elements = static()
    has_unused_nodes: bool = static()

    def instant(self, t: Array) -> Instant:
        return instant_at(self.signals, t, t <= self.origin.t)

    @property
    def is_adaptive(self) -> bool:
        return self.transient is not None and self.transient.signals is not None

    @property
    def operands(self) -> tuple[Any, ...]:
        """What the steady kernel, or a marching one, takes."""
        if self.transient is None:
            return self.system, self.origin
        start = self.system, self.transient.initial, self.origin
        if self.transient.signals is None:
            return *start, self.transient.time_steps
        return StagedHeat(*start, self.transient.signals), self.transient.time_steps
