"""Run tiles in other processes, through a `concurrent.futures` executor.

A traced program cannot be pickled, so a worker gets the user's functions and traces them
again. It then shows, by its identity, that it traced what the caller did.
"""

import dataclasses
import functools
import pickle
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor
from multiprocessing import get_start_method, parent_process

import cloudpickle
import jax
import numpy as np

from jaxfem.sweeps.batches import Batch
from jaxfem.sweeps.devices import run_here
from jaxfem.sweeps.executors import JobsLost, finished_tiles
from jaxfem.sweeps.tiles import Job, Tile, run_tile, spot_check
from jaxfem.tracing.identity import Identity
from jaxfem.tracing.installed import installation
from jaxfem.tracing.program import Program, lift

_COMPUTES_OTHERWISE = (
    "The model or the measure computes something else on a worker than here. It may draw random "
    "numbers, or depend on a file, a module or a setting of JAX that differs there, as a module "
    "does that was edited after its import. Have it close over such values, or pass its module to "
    "cloudpickle.register_pickle_by_value."
)


@dataclasses.dataclass(frozen=True)
class _Payload:
    """What a worker needs to make a batch's program."""

    pickled: bytes  # the `Member`, and an example of its numbers
    x64: bool
    installation: str
    identity: Identity  # without its opaque parts, which mean nothing elsewhere


def run_on_workers(jobs: Sequence[Job], executor: Executor) -> Generator[Tile]:
    """The tiles as they finish."""
    payloads = {batch: _pack(batch) for batch in dict.fromkeys(job.batch for job in jobs)}

    def work(job: Job) -> Callable[[], Tile]:
        return functools.partial(_work, payloads[job.batch], job.numbers(), job.members)

    # No trace shows what a callback does, so a tile of such a batch is run in both places.
    for trial in [spot_check(batch, batch.members) for batch in payloads if batch.identity.opaque]:
        try:
            (there,) = finished_tiles(executor, [trial], work)
        except JobsLost as lost:
            raise JobsLost(jobs, lost.reason) from None
        (here,) = run_here([trial])
        if there.changes(here.status, here.results):
            raise ValueError(_COMPUTES_OTHERWISE)
    yield from finished_tiles(executor, jobs, work)


def _pack(batch: Batch) -> _Payload:
    try:
        pickled = cloudpickle.dumps((batch.template, batch.axes.numbers(batch.members[0])))
    except (pickle.PicklingError, TypeError) as error:
        raise TypeError(
            f"The model or the measure cannot be sent to a worker: {error}. Let them refer to "
            "numbers, arrays and functions, and not to open files or connections."
        ) from error
    identity, x64 = dataclasses.replace(batch.identity, opaque=()), jax.enable_x64.value
    return _Payload(pickled=pickled, x64=x64, installation=installation(), identity=identity)


def _work(payload: _Payload, numbers: dict[str, np.ndarray], members: np.ndarray) -> Tile:
    if parent_process() and get_start_method(allow_none=True) == "fork":
        raise ValueError(
            "The executor forks its workers, and JAX hangs in a forked process. Use "
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )
    with jax.enable_x64(payload.x64):
        return run_tile(_unpack(payload), numbers, members)


@functools.lru_cache(maxsize=32)
def _unpack(payload: _Payload) -> Program:
    if payload.installation != installation():
        raise ValueError(
            f"A worker has {installation()}, but the caller has {payload.installation}. "
            "Install the same on both, and restart them."
        )
    try:
        member, example = pickle.loads(payload.pickled)
    except (ImportError, AttributeError) as error:
        raise ValueError(
            f"A worker cannot load the model or the measure: {error}. Install that module on the "
            "workers, or pass it to cloudpickle.register_pickle_by_value."
        ) from error
    program = lift(member, example)
    if not program.identity.resembles(payload.identity):
        raise ValueError(_COMPUTES_OTHERWISE)
    return program
