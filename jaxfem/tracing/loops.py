"""Tell XLA where a kernel begins and ends."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata


def one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """On a CPU, XLA would otherwise make a call for each operation in each turn of its loops.

    `function` must work a row at a time: XLA fails on an operation here that it would spread
    over threads.
    """
    compiled = jax.jit(function)
    return lambda *arrays: set_xla_metadata(
        compiled(*arrays), xla_cpu_small_call="true", inlineable="false"
    )


def row(array: Array, i: Array | int) -> Array:
    return lax.dynamic_index_in_dim(array, i, keepdims=False, allow_negative_indices=False)


def with_row(array: Array, i: Array | int, value: Array) -> tuple[Array, Array]:
    """The array, changed in place, and the value."""
    return lax.dynamic_update_index_in_dim(array, value, i, 0, allow_negative_indices=False), value


def in_memory(array: Array) -> Array:
    """The same array. XLA would otherwise work it out anew for each slice, and not vectorise."""
    return set_xla_metadata(jax.jit(lambda a: a + 0)(array), inlineable="false")
