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


def seats() -> list[Any]:
    """A device for each tile that can run at once.

    XLA runs a march on one core but releases the GIL, so a CPU seats one for each core.
    """
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        devices = jax.local_devices(backend=chosen)
    else:
        devices = [chosen]
    count = max(len(devices), _cores() if devices[0].platform == "cpu" else 1)
    return [devices[i % len(devices)] for i in range(count)]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_here(jobs: Sequence[Job], threads: Executor | None = None) -> Generator[Tile]:
    """The tiles as they finish. Closing the generator drops those that have not begun."""
    free: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for device in seats():
        free.put(device)
    x64, has_choice = jax.enable_x64.value, set(seats()) != {jax.local_devices()[0]}

    def run(job: Job) -> Tile:
        device = free.get()
        try:
            with jax.enable_x64(x64):  # a thread does not inherit its caller's context
                inputs = job.batch.program, job.numbers()
                program, numbers = jax.device_put(inputs, device) if has_choice else inputs
                return run_tile(program, numbers, job.members)
        finally:
            free.put(device)

    with ThreadPoolExecutor(free.qsize()) as own:
        yield from finished_tiles(threads or own, jobs, lambda job: functools.partial(run, job))
