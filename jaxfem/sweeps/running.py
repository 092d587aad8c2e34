"""Run the members that a sweep still lacks, and keep them as they finish."""

import functools
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from jaxfem.sweeps.batches import Batch
from jaxfem.sweeps.devices import run_here, thread_devices
from jaxfem.sweeps.executors import JobsLost
from jaxfem.sweeps.fingerprint import fingerprint
from jaxfem.sweeps.gather import Gathered
from jaxfem.sweeps.member import Member
from jaxfem.sweeps.netcdf import require_netcdf_names
from jaxfem.sweeps.rounds import in_rounds
from jaxfem.sweeps.store import Store
from jaxfem.sweeps.tiles import NOMINAL_WORKERS, Job, Tile, jobs_for, spot_check
from jaxfem.sweeps.workers import run_on_workers
from jaxfem.tracing.identity import identify
from jaxfem.tracing.progress import progress_bar

_BETWEEN_RELEASES = 1e-3  # how far a better solver may move a result that is still resumed


def open_store(folder: Path, common: Member, batches: Sequence[Batch]) -> Store:
    axes, example = batches[0].axes, batches[0].example
    inner = [f"{name}_{each.ndim}" for name, each in example.results.items() if each.ndim]
    require_netcdf_names([*axes.dims, *axes.coordinates(), *example.results, *inner])
    trace = identify(*(batch.identity for batch in batches))
    return Store(folder, fingerprint(axes, common, example), trace)


def resume(store: Store, gathered: Gathered, executor: Executor | None) -> bool:
    """Gather the stored tiles, and say whether they stand. If not, the store begins again.

    Some of their members are solved again: only that shows a change to every release.
    """
    for tile in store.tiles():
        gathered.add(tile)
    stored = {batch: batch.members[gathered.done[batch.members]] for batch in gathered.batches}
    jobs = [spot_check(batch, members) for batch, members in stored.items() if len(members)]
    changes: dict[str, float] = {}
    for tile in _run_to_tolerance(jobs, executor, store):
        results = {name: result[tile.members] for name, result in gathered.results.items()}
        for name, change in tile.changes(gathered.status[tile.members], results).items():
            changes[name] = max(change, changes.get(name, 0.0))
        gathered.caution = gathered.caution or tile.caution  # an older release may have had none
    return not changes or _stands_despite(changes, store, gathered.names_of_u)


def _stands_despite(changes: dict[str, float], store: Store, names_of_u: set[str]) -> bool:
    """Keep, refuse or supersede a store whose results change by these shares when solved again."""
    largest, name = max((change, name) for name, change in changes.items())
    finding = f"solving some of its members again moves {name} by {largest:.2g} of its size"
    if store.has_same_installation:
        raise store.refusal(finding)
    finding += f". The model or the measure has changed, or the solver since {store.begun_by}"
    if largest <= _BETWEEN_RELEASES:
        warnings.warn(f"The store {store.folder} is resumed, but {finding}.", stacklevel=4)
        return True
    if changes.keys().isdisjoint({"status", *names_of_u}):
        raise store.refusal(finding)  # the solver's own results give no sign that it is the cause
    finding += f". What it held is kept in {store.supersede()}"
    warnings.warn(f"The store {store.folder} is solved anew, since {finding}.", stacklevel=4)
    return False


def run_missing(
    gathered: Gathered, store: Store | None, executor: Executor | None, *, progress: bool
) -> None:
    workers = len(thread_devices()) if store is None and executor is None else NOMINAL_WORKERS
    jobs = []
    for batch in gathered.batches:
        jobs += jobs_for(batch, batch.members[~gathered.done[batch.members]], workers)
    counts = {"total": gathered.axes.count, "initial": int(gathered.done.sum())}
    bar = progress_bar(**counts, unit="member", wanted=progress)
    with bar, closing(_run_to_tolerance(jobs, executor, store)) as tiles:
        for tile in tiles:
            gathered.add(tile)
            if store is not None:
                store.add(tile)
            bar.update(len(tile.members))


def _run_to_tolerance(
    jobs: Sequence[Job], executor: Executor | None, store: Store | None
) -> Generator[Tile]:
    run = functools.partial(_run, executor=executor, store=store)
    is_controlled = any(job.batch.example.errors is not None for job in jobs)
    return in_rounds(jobs, run) if is_controlled else run(jobs)


def _run(jobs: Sequence[Job], executor: Executor | None, store: Store | None) -> Generator[Tile]:
    """If the executor stops, so does the sweep, unless that would throw finished work away."""
    try:
        if executor is None or isinstance(executor, ThreadPoolExecutor):
            yield from run_here(jobs, executor)
        else:
            yield from run_on_workers(jobs, executor)
        return
    except JobsLost as error:
        lost = error
    left = sum(len(job.members) for job in lost.jobs)
    is_broken_pool = isinstance(lost.reason, BrokenExecutor)  # this machine can do what it did
    if not is_broken_pool and (store is not None or len(lost.jobs) == len(jobs)):
        kept = "" if store is None else f" Finished work is kept in {store.folder}."
        raise ConnectionError(
            f"The executor stopped working, as Dask's does when its scheduler is lost ({lost})."
            f"{kept} Make the same call again, with an executor that works or with none."
        ) from lost.reason
    warnings.warn(
        f"The executor stopped working ({lost}). The remaining {left} members run in this process.",
        stacklevel=4,
    )
    yield from run_here(lost.jobs)
