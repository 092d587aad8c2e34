"""The time levels of a run, and the solves that lead from each to the next.

Every solve, a *substep* of length k and implicit weight c, is

    M (u₁ − u₀) = (k − c)(b₀ − A₀u₀) + c (b₁ − A₁u₁),

so the θ-scheme has c = θk. The default scheme has c = k/2 of the whole step throughout,
and so one matrix, but splits the two steps that follow the start or a jump in halves.
Each half is then a backward Euler step, which damps what Crank–Nicolson would let ring.
A step that lies partly in such a window is split unevenly, so that the answer moves
continuously with the time of the jump. A substep of no length changes nothing: that is
how runs are padded.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from jaxfem.tracing.arrays import NEGLIGIBLE, rounding, search, slack, within
from jaxfem.tracing.checks import Checks, Status
from jaxfem.tracing.pytree import pytree, static

_DAMPED_STEPS = 2  # after the start or a jump


@pytree
class TimeGrid:
    levels: Array  # (steps + 1,), padded with the end time
    count: Array  # of steps before the padding
    lengths: Array  # (steps,)
    equal: bool = static()

    def step_of(self, t: Array) -> Array:
        """The step that ends at or after `t`."""
        nudge = NEGLIGIBLE * self.lengths.min()
        return jnp.minimum(search(self.levels[1:], t - nudge, "left"), self.count - 1)

    def contains(self, t: Array) -> Array:
        return within(t, self.levels)


def equal_steps(start: Array, end: Array, count: Array, size: int, checks: Checks) -> TimeGrid:
    _check_span(start, end, checks)
    index = jnp.arange(size + 1)
    levels = jnp.where(index < count, start + index / count * (end - start), end)
    message = "The steps at t = {:g} are shorter than round-off. Count time from nearer the start."
    holds = (jnp.diff(levels) > 0) | (index[1:] > count)
    checks.require(holds, Status.INVALID_STEPS, message, levels[:-1])
    return TimeGrid(levels, count=count, lengths=jnp.full(size, (end - start) / count), equal=True)


def given_steps(start: Array, end: Array, levels: Array, checks: Checks) -> TimeGrid:
    _check_span(start, end, checks)
    checks.require(
        jnp.maximum(jnp.abs(levels[0] - start), jnp.abs(levels[-1] - end)) <= slack(start, end),
        Status.INVALID_STEPS,
        "steps runs from {:.12g} to {:.12g}, but time levels must run from t_start = {:.12g} "
        "to t_end = {:.12g}.",
        *(levels[0], levels[-1], start, end),
    )
    levels = levels.at[0].set(start).at[-1].set(end)
    fix = "Sort the levels and list each once."
    checks.require_increasing(levels, Status.INVALID_STEPS, "steps", fix)
    return TimeGrid(
        levels, count=jnp.asarray(len(levels) - 1), lengths=jnp.diff(levels), equal=False
    )


def _check_span(start: Array, end: Array, checks: Checks) -> None:
    message = "t_end is {:g}, but must be finite and later than t_start = {:g}."
    holds = (end > start) & jnp.isfinite(end - start)
    checks.require(holds, Status.INVALID_STEPS, message, end, start)


@pytree
class Schedule:
    """One entry for each substep."""

    step: Array  # that it is part of
    start: Array
    end: Array
    length: Array
    implicit: Array
    level: Array  # that the substep ends on, or 0 if it ends on none

    @property
    def lateness(self) -> Array:
        """c/k, the weight that each substep gives to its end."""
        return self.implicit / jnp.where(self.length > 0, self.length, 1.0)


def theta_schedule(time_grid: TimeGrid, theta: Array) -> Schedule:
    unsplit = jnp.zeros_like(time_grid.lengths)
    return _schedule(time_grid, unsplit, implicit=theta * time_grid.lengths, size=len(unsplit))


def cut_schedule(time_grid: TimeGrid, theta: Array, jumps: Array) -> Schedule:
    """With a sliver round each jump, so that no other substep samples both its sides."""
    levels, count = time_grid.levels, time_grid.count
    margin = NEGLIGIBLE * time_grid.lengths.min() + rounding(jnp.abs(jumps))
    cuts = jnp.append(jumps - margin, jumps + margin).clip(levels[0], levels[-1])
    numbers = jnp.arange(1, len(levels))
    numbers = jnp.append(jnp.where(numbers <= count, numbers, 0), jnp.zeros(len(cuts), int))
    end, level = lax.sort((jnp.append(levels[1:], cuts), numbers), num_keys=1)
    start = jnp.append(levels[0], end[:-1])
    step = jnp.minimum(jnp.cumsum(level > 0) - (level > 0), count - 1)
    k = end - start
    return Schedule(step=step, start=start, end=end, length=k, implicit=theta * k, level=level)


def damping(time_grid: TimeGrid, jumps: Array) -> Array:
    """The share of each step that lies within two steps after the start or a jump."""
    size, step = len(time_grid.lengths), time_grid.step_of(jumps)
    late = (jumps - time_grid.levels[step]) / time_grid.lengths[step]
    during = (jumps > time_grid.levels[0]) & (jumps < time_grid.levels[-1])
    shares = jnp.stack([1 - late, *[jnp.ones_like(late)] * (_DAMPED_STEPS - 1), late], axis=1)
    index = jnp.where(during[:, None], step[:, None] + jnp.arange(_DAMPED_STEPS + 1), size)
    total = (jnp.arange(size) < _DAMPED_STEPS).astype(float).at[index].add(shares, mode="drop")
    return jnp.where(total >= 1, 1.0, jnp.where(total > NEGLIGIBLE, total, 0.0))


def damped_schedule(time_grid: TimeGrid, shares: Array, jump_count: int) -> Schedule:
    lengths, steps = time_grid.lengths, len(time_grid.lengths)
    splits = min(steps, _DAMPED_STEPS + (_DAMPED_STEPS + 1) * jump_count)
    return _schedule(time_grid, shares * lengths / 2, implicit=lengths / 2, size=steps + splits)


def block_length(substeps: int) -> int:
    """About √substeps, chosen to leave little padding."""
    root = math.isqrt(substeps)
    return min(range(root, root + root // 2 + 1), key=lambda length: -substeps % length)


def _schedule(time_grid: TimeGrid, first_part: Array, implicit: Array, size: int) -> Schedule:
    """Lay out the substeps, where each step with a positive `first_part` makes two."""
    split = first_part > 0
    index = jnp.arange(size)
    if size == len(split):
        step, opens, closes = index, jnp.ones(size, bool), jnp.ones(size, bool)
    else:
        last = jnp.cumsum(1 + split) - 1
        step = jnp.cumsum(jnp.zeros(size, int).at[last + 1].add(1, mode="drop"))
        closes = index == last[step]
        opens = ~(closes & split[step])
    active = step < time_grid.count
    step = jnp.minimum(step, time_grid.count - 1)
    begin, end, whole = time_grid.levels[step], time_grid.levels[step + 1], time_grid.lengths[step]
    first = first_part[step]
    length = jnp.where(closes, whole - first, first)
    return Schedule(
        step=step,
        start=jnp.where(active, jnp.where(opens, begin, begin + first), end),
        end=jnp.where(active & ~closes, begin + first, end),
        length=jnp.where(active, length, 0.0),
        implicit=implicit[step],
        level=jnp.where(active & closes, step + 1, 0),
    )
