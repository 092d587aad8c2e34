"""Warnings about values that may be traced. A caution is a `Report` whose failure is no error."""

import functools
import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.tracing.arrays import is_real, is_traced, known
from jaxfem.tracing.checks import Report, Status, failures_as_nan, first_failure
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.program import Program, lift
from jaxfem.tracing.pytree import changed

T = TypeVar("T")

OF_A_DERIVATIVE = Status.OK  # marks a caution that leaves the values right

_auditing = jax.make_user_context(False)
_heard: list[str] = []  # by the audit that holds the lock
_lock = threading.Lock()


def warn_of(caution: Report, result: T, *, may_call_back: bool, stacklevel: int) -> T:
    """Return `result`, and warn of the caution: now, or when a compiled call runs."""
    if not caution.rules:
        return result
    worst = first_failure(caution) if is_traced(caution) else caution
    if known(worst.index) is not None:
        if message := worst.message:
            warnings.warn(message, stacklevel=stacklevel + 1)
    elif _auditing.value:
        _tell_audit(worst)
    elif may_call_back and not failures_as_nan.value:
        return _warning_when_run(worst, result)
    return result


@jax.jit
def unless_failed(caution: Report, failed: Array) -> Report:
    """No caution about input that has `failed` its checks."""
    return changed(caution, index=jnp.where(failed < 0, caution.index, -1))


def audit(function: Callable[[Any, Any], Any], points: list[tuple[Any, Any]]) -> list[list[str]]:
    """The cautions in `function`, differentiated in its first argument, at each of the `points`."""
    with _auditing(True), failures_as_nan(True):
        program = lift(function, *points[0])

    def heard_at(point: tuple[Any, Any]) -> list[str]:
        with _lock:
            _heard.clear()
            _differentiate(program, *point)
            jax.effects_barrier()
            return list(dict.fromkeys(_heard))

    return [heard_at(point) if program.recipe.jaxpr.effects else [] for point in points]


@stage()
def _differentiate(program: Program, moving: Any, still: Any) -> None:
    """It returns nothing, so all but the checks is dropped."""
    jax.jvp(lambda moving: program(moving, still), (moving,), (moving,))


@jax.jit
def _tell_audit(worst: Report) -> None:
    """Under `jit`, so that each trace of a model holds the same callback, and compiles once."""
    rules = worst.rules

    def hear(index: Any, values: Any) -> None:
        if message := Report(index, values, rules).message:
            _heard.append(message)

    jax.debug.callback(hear, worst.index, worst.values)


def _warn(index: Any, values: Any, rules: Any) -> np.ndarray:
    if message := Report(np.asarray(index), np.asarray(values), rules).message:  # type: ignore[arg-type]
        warnings.warn(message, stacklevel=2)
    return np.ones((), values.dtype)


@jax.jit
def _warning_when_run(worst: Report, result: T) -> T:
    one, tell = jnp.ones(()), functools.partial(_warn, rules=worst.rules)

    def warn() -> Array:
        return jax.pure_callback(tell, one, worst.index, worst.values, vmap_method="sequential")

    def warn_by_effect() -> None:
        jax.debug.callback(tell, worst.index, worst.values)  # type: ignore[arg-type]

    # Of a derivative that is wrongly zero JAX keeps only the effects, but those slow each call.
    if any(status is OF_A_DERIVATIVE for status, _ in worst.rules):
        lax.cond(worst.index < 0, lambda: None, warn_by_effect)
        return result
    # The product ties the callback to the result, so that XLA cannot drop it.
    told = lax.cond(worst.index < 0, lambda: one, warn)
    return jax.tree.map(lambda leaf: leaf * told if is_real(leaf) else leaf, result)
