"""Results as NetCDF: version 3, which every tool reads, unless only version 4 can hold them."""

import json
import re
import warnings
from collections.abc import Hashable, Iterable
from pathlib import Path

import numpy as np
import xarray

from jaxfem.tracing.arguments import brief

_LONGEST_NAME = 255  # bytes; the NetCDF library misreads a longer one
_LARGEST_IN_VERSION_3 = 2**31 - 4  # bytes in a variable, which SciPy counts in a signed integer
_MAX_DIMENSIONS_IN_VERSION_4 = 32
_DIVISION_SLASH = "\N{DIVISION SLASH}"  # in version 4, "/" parts a group from its members


def require_netcdf_names(names: Iterable[Hashable]) -> None:
    """Refuse names that no NetCDF file can hold. Give those of all variables and dimensions."""
    texts = [str(name) for name in names]
    for name in texts:
        if fault := _fault_in(name):
            raise ValueError(f"A NetCDF file cannot hold the name {brief(name)}: {fault}.")
    if not all(map(str.isascii, texts)) and (slashed := [name for name in texts if "/" in name]):
        warnings.warn(
            f'NetCDF 4 allows no "/" in a name, so the file will spell {slashed[0]!r} with '
            f'"{_DIVISION_SLASH}" (U+2215). To keep a name as it is, leave the "/" out.',
            stacklevel=2,
        )


def write_netcdf(dataset: xarray.Dataset, path: Path) -> None:
    if _fits_version_3(dataset):
        dataset.to_netcdf(path, engine="scipy")
        return
    if any(array.ndim > _MAX_DIMENSIONS_IN_VERSION_4 for array in dataset.variables.values()):
        dataset = dataset.squeeze()  # most of so many have one label, which stays as a scalar
    if respelled := {n: n.replace("/", _DIVISION_SLASH) for n in _names(dataset) if "/" in n}:
        originals = json.dumps({new: old for old, new in respelled.items()})
        dataset = dataset.rename(respelled).assign_attrs(jaxfem_respelled=originals)
    dataset.to_netcdf(path, engine="h5netcdf")


def _fault_in(name: str) -> str | None:
    if name in ("", "."):
        return "give it a word"
    if re.search("[\0\ud800-\udfff]", name):
        return "remove the character that is not text"
    if len(name.encode()) > _LONGEST_NAME:
        return f"shorten it to {_LONGEST_NAME} bytes"
    return None


def _names(dataset: xarray.Dataset) -> set[str]:
    return {str(name) for name in (*dataset.variables, *dataset.dims)}


def _fits_version_3(dataset: xarray.Dataset) -> bool:
    variables = dataset.variables.values()
    tables = [dataset.attrs, *(variable.attrs for variable in variables)]
    attributes = [item for table in tables for item in table.items()]
    return (
        all(map(_is_plain_name, [*_names(dataset), *(name for name, _ in attributes)]))
        and all(_is_plain_array(variable.values) for variable in variables)
        and all(_is_plain_attribute(value) for _, value in attributes)
    )


def _is_plain_name(name: str) -> bool:
    """SciPy writes Latin-1 where others read UTF-8; xarray lays text along "string5" and so on."""
    return name.isascii() and not re.fullmatch(r"string\d+", name)


def _is_plain_attribute(value: object) -> bool:
    array = np.asarray(value)
    return isinstance(value, str) or (array.dtype.kind in "biuf" and _is_plain_array(array))


def _is_plain_array(array: np.ndarray) -> bool:
    # To version 3, a length of 0 means "unlimited".
    if not 0 < array.nbytes <= _LARGEST_IN_VERSION_3 or array.dtype.kind == "c":
        return False
    if array.dtype.kind not in "iu":
        return True
    # Its integers are signed and have at most 32 bits, and -largest marks a missing value.
    largest = np.iinfo(f"i{min(array.itemsize, 4)}").max
    return -largest < int(array.min()) and int(array.max()) <= largest
