"""A discretised problem, with a note of which cells and levels its output needs."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.grid import Grid
from jaxfem.assembly.signals import Signal, instant_at
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.stepping.loop import Course
from jaxfem.tracing.arrays import roundoff, search
from jaxfem.tracing.pytree import pytree, static


@pytree
class Kept:
    """Where in a run's cells and levels the output lies."""

    cells: Array  # those that are kept, the first cell first
    place: Array  # of each of the grid's cells among them
    nodes: Array  # of each kept cell, as columns of the kept values
    probes: Array | None  # None if every cell is kept
    levels: Array  # the time of each kept level, in order
    times: Array | None  # None if every level is kept
    before: Array  # for each output time, the kept level that starts its step

    @property
    def outputs(self) -> Array:
        return self.levels if self.times is None else self.times

    def step_at(self, t: Array) -> Array:
        """The kept level that starts the step round `t`."""
        if len(self.levels) == 1:
            return jnp.zeros(t.shape, int)
        if self.times is not None:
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
        return rows if self.times is None else self.between(rows, self.before, self.times)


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
    course: Course
    curvature: Array  # at each kept level: see `recovery.rates`


@pytree
class Setup:
    """Everything that a march and its solution need, as arrays."""

    grid: Grid
    system: System
    kept: Kept
    signals: tuple[Signal, ...]
    origin: Instant
    transient: Transient | None
    has_unused_nodes: bool = static()

    def instant(self, t: Array) -> Instant:
        return instant_at(self.signals, t, t <= self.origin.t)

    @property
    def operands(self) -> tuple[Any, ...]:
        """What the steady kernel, or a marching one, takes."""
        if self.transient is None:
            return self.system, self.origin
        return self.system, self.transient.initial, self.origin, self.transient.course
