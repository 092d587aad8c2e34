"""Solutions as labelled arrays."""

from typing import Any

import numpy as np
import xarray

from jaxfem.problem.poisson import SIDES
from jaxfem.rectangle.solution import Solution2D
from jaxfem.solution.result import Result
from jaxfem.solution.solution import Solution


def require_single(solution: Result) -> None:
    if np.ndim(solution.status):
        raise ValueError(
            "This solution is a batch. Take one member with jax.tree.map(lambda a: a[i], sol), "
            "or use sweep."
        )


def solution_dataset(solution: Solution) -> xarray.Dataset:
    require_single(solution)
    time = () if solution.t is None else ("t",)
    variables = {"u": ((*time, "x"), solution.u), "inflow": ((*time, "end"), solution.inflow)}
    if solution._is_wave:
        variables |= {
            "velocity": (("t", "x"), solution.velocity),
            "energy": (time, solution.energy),
        }
    else:
        balance = solution.balance
        variables |= {
            "heat_stored": (time, balance.stored),
            "heat_from_ends": ((*time, "end"), balance.ends),
            "heat_from_pins": (time, balance.pins),
            "heat_from_sources": (time, balance.sources),
        }
    if solution.t_stop is not None:
        variables["t_stop"] = (), solution.t_stop
    coordinates = {"x": solution.x, "end": ["left", "right"], **dict.fromkeys(time, solution.t)}
    return _dataset(solution, variables, {name: (name, c) for name, c in coordinates.items()})


def plane_dataset(solution: Solution2D) -> xarray.Dataset:
    require_single(solution)
    dims = ("x", "y") if solution.u.ndim == 2 else ("probe",)
    variables: dict[str, Any] = {"u": (dims, solution.u), "inflow": ("side", solution.inflow)}
    if solution.iterations is not None:
        variables |= {"residual": ("iteration", solution.residuals), "omega": ((), solution.omega)}
    coordinates = {"x": (dims[0], solution.x), "y": (dims[-1], solution.y), "side": ("side", SIDES)}
    return _dataset(solution, variables, coordinates)


def _dataset(
    solution: Result, variables: dict[str, Any], coordinates: dict[str, Any]
) -> xarray.Dataset:
    parts = variables | {"status": ((), solution.status)}, coordinates
    return xarray.Dataset(
        *({name: (dims, np.asarray(v)) for name, (dims, v) in part.items()} for part in parts)
    )
