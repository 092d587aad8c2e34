"""Warnings about values that may be traced. A caution is a `Report` whose failure is no error."""

import threading
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.tracing.arrays import is_traced, known
from jaxfem.tracing.checks import (
    Report,
    Status,
    call_if_failed,
    failures_as_nan,
    first_failure,
    scaled,
)
from jaxfem.tracing.compiling import mode, stage
from jaxfem.tracing.program import Program, lift
from jaxfem.tracing.pytree import changed

T = TypeVar("T")

OF_A_DERIVATIVE = Status.OK  # marks a caution that leaves the values right

_auditing = mode()
_audited: list[str] = []  # the messages of the audit that holds the lock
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
        _send_to_audit(worst)
    elif may_call_back and not failures_as_nan.value:
        return _warning_when_run(worst, result)
    return result


@stage()
def unless_failed(caution: Report, failed: Array) -> Report:
    """No caution about input that has `failed` its checks."""
    return changed(caution, index=jnp.where(failed < 0, caution.index, -1))


def audit(function: Callable[[Any, Any], Any], points: list[tuple[Any, Any]]) -> list[list[str]]:
    """The cautions in `function`, differentiated in its first argument, at each of the `points`."""
    with _auditing(True), failures_as_nan(True):
        program = lift(function, *points[0])

    def cautions_at(point: tuple[Any, Any]) -> list[str]:
        with _lock:
            _audited.clear()
            _differentiate(program, *point)
            jax.effects_barrier()
            return list(dict.fromkeys(filter(None, _audited)))

    return [cautions_at(point) if program.recipe.jaxpr.effects else [] for point in points]


@stage(title="the checks")
def _differentiate(program: Program, moving: Any, fixed: Any) -> None:
    """It returns nothing, so all but the checks is dropped."""
    jax.jvp(lambda moving: program(moving, fixed), (moving,), (moving,))


@jax.jit
def _send_to_audit(worst: Report) -> None:
    """Under `jit`, so that each trace of a model holds the same callback, and compiles once."""
    jax.debug.callback(lambda report: _audited.append(report.message), worst)


def _warn(worst: Report) -> Any:
    if message := jax.tree.map(np.asarray, worst).message:
        warnings.warn(message, stacklevel=2)
    return np.ones((), worst.values.dtype)


@jax.jit
def _warning_when_run(worst: Report, result: T) -> T:
    # Of a derivative that is wrongly zero JAX keeps only the effects, but those slow each call.
    if any(status is OF_A_DERIVATIVE for status, _ in worst.rules):
        lax.cond(worst.index < 0, lambda: None, lambda: jax.debug.callback(_warn, worst))
        return result
    return scaled(result, call_if_failed(_warn, worst))
