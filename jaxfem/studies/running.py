"""Run the members that a sweep still lacks, and keep them as they finish."""

import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from tqdm.auto import tqdm

from jaxfem.studies.batches import Batch
from jaxfem.studies.devices import run_here, seats
from jaxfem.studies.digests import digest
from jaxfem.studies.fingerprint import fingerprint, spread
from jaxfem.studies.gather import Gathered
from jaxfem.studies.member import Member
from jaxfem.studies.store import Store
from jaxfem.studies.tiles import Job, Tile, tile_width
from jaxfem.studies.workers import run_on_workers

# The last bit of a result may depend on its tile's width. So work that can move between
# machines is cut for this many workers, however many there are.
_NOMINAL_WORKERS = 16
_BETWEEN_RELEASES = 1e-3  # how far a better solver may move a result that is still resumed


def open_store(folder: Path, common: Member, batches: Sequence[Batch]) -> Store:
    described = fingerprint(batches[0].axes, common, batches[0].example)
    return Store(folder.expanduser(), described, digest(*(batch.digest for batch in batches)))


def run_members(
    batches: Sequence[Batch],
    gathered: Gathered,
    store: Store | None,
    executor: Executor | None,
    progress: bool,
) -> None:
    workers = len(seats()) if store is None and executor is None else _NOMINAL_WORKERS
    widths = {each: tile_width(len(each.members), each.member_bytes, workers) for each in batches}
    if store is not None:
        for tile in store.tiles():
            gathered.add(tile)
        _repeat_some(store, gathered, widths, executor)
    jobs = []
    for batch, width in widths.items():
        left = batch.members[~gathered.done[batch.members]]
        jobs += [Job(batch, left[i : i + width], width) for i in range(0, len(left), width)]
    counts = {"total": gathered.axes.count, "initial": int(gathered.done.sum())}
    bar = tqdm(**counts, unit="member", delay=1.0, leave=False, disable=not progress)
    with bar, closing(_run(jobs, executor)) as tiles:
        for tile in tiles:
            gathered.add(tile)
            if store is not None:
                store.add(tile)
            bar.update(len(tile.members))


def _run(jobs: Sequence[Job], executor: Executor | None) -> Generator[Tile]:
    if executor is None or isinstance(executor, ThreadPoolExecutor):
        return run_here(jobs, executor)
    return run_on_workers(jobs, executor)


def _repeat_some(
    store: Store, gathered: Gathered, widths: dict[Batch, int], executor: Executor | None
) -> None:
    """Solve some stored members again: only that shows a changed measure to every release."""
    jobs = []
    for batch, width in widths.items():
        if len(stored := batch.members[gathered.done[batch.members]]):
            jobs.append(Job(batch, stored[spread(len(stored), width)], width))
    distances = [each for tile in _run(jobs, executor) for each in _distances(tile, gathered)]
    distance, name = max(distances, default=(0.0, ""))
    if distance <= np.sqrt(jnp.finfo(float).eps):
        return
    finding = f"solving some of its members again moves {name} by {distance:.2g} of its size"
    if store.is_native:
        raise store.refusal(finding)
    finding += f". The model or the measure has changed, or the solver since {store.begun_by}"
    if distance > _BETWEEN_RELEASES:
        raise store.refusal(finding)
    warnings.warn(f"The store {store.folder} is resumed, but {finding}.", stacklevel=4)


def _distances(tile: Tile, gathered: Gathered) -> list[tuple[float, str]]:
    """Between each result and its stored self, as a share of its size."""
    if not np.array_equal(tile.status, gathered.status[tile.members]):
        return [(np.inf, "status")]
    good = tile.status == 0
    stored = {name: result[tile.members[good]] for name, result in gathered.results.items()}
    sizes = {name: np.abs(old[np.isfinite(old)]).max(initial=0) for name, old in stored.items()}
    # A result such as a balance's residual is all round-off, and no two machines agree on it.
    noise = 100 * jnp.finfo(float).eps * max(sizes.values(), default=0)
    distances = []
    for name, old in stored.items():
        new = tile.results[name][good].astype(old.dtype)
        moved = ~np.isclose(new, old, 0, noise, equal_nan=True)
        with np.errstate(all="ignore"):
            shares = np.abs(new[moved] - old[moved]) / sizes[name]
        distances.append((float(np.where(np.isnan(shares), np.inf, shares).max(initial=0)), name))
    return distances
