"""Solutions as labelled arrays."""

from typing import Any

import numpy as np
from jax import Array
from xarray import DataArray, Dataset

from jaxfem.solution.response import Response
from jaxfem.solution.result import Result
from jaxfem.solution.solution import Solution


def solution_dataset(solution: Solution) -> Dataset:
    _require_single(solution)
    time = () if solution.t is None else ("t",)
    variables = {"u": ((*time, "x"), solution.u), "inflow": ((*time, "end"), solution.inflow)}
    if solution._is_wave:
        variables["velocity"] = ("t", "x"), solution.velocity
        variables["energy"] = time, solution.energy
    else:
        balance = solution.balance
        variables["heat_stored"] = time, balance.stored
        variables["heat_from_ends"] = (*time, "end"), balance.ends
        variables["heat_from_pins"] = time, balance.pins
        variables["heat_from_sources"] = time, balance.sources
        if solution._history.discrete.system.reservoirs:
            variables["reservoir"] = (*time, "end"), solution.reservoir
            variables["heat_in_reservoirs"] = (*time, "end"), balance.reservoirs
    if solution.t_stop is not None:
        variables["t_stop"] = (), solution.t_stop
    coordinates = {"x": solution.x, "end": ["left", "right"], **dict.fromkeys(time, solution.t)}
    return as_dataset(solution, variables, {name: (name, c) for name, c in coordinates.items()})


def response_dataset(response: Response) -> Dataset:
    _require_single(response)
    first = "angular_frequency"
    variables = {"u": ((first, "x"), response.u), "inflow": ((first, "end"), response.inflow)}
    if response._history.discrete.system.reservoirs:
        variables["reservoir"] = (first, "end"), response.reservoir
    coordinates = {
        first: (first, response.angular_frequencies),
        "period": (first, response.periods),
        "x": ("x", response.x),
        "end": ("end", ["left", "right"]),
    }
    return as_dataset(response, variables, coordinates)


def as_dataset(solution: Result, variables: dict[str, Any], coords: dict[str, Any]) -> Dataset:
    """Each entry is (dimensions, values). The status is added."""
    _require_single(solution)
    parts = variables | {"status": ((), solution.status)}, coords
    return Dataset(*({k: (dims, np.asarray(v)) for k, (dims, v) in p.items()} for p in parts))


def as_array(solution: Result, u: Array, **axes: Array | np.ndarray | None) -> DataArray:
    """`u` over those of the `axes` that it has."""
    _require_single(solution)
    coords = [(name, np.asarray(axis)) for name, axis in axes.items() if axis is not None]
    return DataArray(np.asarray(u), coords)


def _require_single(solution: Result) -> None:
    if np.ndim(solution.status):
        raise ValueError(
            "This solution is a batch. Take one member with jax.tree.map(lambda a: a[i], sol), "
            "or use sweep."
        )
