"""A known solution, set beside a computed one."""

import numpy as np
import xarray
from jax import Array

from jaxfem.problem.fields import Field, evaluate, lift_functions
from jaxfem.tracing.compiling import stage


def reference_values(result: xarray.Dataset, reference: Field) -> xarray.DataArray:
    """At the points and times of the result's u. Members of a sweep may have their own times."""
    known = {name: result[name] for name in "xy" if name in result.coords}
    if "t" in result.dims:
        known["t"] = next(times for times in result.coords.values() if "t" in times.dims)
    grids = dict(zip(known, xarray.broadcast(*known.values()), strict=True))
    values = _evaluated(
        lift_functions(reference), {name: grid.values for name, grid in grids.items()}
    )
    array = grids["x"].copy(data=np.asarray(values))
    return array.transpose(*(d for d in result.u.dims if d in array.dims))


@stage()
def _evaluated(field: Field, points: dict[str, np.ndarray]) -> Array:
    return evaluate(field, **points)
