"""Boundary conditions. A flux is always heat per area into the body."""

from typing import Any

from jaxfem.problem.fields import Field, FieldLike, as_field
from jaxfem.tracing.arrays import brief
from jaxfem.tracing.pytree import pytree

# Any of these may suit a boundary; the problem that receives it narrows them.
_VARIABLES = ("t", "x", "y")


@pytree
class Dirichlet:
    """u = value.

    >>> furnace = fem.Dirichlet(lambda t: 20 + 5 * t)
    """

    value: Field

    def __init__(self, value: FieldLike) -> None:
        vars(self).update(value=as_field(value, "Dirichlet value", _VARIABLES))


@pytree
class Neumann:
    """inflow = flux.

    >>> heater = fem.Neumann(500.0)
    """

    flux: Field

    def __init__(self, flux: FieldLike) -> None:
        vars(self).update(flux=as_field(flux, "Neumann flux", _VARIABLES))


@pytree
class Robin:
    """inflow = coefficient (ambient − u) + flux.

    >>> sunny_side = fem.Robin(25.0, ambient=-5.0, flux=300.0)
    """

    coefficient: Field
    ambient: Field
    flux: Field

    def __init__(self, coefficient: FieldLike, ambient: FieldLike, flux: FieldLike = 0.0) -> None:
        given = {"coefficient": coefficient, "ambient": ambient, "flux": flux}
        for name, value in given.items():
            vars(self)[name] = as_field(value, f"Robin {name}", _VARIABLES)


Boundary = Dirichlet | Neumann | Robin


def as_boundary(value: Any, side: str, allowed: tuple[str, ...]) -> Boundary:
    """Check the condition on one side. A side left out is insulated."""
    if value is None:
        return Neumann(0.0)
    if not isinstance(value, Boundary):
        raise TypeError(
            f"{side} must be Dirichlet(value), Neumann(flux) or Robin(coefficient, ambient), "
            f"not {brief(value)}."
        )
    for name, field in vars(value).items():
        as_field(field, f"{side} {type(value).__name__} {name}", allowed)
    return value
