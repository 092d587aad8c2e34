"""Steady conduction in a rectangle."""

from __future__ import annotations

from jax import Array
from jax.typing import ArrayLike

from jaxfem.problem.boundaries import Boundary, as_boundary, as_given
from jaxfem.problem.fields import Field, FieldLike, as_field
from jaxfem.problem.layers import as_interval
from jaxfem.problem.parts import Arguments, Replaceable
from jaxfem.tracing.pytree import pytree

SIDES = ("left", "right", "bottom", "top")
Interval = tuple[ArrayLike, ArrayLike]


@pytree
class Poisson2D(Replaceable):
    """−div(conductivity grad u) = source on ((x0, x1), (y0, y1)).

    Every field may depend on x and y. A side left out is insulated. A corner between two
    `Dirichlet` sides takes the mean of their values.

    >>> plate = fem.Poisson2D(((0, 1), (0, 2)), left=fem.Dirichlet(lambda y: y), source=1.0)
    """

    domain: tuple[tuple[Array, Array], ...]
    conductivity: Field
    source: Field
    left: Boundary
    right: Boundary
    bottom: Boundary
    top: Boundary

    def __init__(
        self,
        domain: tuple[Interval, Interval],
        *,
        conductivity: FieldLike = 1.0,
        source: FieldLike = 0.0,
        left: Boundary | None = None,
        right: Boundary | None = None,
        bottom: Boundary | None = None,
        top: Boundary | None = None,
    ) -> None:
        if not hasattr(domain, "__len__") or len(domain) != 2:
            raise TypeError("domain must be ((x0, x1), (y0, y1)).")
        spans = zip(domain, "xy", strict=True)
        vars(self).update(
            domain=tuple(as_interval(span, f"the domain in {v}") for span, v in spans),
            conductivity=as_field(conductivity, "conductivity", ("x", "y")),
            source=as_field(source, "source", ("x", "y")),
        )
        for side, boundary in zip(SIDES, (left, right, bottom, top), strict=True):
            vars(self)[side] = as_boundary(boundary, side, ("x", "y"))

    @property
    def sides(self) -> tuple[Boundary, ...]:
        return self.left, self.right, self.bottom, self.top

    def _arguments(self) -> Arguments:
        return super()._arguments() | {side: as_given(getattr(self, side)) for side in SIDES}
