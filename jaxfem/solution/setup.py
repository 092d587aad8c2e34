"""A discretised problem, with a note of which cells and levels its output needs."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.grid import Grid
from jaxfem.assembly.initial import Initial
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

    def step_at(self, t: Array) -> Array:
        """The kept level that starts the step round `t`."""
        if self.times is not None:
            return self.before[nearest(self.times, t)]
        nudge = roundoff(self.levels[0], self.levels[-1])
        step = search(self.levels[1:], t - nudge, "left")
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
    initial: Initial | None  # None starts from the steady state
    course: Course
    curvature: Array  # at each kept level: see `recovery.rates`


@pytree
class Setup:
    """Everything that a march and its solution need, as arrays."""

    grid: Grid
    system: System
    kept: Kept
    at_levels: Instant  # those that are kept
    at_outputs: Instant
    transient: Transient | None
    used: int | None = static()  # how many nodes to show, if the grid has unused ones

    @property
    def origin(self) -> Instant:
        return jax.tree.map(lambda array: array[0], self.at_levels)

    @property
    def operands(self) -> tuple[System | Initial | Instant | Course | None, ...]:
        """What the steady kernel, or a marching one, takes."""
        if self.transient is None:
            return self.system, self.origin
        return self.system, self.transient.initial, self.origin, self.transient.course
