"""`jit` for the large stages of a solve, which compiles sooner where it may choose how."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax
from jax.extend.core import get_opaque_trace_state

P = ParamSpec("P")
R = TypeVar("R")

# JAX 0.10 still has its older code generator, which takes half as long and runs as fast.
_QUICK_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else None

with jax.core.eval_context():
    _UNTRANSFORMED = get_opaque_trace_state()


def is_transformed() -> bool:
    """Whether this runs inside `jit`, `vmap`, `grad` or their like."""
    return bool(get_opaque_trace_state() != _UNTRANSFORMED)


def stage(*static: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Options for the compiler can be given only to the outermost `jit`."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        inner = jax.jit(function, static_argnames=static)
        outer = jax.jit(function, static_argnames=static, compiler_options=_QUICK_OPTIONS)

        @functools.wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> R:
            return (inner if is_transformed() else outer)(*args, **kwargs)

        return call

    return decorate
