"""Solutions as labelled arrays."""

import numpy as np
import xarray

from jaxfem.solution.solution import Solution


def require_single(solution: Solution) -> None:
    if np.ndim(solution.status):
        raise ValueError(
            "This solution is a batch. Take one member with jax.tree.map(lambda a: a[i], sol), "
            "or use sweep."
        )


def solution_dataset(solution: Solution) -> xarray.Dataset:
    require_single(solution)
    time = () if solution.t is None else ("t",)
    balance = solution.balance
    variables = {
        "u": ((*time, "x"), solution.u),
        "inflow": ((*time, "end"), solution.inflow),
        "heat_stored": (time, balance.stored),
        "heat_from_ends": ((*time, "end"), balance.ends),
        "heat_from_pins": (time, balance.pins),
        "heat_from_sources": (time, balance.sources),
        "status": ((), solution.status),
    }
    coordinates = {"x": solution.x, "end": ["left", "right"], **dict.fromkeys(time, solution.t)}
    return xarray.Dataset(
        {name: (dims, np.asarray(values)) for name, (dims, values) in variables.items()},
        {name: np.asarray(values) for name, values in coordinates.items()},
    )
