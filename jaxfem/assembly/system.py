"""The equations that are left once space is discretised: M u′ + A u = b."""

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly import element, forms
from jaxfem.assembly.matrix import Matrix, summed
from jaxfem.assembly.sampler import Sampler, Sign
from jaxfem.assembly.terms import Instant, Term
from jaxfem.problem.boundaries import Boundary, Dirichlet, Robin
from jaxfem.problem.fields import Field, is_stepped
from jaxfem.problem.heat import Heat
from jaxfem.problem.layers import contacts_of, layers_of
from jaxfem.tracing.checks import Status
from jaxfem.tracing.members import add_at, at_row
from jaxfem.tracing.pytree import pytree, static


@pytree
class Held:
    """A node whose value is given."""

    node: Array
    value: Term
    jumps: bool = static()


@pytree
class Open:
    """An end through which area × (coefficient (ambient − u) + flux) flows in."""

    node: Array
    area: Array
    coefficient: Term
    ambient: Term
    flux: Term

    def inflow(self, instant: Instant, u: Array | float) -> Array:
        """Per area."""
        exchange = self.coefficient.at(instant) * (self.ambient.at(instant) - u)
        return exchange + self.flux.at(instant)


@pytree
class PointSource:
    """Half of the heat goes to the cell on each side, which is one cell except at a vertex."""

    x: Array
    cells: Array
    nodes: Array
    weights: Array  # of the heat, at each of those nodes
    heat: Term


@pytree
class System:
    """Methods that place values at nodes take arrays with lanes, as inside a kernel."""

    capacity: Term
    conduction: Term
    reaction: Term
    source: Term
    ends: tuple[Held | Open, ...]
    pins: tuple[Held, ...]
    point_sources: tuple[PointSource, ...]
    fixed: Array  # which nodes are held or unused

    @property
    def held(self) -> list[Held]:
        return [port for port in self.ends + self.pins if isinstance(port, Held)]

    @property
    def open(self) -> list[Open]:
        return [end for end in self.ends if isinstance(end, Open)]

    @property
    def stiffness_varies(self) -> bool:
        terms = [self.conduction, self.reaction, *(end.coefficient for end in self.open)]
        return any(term.varies for term in terms)

    @property
    def matrices_vary(self) -> bool:
        return self.stiffness_varies or self.capacity.varies

    def mass(self, instant: Instant) -> Matrix:
        return Matrix.from_cells(self.capacity.at(instant))

    def stiffness(self, instant: Instant) -> Matrix:
        """A: conduction, reaction and Robin terms."""
        reaction = self.reaction.at(instant)
        sums = summed(reaction.sum(axis=1))
        for end in self.open:
            sums = at_row(sums, end.node, sums + end.area * end.coefficient.at(instant))
        return Matrix.symmetric(self.conduction.at(instant) + reaction, sums)

    def local_loads(self, instant: Instant) -> tuple[list[Array], list[Array]]:
        """The parts of b that come from the open ends and from the point sources."""
        ends = [end.area * end.inflow(instant, 0.0) for end in self.open]
        return ends, [point.weights * point.heat.at(instant) for point in self.point_sources]

    def with_loads(self, vector: Array, ends: list[Array], points: list[Array]) -> Array:
        for end, amount in zip(self.open, ends, strict=True):
            vector = at_row(vector, end.node, vector + amount)
        for point, amounts in zip(self.point_sources, points, strict=True):
            vector = add_at(vector, point.nodes, amounts)
        return vector

    def load(self, instant: Instant) -> Array:
        """b."""
        return self.with_loads(summed(self.source.at(instant)), *self.local_loads(instant))

    def holding(self, vector: Array, values: list[Array]) -> Array:
        """`vector` with `values` at the held nodes and zero at the unused ones."""
        vector = jnp.where(self.fixed, 0.0, vector)
        for port, value in zip(self.held, values, strict=True):
            vector = at_row(vector, port.node, value)
        return vector

    def held_values(self, instant: Instant) -> list[Array]:
        return [port.value.at(instant) for port in self.held]


def build_system(problem: Heat, sampler: Sampler) -> System:
    grid = sampler.grid

    def volume(form: forms.Form, name: str, sign: Sign) -> Term:
        fields = [
            (f"The {name} of layer {number}", own[name])
            if name in own
            else (name, getattr(problem, name))
            for number, own in enumerate(layers_of(problem.domain), start=1)
        ]
        return sampler.volume(form, fields, sign)

    conduction = volume(forms.conduction, "conductivity", Sign.POSITIVE)
    if contacts := contacts_of(problem.domain):
        resistances = jnp.stack([contact.resistance for contact in contacts])
        joints = grid.vertices[grid.contacts] ** grid.exponent / resistances
        conductance = jnp.zeros(len(grid.layer)).at[grid.contacts].set(joints)
        conduction += Term(forms.link(conductance, grid.degree))
    ends = (
        _end(problem.left, "left", jnp.zeros((), int), sampler),
        _end(problem.right, "right", grid.last, sampler),
    )
    pins = tuple(
        _held(value, f"pinned[{i}]", grid.pins[i], sampler)
        for i, (_, value) in enumerate(problem.pinned)
    )
    fixed = grid.unused
    for port in ends + pins:
        fixed = fixed.at[port.node].set(True) if isinstance(port, Held) else fixed
    if grid.exponent:
        _check_centre(problem, ends[0], sampler)
    return System(
        volume(forms.mass, "capacity", Sign.POSITIVE),
        conduction,
        volume(forms.reaction, "reaction", Sign.ANY),
        volume(forms.load, "source", Sign.ANY),
        ends,
        pins,
        tuple(
            _point_source(x, heat, f"point_sources[{i}]", sampler)
            for i, (x, heat) in enumerate(problem.point_sources)
        ),
        fixed,
    )


def _held(value: Field, name: str, vertex: Array, sampler: Sampler) -> Held:
    return Held(vertex * sampler.grid.degree, sampler.scalar(value, name), is_stepped(value))


def _end(boundary: Boundary, side: str, vertex: Array, sampler: Sampler) -> Held | Open:
    name, grid = f"The {side} {type(boundary).__name__}", sampler.grid
    if isinstance(boundary, Dirichlet):
        return _held(boundary.value, f"{name} value", vertex, sampler)
    coefficient = ambient = Term(jnp.zeros(()))
    if isinstance(boundary, Robin):
        coefficient = sampler.scalar(boundary.coefficient, f"{name} coefficient", Sign.NOT_NEGATIVE)
        ambient = sampler.scalar(boundary.ambient, f"{name} ambient")
    flux = sampler.scalar(boundary.flux, f"{name} flux")
    area = grid.vertices[vertex] ** grid.exponent
    return Open(vertex * grid.degree, area, coefficient, ambient, flux)


def _point_source(x: Array, heat: Field, name: str, sampler: Sampler) -> PointSource:
    grid = sampler.grid
    sampler.checks.require(
        grid.contains(x),
        Status.OUTSIDE_DOMAIN,
        f"{name} is at x = {{:g}}, outside the domain ({{:g}}, {{:g}}).",
        *(x, grid.vertices[0], grid.vertices[-1]),
    )
    cells = jnp.stack([grid.locate(x, "left"), grid.locate(x, "right")])
    shapes = jnp.stack(element.shapes(grid.degree, grid.position(cells, x)), axis=-1)
    weights = shapes * x**grid.exponent / 2
    return PointSource(x, cells, grid.nodes_of(cells), weights, sampler.scalar(heat, name))


def _check_centre(problem: Heat, left: Held | Open, sampler: Sampler) -> None:
    """A centre has no area, so whatever is put there would be lost without a word."""
    radius, require = sampler.grid.vertices[0], sampler.checks.require
    require(
        radius >= 0,
        Status.INVALID_GEOMETRY,
        f"The domain of a {problem.geometry} is a range of radii, but starts at {{:g}}. "
        "Start it at 0 or above.",
        radius,
    )
    insulated = jnp.asarray(False)
    if isinstance(left, Open):
        always = sampler.instant(sampler.times)
        insulated = jnp.all((left.coefficient.at(always) == 0) & (left.flux.at(always) == 0))
    require(
        (radius > 0) | insulated,
        Status.INVALID_GEOMETRY,
        f"left is {type(problem.left).__name__}, but x = 0 is the centre of the "
        f"{problem.geometry} and has no surface. Leave `left` out, or start at a positive radius.",
    )
    require(
        jnp.array([x != 0 for x, _ in problem.point_sources]),
        Status.INVALID_GEOMETRY,
        f"A point source gives heat per area, and the centre of a {problem.geometry} has no "
        "area. Use a source in a thin first layer instead.",
    )
