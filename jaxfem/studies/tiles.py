"""Run compiled work a tile of members at a time, on every core."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import jax
import numpy as np
from tqdm.auto import tqdm

from jaxfem.tracing.members import TILE
from jaxfem.tracing.program import Program

_TILE_BYTES = 1e9
_ACCELERATOR_TILE = 2**16


def worker_count() -> int:
    """XLA runs a march on one core, but releases the GIL. An accelerator needs no help."""
    if jax.default_backend() != "cpu":
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def tile_width(members: int, member_bytes: float) -> int:
    """A power of two, so that sweeps of nearly the same size share their compilation."""
    each = -(-members // worker_count())
    # A CPU gets many calls, to share out evenly and to show progress, but not too many.
    cpu = min(max(TILE, each // 16), 32 * TILE)
    wanted = min(each, cpu if jax.default_backend() == "cpu" else _ACCELERATOR_TILE)
    fits = max(1, int(_TILE_BYTES / worker_count() / member_bytes))
    return min(1 << (wanted - 1).bit_length(), 1 << (fits.bit_length() - 1))


# Each core has its own tile. XLA's splitting of each array operation would only add waits.
@functools.partial(
    jax.jit, compiler_options={"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
)
def _mapped(program: Program, numbers: Any) -> Any:
    return jax.vmap(program)(numbers)


def run_tile(program: Program, numbers: dict[str, np.ndarray], width: int) -> Any:
    """`program` for each member, as NumPy arrays. A short tile repeats its members."""
    count = len(next(iter(numbers.values())))
    full = {name: values[np.arange(width) % count] for name, values in numbers.items()}
    return jax.tree.map(lambda array: np.asarray(array)[:count], _mapped(program, full))


def run_all(jobs: Sequence[Callable[[], int]], total: int, progress: bool) -> None:
    """Run jobs that each return how many members they finished."""
    pool = ThreadPoolExecutor(worker_count())
    try:
        with tqdm(total=total, unit="member", delay=1.0, leave=False, disable=not progress) as bar:
            for finished in as_completed(map(pool.submit, jobs)):
                bar.update(finished.result())
    finally:
        pool.shutdown(cancel_futures=True)
