"""Domains made of layers and the contacts between them."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfem.problem.fields import Field, FieldLike, Variables, as_field
from jaxfem.problem.latent import LatentHeat, as_latent_heat
from jaxfem.problem.parts import Arguments, Part, Replaceable
from jaxfem.tracing.arguments import brief, real, require_choice
from jaxfem.tracing.arrays import is_known_to_be, is_traced
from jaxfem.tracing.pytree import pytree, static


@pytree
class Layer(Replaceable):
    """One material. Its fields override the problem's, and see the problem's own x.

    u/solubility is continuous from layer to layer. A `capacity` of 0 stores nothing, as in an air
    gap. The last layer may be infinitely thick.

    >>> brick = fem.Layer(0.1, conductivity=0.77, capacity=1.4e6)
    >>> film = fem.Layer(1e-4, conductivity=1e-13, solubility=5.0, initial=1000.0)
    """

    thickness: Array
    fields: dict[str, Field]
    solubility: Array | None  # None for a plain 1
    initial: Field | None
    # What the numbers were known to be when they were given, since a solve sees them traced:
    _is_infinite: bool = static()
    _stores_nothing: bool = static()

    def __init__(
        self,
        thickness: ArrayLike,
        *,
        conductivity: FieldLike | None = None,
        capacity: FieldLike | None = None,
        source: FieldLike | None = None,
        reaction: FieldLike | None = None,
        advection: FieldLike | None = None,
        latent_heat: LatentHeat | None = None,
        stiffness: FieldLike | None = None,
        density: FieldLike | None = None,
        damping: FieldLike | None = None,
        solubility: ArrayLike = 1,
        initial: FieldLike | None = None,
    ) -> None:
        given = {
            "conductivity": conductivity,
            "capacity": capacity,
            "source": source,
            "reaction": reaction,
            "advection": advection,
            "latent_heat": as_latent_heat(latent_heat),
            "stiffness": stiffness,
            "density": density,
            "damping": damping,
        }
        fields = {
            name: as_field(value, f"Layer {name}", ("x", "t", "u"))
            for name, value in given.items()
            if value is not None
        }
        is_plain = type(solubility) in (int, float) and solubility == 1
        vars(self).update(
            thickness=real(thickness, "Layer thickness"),
            fields=fields,
            solubility=None if is_plain else real(solubility, "Layer solubility"),
            initial=None if initial is None else as_field(initial, "Layer initial", ("x",)),
            _is_infinite=is_known_to_be(thickness, math.inf),
            _stores_nothing=is_known_to_be(capacity, 0),
        )

    def _arguments(self) -> Arguments:
        solubility = 1 if self.solubility is None else self.solubility
        given: Arguments = {"thickness": self.thickness, **self.fields}
        # Under a transformation, the constructor could no longer tell these two from the numbers.
        if self._is_infinite and is_traced(self.thickness):
            given["thickness"] = math.inf
        if self._stores_nothing and is_traced(given["capacity"]):
            given["capacity"] = 0.0
        return given | {"solubility": solubility, "initial": self.initial}


@pytree
class Contact(Part):
    """An imperfect joint between two layers: the drop in u is resistance × flux.

    >>> glue_line = fem.Contact(2e-3)
    """

    resistance: Array

    def __init__(self, resistance: ArrayLike) -> None:
        vars(self).update(resistance=real(resistance, "Contact resistance"))


@pytree
class Layers(Part):
    """Layers and contacts in order of increasing x, from `start`.

    >>> pipe = fem.Layers(fem.Layer(0.005), fem.Contact(1e-3), fem.Layer(0.03), start=0.05)
    """

    parts: tuple[Layer | Contact, ...]
    start: Array

    def __init__(self, *parts: Layer | Contact, start: ArrayLike = 0.0) -> None:
        for part in parts:
            if not isinstance(part, Layer | Contact):
                raise TypeError(
                    f"Layers takes Layer and Contact arguments, not {brief(part)}. "
                    "Unpack a list with Layers(*parts)."
                )
        if not parts:
            raise ValueError("Layers needs at least one Layer.")
        is_layer = [False, *(isinstance(part, Layer) for part in parts), False]
        if not all(a or b for a, b in pairwise(is_layer)):
            raise ValueError(
                "A Contact must lie between two Layers. For a resistance at a surface, use "
                "Robin(1 / resistance, ambient)."
            )
        if any(isinstance(part, Layer) and part._is_infinite for part in parts[:-1]):
            raise ValueError(
                "Only the last Layer can be infinite. List the layers from the surface inward, "
                "or give this one a finite thickness."
            )
        vars(self).update(parts=parts, start=real(start, "Layers start"))


Domain = Layers | tuple[Array, Array]


def as_interval(value: Any, name: str) -> tuple[Array, Array]:
    try:
        start, end = value
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair (start, end), not {brief(value)}.") from None
    return real(start, f"The start of {name}"), real(end, f"The end of {name}")


def as_domain(value: object, allowed: Mapping[str, Variables]) -> Domain:
    """`allowed` holds the problem's fields, each with the variables that it may depend on."""
    domain = Layers(value) if isinstance(value, Layer) else value
    if not isinstance(domain, Layers):
        start, end = as_interval(value, "domain")
        if is_known_to_be(start, -math.inf):
            raise ValueError(
                "The domain starts at -inf, but only its right end can be infinite. Let x run "
                "from the surface, or from a plane of symmetry, into the body."
            )
        return start, end
    for number, fields in enumerate(layers_of(domain), start=1):
        for name, field in fields.items():
            require_choice(f"In this kind of problem, a field of layer {number}", name, allowed)
            as_field(field, f"The {name} of layer {number}", allowed[name])
    return domain


def layers_of(domain: Domain) -> list[dict[str, Field]]:
    """The fields that each layer overrides. A plain interval is one layer."""
    if not isinstance(domain, Layers):
        return [{}]
    return [part.fields for part in domain.parts if isinstance(part, Layer)]


def is_infinite(domain: Domain) -> bool:
    """Of a domain as the user gave it."""
    if isinstance(domain, Layers):
        return solid_layers(domain)[-1]._is_infinite
    return is_known_to_be(domain[1], math.inf)


def solid_layers(domain: Domain) -> list[Layer]:
    """None in a plain interval."""
    parts = domain.parts if isinstance(domain, Layers) else ()
    return [part for part in parts if isinstance(part, Layer)]


def overridden(domain: Domain, names: Collection[str]) -> str | None:
    """A message, if every layer has its own value for one of the problem's arguments."""
    layers = [layer._arguments() for layer in solid_layers(domain)]
    for name in names:
        if layers and all(own.get(name) is not None for own in layers):
            return (
                f"The new {name} has no effect, since every Layer has its own. Change the layers, "
                f"as in problem.replace(domain=Layers(layer.replace({name}=...), ...))."
            )
    return None


def solubilities_of(domain: Domain) -> Array | None:
    """Of each layer; or None if no layer has one of its own."""
    given = [layer.solubility for layer in solid_layers(domain)]
    if all(each is None for each in given):
        return None
    return jnp.stack([jnp.ones(()) if each is None else each for each in given])


def jumps_of(domain: Domain) -> list[int]:
    """The layers that touch the one before, where the two may differ in solubility."""
    numbers, parts = [], domain.parts if isinstance(domain, Layers) else ()
    for i, (before, part) in enumerate(pairwise(parts), start=1):
        touch = isinstance(before, Layer) and isinstance(part, Layer)
        if touch and any(getattr(each, "solubility", None) is not None for each in (before, part)):
            numbers.append(sum(isinstance(earlier, Layer) for earlier in parts[:i]))
    return numbers


def edges_of(domain: Domain) -> Array:
    """The x at which each layer starts, and then the right end."""
    if not isinstance(domain, Layers):
        return jnp.stack(domain)
    thicknesses = jnp.stack([layer.thickness for layer in solid_layers(domain)])
    return domain.start + jnp.cumulative_sum(thicknesses, include_initial=True)


def contacts_of(domain: Domain) -> list[Contact]:
    parts = domain.parts if isinstance(domain, Layers) else ()
    return [part for part in parts if isinstance(part, Contact)]
