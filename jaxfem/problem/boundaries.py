"""Boundary conditions. A flux is always heat per area into the body."""

from __future__ import annotations

from jax import Array
from jax.typing import ArrayLike

from jaxfem.problem.fields import Field, FieldLike, Variables, as_field
from jaxfem.problem.parts import Replaceable
from jaxfem.tracing.arguments import brief, real
from jaxfem.tracing.printing import is_all
from jaxfem.tracing.pytree import pytree, static

# Any of these may suit a boundary; the problem that receives it narrows them.
_VARIABLES = ("t", "x", "y", "u")


@pytree
class Dirichlet(Replaceable):
    """u = value.

    >>> furnace = fem.Dirichlet(lambda t: 20 + 5 * t)
    """

    value: Field

    def __init__(self, value: FieldLike) -> None:
        vars(self).update(value=as_field(value, "Dirichlet value", _VARIABLES))


@pytree
class Neumann(Replaceable):
    """inflow = flux. With `total`, the flux counts what advection carries in as well.

    >>> heater, closed_against_a_drift = fem.Neumann(500.0), fem.Neumann(0.0, total=True)
    """

    flux: Field
    total: bool = static()

    def __init__(self, flux: FieldLike, *, total: bool = False) -> None:
        if not isinstance(total, bool):
            raise TypeError(f"total must be True or False, not {brief(total)}.")
        vars(self).update(flux=as_field(flux, "Neumann flux", _VARIABLES), total=total)


@pytree
class Robin(Replaceable):
    """inflow = coefficient (ambient − u) + flux.

    An `emissivity` e adds e σ ((ambient − z)⁴ − (u − z)⁴), in W/m². z is `absolute_zero`:
    0 for kelvin, or −273.15 for °C.

    >>> sunny_side = fem.Robin(25.0, ambient=-5.0, flux=300.0)
    >>> in_a_fire = fem.Robin(25.0, ambient=900.0, emissivity=0.8, absolute_zero=-273.15)
    """

    coefficient: Field
    ambient: Field
    flux: Field
    emissivity: Field | None
    absolute_zero: Array | None

    _NAMED = ("ambient",)

    def __init__(
        self,
        coefficient: FieldLike,
        ambient: FieldLike,
        flux: FieldLike = 0.0,
        *,
        emissivity: FieldLike | None = None,
        absolute_zero: ArrayLike | None = None,
    ) -> None:
        if (emissivity is None) != (absolute_zero is None):
            raise ValueError(
                "Radiation needs both emissivity and absolute_zero, which is 0 if u is in kelvin "
                "and -273.15 if it is in °C."
            )
        given = {"coefficient": coefficient, "ambient": ambient, "flux": flux}
        vars(self).update(emissivity=None, absolute_zero=None)
        if emissivity is not None:
            given["emissivity"] = emissivity
            vars(self)["absolute_zero"] = real(absolute_zero, "absolute_zero")
        for name, value in given.items():
            vars(self)[name] = as_field(value, f"Robin {name}", _VARIABLES)


@pytree
class Reservoir(Replaceable):
    """A well-mixed volume of value w: capacity w_t = flux − inflow, all per area of the end.

    With S the solubility of the layer that it meets, inflow = coefficient (w − solubility u/S).
    With no `coefficient` there is no film, and that bracket is 0. With no `initial`, it starts
    in equilibrium with the surface. In `flux`, u stands for w.

    >>> food = fem.Reservoir(0.01, initial=0.0, coefficient=1e-8, solubility=0.1)
    """

    capacity: Array
    initial: Array | None
    coefficient: Field | None
    solubility: Array
    flux: Field

    def __init__(
        self,
        capacity: ArrayLike,
        initial: ArrayLike | None = None,
        *,
        coefficient: FieldLike | None = None,
        solubility: ArrayLike = 1.0,
        flux: FieldLike = 0.0,
    ) -> None:
        film = None
        if coefficient is not None:
            film = as_field(coefficient, "Reservoir coefficient", ("t",))
        vars(self).update(
            capacity=real(capacity, "Reservoir capacity"),
            initial=None if initial is None else real(initial, "Reservoir initial"),
            coefficient=film,
            solubility=real(solubility, "Reservoir solubility"),
            flux=as_field(flux, "Reservoir flux", ("t", "u")),
        )


Boundary = Dirichlet | Neumann | Robin | Reservoir


def has_film(boundary: Boundary) -> bool:
    return isinstance(boundary, Reservoir) and boundary.coefficient is not None


def radiates(boundary: Boundary) -> bool:
    return isinstance(boundary, Robin) and boundary.emissivity is not None


def as_boundary(value: object, side: str, allowed: Variables) -> Boundary:
    """Check the condition on one side. A side left out is insulated."""
    if value is None:
        return Neumann(0.0)
    if not isinstance(value, Boundary):
        raise TypeError(
            f"{side} must be Dirichlet(value), Neumann(flux), Robin(coefficient, ambient) or "
            f"Reservoir(capacity), not {brief(value)}."
        )
    if radiates(value) and "u" not in allowed:
        raise ValueError(f"{side} has an emissivity, but only a Heat problem can radiate.")
    if isinstance(value, Reservoir) and "u" not in allowed:
        raise ValueError(f"{side} is a Reservoir, but only a Heat problem can have one.")
    for name, field in vars(value).items():
        variables = tuple(v for v in allowed if v != "u" or name not in ("value", "ambient"))
        if not isinstance(field, bool | None):
            as_field(field, f"{side} {type(value).__name__} {name}", variables)
    return value


def as_given(boundary: Boundary) -> Boundary | None:
    """None for an insulated side, as if it had been left out."""
    is_plain = isinstance(boundary, Neumann) and not boundary.total and is_all(boundary.flux, 0)
    return None if is_plain else boundary


def ends_as_given(left: Boundary, right: Boundary, periodic: bool) -> dict[str, Boundary | None]:
    """The inverse of `as_ends`."""
    if periodic:
        return {"left": None, "right": None}
    return {"left": as_given(left), "right": as_given(right)}


def as_ends(left: object, right: object, periodic: object, allowed: Variables) -> dict[str, object]:
    if not isinstance(periodic, bool):
        raise TypeError(f"periodic must be True or False, not {brief(periodic)}.")
    if periodic and (left is not None or right is not None):
        raise ValueError("periodic=True joins the two ends. Leave `left` and `right` out.")
    left, right = as_boundary(left, "left", allowed), as_boundary(right, "right", allowed)
    return {"left": left, "right": right, "periodic": periodic}
