"""A few points that stand for a whole result in space."""

from collections.abc import Hashable

import numpy as np
from xarray import Dataset

from jaxfem.plots.style import evenly_spread


def space_of(result: Dataset) -> list[Hashable]:
    """The dimensions along which the position changes."""
    return list(dict.fromkeys(result[v].dims[0] for v in "xy" if v in result.coords))


def some_points(result: Dataset, count: int) -> dict[str, dict[Hashable, int]]:
    """Indices, under their coordinates as text. On a grid they lie inside, along its diagonal."""
    sizes = {dim: result.sizes[dim] for dim in space_of(result)}
    if len(sizes) == 1:
        points = [{dim: i} for dim, size in sizes.items() for i in evenly_spread(size, count)]
    else:
        shares = np.arange(1, count + 1) / (count + 1)
        points = [{dim: round(share * (n - 1)) for dim, n in sizes.items()} for share in shares]
    names = [v for v in "xy" if v in result.coords]
    return {", ".join(f"{float(result[at][v]):.4g}" for v in names): at for at in points}
