"""Compare two runs of the same members. That shows what their traces cannot."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np

from jaxfem.sweeps.batches import Batch
from jaxfem.sweeps.fingerprint import spread
from jaxfem.sweeps.tiles import Job, Tile


def sample(batch: Batch, members: np.ndarray, width: int) -> Job:
    """One tile's worth of `members`, from all over."""
    return Job(batch, members[spread(len(members), width)], width)


def movements(
    tile: Tile, status: np.ndarray, results: Mapping[str, np.ndarray]
) -> list[tuple[float, str]]:
    """The results that differ from another run's, each after the share of its size that it moves.

    `status` and `results` have the rows of the tile. Round-off is no movement.
    """
    if not np.array_equal(tile.status, status):
        return [(np.inf, "status")]
    good, eps = status == 0, jnp.finfo(float).eps
    others = {name: _inexact(result[good]) for name, result in results.items()}
    sizes = {name: np.abs(old[np.isfinite(old)]).max(initial=0) for name, old in others.items()}
    # A result such as a balance's residual is all round-off, and no two machines agree on it.
    noise = 100 * eps * max(sizes.values(), default=0)
    distances = []
    for name, old in others.items():
        new = tile.results[name][good].astype(old.dtype)
        moved = ~np.isclose(new, old, 0, noise, equal_nan=True)
        with np.errstate(all="ignore"):
            shares = np.abs(new[moved] - old[moved]) / sizes[name]
        distances.append((float(np.where(np.isnan(shares), np.inf, shares).max(initial=0)), name))
    return [(distance, name) for distance, name in distances if distance > np.sqrt(eps)]


def _inexact(array: np.ndarray) -> np.ndarray:
    return array.astype(np.result_type(array.dtype, np.float32))
