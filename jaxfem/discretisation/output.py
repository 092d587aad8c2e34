"""The cells and levels that a run must keep for its output."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.grid import Grid
from jaxfem.stepping.schedule import TimeGrid
from jaxfem.tracing.arrays import nearest, roundoff, search
from jaxfem.tracing.checks import Checks, Status
from jaxfem.tracing.pytree import pytree, static


@pytree
class OutputGrid:
    """Where in a run's cells and levels the output lies. A step is known by its first level."""

    cells: Array  # (kept cells,), the first cell first
    cell_slots: Array  # (cells,): the place of each among those kept
    columns: Array  # (kept cells, degree + 1): the place of each node among the kept values
    probes: Array | None  # None if every cell is kept
    levels: Array  # (kept levels,): their times, in order
    times: Array | None  # of the output; None for every level
    steps: Array  # the step of each output time; or of each level, if every one is kept
    has_every_level: bool = static()

    @property
    def shown_times(self) -> Array:
        return self.levels if self.times is None else self.times

    @property
    def shown_steps(self) -> Array:
        return self.step_at(self.shown_times) if self.has_every_level else self.steps

    def nodes(self, grid: Grid) -> Array | None:
        """Those that the march must keep; None for all."""
        return None if self.probes is None else grid.nodes_of(self.cells).ravel()

    def columns_of(self, cell: Array) -> Array:
        return self.columns[self.cell_slots[cell]]

    def step_at(self, t: Array) -> Array:
        if len(self.levels) == 1:
            return jnp.zeros(t.shape, int)
        if self.times is not None and not self.has_every_level:
            return self.steps[nearest(self.times, t)]
        # A time that passes a level only by round-off belongs to the step that ends there.
        gaps = jnp.where(jnp.diff(self.levels) > 0, jnp.diff(self.levels), jnp.inf)
        nudge = jnp.minimum(roundoff(self.levels[0], self.levels[-1]), gaps / 4)
        return jnp.minimum(search(self.levels[1:] + nudge, t, "left"), self.steps[-1])

    def between(self, rows: Array, step: Array, t: Array, *columns: Array) -> Array:
        """`rows[level, *columns]` at the time `t`, which lies in `step`."""
        if len(self.levels) == 1:
            return rows[(0, *columns)]
        start, end = self.levels[step], self.levels[step + 1]
        share = (t - start) / (end - start)
        first, second = rows[(step, *columns)], rows[(step + 1, *columns)]
        share = share.reshape(share.shape + (1,) * (first.ndim - share.ndim))
        return (1 - share) * first + share * second

    def at_shown_times(self, rows: Array) -> Array:
        """From a row for each kept level to a row for each output time."""
        return rows if self.times is None else self.between(rows, self.shown_steps, self.times)


class KeptLevels(NamedTuple):
    numbers: Array  # (kept levels,): which of the run's they are
    slots: Array  # (levels,): the place of each among them, or past the last
    levels: Array  # and the rest as in `OutputGrid`
    times: Array | None
    steps: Array


def only_level(t: Array) -> KeptLevels:
    """Of a steady problem."""
    zero = jnp.zeros(1, int)
    return KeptLevels(numbers=zero, slots=zero, levels=t, times=None, steps=zero)


def levels_to_keep(time_grid: TimeGrid, times: Array | None, checks: Checks) -> KeptLevels:
    """A time needs the two levels round it, and u_t at those needs two more before them."""
    every, count = jnp.arange(len(time_grid.levels)), time_grid.count
    if times is None:
        numbers, slots, steps = jnp.minimum(every, count), every, jnp.clip(every - 1, 0, count - 1)
    else:
        checks.require(
            time_grid.contains(times),
            Status.OUTSIDE_DOMAIN,
            "The output time {:g} is outside the run, from {:g} to {:g}. Change `times` or t_end.",
            *(times, time_grid.levels[0], time_grid.levels[-1]),
        )
        step = time_grid.step_of(times)
        needed = jnp.maximum(step[:, None] + jnp.arange(-2, 2), 0)
        wanted = (every == 0).at[needed].set(True)
        size = min(len(every), needed.size + 1)
        slots = jnp.where(wanted, jnp.cumsum(wanted) - 1, size)
        numbers, steps = jnp.full(size, count).at[slots].set(every, mode="drop"), slots[step]
    levels = time_grid.levels[numbers]
    return KeptLevels(numbers=numbers, slots=slots, levels=levels, times=times, steps=steps)


def output_grid(grid: Grid, probes: Array | None, kept: KeptLevels, checks: Checks) -> OutputGrid:
    """With probes, only the cells at the ends are kept, and those on either side of each probe."""
    cells = slots = jnp.arange(len(grid.layer))
    columns = grid.nodes_of(cells)
    if probes is not None:
        checks.require(
            grid.contains(probes),
            Status.OUTSIDE_DOMAIN,
            "The probe x = {:g} is outside the domain ({:g}, {:g}). Move it inside.",
            *(probes, *grid.span),
        )
        inside_films = [grid.first, grid.last - 1] * any(grid.films)
        ends = jnp.array([0, grid.outermost[1] - 1, *inside_films])
        cells = jnp.concatenate([ends, grid.locate(probes, "left"), grid.locate(probes, "right")])
        slots = jnp.full(len(slots), len(cells) - 1).at[cells].min(jnp.arange(len(cells)))
        columns = jnp.arange(len(cells) * (grid.degree + 1)).reshape(len(cells), -1)
    return OutputGrid(
        cells=cells,
        cell_slots=slots,
        columns=columns,
        probes=probes,
        levels=kept.levels,
        times=kept.times,
        steps=kept.steps,
        has_every_level=kept.times is None,
    )
