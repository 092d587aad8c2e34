"""The wave equation on a line."""

from __future__ import annotations

from typing import ClassVar

from jax import Array
from jax.typing import ArrayLike

from jaxfem.problem.boundaries import Boundary, as_ends, ends_as_given
from jaxfem.problem.fields import Field, FieldLike, Variables, as_field
from jaxfem.problem.heat import Heat, Points
from jaxfem.problem.layers import Domain, Layers, as_domain, is_infinite, overridden, solid_layers
from jaxfem.problem.parts import Arguments, Replaceable
from jaxfem.tracing.arguments import real
from jaxfem.tracing.pytree import pytree, static


@pytree
class Wave(Replaceable):
    """density u_tt + damping u_t − (stiffness u_x)_x = source.

    An end is fixed or driven with `Dirichlet`, free if left out, pushed with
    `Neumann(force)`, or held by a spring with `Robin(spring constant, 0)`. `periodic`
    joins the two ends.

    >>> string = fem.Wave((0, 1), left=fem.Dirichlet(0.0), initial=lambda x: x, t_end=2.0)
    """

    domain: Domain
    stiffness: Field
    density: Field
    damping: Field
    source: Field
    left: Boundary
    right: Boundary
    initial: Field
    velocity: Field
    t_start: Array
    t_end: Array | None
    periodic: bool = static()

    geometry: ClassVar[str] = "slab"
    point_sources: ClassVar[Points] = ()
    pinned: ClassVar[Points] = ()
    is_nonlinear: ClassVar[bool] = False
    advects: ClassVar[bool] = False
    repeats: ClassVar[None] = None
    _is_infinite: ClassVar[bool] = False
    _cut: ClassVar[None] = None
    FIELDS: ClassVar[dict[str, Variables]] = {
        "stiffness": ("x", "t"),
        "density": ("x",),
        "source": ("x", "t"),
        "damping": ("x", "t"),
    }

    def __init__(
        self,
        domain: Layers | tuple[ArrayLike, ArrayLike],
        *,
        stiffness: FieldLike = 1.0,
        density: FieldLike = 1.0,
        damping: FieldLike = 0.0,
        source: FieldLike = 0.0,
        left: Boundary | None = None,
        right: Boundary | None = None,
        initial: FieldLike = 0.0,
        velocity: FieldLike = 0.0,
        t_start: ArrayLike = 0.0,
        t_end: ArrayLike | None = None,
        periodic: bool = False,
    ) -> None:
        volume = stiffness, density, source, damping
        for (name, variables), value in zip(self.FIELDS.items(), volume, strict=True):
            vars(self)[name] = as_field(value, name, variables)
        vars(self).update(
            as_ends(left, right, periodic, ("t",)),
            domain=as_domain(domain, self.FIELDS),
            initial=as_field(initial, "initial", ("x",)),
            velocity=as_field(velocity, "velocity", ("x",)),
            t_start=real(t_start, "t_start"),
            t_end=None if t_end is None else real(t_end, "t_end"),
        )
        if is_infinite(self.domain):
            raise ValueError(
                "A Wave cannot be unbounded. Make it longer than a wave travels in the run."
            )
        for layer in solid_layers(self.domain):
            if layer.solubility is not None or layer.initial is not None:
                raise ValueError(
                    "A Layer's solubility and initial are for Heat. Give the Wave its `initial`."
                )

    def _arguments(self) -> Arguments:
        return super()._arguments() | ends_as_given(self.left, self.right, self.periodic)

    def _idle_change(self, changes: Arguments) -> str | None:
        return overridden(self.domain, changes)


Line = Heat | Wave
"""A problem on a line. Its `FIELDS` start with what conducts, what stores and the source."""
