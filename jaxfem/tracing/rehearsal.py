"""Compile the stages of a solve side by side, since each waits only for the last one's shapes.

When a stage is found to need compiling, that goes to another thread, and the work carries on
with blank results, so as to trace the stages that follow. Then it is done again, for real.
"""

import contextlib
import contextvars
import dataclasses
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

T = TypeVar("T")

_WORTH_REPEATING = 0.5  # seconds of real work, past which no rehearsal begins
_compilers = ThreadPoolExecutor(thread_name_prefix="jaxfem-compiler")


@dataclasses.dataclass
class _Rehearsal:
    deadline: float
    has_begun: bool = False
    compilations: list[Future[object]] = dataclasses.field(default_factory=list)


class _Ended(Exception):
    """The rehearsal has reached the last stage that is worth compiling ahead."""

    def __init__(self, result: object) -> None:
        self.result = result


_current: contextvars.ContextVar[_Rehearsal | None]
_current = contextvars.ContextVar("rehearsal", default=None)


def side_by_side(work: Callable[[], T], sequel: Callable[[T], object] | None = None) -> T:
    """`work()`, which must have no effect but its result: it may first be run on blanks.

    The `sequel` is what the caller will do with the result. It is only ever rehearsed.
    """
    if has_begun():
        return _followed(work, sequel)
    rehearsal = _Rehearsal(deadline=time.monotonic() + _WORTH_REPEATING)
    token = _current.set(rehearsal)
    try:
        result = _followed(work, sequel)
        if not rehearsal.has_begun:
            return result
    except Exception:  # blanks may fail in any way, and a real failure will come again
        if not rehearsal.has_begun:
            raise
    finally:
        _current.reset(token)
    result = work()
    wait(rehearsal.compilations)  # or those of the sequel would slow whatever comes next
    return result


def ahead(work: Callable[[], object]) -> None:
    """Begin to compile what `work` will need, by running it on blanks."""
    token = _current.set(_Rehearsal(deadline=math.inf, has_begun=True))
    with contextlib.suppress(Exception):
        try:
            work()
        finally:
            _current.reset(token)


def _followed(work: Callable[[], T], sequel: Callable[[T], object] | None) -> T:
    try:
        return work()
    except _Ended as ended:
        if sequel is not None:
            sequel(cast(T, ended.result))
        raise


@contextlib.contextmanager
def suspended() -> Iterator[None]:
    """For work that reads no blanks, and whose results decide what later stages are."""
    token = _current.set(None)
    try:
        yield
    finally:
        _current.reset(token)


def has_begun() -> bool:
    rehearsal = _current.get()
    return rehearsal is not None and rehearsal.has_begun


def end(result: T) -> T:
    """Where blanks would lead no further, with a `result` shaped like that of the whole work."""
    if has_begun():
        raise _Ended(result)
    return result


def may_begin() -> bool:
    rehearsal = _current.get()
    return rehearsal is not None and (rehearsal.has_begun or time.monotonic() < rehearsal.deadline)


def begin(compilation: Callable[[], object]) -> None:
    """Or carry on. Whatever `compilation` leaves undone, the real run will do."""
    rehearsal = _current.get()
    assert rehearsal is not None
    rehearsal.has_begun = True
    with contextlib.suppress(RuntimeError):  # Python is shutting down
        rehearsal.compilations.append(_compilers.submit(compilation))


def blank(shape: jax.ShapeDtypeStruct) -> Any:
    """Zeros that take no memory; or for integers −1, which in a report says that all is well."""
    value = np.array(-1 if np.issubdtype(shape.dtype, np.signedinteger) else 0, shape.dtype)
    if shape.weak_type:  # which NumPy has not
        return jnp.broadcast_to(value.item(), shape.shape)
    return np.broadcast_to(value, shape.shape)
