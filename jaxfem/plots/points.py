"""A few points that stand for a whole result, on a line or in a rectangle."""

from collections.abc import Hashable

import numpy as np
import xarray

from jaxfem.plots.style import some


def space_of(result: xarray.Dataset) -> list[Hashable]:
    """The dimensions along which the position changes."""
    return list(dict.fromkeys(result[v].dims[0] for v in "xy" if v in result.coords))


def some_points(result: xarray.Dataset, most: int) -> dict[str, dict[Hashable, int]]:
    """Indices, under their coordinates as text. On a grid they lie inside, along its diagonal."""
    sizes = {dim: result.sizes[dim] for dim in space_of(result)}
    if len(sizes) == 1:
        ((dim, size),) = sizes.items()
        points = [{dim: i} for i in some(size, most)]
    else:
        shares = np.arange(1, most + 1) / (most + 1)
        points = [{dim: round(share * (n - 1)) for dim, n in sizes.items()} for share in shares]
    return {_coordinates(result.isel(point)): point for point in points}


def _coordinates(point: xarray.Dataset) -> str:
    return ", ".join(f"{float(point[v]):.4g}" for v in "xy" if v in point.coords)
