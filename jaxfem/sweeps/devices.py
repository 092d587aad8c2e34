"""Run tiles in this process, on every core and every device."""

import functools
import os
import queue
from collections.abc import Generator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import jax

from jaxfem.sweeps.executors import finished_tiles
from jaxfem.sweeps.tiles import Job, Tile, run_tile


def thread_devices() -> list[Any]:
    """A device for each tile that can run at once.

    XLA runs a march on one core but releases the GIL, so a CPU is listed once for each core.
    """
    chosen = jax.default_device.value
    is_backend = chosen is None or isinstance(chosen, str)
    devices = jax.local_devices(backend=chosen) if is_backend else [chosen]
    count = max(len(devices), _cores() if devices[0].platform == "cpu" else 1)
    return [devices[i % len(devices)] for i in range(count)]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_here(jobs: Sequence[Job], threads: Executor | None = None) -> Generator[Tile]:
    """The tiles as they finish. Closing the generator drops those that have not begun."""
    devices = thread_devices()
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for device in devices:
        idle.put(device)
    x64, must_move = jax.enable_x64.value, set(devices) != {jax.local_devices()[0]}

    def run(job: Job) -> Tile:
        device = idle.get()
        try:
            with jax.enable_x64(x64):  # a thread does not inherit its caller's context
                inputs = job.batch.program, job.numbers()
                program, numbers = jax.device_put(inputs, device) if must_move else inputs
                return run_tile(program, numbers, job.members)
        finally:
            idle.put(device)

    with ThreadPoolExecutor(len(devices)) as pool:
        yield from finished_tiles(threads or pool, jobs, lambda job: functools.partial(run, job))
