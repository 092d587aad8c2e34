"""The places where heat crosses into a line: its ends, its pins and its point sources."""

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly import element, signals
from jaxfem.assembly.sampler import Sampler, Sign
from jaxfem.assembly.terms import Instant, Term
from jaxfem.problem.boundaries import Boundary, Dirichlet, Robin
from jaxfem.problem.fields import Field, Table, is_stepped
from jaxfem.tracing.checks import Status
from jaxfem.tracing.pytree import pytree, static


@pytree
class Held:
    """A node whose value is given."""

    node: Array
    values: tuple[Term, ...]  # the value, then such derivatives in t as the equation needs
    jumps: bool = static()

    @property
    def value(self) -> Term:
        return self.values[0]


@pytree
class Open:
    """An end through which area × (coefficient (ambient − u) + flux) flows in."""

    node: Array
    area: Array
    coefficient: Term
    ambient: Term
    flux: Term
    drive: Term | None  # coefficient × ambient, where both jump

    def inflow(self, instant: Instant, u: Array | float) -> Array:
        """Per area."""
        coefficient, flux = self.coefficient.at(instant), self.flux.at(instant)
        if self.drive is None:
            return coefficient * (self.ambient.at(instant) - u) + flux
        return self.drive.at(instant) - coefficient * u + flux


@pytree
class PointSource:
    """Half of the heat goes to the cell on each side, which is one cell except at a vertex."""

    x: Array
    cells: Array
    nodes: Array
    weights: Array  # of the heat, at each of those nodes
    heat: Term


def held(value: Field, name: str, vertex: Array, sampler: Sampler, derivatives: int = 0) -> Held:
    values = [sampler.scalar(value, name)]
    values += [sampler.signal(jnp.ones(()), value, order + 1) for order in range(derivatives)]
    return Held(vertex * sampler.grid.degree, tuple(values), is_stepped(value))


def end(
    boundary: Boundary, side: str, vertex: Array, sampler: Sampler, derivatives: int
) -> Held | Open:
    name, grid = f"The {side} {type(boundary).__name__}", sampler.grid
    if isinstance(boundary, Dirichlet):
        return held(boundary.value, f"{name} value", vertex, sampler, derivatives)
    coefficient = ambient = Term(jnp.zeros(()))
    drive = None
    if isinstance(boundary, Robin):
        coefficient = sampler.scalar(boundary.coefficient, f"{name} coefficient", Sign.NOT_NEGATIVE)
        ambient = sampler.scalar(boundary.ambient, f"{name} ambient")
        pair = boundary.coefficient, boundary.ambient
        if len(tables := [f for f in pair if isinstance(f, Table) and is_stepped(f)]) == 2:
            drive = sampler.signal(jnp.ones(()), signals.product(*tables))
    flux = sampler.scalar(boundary.flux, f"{name} flux")
    area = grid.vertices[vertex] ** grid.exponent
    return Open(vertex * grid.degree, area, coefficient, ambient, flux, drive)


def point_source(x: Array, heat: Field, name: str, sampler: Sampler) -> PointSource:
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
