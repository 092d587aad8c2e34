"""The entries of calibrate.observed in a problem file."""

from collections.abc import Mapping
from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.files.builder import Builder, Problem
from jaxfem.files.measure import reservoir_sides
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.section import FileError, Section
from jaxfem.problem.layers import Layer, Layers, is_infinite, layers_of
from jaxfem.problem.poisson import SIDES, Poisson2D
from jaxfem.problem.wave import Line
from jaxfem.tracing.arguments import brief, real, require_choice
from jaxfem.tracing.arrays import within
from jaxfem.tracing.compiling import stage

# The keys that place a sensor, by what it then reads.
_ON_A_LINE = {
    "u": ("x",),
    "flux": ("flux",),
    "inflow": ("inflow",),
    "reservoir": ("reservoir",),
    "mean": ("mean",),
}
_IN_A_PLANE = {"u": ("x", "y"), "inflow": ("inflow",)}


def lies_along_profile(entry: object, file: ProblemFile) -> bool:
    """Whether an entry is a column of a steady problem's measured profile."""
    if file.is_transient or not isinstance(entry, dict) or "column" not in entry:
        return False
    if file.profile is None:
        raise FileError(
            "In a steady fit, an entry of calibrate.observed gives its `value`; or it names a "
            '`column` of a table [profile], with file = "NAME.csv". Add that table.'
        )
    if file.is_rectangle:
        raise FileError("A [profile] lies on a line. In a rectangle, give x, y and a value.")
    return True


class Sensor:
    """An entry of calibrate.observed: what it measures, and where."""

    def __init__(self, entries: object, place: str, file: ProblemFile) -> None:
        kinds: Mapping[str, tuple[str, ...]] = _IN_A_PLANE if file.is_rectangle else _ON_A_LINE
        placing = [key for keys in kinds.values() for key in keys]
        self.is_profile = lies_along_profile(entries, file)
        source = "column" if file.is_transient or self.is_profile else "value"
        if self.is_profile:  # whose own positions place it
            kinds, placing = {"u": ()}, []
        self.section = Section(entries, place, (source, *placing, "sigma", "weight"))
        self.section.need(source)
        given = tuple(key for key in placing if key in self.section.entries)
        if given not in kinds.values():
            on_a_line = "exactly one of x, flux, inflow, reservoir and mean"
            rule = "both x and y, or inflow" if file.is_rectangle else on_a_line
            raise FileError(f"{place} needs {rule}.")
        self.reads = next(kind for kind, keys in kinds.items() if keys == given)
        self._keys = given if self.reads in ("u", "flux") else ()
        self.side = self._side(file) if self.reads in ("inflow", "reservoir") else ""
        self.layer = self._layer(file.problem) if self.reads == "mean" else None

        builder = Builder(file.parameters)
        position = self.position(builder)
        self.parameters = builder.used
        where = ", ".join(f"{float(value):g}" for value in position) or self.side
        where = where or ("body" if self.layer is None else f"layer {self.layer}")
        self.name = self.section.get("column", str, f"{self.reads}({where})")
        written = ", ".join(f"{key} = {self.section.entries[key]}" for key in self._keys)
        at = f"at {written.replace('flux =', 'x =')}" if written else f"({where})"
        self.place = f"{self.reads} {'along x' if self.is_profile else at}"  # in words
        self._require_inside(position, file.problem)

    def position(self, builder: Builder) -> list[Array]:
        """Its coordinates, which may be fitted parameters; none unless it reads u or a flux."""
        places = {key: self.section.at(key) for key in self._keys}
        return [real(builder.value(self.section.entries[k], at), at) for k, at in places.items()]

    def _side(self, file: ProblemFile) -> str:
        side, place = self.section.entries[self.reads], self.section.at(self.reads)
        require_choice(place, side, SIDES if file.is_rectangle else SIDES[:2])
        if self.reads == "reservoir" and side not in reservoir_sides(file.problem):
            raise FileError(
                f"{place} is {side!r}, but problem.{side} is not a Reservoir. Name an end that is."
            )
        return str(side)

    def _layer(self, problem: Line) -> int | None:
        """None for the whole body."""
        entry, place = self.section.entries["mean"], self.section.at("mean")
        count = len(layers_of(problem.domain))
        if entry is not True and not (type(entry) is int and 0 <= entry < count):
            raise FileError(
                f"{place} must be true, for the whole body, or the number of a layer from 0 to "
                f"{count - 1}; not {brief(entry)}."
            )
        layer = None if entry is True else cast(int, entry)
        if is_infinite(problem.domain) and layer in (None, count - 1):
            raise FileError(
                f"{place}: an unbounded body has no mean. Give a finite layer's number."
            )
        return layer

    def _require_inside(self, position: list[Array], problem: Problem) -> None:
        for key, value, (start, end) in zip(self._keys, position, _spans(problem), strict=False):
            if start < end and not _lies_within(value, start, end):
                raise FileError(
                    f"{self.section.place}, {self.name!r}, has {key} = {float(value):g}, outside "
                    f"the domain, which runs from {float(start):g} to {float(end):g}. "
                    "Move it inside, in the domain's units."
                )


@stage()
def _lies_within(value: Any, start: Array, end: Array) -> Array:
    """An infinite end would make the slack so too."""
    return within(
        value,
        jnp.stack([start, jnp.where(jnp.isinf(end), jnp.maximum(jnp.max(value), start), end)]),
    )


def inside(x: np.ndarray, problem: Problem) -> np.ndarray:
    """Which of these positions on a line lie in the domain."""
    [(start, end)] = _spans(problem)
    return np.asarray(_lies_within(x, start, end))


def _spans(problem: Problem) -> tuple[tuple[Array, Array], ...]:
    if isinstance(problem, Poisson2D):
        return problem.domain
    if isinstance(domain := problem.domain, Layers):
        thickness = sum(part.thickness for part in domain.parts if isinstance(part, Layer))
        return ((domain.start, domain.start + thickness),)
    return (domain,)
