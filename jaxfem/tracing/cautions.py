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
    marked,
    marking,
    scaled,
)
from jaxfem.tracing.compiling import mode, stage
from jaxfem.tracing.effort import SHORT_OF_A_MARCH
from jaxfem.tracing.program import Program, lift
from jaxfem.tracing.pytree import changed

T = TypeVar("T")

OF_A_DERIVATIVE = Status.OK  # marks a caution that leaves the values right


class _Found(NamedTuple):
    trace: Any  # that of the function itself
    cautions: list[Report]


_found: ContextVar[_Found | None] = ContextVar("found", default=None)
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
    elif marking.value:
        return marked(caution, result, is_caution=True)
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


class Audit(NamedTuple):
    """The cautions in a function of two arguments, which is differentiated in the first."""

    program: Program | None  # None if there are none

    def messages_at(self, moving: Any, fixed: Any) -> list[str]:
        if self.program is None:
            return []
        with _lock:
            _sent.clear()
            returned = [each.message for each in _differentiated(self.program, moving, fixed)]
            jax.effects_barrier()
            return list(dict.fromkeys(filter(None, returned + _sent)))


def lift_with_audit(function: Callable[[Any, Any], Any], *examples: Any) -> tuple[Program, Audit]:
    """The function as a program that neither raises nor warns; and what it would warn of."""

    def with_cautions(*point: Any) -> tuple[Any, list[Report]]:
        token = _found.set(found := _Found(get_opaque_trace_state(), cautions=[]))
        try:
            return function(*point), found.cautions
        finally:
            _found.reset(token)

    with failures_as_nan(True):
        with _auditing(True):
            both = lift(with_cautions, *examples)
        sends = bool(both.recipe.jaxpr.effects)  # which would happen at every call
        program, cautions = lift(function, *examples) if sends else both.part(0), both.part(1)
    return program, Audit(cautions if _is_wanted.get() and (sends or cautions.result) else None)


@stage(title="the checks", slight_work=SHORT_OF_A_MARCH)  # it runs once, and the model often
def _differentiated(program: Program, moving: Any, fixed: Any) -> list[Report]:
    checks = program.pruned()
    cautions, _ = jax.jvp(lambda moving: checks(moving, fixed), (moving,), (moving,))
    return cautions


def _hand_to_audit(worst: Report) -> None:
    """As a result where it can be one, since a program with a callback cannot be kept on disk."""
    found = _found.get()
    if found is not None and found.trace == get_opaque_trace_state():
        found.cautions.append(worst)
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
