"""Choose where a file's sweep runs, and where it keeps its finished work."""

import contextlib
import json
import shutil
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxfem.files.problem_file import ProblemFile
from jaxfem.sweeps.axes import Axes
from jaxfem.sweeps.store import STUDY, digest

_LARGE_MEMBERS = 10_000
_LARGE_WORK = 1e9  # members × cells × steps
_CHOSEN_SIZE = 300  # a guess at the cells or steps that error control will take
_DEFINING = ("parameters", "record", "problem", "solve", "sweep")


@contextlib.contextmanager
def placement(
    file: ProblemFile, out: Path, store: Path | None, scheduler: str | None
) -> Iterator[dict[str, Any]]:
    """The `store` and `executor` of a sweep. A store that nobody asked for goes on success."""
    if file.task != "sweep":
        if store or scheduler:
            raise ValueError("--store and --scheduler are for a file with [sweep]. Leave them out.")
        yield {}
        return
    automatic = out / _store_name(file) if store is None and _is_large(file) else None
    if store := store or automatic:
        action = "resuming from" if (store / STUDY).exists() else "keeping finished work in"
        print(f"jaxfem: {action} {store}", file=sys.stderr)
    try:
        with _dask_executor(scheduler) if scheduler else contextlib.nullcontext() as executor:
            yield {"store": store, "executor": executor}
    except KeyboardInterrupt:
        if store is None or not (store / STUDY).exists():
            raise
        raise KeyboardInterrupt(
            f"Finished work is kept in {store}. Run the same command to resume."
        ) from None
    if automatic:
        shutil.rmtree(automatic, ignore_errors=True)


def _is_large(file: ProblemFile) -> bool:
    arguments = file.sweep_arguments()
    members = Axes(file.model(), arguments["axes"], arguments["paired"]).count

    def size(count: str, points: str) -> float:
        if count in arguments["axes"]:
            return float(np.mean(arguments["axes"][count]))
        if (listed := arguments.get(points)) is not None and np.ndim(listed):
            return len(listed)
        given = np.asarray(arguments.get(count, _CHOSEN_SIZE))
        return float(given.sum()) if given.dtype.kind in "iuf" else 0  # `solve` says what is wrong

    cells, steps = size("cells", "mesh"), size("steps", "steps") if file.is_transient else 1
    work = members * cells * (cells if file.is_rectangle else steps)
    return members >= _LARGE_MEMBERS or work >= _LARGE_WORK


def _store_name(file: ProblemFile) -> str:
    """An edit that changes the study begins a new store, and is not refused by the old one."""
    names = [
        *_DEFINING,
        *{"profile"} & file.document.entries.keys(),
    ]  # older stores keep their name
    tables = json.dumps([file.document.entries.get(name) for name in names], default=str)
    records = (path.read_bytes() for path in file.inputs[1:])
    return f"unfinished-{digest(tables, str(jax.enable_x64.value), *records)[:8]}"


@contextlib.contextmanager
def _dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that "
            "`dask scheduler` prints."
        ) from error
    with client:
        if not client.nthreads():
            print(f"jaxfem: waiting for a worker to join {address}", file=sys.stderr)
        yield client.get_executor()
