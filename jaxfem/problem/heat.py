"""The heat equation on a line."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, ClassVar

from jax import Array
from jax.typing import ArrayLike

from jaxfem.problem.boundaries import (
    Boundary,
    Dirichlet,
    Reservoir,
    as_ends,
    ends_as_given,
    radiates,
)
from jaxfem.problem.cut import Cut
from jaxfem.problem.fields import Field, FieldLike, Variables, as_field, fields_in, variables_of
from jaxfem.problem.latent import LatentHeat, as_latent_heat
from jaxfem.problem.layers import (
    Domain,
    Layers,
    as_domain,
    is_infinite,
    layers_of,
    overridden,
    solid_layers,
)
from jaxfem.problem.parts import Arguments, Replaceable
from jaxfem.tracing.arguments import brief, real, require_choice
from jaxfem.tracing.arrays import is_traced
from jaxfem.tracing.printing import is_all
from jaxfem.tracing.pytree import pytree, static

GEOMETRIES = ("slab", "cylinder", "sphere")  # in order of the exponent m
Points = tuple[tuple[Array, Field], ...]


@pytree
class Heat(Replaceable):
    """capacity u_t − x^−m (x^m conductivity u_x)_x + advection u_x + reaction u = source.

    m is 0, 1 or 2 for a "slab", a "cylinder" or a "sphere". With `initial` and `t_end`
    the problem is transient; with neither it is steady. `initial="steady"` starts from
    the steady state of the data at `t_start`, and `initial="periodic"` from the state that
    comes back at `t_end`. An end left out is insulated. The domain may end at `jnp.inf`.

    Each coefficient is a number, a `Table`, a `Laminate`, or a function whose arguments are
    named x, t or u. `capacity` is per volume. `left` and `right` are a `Dirichlet`, a `Neumann`,
    a `Robin` or a `Reservoir`, and a flux there counts as positive into the body.

    `point_sources` holds (x, heat per area) pairs and `pinned` holds (x, value) pairs.
    Held values override `initial` at their nodes. `periodic` joins the ends of a slab.

    >>> rod = fem.Heat((0, 1), left=fem.Dirichlet(0.0), initial=lambda x: x, t_end=0.1)
    """

    domain: Domain
    conductivity: Field
    capacity: Field
    source: Field
    reaction: Field
    advection: Field | None
    latent_heat: LatentHeat | None
    left: Boundary
    right: Boundary
    initial: Field | None
    t_start: Array
    t_end: Array | None
    point_sources: Points
    pinned: Points
    geometry: str = static()
    periodic: bool = static()
    # True for initial="periodic". Otherwise None, which a store's fingerprint leaves out.
    repeats: bool | None = static()
    _is_infinite: bool = static()
    _cut: Cut | None

    FIELDS: ClassVar[dict[str, Variables]] = {
        "conductivity": ("x", "t", "u"),
        "capacity": ("x", "t", "u"),
        "source": ("x", "t", "u"),
        "reaction": ("x", "t", "u"),
        "advection": ("x", "t"),
        "latent_heat": ("u",),
    }

    def __init__(
        self,
        domain: Layers | tuple[ArrayLike, ArrayLike],
        *,
        conductivity: FieldLike = 1.0,
        capacity: FieldLike = 1.0,
        source: FieldLike = 0.0,
        reaction: FieldLike = 0.0,
        advection: FieldLike = 0.0,
        latent_heat: LatentHeat | None = None,
        left: Boundary | None = None,
        right: Boundary | None = None,
        initial: FieldLike | str | None = None,
        t_start: ArrayLike = 0.0,
        t_end: ArrayLike | None = None,
        geometry: str = "slab",
        point_sources: Iterable[tuple[ArrayLike, FieldLike]] = (),
        pinned: Iterable[tuple[ArrayLike, FieldLike]] = (),
        periodic: bool = False,
    ) -> None:
        require_choice("geometry", geometry, GEOMETRIES)
        domain, word = as_domain(domain, self.FIELDS), None
        own = [layer.initial is not None for layer in solid_layers(domain)]
        if initial is None and t_end is not None and any(own):
            if not all(own):
                raise ValueError(
                    f"Layer {own.index(False) + 1} has no initial. Give it one, or give the "
                    "problem an `initial` for the layers that have none."
                )
            initial = 0.0  # which no layer uses
        if (initial is None) != (t_end is None):
            given, missing = ("t_end", "initial") if initial is None else ("initial", "t_end")
            raise ValueError(
                f"{given} was given without {missing}. Give both for a transient problem, "
                "or neither for a steady one."
            )
        if isinstance(initial, str):
            require_choice("initial, as a word,", initial, ("steady", "periodic"))
            initial, word = None, initial
        volume = conductivity, capacity, source, reaction, advection
        for (name, variables), value in zip(self.FIELDS.items(), volume, strict=False):
            vars(self)[name] = as_field(value, name, variables)
        if isinstance(advection, int | float) and advection == 0:
            vars(self)["advection"] = None  # and the matrices stay symmetric
        vars(self).update(
            as_ends(left, right, periodic, ("t", "u")),
            domain=domain,
            latent_heat=as_latent_heat(latent_heat),
            initial=None if initial is None else as_field(initial, "initial", ("x",)),
            t_start=real(t_start, "t_start"),
            t_end=None if t_end is None else real(t_end, "t_end"),
            point_sources=_as_points(point_sources, "point_sources"),
            pinned=_as_points(pinned, "pinned"),
            geometry=geometry,
            repeats=word == "periodic" or None,
            _is_infinite=is_infinite(domain),
            _cut=None,
        )
        if word == "steady" and (any(own) or any(r.initial is not None for r in self.reservoirs)):
            raise ValueError(
                'initial="steady" sets the start of every Layer and Reservoir. Leave their own '
                "`initial` out, or give the problem a value to start from."
            )
        if self._is_infinite:
            _check_far_end(self, right)
        if periodic and geometry != "slab":
            raise ValueError(f"periodic=True is for a slab: a {geometry} has ends of unequal area.")
        for layer in layers_of(self.domain):
            if {"t", "u"} <= set(variables_of(layer.get("capacity", self.capacity))):
                raise ValueError(
                    "A capacity that depends on both u and t has no enthalpy to conserve. "
                    "Drop one of the two, or use pdepe."
                )
        if t_end is None and any("t" in variables_of(field) for field in fields_in(self)):
            raise ValueError(
                "A field depends on t, but the problem is steady. Give initial and t_end, "
                "or use a constant."
            )

    @property
    def is_nonlinear(self) -> bool:
        depends_on_u = any("u" in variables_of(field) for field in fields_in(self))
        return depends_on_u or radiates(self.left) or radiates(self.right)

    @property
    def advects(self) -> bool:
        return self.advection is not None or any("advection" in f for f in layers_of(self.domain))

    @property
    def reservoirs(self) -> list[Reservoir]:
        return [end for end in (self.left, self.right) if isinstance(end, Reservoir)]

    def _arguments(self) -> Arguments:
        given = super()._arguments() | ends_as_given(self.left, self.right, self.periodic)
        layers = solid_layers(self.domain)
        if self.advection is None:
            given["advection"] = 0.0
        if self.t_end is not None and self.initial is None:
            given["initial"] = "periodic" if self.repeats else "steady"
        elif layers and all(each.initial is not None for each in layers):
            given["initial"] = None if is_all(self.initial, 0) else self.initial
        if self._is_infinite:  # which the constructor could not tell from traced numbers
            if not isinstance(self.right, Dirichlet):
                given["right"] = None
            if isinstance(self.domain, tuple) and is_traced(self.domain[1]):
                given["domain"] = self.domain[0], math.inf
        return given

    def _arguments_with(self, changes: Arguments) -> Arguments:
        given = self._arguments()
        if self.initial is None and changes.get("t_end", self.t_end) is None:
            given["initial"] = None  # a word for the start means nothing without a run
        return given | changes

    def _idle_change(self, changes: Arguments) -> str | None:
        numbers = [k for k, v in changes.items() if v is not None and not isinstance(v, str)]
        if message := overridden(self.domain, numbers):
            return message
        if not {"initial", "t_start"} <= set(numbers):
            return None
        # The run is being continued, and a part that keeps its own start would begin afresh.
        layers = [] if "domain" in changes else solid_layers(self.domain)
        ends = [getattr(self, side) for side in ("left", "right") if side not in changes]
        for part in [*layers, *ends]:
            if getattr(part, "initial", None) is not None:
                return (
                    f"t_start and initial are new, but a {type(part).__name__} has its own "
                    "initial, and starts from that again. To continue a run, replace that too."
                )
        return None


def _check_far_end(problem: Heat, right: Boundary | None) -> None:
    if problem.periodic:
        raise ValueError("periodic=True joins two ends, and an unbounded body has one. Drop it.")
    if right is None:
        return
    if problem.initial is not None:
        raise ValueError(
            "An unbounded body has no right end: far away, it goes on from `initial`. "
            "Leave `right` out."
        )
    if not isinstance(right, Dirichlet) or variables_of(right.value):
        raise ValueError(
            "An unbounded body has no right end. Leave `right` out, or give the value that u "
            "tends to far away as right=Dirichlet(number)."
        )


def _as_points(pairs: Any, name: str) -> Points:
    try:
        pairs = [(x, value) for x, value in pairs]
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a list of (x, value) pairs, not {brief(pairs)}.") from None
    return tuple(
        (real(x, f"The x of {name}[{i}]"), as_field(value, f"{name}[{i}]", ("t",)))
        for i, (x, value) in enumerate(pairs)
    )
