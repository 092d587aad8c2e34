"""Checks on values that may be traced: gathered as data, raised only at the edge."""

import enum
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxfem.tracing.arrays import by_numpy, choose, is_inexact, is_traced, known, within
from jaxfem.tracing.compiling import is_transformed, mode, stage
from jaxfem.tracing.pytree import changed, pytree, static

T = TypeVar("T")
_VALUES = 4  # numbers that one message can quote
_CARRY_ON = (
    "To carry on past a failure, pass throw=False to solve, modes or pdepe. Bad input then gives "
    "NaN, which a sampler can reject, and a result's `status` says what failed."
)

failures_as_nan = mode()
"""While true, what is traced gives NaN where it would raise, so that an optimiser can back off."""

marking = mode()
"""While true, what would raise or warn at run time is only `marked`, for the tracer to collect."""

values_only = mode()
"""While true, what is traced will never be differentiated, so it need not be `isolate`d."""


class Status(enum.IntEnum):
    """How a solve ended. `Solution.status` and a sweep's `status` hold these numbers.

    >>> fem.Status(8).name
    'UNSTABLE'
    """

    OK = 0
    INVALID_FIELD = 1
    INVALID_GEOMETRY = 2
    INVALID_MESH = 3
    INVALID_STEPS = 4
    TABLE_TOO_SHORT = 5
    OUTSIDE_DOMAIN = 6
    NO_UNIQUE_SOLUTION = 7
    UNSTABLE = 8
    NOT_FINITE = 9
    NOT_CONVERGED = 10


@pytree
class Report:
    """The first check that failed: its place in `rules`, or -1, and the numbers it quotes."""

    index: Array
    values: Array
    rules: tuple[tuple[Status, str], ...] = static()

    @property
    def status(self) -> Array:
        codes = np.array([*(status for status, _ in self.rules), Status.OK], np.int32)
        return by_numpy(
            lambda i: (jnp.asarray(codes) if isinstance(i, Array) else codes)[i], self.index
        )

    @property
    def message(self) -> str:
        """That of the first failure, if the report is a stack of several."""
        index, values = np.asarray(self.index).ravel(), np.asarray(self.values).reshape(-1, _VALUES)
        failed = np.flatnonzero(index >= 0)
        return self.rules[index[failed[0]]][1].format(*values[failed[0]]) if len(failed) else ""

    def then(self, later: "Report") -> "Report":
        """This report, or `later` if nothing has failed yet."""
        if not (self.rules and later.rules):
            return later if later.rules else self
        if known(later.index) == -1:
            return changed(self, rules=self.rules + later.rules)
        return _first_of(self, later)


ALL_PASSED = Report(np.array(-1), np.zeros(_VALUES), rules=())  # type: ignore[arg-type]


@stage()
def _first_of(earlier: Report, later: Report) -> Report:
    shifted = changed(later, index=jnp.where(later.index < 0, -1, later.index + len(earlier.rules)))
    both = (changed(each, rules=earlier.rules + later.rules) for each in (shifted, earlier))
    return choose(earlier.index < 0, *both)


class Checks:
    """Gathers requirements, in the order in which their failures should be reported."""

    def __init__(self) -> None:
        self._rules: list[tuple[Status, str]] = []
        self._rows: list[Array] = []

    def require(self, holds: Any, status: Status, message: str, *values: Any) -> None:
        """Require every element of `holds`; `message` quotes `values` where one fails."""
        holds = jnp.asarray(holds)
        if holds.size == 0:
            return
        row = [holds, *values]
        if holds.ndim:
            first = jnp.argmin(holds.ravel())
            row = [
                jnp.broadcast_to(entry, holds.shape).ravel()[first] if jnp.ndim(entry) else entry
                for entry in row
            ]
        self._rules.append((status, message))
        self._rows.append(jnp.array(row + [0.0] * (_VALUES - len(values)), float))

    def require_increasing(self, points: Array, status: Status, name: str, fix: str) -> None:
        gaps = jnp.diff(points)
        fault = "must be finite and strictly increasing, but {:g} is followed by {:g}"
        holds = (gaps > 0) & jnp.isfinite(gaps)
        self.require(holds, status, f"{name} {fault}. {fix}", points[:-1], points[1:])

    def require_within(self, points: Array, ordered: Array, name: str, whole: str) -> None:
        message = f"{name} = {{:g}} is outside {whole}, which runs from {{:g}} to {{:g}}."
        quoted = points, ordered[0], ordered[-1]
        self.require(within(points, ordered), Status.OUTSIDE_DOMAIN, message, *quoted)

    def report(self) -> Report:
        rows = lax.stop_gradient(jnp.stack([*self._rows, jnp.zeros(1 + _VALUES)]))
        first = jnp.argmin(rows[:, 0])
        index = jnp.where(first == len(self._rows), -1, first)
        return Report(index=index, values=rows[first, 1:], rules=tuple(self._rules))


def raise_if_known(report: Report) -> bool:
    """Raise a failure that is known now. Return False if it is known only at run time."""
    worst = first_failure(report) if is_traced(report) else report
    if (index := known(worst.index)) is None:
        return False
    if np.max(index) >= 0:
        error = ValueError(worst.message)
        if is_transformed():
            error.add_note(_CARRY_ON)  # a note, as callers pass the message on as a warning
        raise error
    return True


def enforce(report: Report, result: T) -> T:
    """Return `result`, or raise the report's failure: now, or when a compiled call runs."""
    if raise_if_known(report):
        return result
    return marked(report, result, is_caution=False) if marking.value else _guarded(report, result)


def marked(report: Report, result: T, *, is_caution: bool) -> T:
    """Return `result`, and leave the report in the trace as an operation `MARK`."""
    values = lax.stop_gradient(report.values)
    return scaled(
        result, MARK.bind(report.index, values, rules=report.rules, is_caution=is_caution)
    )


def _mark_batch(arrays: Any, axes: Any, **params: Any) -> tuple[Array, None]:
    size = next(a.shape[axis] for a, axis in zip(arrays, axes, strict=True) if axis is not None)
    stacked = (
        jnp.broadcast_to(a, (size, *a.shape)) if axis is None else jnp.moveaxis(a, axis, 0)
        for a, axis in zip(arrays, axes, strict=True)
    )
    return MARK.bind(*stacked, **params), None


MARK = Primitive("report")  # of an index and its values, or a stack of them. It gives 1
MARK.def_impl(lambda _, values, **__: jnp.ones((), values.dtype))
MARK.def_abstract_eval(lambda _, values, **__: jax.core.ShapedArray((), values.dtype))
batching.primitive_batchers[MARK] = _mark_batch
ad.defjvp(MARK, None, None)
mlir.register_lowering(MARK, mlir.lower_fun(MARK.impl, multiple_results=False))


def isolate(report: Report, inputs: T) -> T:
    """Cut a failed member off from derivatives, where 0 × NaN would reach its neighbours."""

    def cut_off(leaf: Any) -> Any:
        moves = isinstance(leaf, jax.core.Tracer) and is_inexact(leaf)
        return jnp.where(report.index < 0, leaf, lax.stop_gradient(leaf)) if moves else leaf

    return jax.tree.map(cut_off, inputs)


@jax.custom_batching.custom_vmap
def _first_in_batch(index: Array, values: Array) -> tuple[Array, Array]:
    return index, values


@_first_in_batch.def_vmap
def _reduce_batch(size: int, batched: Any, index: Array, values: Array) -> Any:
    index, values = jnp.broadcast_to(index, size), jnp.broadcast_to(values, (size, _VALUES))
    first = jnp.argmax(index >= 0)
    return _first_in_batch(index[first], values[first]), (False, False)


@jax.jit
def first_failure(report: Report) -> Report:
    """One report for a whole `vmap`, so that a batch costs one test and no callback."""
    index, values = report.index.ravel(), lax.stop_gradient(report.values).reshape(-1, _VALUES)
    first = jnp.argmax(index >= 0)
    index, values = _first_in_batch(index[first], values[first])
    return Report(index=index, values=values, rules=report.rules)


def call_if_failed(callback: Callable[[Report], Any], worst: Report) -> Array:
    """One; or, if `worst` has failed when a compiled call runs, what `callback` makes of it."""
    one = jnp.ones(())
    call = functools.partial(jax.pure_callback, callback, one, worst, vmap_method="sequential")
    return lax.cond(worst.index < 0, lambda: one, call)


def scaled(result: T, factor: Array) -> T:
    """The product ties a check to values and derivatives alike, so that XLA cannot drop it."""
    return jax.tree.map(lambda leaf: leaf * factor if is_inexact(leaf) else leaf, result)


def _raise(worst: Report) -> None:
    raise ValueError(f"{worst.message} {_CARRY_ON}")


@jax.jit
def _guarded(report: Report, result: T) -> T:
    if failures_as_nan.value:
        return scaled(result, jnp.where(jnp.all(report.index < 0), 1.0, jnp.nan))
    return scaled(result, call_if_failed(_raise, first_failure(report)))
