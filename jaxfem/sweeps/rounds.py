"""Solve again, more finely, the members that miss their tolerance."""

import dataclasses
from collections.abc import Callable, Generator, Sequence
from contextlib import closing

import numpy as np

from jaxfem.sweeps.batches import Batch
from jaxfem.sweeps.tiles import Job, Tile, jobs_again

Run = Callable[[Sequence[Job]], Generator[Tile]]


def in_rounds(jobs: Sequence[Job], run: Run) -> Generator[Tile]:
    """Each member once, when nothing more will be done for it. So a store holds no other."""
    earlier: list[Tile] = []  # the best so far of the members in `jobs`
    while jobs:
        batch_of = {int(job.members[0]): job.batch for job in jobs}
        missed: dict[Batch, list[Tile]] = {}
        lost = [np.zeros(0, int)]
        with closing(run(jobs)) as tiles:
            for tile in tiles:
                batch, misses = batch_of[int(tile.members[0])], tile.misses
                is_lost = (tile.status != 0) & bool(earlier)  # as by running out of steps
                lost.append(tile.members[is_lost])
                is_final = ~is_lost
                if misses.any() and batch.finer is not None:
                    missed.setdefault(batch.finer, []).append(tile.part(misses))
                    is_final &= ~misses
                if is_final.any():
                    yield _without_stale_failure(tile.part(is_final))
        for tile in earlier:
            if (rows := np.isin(tile.members, np.concatenate(lost))).any():
                yield _without_stale_failure(tile.part(rows))
        earlier, jobs = [tile for tiles in missed.values() for tile in tiles], []
        for batch, parts in missed.items():
            jobs += jobs_again(batch, np.sort(np.concatenate([tile.members for tile in parts])))


def _without_stale_failure(tile: Tile) -> Tile:
    return tile if tile.status.any() else dataclasses.replace(tile, failure="", other_failures={})
