"""What a file's sweep keeps besides u."""

import dataclasses
from typing import Self, cast

import xarray
from jax import Array

from jaxfem.files.builder import Problem
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.section import FileError
from jaxfem.problem.boundaries import Reservoir
from jaxfem.problem.layers import is_infinite
from jaxfem.problem.poisson import SIDES
from jaxfem.solution.solution import Solution


@dataclasses.dataclass(frozen=True)
class ExtraResults:
    stops: bool
    inflows: tuple[str, ...]
    reservoirs: tuple[str, ...]  # the sides
    mean: bool

    @classmethod
    def of(cls, file: ProblemFile) -> Self:
        sides = SIDES if file.is_rectangle else ("left", "right")
        sweep = file.document.section("sweep")
        inflow, reservoir, mean = (
            sweep.get(k, bool, False) for k in ("inflow", "reservoir", "mean")
        )
        inflows = tuple(f"inflow_{side}" for side in sides if inflow)
        reservoirs = reservoir_sides(file.problem) if reservoir else ()
        if reservoir and not reservoirs:
            raise FileError("sweep.reservoir is true, but neither end is a Reservoir. Remove it.")
        if mean:
            _require_a_mean(file)
        return cls("until" in file.options, inflows=inflows, reservoirs=reservoirs, mean=mean)

    @property
    def names(self) -> list[str]:
        reservoirs = [f"reservoir_{side}" for side in self.reservoirs]
        return ["t_stop"] * self.stops + [*self.inflows, *reservoirs] + ["mean"] * self.mean

    def results(self, sensitivities: list[str]) -> list[str]:
        return [*self.names, *(f"d{of}_d{by}" for by in sensitivities for of in self.names)]

    def in_time(self, file: ProblemFile) -> list[str]:
        """The results whose first axis of their own is time, with their sensitivities."""
        by = file.document.section("sweep").get("sensitivities", list, [])
        return dataclasses.replace(self, stops=False).results(by) if file.is_transient else []

    def __call__(self, solution: Solution) -> dict[str, Array]:
        results = {"t_stop": cast(Array, solution.t_stop)} if self.stops else {}
        if self.inflows:
            inflow = solution.inflow
            results |= {name: inflow[..., i] for i, name in enumerate(self.inflows)}
        for side in self.reservoirs:
            results[f"reservoir_{side}"] = solution.reservoir[..., SIDES.index(side)]
        if self.mean:
            results["mean"] = solution.mean(solution.t)
        return results


def reservoir_sides(problem: Problem) -> tuple[str, ...]:
    return tuple(side for side in SIDES[:2] if isinstance(getattr(problem, side), Reservoir))


def _require_a_mean(file: ProblemFile) -> None:
    if file.is_rectangle or is_infinite(file.problem.domain):
        body = "a rectangle" if file.is_rectangle else "an unbounded body"
        raise FileError(f"sweep.mean is for a finite body on a line, not {body}. Remove it.")
    has_mesh = not file.chooses_mesh or "cells" in file.sweep_arguments()["axes"]
    if has_mesh and "probes" in file.options:
        raise FileError(
            "sweep.mean needs u everywhere, and on a given mesh solve.probes keeps it only there. "
            "Remove solve.probes, or leave the mesh to be chosen."
        )


def along_time(study: xarray.Dataset, names: list[str]) -> xarray.Dataset:
    """`sweep` cannot know that a measure's own axis is time, nor that t may serve nothing."""
    for name in names:
        dims = ["t" if dim == f"{name}_1" else dim for dim in study[name].dims]
        study = study.assign({name: (dims, study[name].values)})
    if any("t" in result.dims for result in study.data_vars.values()):
        return study
    return study.drop_dims("t", errors="ignore")
