"""The entries of calibrate.observed in a problem file."""

import jax.numpy as jnp
from jax import Array

from jaxfem.files.builder import Builder, Problem
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.section import FileError, Section
from jaxfem.problem.layers import Layer, Layers
from jaxfem.problem.poisson import SIDES, Poisson2D
from jaxfem.tracing.arguments import real, require_choice
from jaxfem.tracing.arrays import within
from jaxfem.tracing.compiling import stage

# The keys that place a sensor, by what it then reads.
_ON_A_LINE = {"u": ("x",), "flux": ("flux",), "inflow": ("inflow",)}
_IN_A_PLANE = {"u": ("x", "y"), "inflow": ("inflow",)}


class Sensor:
    """An entry of calibrate.observed: what it measures, and where."""

    def __init__(self, entries: object, place: str, file: ProblemFile) -> None:
        kinds = _IN_A_PLANE if file.is_rectangle else _ON_A_LINE
        placing = [key for keys in kinds.values() for key in keys]
        source = "column" if file.is_transient else "value"
        self.section = Section(entries, place, (source, *placing, "sigma", "weight"))
        self.section.need(source)
        given = tuple(key for key in placing if key in self.section.entries)
        if given not in kinds.values():
            rule = "both x and y, or" if file.is_rectangle else "exactly one of x, flux and"
            raise FileError(f"{place} needs {rule} inflow.")
        self.reads = next(kind for kind, keys in kinds.items() if keys == given)
        self.side = self.section.entries.get("inflow", "left")
        require_choice(
            self.section.at("inflow"), self.side, SIDES if file.is_rectangle else SIDES[:2]
        )
        self._keys = () if self.reads == "inflow" else given

        builder = Builder(file.parameters)
        position = self.position(builder)
        self.parameters = builder.used
        where = ", ".join(f"{float(value):g}" for value in position) or self.side
        self.name = self.section.get("column", str, f"{self.reads}({where})")
        self._require_inside(position, file.problem)

    def position(self, builder: Builder) -> list[Array]:
        """Its coordinates, which may be fitted parameters; none for an inflow."""
        places = {key: self.section.at(key) for key in self._keys}
        return [real(builder.value(self.section.entries[k], at), at) for k, at in places.items()]

    def _require_inside(self, position: list[Array], problem: Problem) -> None:
        for key, value, (start, end) in zip(self._keys, position, _spans(problem), strict=False):
            if start < end and not _lies_within(value, start, end):
                raise FileError(
                    f"{self.section.place}, {self.name!r}, has {key} = {float(value):g}, outside "
                    f"the domain, which runs from {float(start):g} to {float(end):g}. "
                    "Move it inside, in the domain's units."
                )


@stage()
def _lies_within(value: Array, start: Array, end: Array) -> Array:
    return within(value, jnp.stack([start, end]))


def _spans(problem: Problem) -> tuple[tuple[Array, Array], ...]:
    if isinstance(problem, Poisson2D):
        return problem.domain
    if isinstance(domain := problem.domain, Layers):
        thickness = sum(part.thickness for part in domain.parts if isinstance(part, Layer))
        return ((domain.start, domain.start + thickness),)
    return (domain,)
