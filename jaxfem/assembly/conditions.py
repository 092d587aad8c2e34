"""The places where heat crosses into a line: its ends, its pins and its point sources."""

import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxfem.assembly import element, signals
from jaxfem.assembly.sampler import Sampler, Sign, check_field
from jaxfem.assembly.terms import Instant, Term
from jaxfem.problem.boundaries import Boundary, Dirichlet, Neumann, Reservoir, Robin
from jaxfem.problem.fields import Field, Table, evaluate, is_stepped, variables_of
from jaxfem.tracing.checks import Checks, Status
from jaxfem.tracing.members import lane_by_lane
from jaxfem.tracing.pytree import changed, pytree, static

STEFAN_BOLTZMANN = 5.670374419e-8  # W/m²K⁴
_SIGNS = {
    "coefficient": Sign.NOT_NEGATIVE,
    "ambient": Sign.ANY,
    "flux": Sign.ANY,
    "emissivity": Sign.NOT_NEGATIVE,
}


@pytree
class Essential:
    """A node whose value is given."""

    node: Array  # () like every array of a condition; (lanes,) in a kernel
    values: tuple[Term, ...]  # the value, then such derivatives in t as the equation needs
    jumps: bool = static()  # whether the value is a stepped table

    @property
    def value(self) -> Term:
        return self.values[0]


@pytree
class Periodic:
    """An end that is one node with the other."""

    node: Array


@pytree
class Surface:
    """What flows in at an end beyond its linear terms: radiation, and the fields of u."""

    fields: dict[str, Field]  # those of coefficient, flux and emissivity that depend on u
    absolute_zero: Array
    name: str = static()
    emissivity: Term | None = None  # None without radiation
    ambient_fourth_power: Term | None = None  # (ambient − absolute zero)⁴, where that jumps

    def at(self, name: str, instant: Instant, u: Array) -> Array:
        if name in self.fields:
            return evaluate(self.fields[name], t=instant.t, u=u)
        linear = self.emissivity if name == "emissivity" else None
        return jnp.zeros(()) if linear is None else linear.at(instant)

    def inflow(self, instant: Instant, ambient: Array, u: Array) -> Array:
        # Natural convection, |u − ambient|^¼, has no slope at the ambient; but the product has.
        level = u == ambient
        off_level = self.at("coefficient", instant, jnp.where(level, u + 1, u))
        coefficient = jnp.where(level, self.at("coefficient", instant, stop_gradient(u)), off_level)
        total = coefficient * (ambient - u) + self.at("flux", instant, u)
        if self.emissivity is None:
            return total
        far, near = ambient - self.absolute_zero, u - self.absolute_zero
        mean = self.ambient_fourth_power
        absorbed = far**4 if mean is None else mean.at(instant)
        emitted = near**3 * jnp.abs(near)  # odd, so Newton finds no root below absolute zero
        return total + self.at("emissivity", instant, u) * STEFAN_BOLTZMANN * (absorbed - emitted)

    def check(self, instant: Instant, u: Array, checks: Checks) -> None:
        if self.emissivity is not None:
            checks.require(
                ~(u < self.absolute_zero),
                Status.INVALID_FIELD,
                f"{self.name} radiates at u = {{:g}} when t = {{:g}}, which is below absolute_zero "
                "= {:g}. Use 0 for kelvin and -273.15 for °C; if that is so, take shorter steps.",
                *(u, instant.t, self.absolute_zero),
            )
        for name in sorted(self.fields.keys() - {"flux"}):
            value, limit = self.at(name, instant, u), 1 if name == "emissivity" else jnp.inf
            checks.require(
                (value >= 0) & (value <= limit),
                Status.INVALID_FIELD,
                f"{self.name} {name} is {{:g}} at u = {{:g}} and t = {{:g}}, but must lie between "
                f"0 and {limit}. Extend its law to that u.",
                *(value, u, instant.t),
            )


@pytree
class Natural:
    """An end through which area × (coefficient (ambient − u) + flux) flows in.

    Its methods take the node's unknown, which is u/solubility.
    """

    node: Array
    area: Array
    coefficient: Term
    ambient: Term
    flux: Term
    drive: Term | None  # coefficient × ambient, where both jump
    surface: Surface | None
    solubility: Array | None = None
    capacity: Array | None = None  # of a reservoir, whose node this then is

    def value(self, unknown: Array) -> Array:
        """u."""
        return unknown if self.solubility is None else self.solubility * unknown

    def conductance(self, instant: Instant) -> Array:
        """What the end adds to the stiffness."""
        return self.value(self.area * self.coefficient.at(instant))

    @property
    def mass(self) -> Array:
        """What a reservoir adds to the mass."""
        assert self.capacity is not None
        return self.value(self.area * self.capacity)

    def linear_inflow(self, instant: Instant, unknown: Array | float) -> Array:
        coefficient, flux = self.coefficient.at(instant), self.flux.at(instant)
        u = unknown if isinstance(unknown, float) else self.value(unknown)
        if self.drive is None:
            return coefficient * (self.ambient.at(instant) - u) + flux
        return self.drive.at(instant) - coefficient * u + flux

    def nonlinear_inflow(self, instant: Instant, u: Array) -> Array:
        if self.surface is None:
            return jnp.zeros_like(u)
        if self.node.ndim:
            return lane_by_lane(Natural.nonlinear_inflow, self, instant, u)
        return self.surface.inflow(instant, self.ambient.at(instant), self.value(u))

    def inflow(self, instant: Instant, u: Array) -> Array:
        """Per area."""
        return self.linear_inflow(instant, u) + self.nonlinear_inflow(instant, u)


End = Essential | Natural | Periodic


@pytree
class PointSource:
    """Half of the heat goes to the cell on each side, which is one cell except at a vertex."""

    x: Array
    cells: Array  # (2,)
    nodes: Array  # (2, degree + 1)
    weights: Array  # of the heat, at each of those nodes
    heat: Term


def essential(
    value: Field, name: str, vertex: Array, sampler: Sampler, order: int, solubility: Array | None
) -> Essential:
    """With the derivatives of its value in t, up to that `order`."""
    values = [sampler.scalar(value, name).scaled(None if solubility is None else 1 / solubility)]
    values += [sampler.signal(jnp.ones(()), value, order=n + 1) for n in range(order)]
    node = vertex * sampler.grid.degree
    return Essential(node=node, values=tuple(values), jumps=is_stepped(value))


def end(
    boundary: Boundary,
    side: str,
    vertex: Array,
    sampler: Sampler,
    order: int,
    solubility: Array | None,
) -> End:
    """The discrete form of a user's boundary, on a layer of that `solubility`."""
    name, grid = f"The {side} {type(boundary).__name__}", sampler.grid
    if isinstance(boundary, Dirichlet):
        return essential(boundary.value, f"{name} value", vertex, sampler, order, solubility)
    capacity = None
    if isinstance(boundary, Reservoir):  # its film is a cell, and what is left here is its flux
        _check_reservoir(boundary, name, sampler.checks)
        capacity, solubility, boundary = (
            boundary.capacity,
            boundary.solubility,
            Neumann(boundary.flux),
        )
    terms, of_u = dict.fromkeys(_SIGNS, Term(jnp.zeros(()))), {}
    for key, sign in _SIGNS.items():
        if (field := getattr(boundary, key, None)) is None:
            continue
        if "u" not in variables_of(field):
            terms[key] = sampler.scalar(field, f"{name} {key}", sign, is_heat=key == "flux")
            continue
        of_u[key] = field
        if isinstance(field, Table):
            check_field(sampler.checks, field, f"{name} {key}", sign)
    pair = [getattr(boundary, key, None) for key in ("coefficient", "ambient")]
    jumping = [f for f in pair if isinstance(f, Table) and is_stepped(f) and f.over == "t"]
    drive = sampler.signal(jnp.ones(()), signals.product(*jumping)) if len(jumping) == 2 else None
    surface = Surface(fields=of_u, absolute_zero=jnp.zeros(()), name=name)
    if isinstance(boundary, Robin) and boundary.emissivity is not None:
        surface = _radiating(surface, boundary, terms, sampler)
    del terms["emissivity"]  # which belongs to the surface
    nonlinear = surface if of_u or surface.emissivity else None
    area = grid.vertices[vertex] ** grid.exponent
    return Natural(
        node=vertex * grid.degree,
        area=area,
        **terms,
        drive=drive,
        surface=nonlinear,
        solubility=solubility,
        capacity=capacity,
    )


def _check_reservoir(reservoir: Reservoir, name: str, checks: Checks) -> None:
    fixes = {
        "capacity": "For an end that stores nothing, use Neumann; for an endless bath, Dirichlet "
        "or Robin.",
        "solubility": "For a perfect sink, use Dirichlet(0); for a sealed end, leave it out.",
    }
    for key, fix in fixes.items():
        value = getattr(reservoir, key)
        message = f"{name} {key} is {{:g}}, but must be positive and finite. {fix}"
        checks.require(Sign.POSITIVE.admits(value), Status.INVALID_FIELD, message, value)
    if reservoir.initial is not None:
        check_field(checks, reservoir.initial, f"{name} initial", Sign.ANY)


def _radiating(surface: Surface, robin: Robin, terms: dict[str, Term], sampler: Sampler) -> Surface:
    zero, ambient, always = robin.absolute_zero, robin.ambient, sampler.instant(sampler.times)
    assert zero is not None
    emissivity, coldest = terms["emissivity"].at(always).max(), terms["ambient"].at(always).min()
    message = f"{surface.name} emissivity is {{:g}}, but must lie between 0 and 1."
    sampler.checks.require(emissivity <= 1, Status.INVALID_FIELD, message, emissivity)
    sampler.checks.require(
        (coldest >= zero) & jnp.isfinite(zero),
        Status.INVALID_FIELD,
        f"{surface.name} ambient is {{:g}}, which is below absolute_zero = {{:g}}. Use 0 for "
        "kelvin and -273.15 for °C.",
        *(coldest, zero),
    )
    if isinstance(ambient, Table) and is_stepped(ambient):
        power = changed(ambient, values=(ambient.values - zero) ** 4)
        surface = changed(surface, ambient_fourth_power=sampler.signal(jnp.ones(()), power))
    return changed(surface, emissivity=terms["emissivity"], absolute_zero=zero)


def point_source(x: Array, heat: Field, name: str, sampler: Sampler) -> PointSource:
    grid = sampler.grid
    message = f"{name} is at x = {{:g}}, outside the domain ({{:g}}, {{:g}})."
    inside, quoted = grid.contains(x), (x, grid.vertices[0], grid.vertices[-1])
    sampler.checks.require(inside, Status.OUTSIDE_DOMAIN, message, *quoted)
    cells = jnp.stack([grid.locate(x, "left"), grid.locate(x, "right")])
    shapes = jnp.stack(element.shapes(grid.degree, grid.position(cells, x)), axis=-1)
    weights = shapes * x**grid.exponent / 2
    nodes, term = grid.nodes_of(cells), sampler.scalar(heat, name, is_heat=True)
    return PointSource(x=x, cells=cells, nodes=nodes, weights=weights, heat=term)
