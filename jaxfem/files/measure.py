"""What a file's sweep keeps besides u."""

import dataclasses
from typing import Self, cast

import xarray
from jax import Array

from jaxfem.files.problem_file import ProblemFile
from jaxfem.problem.poisson import SIDES
from jaxfem.solution.solution import Solution


@dataclasses.dataclass(frozen=True)
class ExtraResults:
    stops: bool
    inflows: tuple[str, ...]

    @classmethod
    def of(cls, file: ProblemFile) -> Self:
        sides = SIDES if file.is_rectangle else ("left", "right")
        wanted = file.document.section("sweep").get("inflow", bool, default=False)
        inflows = tuple(f"inflow_{side}" for side in sides if wanted)
        return cls(stops="until" in file.options, inflows=inflows)

    @property
    def names(self) -> list[str]:
        return ["t_stop"] * self.stops + list(self.inflows)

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
        return results


def along_time(study: xarray.Dataset, names: list[str]) -> xarray.Dataset:
    """`sweep` cannot know that a measure's own axis is time, nor that t may serve nothing."""
    for name in names:
        dims = ["t" if dim == f"{name}_1" else dim for dim in study[name].dims]
        study = study.assign({name: (dims, study[name].values)})
    if any("t" in result.dims for result in study.data_vars.values()):
        return study
    return study.drop_dims("t", errors="ignore")
