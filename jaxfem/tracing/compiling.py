"""`jit` for the large stages of a solve, which compiles sooner where it may choose how."""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import get_opaque_trace_state

# JAX 0.10 still has its older code generator, which takes half as long and runs as fast.
QUICKLY: dict[str, Any] = {}
if jax.__version_info__ < (0, 11):
    QUICKLY["xla_cpu_use_fusion_emitters"] = False

with jax.core.eval_context():
    _UNTRANSFORMED = get_opaque_trace_state()


def is_transformed() -> bool:
    """Whether this runs inside `jit`, `vmap`, `grad` or their like."""
    return bool(get_opaque_trace_state() != _UNTRANSFORMED)


def stage(*static: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Options for the compiler can be given only to the outermost `jit`."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        inner = jax.jit(function, static_argnames=static)
        outer = jax.jit(function, static_argnames=static, compiler_options=QUICKLY or None)
        return functools.wraps(function)(lambda *a: (inner if is_transformed() else outer)(*a))

    return decorate
