"""A tile: some members that run in one compiled call, and what they give."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxfem.sweeps.batches import Batch
from jaxfem.sweeps.fingerprint import spread
from jaxfem.sweeps.member import Outcome
from jaxfem.tracing.checks import Report
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import TILE
from jaxfem.tracing.program import Program
from jaxfem.tracing.pytree import changed

# The last bit of a result may depend on its tile's width. So work that can move between
# machines is cut for this many workers, however many there are.
NOMINAL_WORKERS = 16
# A CPU gets many calls, to share out evenly and to show progress, but not too many.
_CALLS_PER_WORKER = 16
_WIDEST_ON_CPU = 32 * TILE
_WIDEST_ON_ACCELERATOR = 2**16
_WIDEST_AGAIN = TILE // 4  # few members miss, and a short tile costs as much as a full one
_MEMORY_BUDGET = 1e9  # bytes, for the tiles of all workers together
_BYTES_PER_NUMBER = 32.0  # of a solution: room for four doubles while it is computed
_ROUND_OFF = 100  # in eps of the largest result


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    batch: Batch
    members: np.ndarray
    width: int  # of the compiled call, which a short tile fills by repeating its members

    def numbers(self) -> dict[str, np.ndarray]:
        return self.batch.axes.numbers(self.members[np.arange(self.width) % len(self.members)])


@dataclasses.dataclass(frozen=True)
class Tile:
    """Plain data, fit to send and to store. Each array has a row for each member."""

    members: np.ndarray
    status: np.ndarray
    results: dict[str, np.ndarray]
    coordinates: dict[str, np.ndarray]
    failure: str  # why the first failed member failed
    caution: str
    errors: np.ndarray | None = None  # (members, 2): in u, the estimated and the allowed
    # For each status but that of the first failure, why the first member with it failed
    other_failures: dict[int, str] = dataclasses.field(default_factory=dict)

    @property
    def misses(self) -> np.ndarray:
        """Which members were solved, but not well enough."""
        if self.errors is None:
            return np.zeros(len(self.members), bool)
        return (self.status == 0) & ~(self.errors[:, 0] <= self.errors[:, 1])

    def part(self, rows: np.ndarray) -> "Tile":
        def some(arrays: Any) -> Any:
            return jax.tree.map(lambda array: array[rows], arrays)

        names = ("members", "status", "results", "coordinates", "errors")
        return dataclasses.replace(self, **{name: some(getattr(self, name)) for name in names})

    def changes(self, status: np.ndarray, results: Mapping[str, np.ndarray]) -> dict[str, float]:
        """The relative change of each result that differs from another run's beyond round-off."""
        if not np.array_equal(self.status, status):
            return {"status": np.inf}
        solved, eps = status == 0, jnp.finfo(float).eps
        others = {name: rows[solved].astype(inexact(rows.dtype)) for name, rows in results.items()}
        sizes = {name: np.abs(old[np.isfinite(old)]).max(initial=0) for name, old in others.items()}
        # A result such as a balance's residual is all round-off, and no two machines agree on it.
        noise = _ROUND_OFF * eps * max(sizes.values(), default=0)
        changes = {}
        for name, old in others.items():
            new = self.results[name][solved].astype(old.dtype)
            differs = ~np.isclose(new, old, rtol=0, atol=noise, equal_nan=True)
            with np.errstate(all="ignore"):
                relative = np.abs(new[differs] - old[differs]) / sizes[name]
            changes[name] = float(np.where(np.isnan(relative), np.inf, relative).max(initial=0))
        return {name: change for name, change in changes.items() if change > np.sqrt(eps)}


def inexact(dtype: np.dtype) -> np.dtype:
    """A type that holds these values, and NaN."""
    return np.result_type(dtype, np.float32)


def jobs_for(batch: Batch, members: np.ndarray, workers: int) -> list[Job]:
    width = _tile_width(batch, workers)
    starts = range(0, len(members), width)
    return [Job(batch=batch, members=members[i : i + width], width=width) for i in starts]


def spot_check(batch: Batch, members: np.ndarray) -> Job:
    """One tile's worth of `members`, from all over. Running it twice shows what no trace can."""
    width = _tile_width(batch, NOMINAL_WORKERS)
    return Job(batch=batch, members=members[spread(len(members), width)], width=width)


def jobs_again(batch: Batch, members: np.ndarray) -> list[Job]:
    """For members that missed. The width is the same however many did, and so are the last bits."""
    width = min(_tile_width(batch, NOMINAL_WORKERS), _WIDEST_AGAIN)
    starts = range(0, len(members), width)
    return [Job(batch=batch, members=members[i : i + width], width=width) for i in starts]


def _tile_width(batch: Batch, workers: int) -> int:
    """A power of two, so that sweeps of nearly the same size share their compilation."""
    per_worker = -(-len(batch.members) // workers)
    on_cpu = min(max(TILE, per_worker // _CALLS_PER_WORKER), _WIDEST_ON_CPU)
    wanted = min(per_worker, on_cpu if jax.default_backend() == "cpu" else _WIDEST_ON_ACCELERATOR)
    per_member = batch.example.solution_size * (1 + len(batch.template.sensitivities))
    fits = max(1, int(_MEMORY_BUDGET / workers / (_BYTES_PER_NUMBER * per_member)))
    return min(1 << (wanted - 1).bit_length(), 1 << (fits.bit_length() - 1))


# Each core has its own tile. XLA's splitting of each array operation would only add waits.
@stage(title="the members", xla_disable_hlo_passes="cpu-parallel-task-assigner")
def _mapped(program: Program, numbers: dict[str, np.ndarray]) -> Outcome:
    return jax.vmap(program.pruned())(numbers)


def run_tile(program: Program, numbers: dict[str, np.ndarray], members: np.ndarray) -> Tile:
    rows = jax.tree.map(lambda array: np.asarray(array)[: len(members)], _mapped(program, numbers))
    return Tile(
        members=members,
        status=rows.report.status,
        results=rows.results,
        coordinates=rows.coordinates,
        failure=rows.report.message,
        caution=rows.caution.message,
        errors=rows.errors,
        other_failures=_other_failures(rows.report),
    )


def _other_failures(reports: Report) -> dict[int, str]:
    codes, firsts = np.unique(reports.status, return_index=True)
    failed = sorted((int(row), int(code)) for row, code in zip(firsts, codes, strict=True) if code)
    return {
        code: changed(reports, index=reports.index[row], values=reports.values[row]).message
        for row, code in failed[1:]
    }
