"""The loop that every march runs: it keeps chosen levels, and checkpoints itself."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly.terms import Instant
from jaxfem.stepping.schedule import block_length
from jaxfem.tracing.members import add_at, take
from jaxfem.tracing.pytree import changed, pytree, static

State = TypeVar("State")
A = TypeVar("A")
B = TypeVar("B")


@pytree
class Substep:
    start: Instant
    end: Instant
    length: Array
    implicit: Array
    slot: Array  # where to keep the result; past the last slot if it is not wanted

    def integral(self, value: Callable[..., Any], *states: Array) -> Any:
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
    nodes: Array | None
    slots: int = static()
    equal: bool = static()

    @property
    def first(self) -> Substep:
        return jax.tree.map(lambda array: array[0], self.substeps)

    def kept_part(self, vector: Array) -> Array:
        return vector if self.nodes is None else take(vector, self.nodes)


def reused(compute: Callable[[A], B], varies: bool, example: A) -> Callable[[A], B]:
    """`compute`; or, if its result never varies, that result, found outside the loop."""
    if varies:
        return compute
    result = compute(example)
    return lambda _: result


def run(
    advance: Callable[[State, Substep], State],
    observe: Callable[[State], Any],
    state: State,
    time_steps: TimeSteps,
) -> tuple[State, Any]:
    """The final state, and what `observe` saw at each level that is kept.

    The substeps go in blocks of about √steps. Reverse mode stores the state between
    blocks and recomputes within one, so its memory is of order nodes × √steps.
    """

    def substep(carry: tuple[State, Any], step: Substep) -> tuple[tuple[State, Any], None]:
        state = advance(carry[0], step)

        def keep(kept: Any) -> Any:
            # Adding to zeros, unlike overwriting, has a transpose that copies nothing.
            return jax.tree.map(lambda a, seen: add_at(a, step.slot, seen), kept, observe(state))

        return (
            state,
            lax.cond(step.slot.min() < time_steps.slots, keep, lambda k: k, carry[1]),
        ), None

    def block(carry: tuple[State, Any], steps: Substep) -> tuple[tuple[State, Any], None]:
        return lax.scan(substep, carry, steps)

    kept = jax.tree.map(
        lambda seen: jnp.zeros((time_steps.slots, *seen.shape)).at[0].set(seen), observe(state)
    )
    checkpointed = jax.checkpoint(block, prevent_cse=False)
    return lax.scan(checkpointed, (state, kept), _in_blocks(time_steps))[0]


def _in_blocks(time_steps: TimeSteps) -> Substep:
    steps = time_steps.substeps
    length = block_length(len(steps.length))
    extra = -len(steps.length) % length
    idle = changed(
        steps,
        start=steps.end,
        length=jnp.zeros_like(steps.length),
        slot=jnp.full_like(steps.slot, time_steps.slots),
    )

    def pad(array: Array, filler: Array) -> Array:
        lanes = max(array.shape[-1], filler.shape[-1])
        parts = [(array, len(array)), (filler[-1], extra)]
        padded = jnp.concatenate([jnp.broadcast_to(part, (n, lanes)) for part, n in parts])
        return padded.reshape(len(padded) // length, length, lanes)

    return jax.tree.map(pad, steps, idle)
