"""What a file's sweep keeps besides u."""

import dataclasses
from typing import Any, Self

import xarray
from jax import Array

from jaxfem.files.problem_file import ProblemFile
from jaxfem.problem.poisson import SIDES


@dataclasses.dataclass(frozen=True)
class Measure:
    stops: bool
    inflows: tuple[str, ...]

    @classmethod
    def of(cls, file: ProblemFile) -> Self:
        sides = SIDES if file.is_plane else ("left", "right")
        wanted = file.document.section("sweep").get("inflow", bool, False)
        return cls("until" in file.options, tuple(f"inflow_{side}" for side in sides if wanted))

    @property
    def names(self) -> list[str]:
        return ["t_stop"] * self.stops + list(self.inflows)

    def __call__(self, solution: Any) -> dict[str, Array]:
        results = {"t_stop": solution.t_stop} if self.stops else {}
        if self.inflows:
            inflow = solution.inflow
            results |= {name: inflow[..., i] for i, name in enumerate(self.inflows)}
        return results


def along_time(study: xarray.Dataset) -> xarray.Dataset:
    """`sweep` cannot know that a measure's own axis is time, nor that t may serve nothing."""
    for name, result in list(study.data_vars.items()):
        if result.dims[study.status.ndim :] == (f"{name}_1",):
            study = study.assign({name: ((*result.dims[:-1], "t"), result.values)})
    if any("t" in result.dims for result in study.data_vars.values()):
        return study
    return study.drop_dims("t", errors="ignore")
