"""Short tables for a terminal."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray

from jaxfem.plots.points import some_points
from jaxfem.plots.style import some
from jaxfem.plots.sweeps import show


def table(columns: Mapping[str, Any], most: int = 12) -> str:
    """Columns under their names, thinned to `most` rows."""
    count = len(next(iter(columns.values())))
    cells = [
        [name, *(show(_item(values[i])) for i in some(count, most))]
        for name, values in columns.items()
    ]
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    rows = ["  ".join(row) for row in zip(*aligned, strict=True)]
    return "\n".join(rows + [f"({most} of {count} rows)"] * (count > most))


def at_points(result: xarray.Dataset, name: str, most: int) -> dict[str, np.ndarray]:
    """A column of the variable `name` for each of a few points."""
    points = some_points(result, most)
    return {f"{name}({place})": result[name].isel(at).values for place, at in points.items()}


def _item(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value
