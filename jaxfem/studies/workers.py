"""Run tiles in other processes, through a `concurrent.futures` executor.

A traced program cannot be pickled, so a worker gets the user's functions and traces them
again. It then shows, by a digest, that it traced what the caller did.
"""

import dataclasses
import functools
import multiprocessing
import pickle
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, as_completed

import cloudpickle
import jax
import numpy as np

from jaxfem.studies.batches import Batch
from jaxfem.studies.devices import run_here
from jaxfem.studies.digests import installation, trace_digest
from jaxfem.studies.tiles import Job, Tile, run_tile
from jaxfem.tracing.program import Program, lift


@dataclasses.dataclass(frozen=True)
class _Parcel:
    """What a worker needs to make a batch's program."""

    pickled: bytes  # the `Member`, and an example of its numbers
    x64: bool
    installation: str
    digest: str


def run_on_workers(jobs: Sequence[Job], executor: Executor) -> Generator[Tile]:
    """The tiles as they finish. Those that the executor loses are run here."""
    parcels = {batch: _pack(batch) for batch in {job.batch for job in jobs}}
    pending: dict[Future[Tile], Job] = {}
    lost: list[Job] = []
    try:
        for job in jobs:
            try:
                pending[executor.submit(_work, parcels[job.batch], job.numbers(), job.members)] = (
                    job
                )
            except BrokenExecutor:
                lost.append(job)
        for future in as_completed(pending):
            job = pending.pop(future)
            try:
                yield future.result()
            except (BrokenExecutor, CancelledError):
                lost.append(job)
    finally:
        for future in pending:
            future.cancel()
    if lost:
        warnings.warn(
            "The executor stopped working, as a process pool does when one of its workers dies. "
            f"The remaining {sum(len(job.members) for job in lost)} members run in this process.",
            stacklevel=2,
        )
        yield from run_here(lost)


def _pack(batch: Batch) -> _Parcel:
    try:
        pickled = cloudpickle.dumps((batch.member, batch.numbers_of(batch.members[0])))
    except (pickle.PicklingError, TypeError) as error:
        raise TypeError(
            f"The model or the measure cannot be sent to a worker: {error}. Let them refer to "
            "numbers, arrays and functions, and not to open files or connections."
        ) from error
    return _Parcel(pickled, jax.enable_x64.value, installation(), batch.digest)


def _work(parcel: _Parcel, numbers: dict[str, np.ndarray], members: np.ndarray) -> Tile:
    if multiprocessing.parent_process() and multiprocessing.get_start_method(True) == "fork":
        raise ValueError(
            "The executor forks its workers, and JAX hangs in a forked process. Use "
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )
    with jax.enable_x64(parcel.x64):
        return run_tile(_unpack(parcel), numbers, members)


@functools.lru_cache(maxsize=32)
def _unpack(parcel: _Parcel) -> Program:
    if parcel.installation != installation():
        raise ValueError(
            f"A worker has {installation()}, but the caller has {parcel.installation}. "
            "Install the same on both, and restart them."
        )
    try:
        member, example = pickle.loads(parcel.pickled)
    except (ImportError, AttributeError) as error:
        raise ValueError(
            f"A worker cannot load the model or the measure: {error}. Install that module on the "
            "workers, or pass it to cloudpickle.register_pickle_by_value."
        ) from error
    program = lift(member, example)
    if trace_digest(program) != parcel.digest:
        raise ValueError(
            "The model or the measure computes something else on a worker than here. It may draw "
            "random numbers, or read a file or a module's variable that differs there. Have it "
            "close over such values, or pass its module to cloudpickle.register_pickle_by_value."
        )
    return program
