"""Warnings about values that may be traced. A caution is a `Report` whose failure is no error."""

import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import get_opaque_trace_state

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


class _Audit(NamedTuple):
    trace: Any  # that of the function itself
    cautions: list[Report]


_audit: ContextVar[_Audit | None] = ContextVar("audit", default=None)
_is_wanted = ContextVar("is_wanted", default=True)
_auditing = mode()
_sent: list[str] = []  # the messages of the audit that holds the lock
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
        _hand_to_audit(worst)
    elif may_call_back and not failures_as_nan.value:
        return _warning_when_run(worst, result)
    return result


@stage()
def unless_failed(caution: Report, failed: Array) -> Report:
    """No caution about input that has `failed` its checks."""
    return changed(caution, index=jnp.where(failed < 0, caution.index, -1))


@contextlib.contextmanager
def unaudited() -> Iterator[None]:
    """For a fit whose warnings nobody will read, since an audit has to be compiled."""
    token = _is_wanted.set(False)
    try:
        yield
    finally:
        _is_wanted.reset(token)


def audit(function: Callable[[Any, Any], Any], points: list[tuple[Any, Any]]) -> list[list[str]]:
    """The cautions in `function`, differentiated in its first argument, at each of the `points`."""
    if not _is_wanted.get():
        return [[] for _ in points]

    def cautions_in(*point: Any) -> list[Report]:
        token = _audit.set(found := _Audit(get_opaque_trace_state(), cautions=[]))
        try:
            function(*point)
        finally:
            _audit.reset(token)
        return found.cautions

    with _auditing(True), failures_as_nan(True):
        program = lift(cautions_in, *points[0])

    def messages_at(point: tuple[Any, Any]) -> list[str]:
        with _lock:
            _sent.clear()
            returned = [caution.message for caution in _differentiated(program, *point)]
            jax.effects_barrier()
            return list(dict.fromkeys(filter(None, returned + _sent)))

    has_any = program.result or program.recipe.jaxpr.effects
    return [messages_at(point) if has_any else [] for point in points]


@stage(title="the checks")
def _differentiated(program: Program, moving: Any, fixed: Any) -> list[Report]:
    """Only the cautions are returned, so all but the checks is dropped."""
    cautions, _ = jax.jvp(lambda moving: program(moving, fixed), (moving,), (moving,))
    return cautions


def _hand_to_audit(worst: Report) -> None:
    """As a result where it can be one, since a program with a callback cannot be kept on disk."""
    audit = _audit.get()
    if audit is not None and audit.trace == get_opaque_trace_state():
        audit.cautions.append(worst)
    else:  # it arose inside the function's own jit, vmap or loop
        _send_to_audit(worst)


@jax.jit
def _send_to_audit(worst: Report) -> None:
    """Under `jit`, so that each trace of a model holds the same callback, and compiles once."""
    jax.debug.callback(lambda report: _sent.append(report.message), worst)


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
