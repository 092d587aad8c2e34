"""Results as NetCDF and as CSV."""

import math
import warnings
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import IO

import numpy as np
import pandas
import xarray

from jaxfem import __version__
from jaxfem.sweeps.netcdf import write_netcdf

RESULT_FORMAT = 1
MOST_ROWS = 2**28  # over 10 GB of text, for 2 GB of numbers
_ROWS_AT_ONCE = 1_000_000
# The files that hold a whole result, by suffix. Every run but a fit writes each of them.
WRITERS = {".nc": write_netcdf}


def write_result(dataset: xarray.Dataset, path: Path, title: str) -> None:
    about = {"title": title, "jaxfem_version": __version__, "jaxfem_format": RESULT_FORMAT}
    for suffix, write in WRITERS.items():
        write(dataset.assign_attrs(about), path.with_suffix(suffix))


def write_long_csv(dataset: xarray.Dataset, path: Path) -> None:
    """`long_table`, a piece at a time, as the whole takes many times the dataset's memory."""
    if (rows := math.prod(dataset.sizes.values())) >= MOST_ROWS:
        warnings.warn(
            f"{path.name} is left out, as it would have {rows} rows. The NetCDF file holds "
            "everything. For a CSV file, keep less with solve.probes or solve.times.",
            stacklevel=2,
        )
        return
    numbers = {dim: np.arange(n) for dim, n in dataset.sizes.items() if dim not in dataset.coords}
    with path.open("w", encoding="utf-8", newline="") as file:
        for i, piece in enumerate(_pieces(dataset.assign_coords(numbers))):
            write_csv(long_table(piece), file, header=i == 0)


def _pieces(dataset: xarray.Dataset) -> Iterator[xarray.Dataset]:
    """In the order of the rows."""
    if (rows := math.prod(dataset.sizes.values())) <= _ROWS_AT_ONCE:
        yield dataset
        return
    slowest = next(dim for dim in _row_order(dataset) if dataset.sizes[dim] > 1)
    length = dataset.sizes[slowest]
    step = max(1, _ROWS_AT_ONCE * length // rows)
    for start in range(0, length, step):
        yield from _pieces(dataset.isel({slowest: slice(start, start + step)}))


def _row_order(dataset: xarray.Dataset) -> tuple[Hashable, ...]:
    return max((variable.dims for variable in dataset.data_vars.values()), key=len)


def write_csv(table: pandas.DataFrame, file: Path | IO[str], *, header: bool = True) -> None:
    words = table.select_dtypes(exclude="number").columns
    safe = table.assign(**{name: table[name].map(_escaped) for name in words})
    safe.rename(columns=_escaped).to_csv(file, index=False, header=header)


def _escaped(cell: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def long_table(dataset: xarray.Dataset) -> pandas.DataFrame:
    """A row for each element, with its coordinates first."""
    table = dataset.to_dataframe(_row_order(dataset)).reset_index()
    return table[[*(name for name in table if name not in dataset.data_vars), *dataset.data_vars]]
