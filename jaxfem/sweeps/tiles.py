"""A tile: some members that run in one compiled call, and what they give."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from jaxfem.sweeps.batches import Batch
from jaxfem.tracing.members import TILE
from jaxfem.tracing.program import Program

_TILE_BYTES = 1e9
_ACCELERATOR_TILE = 2**16


@dataclasses.dataclass(frozen=True)
class Job:
    batch: Batch
    members: np.ndarray
    width: int  # of the compiled call, which a short tile fills by repeating its members

    def numbers(self) -> dict[str, np.ndarray]:
        return self.batch.numbers(self.members[np.arange(self.width) % len(self.members)])


@dataclasses.dataclass(frozen=True)
class Tile:
    """Plain data, fit to send and to store. Each array has a row for each member."""

    members: np.ndarray
    status: np.ndarray
    results: dict[str, np.ndarray]
    points: dict[str, np.ndarray]
    t: np.ndarray | None
    failure: str  # why the first failed member failed
    caution: str


def tile_width(members: int, member_bytes: float, workers: int) -> int:
    """A power of two, so that sweeps of nearly the same size share their compilation."""
    each = -(-members // workers)
    # A CPU gets many calls, to share out evenly and to show progress, but not too many.
    cpu = min(max(TILE, each // 16), 32 * TILE)
    wanted = min(each, cpu if jax.default_backend() == "cpu" else _ACCELERATOR_TILE)
    fits = max(1, int(_TILE_BYTES / workers / member_bytes))
    return min(1 << (wanted - 1).bit_length(), 1 << (fits.bit_length() - 1))


# Each core has its own tile. XLA's splitting of each array operation would only add waits.
@functools.partial(
    jax.jit, compiler_options={"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
)
def _mapped(program: Program, numbers: Any) -> Any:
    return jax.vmap(program)(numbers)


def run_tile(program: Program, numbers: dict[str, Any], members: np.ndarray) -> Tile:
    own = jax.tree.map(lambda array: np.asarray(array)[: len(members)], _mapped(program, numbers))
    messages = own.report.message, own.caution.message
    return Tile(members, own.report.status, own.results, own.points, own.t, *messages)
