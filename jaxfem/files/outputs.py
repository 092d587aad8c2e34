"""Write results so that a run leaves all of its files or none."""

import contextlib
import os
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import pandas
import xarray

from jaxfem import __version__
from jaxfem.files.scratch import clear_abandoned, scratch_in

RESULT_FORMAT = 1


def require_writable(folder: Path) -> None:
    """Find out before a long run, not after it."""
    existing = _nearest_existing(folder)
    if not existing.is_dir():
        raise ValueError(f"Cannot write to {folder}: {existing} is a file. Choose another --out.")
    if not os.access(existing, os.W_OK):
        raise ValueError(f"Cannot write to {folder}: no permission. Choose another --out.")


@contextlib.contextmanager
def staged(folder: Path, protect: Collection[Path] = ()) -> Iterator[Path]:
    """A scratch folder, whose files move to `folder` only if the block succeeds."""
    require_writable(folder)
    for place in (folder, *folder.absolute().parents):  # each may once have been the nearest
        clear_abandoned(place)
    with scratch_in(_nearest_existing(folder)) as scratch:
        yield scratch
        files = sorted(scratch.iterdir())
        for target in (folder / file.name for file in files):
            if target.is_dir() or (target.exists() and any(map(target.samefile, protect))):
                raise ValueError(f"A result would replace {target}. Choose another --out.")
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            file.replace(folder / file.name)


def _nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.absolute().parents) if path.exists())


def write_netcdf(dataset: xarray.Dataset, path: Path, title: str) -> None:
    about = {"title": title, "jaxfem_version": __version__, "jaxfem_format": RESULT_FORMAT}
    dataset.assign_attrs(about).to_netcdf(path, engine="scipy")


def write_csv(table: pandas.DataFrame, path: Path) -> None:
    words = table.select_dtypes(exclude="number").columns
    safe = table.assign(**{name: table[name].map(as_text) for name in words})
    safe.rename(columns=as_text).to_csv(path, index=False)


def as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def long_table(dataset: xarray.Dataset) -> pandas.DataFrame:
    """A row for each element, with its coordinates first."""
    dims = max((variable.dims for variable in dataset.data_vars.values()), key=len)
    table = dataset.to_dataframe(dims).reset_index()
    return table[[*(name for name in table if name not in dataset.data_vars), *dataset.data_vars]]
