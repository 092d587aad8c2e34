"""The entries of calibrate.observed: what each one measures, and where."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.files.builder import Builder
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.section import FileError, Section
from jaxfem.problem.layers import Layer, Layers
from jaxfem.problem.poisson import SIDES, Poisson2D
from jaxfem.solving.solve import solve
from jaxfem.tracing.arguments import real, require_choice
from jaxfem.tracing.arrays import within

# The keys that place a sensor, by what it then reads.
_ON_A_LINE = {"u": ("x",), "flux": ("flux",), "inflow": ("inflow",)}
_IN_A_PLANE = {"u": ("x", "y"), "inflow": ("inflow",)}


class Sensor:
    def __init__(self, entries: Any, place: str, file: ProblemFile) -> None:
        kinds = _IN_A_PLANE if file.is_plane else _ON_A_LINE
        placing = [key for keys in kinds.values() for key in keys]
        source = "column" if file.is_transient else "value"
        self.section = Section(entries, place, (source, *placing, "sigma", "weight"))
        self.section.need(source)
        given = tuple(key for key in placing if key in entries)
        if given not in kinds.values():
            choices = (
                "both x and y, or inflow" if file.is_plane else "exactly one of x, flux and inflow"
            )
            raise FileError(f"{place} needs {choices}.")
        self.reads = next(kind for kind, keys in kinds.items() if keys == given)
        self.side = self.section.get("inflow", default="left")
        require_choice(self.section.at("inflow"), self.side, SIDES if file.is_plane else SIDES[:2])
        self._keys = () if self.reads == "inflow" else given

        builder = Builder(file.parameters)
        position = self.position(builder)
        self.parameters = builder.used
        where = ", ".join(f"{float(value):g}" for value in position) or self.side
        self.name: str = self.section.get("column", str, f"{self.reads}({where})")
        self._require_inside(position, file.problem)

    def position(self, builder: Builder) -> list[Array]:
        """Its coordinates, which may be fitted parameters; none for an inflow."""
        places = {key: self.section.at(key) for key in self._keys}
        return [real(builder.value(self.section.entries[k], at), at) for k, at in places.items()]

    def _require_inside(self, position: list[Array], problem: Any) -> None:
        for key, value, (start, end) in zip(self._keys, position, _spans(problem), strict=False):
            if start < end and not within(value, jnp.stack([start, end])):
                raise FileError(
                    f"{self.section.place}, {self.name!r}, has {key} = {float(value):g}, outside "
                    f"the domain, which runs from {float(start):g} to {float(end):g}. "
                    "Move it inside, in the domain's units."
                )


def readings(
    sensors: list[Sensor],
    builder: Builder,
    problem: Any,
    options: dict[str, Any],
    times: np.ndarray | None,
) -> Array:
    """What the sensors (last axis) would read, from a solve that keeps nothing else."""
    positions = [sensor.position(builder) for sensor in sensors]
    points = jnp.array([position for position in positions if position])
    probes = None if not len(points) else points if isinstance(problem, Poisson2D) else points[:, 0]
    solution = solve(problem, **options, times=times, probes=probes)
    columns, probe = [], 0
    for sensor, position in zip(sensors, positions, strict=True):
        if sensor.reads == "inflow":
            columns.append(solution.inflow[..., SIDES.index(sensor.side)])
        elif sensor.reads == "flux":
            columns.append(solution.flux(*position, times))
        else:
            columns.append(solution.u[..., probe])
        probe += bool(position)
    return jnp.stack(columns, axis=-1)


def _spans(problem: Any) -> tuple[tuple[Array, Array], ...]:
    domain = problem.domain
    if isinstance(domain, Layers):
        thickness = sum(part.thickness for part in domain.parts if isinstance(part, Layer))
        return ((domain.start, domain.start + thickness),)
    return domain if isinstance(problem, Poisson2D) else (domain,)
