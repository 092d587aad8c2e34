"""The loop that every march runs: it keeps chosen levels, and checkpoints itself."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly.terms import Instant
from jaxfem.stepping.failures import Failure
from jaxfem.stepping.schedule import block_length
from jaxfem.tracing.members import add_at, lane_count, take, widen
from jaxfem.tracing.pytree import changed, pytree, static

State = TypeVar("State")
Seen = TypeVar("Seen")
A = TypeVar("A")
B = TypeVar("B")


@pytree
class Substep:
    """One implicit solve; or all of a run's, with a first axis over them."""

    start: Instant
    end: Instant
    length: Array  # k
    implicit: Array  # c, the part of k that weighs the end
    slot: Array  # where to keep the result; past the last slot if it is not wanted
    previous: Instant | None = None  # the end of the one before, from which a signal may jump

    def integral(self, value: Callable[..., A], *states: Array) -> A:
        """(k − c) value(start) + c value(end), each given its own one of `states`, if any."""
        first, second = value(self.start, *states[:1]), value(self.end, *states[1:])
        early = self.length - self.implicit
        return jax.tree.map(
            lambda a, b: self.length * a if a is b else early * a + self.implicit * b, first, second
        )


@pytree
class TimeSteps:
    """All the substeps of a run, and what to keep of it. Slot 0 keeps the initial state."""

    substeps: Substep
    nodes: Array | None  # (kept nodes,); None to keep all
    slots: int = static()
    equal: bool = static()  # whether one factorisation can serve every substep

    @property
    def first(self) -> Substep:
        return jax.tree.map(lambda array: array[0], self.substeps)

    @property
    def mean_instant(self) -> Instant:
        """Of one member: the mean over the run of the time, and of each signal."""
        totals = self.substeps.integral(lambda instant: instant)
        return jax.tree.map(lambda parts: parts.sum() / self.substeps.length.sum(), totals)

    def kept_part(self, vector: Array) -> Array:
        return vector if self.nodes is None else take(vector, self.nodes)

    def first_kept(self, seen: Array) -> Array:
        return jnp.zeros((self.slots, *seen.shape)).at[0].set(seen)

    def after(self, origin: Instant) -> "TimeSteps":
        """The same, with the `previous` instant of each substep."""
        previous = jax.tree.map(
            lambda first, ends: _joined(first[None], ends[:-1]), origin, self.substeps.end
        )
        return changed(self, substeps=changed(self.substeps, previous=previous))

    def in_blocks(self) -> Substep:
        """As (blocks, length, lanes), with a length of about √substeps. Idle ones fill the last."""
        steps = self.substeps
        length = block_length(len(steps.length))
        extra = -len(steps.length) % length
        idle = changed(
            steps,
            start=steps.end,
            previous=steps.previous and steps.end,
            length=jnp.zeros_like(steps.length),
            slot=jnp.full_like(steps.slot, self.slots),
        )

        def pad(array: Array, filler: Array) -> Array:
            padded = _joined(array, jnp.broadcast_to(filler[-1], (extra, filler.shape[-1])))
            return padded.reshape(len(padded) // length, length, padded.shape[-1])

        return jax.tree.map(pad, steps, idle)


class Trajectory(NamedTuple):
    """What every time scheme gives. Inside a kernel each array ends in an axis of lanes."""

    values: Array  # (kept levels, kept nodes)
    peak: Array  # finite only if all of u is, at the end
    failure: Failure | None = None
    slopes: tuple[Array, Array] | None = None  # u′ at both ends of the step to each kept level
    error: Array | None = None  # an estimate, if the scheme makes one
    checkpoints: Array | None = None  # (blocks, nodes) u before each, for an adjoint


def reused(compute: Callable[[A], B], varies: bool, example: A) -> Callable[[A], B]:
    """`compute`; or, if its result never varies, that result, found outside the loop."""
    if varies:
        return compute
    result = compute(example)
    return lambda _: result


def run(
    advance: Callable[[State, Substep], State],
    observe: Callable[[State], Seen],
    state: State,
    time_steps: TimeSteps,
) -> tuple[State, Seen]:
    """The final state, and what `observe` saw, with a first axis over the kept levels.

    The substeps go in blocks of about √steps. Reverse mode stores the state between
    blocks and recomputes within one, so its memory is of order nodes × √steps.
    """
    kept = jax.tree.map(time_steps.first_kept, observe(state))
    block = through_block(advance, observe, time_steps.slots)
    last, _ = lax.scan(block, (state, kept), time_steps.in_blocks())
    return last


def through_block(
    advance: Callable[[State, Substep], State], observe: Callable[[State], Seen], slots: int
) -> Callable[[tuple[State, Seen], Substep], tuple[tuple[State, Seen], None]]:
    """The body of a `scan` over blocks, which carries the state and what is kept."""

    def substep(carry: tuple[State, Seen], step: Substep) -> tuple[tuple[State, Seen], None]:
        state, kept = carry
        state, is_wanted = advance(state, step), step.slot.min() < slots

        def keep(kept: Seen) -> Seen:
            # Adding to zeros, unlike overwriting, has a transpose that copies nothing.
            return jax.tree.map(lambda a, seen: add_at(a, step.slot, seen), kept, observe(state))

        return (state, lax.cond(is_wanted, keep, lambda same: same, kept)), None

    return jax.checkpoint(functools.partial(lax.scan, substep), prevent_cse=False)


def _joined(*parts: Array) -> Array:
    return jnp.concatenate([widen(part, lane_count(parts)) for part in parts])
