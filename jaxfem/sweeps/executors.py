"""Hand jobs to an executor, and tell its own failures from those of the work."""

import queue
import traceback
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, Executor, Future
from typing import NamedTuple

from jaxfem.sweeps.tiles import Job, Tile

# Seconds of silence before an executor is tried. It doubles, so that slow work is seldom disturbed.
_FIRST_PATIENCE = 5.0


class JobsLost(Exception):
    """The executor refused or dropped these jobs, the first of them for this reason."""

    def __init__(self, jobs: Sequence[Job], reason: BaseException) -> None:
        super().__init__(f"{type(reason).__name__}: {reason}".removesuffix(": "))
        self.jobs, self.reason = jobs, reason


class _Failure(NamedTuple):
    """An error of the work. It comes back as a value, so what a future raises is not one."""

    error: Exception
    traceback: str


def finished_tiles(
    executor: Executor, jobs: Sequence[Job], work: Callable[[Job], Callable[[], Tile]]
) -> Generator[Tile]:
    """The tiles as they finish, and then `JobsLost` if some never will.

    Closing the generator drops the jobs that have not begun.
    """
    pending: dict[Future[Tile | _Failure], Job] = {}
    lost: dict[Job, BaseException] = {}
    # `as_completed` would wait for ever for a future that an executor cancels as it shuts down.
    done: queue.SimpleQueue[Future[Tile | _Failure]] = queue.SimpleQueue()
    patience = _FIRST_PATIENCE
    try:
        for place, job in enumerate(jobs):
            try:
                future = executor.submit(_attempt, work(job))
            except Exception as error:  # each kind of executor has its own
                lost |= dict.fromkeys(jobs[place:], error)
                break
            pending[future] = job
            future.add_done_callback(done.put)
        while pending:
            try:
                job = pending.pop(future := done.get(timeout=patience))
            except queue.Empty:
                if refusal := _refusal(executor):
                    lost |= dict.fromkeys(pending.values(), refusal)
                    pending.clear()
                patience *= 2
                continue
            reason = CancelledError() if future.cancelled() else future.exception()
            if reason is None or isinstance(reason, KeyboardInterrupt):
                yield _tile_of(future.result())
            else:
                lost[job] = reason
    finally:
        for future in pending:
            future.cancel()
    if lost:
        raise JobsLost(list(lost), reason=next(iter(lost.values())))


def _refusal(executor: Executor) -> Exception | None:
    """Why it takes no more work. Dask never settles a future whose scheduler dies in mid-reply."""
    try:
        executor.submit(int)
    except Exception as error:
        return error
    return None


def _attempt(call: Callable[[], Tile]) -> Tile | _Failure:
    try:
        return call()
    except Exception as error:
        return _Failure(error, traceback.format_exc())


def _tile_of(outcome: Tile | _Failure) -> Tile:
    if isinstance(outcome, Tile):
        return outcome
    if outcome.error.__traceback__ is None:  # pickling drops it
        outcome.error.add_note(f"On the worker:\n{outcome.traceback}")
    raise outcome.error
