"""Loops, and hints that tell XLA where a kernel begins and ends on a CPU."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

T = TypeVar("T")


def iterate(
    going: Callable[[T], Array], advance: Callable[[Any, T], T], start: T, limit: Array | int
) -> T:
    """`while_loop` for at most `limit` turns. `advance` takes the turn's number, from 0."""
    state, _ = lax.while_loop(
        lambda carry: going(carry[0]) & (carry[1] < limit),
        lambda carry: (advance(carry[1], carry[0]), carry[1] + 1),
        (start, np.zeros((), int)),
    )
    return state


def replaced_if(condition: Array, compute: Callable[[Array], T], index: Array, old: T) -> T:
    """`compute(index)` if the condition holds, and otherwise `old`, which `lax.cond` would copy.

    It is a loop of one turn or none. XLA would lift out work that did not depend on the turn.
    """
    return lax.fori_loop(0, condition.astype(int), lambda turn, _: compute(index + turn), old)


def one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """On a CPU, XLA would otherwise make a call for each operation in each turn of its loops.

    `function` must work a row at a time, and read all that it is given: XLA fails here on an
    operation that it would spread over threads, and on an operand that is not used.
    """
    compiled = jax.jit(function)
    return lambda *arrays: _hinted(compiled(*arrays), xla_cpu_small_call="true", inlineable="false")


def with_every_tangent(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """Forward mode would otherwise fill a whole array with zeros inside `one_kernel`."""
    wrapped = jax.custom_jvp(kernel)
    wrapped.defjvp(lambda primals, tangents: jax.jvp(kernel, primals, tangents))
    return wrapped


def row(array: Array, i: Array | int) -> Array:
    return lax.dynamic_index_in_dim(array, i, keepdims=False, allow_negative_indices=False)


def with_row(array: Array, i: Array | int, value: Array) -> tuple[Array, Array]:
    """The array, changed in place, and the value."""
    return lax.dynamic_update_index_in_dim(array, value, i, 0, allow_negative_indices=False), value


def in_memory(array: Array) -> Array:
    """The same array. XLA would otherwise work it out anew for each slice, and not vectorise."""
    return _hinted(jax.jit(lambda a: a + 0)(array), inlineable="false")


def _hinted(results: Any, **hints: str) -> Any:
    """Mark the call that gave `results`, if it comes to be compiled for a CPU."""
    return jax.tree.map(functools.partial(_cpu_hint.bind, hints=tuple(hints.items())), results)


def _lower(context: Any, value: Any, *, hints: tuple[tuple[str, str], ...]) -> Any:
    if set(context.module_context.platforms) != {"cpu"}:
        return [value]
    mark = functools.partial(set_xla_metadata, **dict(hints))
    return mlir.lower_fun(mark, multiple_results=False)(context, value)


# An identity. Only lowering knows the platform, and a branch on it would change the CPU's program.
_cpu_hint = Primitive("cpu_hint")
_cpu_hint.def_impl(lambda array, hints: array)
_cpu_hint.def_abstract_eval(lambda array, hints: array)
batching.defvectorized(_cpu_hint)
ad.deflinear2(_cpu_hint, lambda cotangent, _, hints: (cotangent,))
mlir.register_lowering(_cpu_hint, _lower, cacheable=False)  # a cached rule cannot see the call
