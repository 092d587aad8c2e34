"""A known solution, set beside a computed one."""

import numpy as np
import xarray

from jaxfem.problem.fields import Field, evaluate

Reference = tuple[str, Field]


def with_reference(result: xarray.Dataset, reference: Reference | None) -> xarray.Dataset:
    """`result`, with the variable "reference" at the points and times of its u."""
    if reference is None:
        return result
    known = {name: result[name] for name in "xy" if name in result.coords}
    if "t" in result.dims:
        known["t"] = result.get("time", result.t)
    grids = dict(zip(known, xarray.broadcast(*known.values()), strict=True))
    values = evaluate(reference[1], **{name: grid.values for name, grid in grids.items()})
    array = grids["x"].copy(data=np.asarray(values))
    return result.assign(reference=array.transpose(*(d for d in result.u.dims if d in array.dims)))
