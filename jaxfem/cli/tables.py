"""Short tables for a terminal."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray

from jaxfem.plots.points import some_points
from jaxfem.plots.style import evenly_spread, show

MOST_ROWS = 12  # so that a few tables fit on one screen


def table(columns: Mapping[str, Any], max_rows: int = MOST_ROWS) -> str:
    """Columns under their names, thinned evenly to `max_rows`."""
    count = len(next(iter(columns.values())))
    cells = [
        [name, *(show(v[i]) for i in evenly_spread(count, max_rows))] for name, v in columns.items()
    ]
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    rows = ["  ".join(row) for row in zip(*aligned, strict=True)]
    return "\n".join(rows + [f"({max_rows} of {count} rows)"] * (count > max_rows))


def at_points(result: xarray.Dataset, name: str, count: int) -> dict[str, np.ndarray]:
    """A column of the variable `name` for each of a few points."""
    points = some_points(result, count)
    return {f"{name}({place})": result[name].isel(at).values for place, at in points.items()}
