"""Assemble a `Poisson2D`. Each bilinear cell is the product of two linear ones."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly import element, forms, moments
from jaxfem.assembly.forms import Cells, Elements
from jaxfem.assembly.sampler import Sign, check_field
from jaxfem.assembly.terms import integrate
from jaxfem.linalg.matrix import Matrix, summed
from jaxfem.problem.boundaries import Dirichlet, Robin
from jaxfem.problem.fields import Field, Laminate, Table, evaluate, is_stepped, variables_of
from jaxfem.problem.poisson import SIDES, Poisson2D
from jaxfem.rectangle.stencil import ALL, HIGH, LOW, Stencil, placed
from jaxfem.tracing.checks import Checks, Status
from jaxfem.tracing.pytree import changed, pytree, static

# The nodes of each side, and the axis that runs along it.
SIDE_NODES = ((0, ALL), (-1, ALL), (ALL, 0), (ALL, -1))
ALONG = (1, 1, 0, 0)
_TRAPEZOID = np.array([0.0, 1.0]), np.array([0.5, 0.5])
Tabulated = Table | Laminate  # the fields that are integrated exactly


@pytree
class NaturalSide:
    """A Neumann or Robin side: its nodes take in `load − matrix @ u`."""

    matrix: Matrix
    load: Array


@pytree
class RectangleSystem:
    """A u = b, with u prescribed on the Dirichlet sides. Arrays over nodes are (x, y)."""

    axes: tuple[Array, ...]
    stencil: Stencil
    load: Array
    prescribed: Array  # zero at the free nodes
    sides: tuple[NaturalSide | None, ...]  # None for a Dirichlet side
    corner_conductivity: Array  # (direction of flow, left or right, bottom or top)
    trapezoid: bool = static()

    @property
    def is_dirichlet(self) -> tuple[bool, ...]:
        return tuple(side is None for side in self.sides)

    @property
    def fixed(self) -> Array:
        i, j = jnp.indices(self.load.shape, sparse=True)
        left, right, bottom, top = self.is_dirichlet
        in_x = (left & (i == 0)) | (right & (i == i.size - 1))
        return in_x | (bottom & (j == 0)) | (top & (j == j.size - 1))

    def inflows(self, u: Array) -> Array:
        """The heat through each side. At a Dirichlet side it is the nodes' reactions, A u − b."""
        reactions = self.stencil @ u - self.load
        flows = [
            (reactions[nodes] if side is None else side.load - side.matrix @ u[nodes]).sum()
            for side, nodes in zip(self.sides, SIDE_NODES, strict=True)
        ]
        for a, b in np.ndindex(2, 2):
            if self.is_dirichlet[a] and self.is_dirichlet[2 + b]:
                # Each side of a corner takes what conducts away from it, and half of the rest.
                hx, hy = jnp.diff(self.axes[0])[-a], jnp.diff(self.axes[1])[-b]
                kx, ky = self.corner_conductivity[:, a, b]
                in_x = kx * (u[-a, -b] - u[-2 if a else 1, -b]) * hy / hx / 2
                in_y = ky * (u[-a, -b] - u[-a, -2 if b else 1]) * hx / hy / 2
                flows[a] -= (reactions[-a, -b] + in_y - in_x) / 2
                flows[2 + b] -= (reactions[-a, -b] + in_x - in_y) / 2
        return jnp.stack(flows)


class _Quadrature:
    """A product rule of 2 × 2 points. Samples are (point in x, point in y, cell in x, in y)."""

    def __init__(self, axes: tuple[Array, ...], *, trapezoid: bool) -> None:
        self.axes, self.trapezoid = axes, trapezoid
        self.points, self.weights = _TRAPEZOID if trapezoid else element.gauss(2)
        self.shapes = np.array(element.shapes(1, self.points))
        self.hx, self.hy = jnp.diff(axes[0])[:, None], jnp.diff(axes[1])

    def sample(self, field: Field, name: str, sign: Sign, checks: Checks) -> list[Array]:
        """The field as a flow along x meets it, and as one along y does."""
        axes, points = dict(zip("xy", self.axes, strict=True)), self.points
        x, y = (jnp.outer(1 - points, a[:-1]) + jnp.outer(points, a[1:]) for a in self.axes)
        at = {"x": x[:, None, :, None], "y": y[None, :, None, :]}
        check_field(checks, field, name, sign, **axes if isinstance(field, Tabulated) else at)
        values = dict.fromkeys("xy", evaluate(field, **at))
        if isinstance(field, Tabulated) and not self.trapezoid:
            (over,) = variables_of(field)
            axis, shape = axes[over], at[over].shape
            count = 1 if sign is Sign.POSITIVE else 2  # a fitted slope could dip below zero
            values = dict.fromkeys("xy", _projected(field, axis, points, count).reshape(shape))
            if sign is Sign.POSITIVE and is_stepped(field):  # layers in series add resistances
                resistivity = changed(field, values=1 / field.values)
                values[over] = 1 / _projected(resistivity, axis, points, 1).reshape(shape)
        return [jnp.broadcast_to(v, (2, 2, len(self.hx), len(self.hy))) for v in values.values()]

    def mean(self, samples: Array, in_x: np.ndarray, in_y: np.ndarray) -> Array:
        """In each cell, of the samples times a function of x and one of y."""
        table = np.outer(self.weights * in_x, self.weights * in_y)
        return sum((w * samples[i] for i, w in np.ndenumerate(table) if w), jnp.zeros(()))

    def conduction(self, kx: Array, ky: Array) -> list[Array]:
        """The links of ∫ kx ∂u/∂x ∂v/∂x + ky ∂u/∂y ∂v/∂y."""
        products = {(i, j): self.shapes[i] * self.shapes[j] for i, j in [(0, 0), (0, 1), (1, 1)]}
        gx = {ij: self.mean(kx, np.ones(2), p) * self.hy / self.hx for ij, p in products.items()}
        gy = {ij: self.mean(ky, p, np.ones(2)) * self.hx / self.hy for ij, p in products.items()}
        links = [
            placed(gy[0, 1] - gx[0, 0], (ALL, LOW)) + placed(gy[0, 1] - gx[1, 1], (ALL, HIGH)),
            placed(gx[0, 1] - gy[0, 0], (LOW, ALL)) + placed(gx[0, 1] - gy[1, 1], (HIGH, ALL)),
        ]
        return links if self.trapezoid else links + 2 * [-gx[0, 1] - gy[0, 1]]

    def load(self, source: Array) -> Array:
        """∫ source v, for the shape function v of each node."""
        load, ends = jnp.zeros(()), (LOW, HIGH)
        for i, j in np.ndindex(2, 2):
            mean = self.mean(source, self.shapes[i], self.shapes[j])
            load += placed(mean * self.hx * self.hy, (ends[i], ends[j]))
        return load


def assemble_rectangle(
    problem: Poisson2D, axes: tuple[Array, ...], checks: Checks, *, trapezoid: bool
) -> RectangleSystem:
    rule = _Quadrature(axes, trapezoid=trapezoid)
    kx, ky = rule.sample(problem.conductivity, "conductivity", Sign.POSITIVE, checks)
    links = rule.conduction(kx, ky)
    source, _ = rule.sample(problem.source, "source", Sign.ANY, checks)
    load = rule.load(source)

    sides = [_side(problem, side, rule, checks) for side in range(len(SIDES))]
    sums = prescribed = dirichlet_sides = jnp.zeros_like(load)
    for side, nodes, along in zip(sides, SIDE_NODES, ALONG, strict=True):
        if isinstance(side, NaturalSide):
            links[along] = links[along].at[nodes].add(side.matrix.links[0, 1])
            sums, load = sums.at[nodes].add(side.matrix.sums), load.at[nodes].add(side.load)
        else:
            prescribed = prescribed.at[nodes].add(side)
            dirichlet_sides = dirichlet_sides.at[nodes].add(1)
    if all(isinstance(side, NaturalSide) for side in sides):
        checks.require(
            jnp.any(sums > 0),
            Status.NO_UNIQUE_SOLUTION,
            "The problem has no unique solution: every side gives only a flux, so any constant "
            "could be added to u. Make a side Dirichlet, or Robin with a positive coefficient.",
        )
    corner_cells = np.ix_([0, 1], [0, 1], [0, -1], [0, -1])
    return RectangleSystem(
        axes=axes,
        stencil=Stencil(tuple(links), sums),
        load=load,
        prescribed=prescribed / jnp.maximum(dirichlet_sides, 1),
        sides=tuple(side if isinstance(side, NaturalSide) else None for side in sides),
        corner_conductivity=jnp.stack([k[corner_cells].mean(axis=(0, 1)) for k in (kx, ky)]),
        trapezoid=trapezoid,
    )


def line_cells(axis: Array, *, trapezoid: bool) -> Cells:
    elements = Elements(trapezoid=trapezoid, lumped=trapezoid)
    filled = jnp.ones(len(axis) - 1, bool)
    return Cells(left=axis[:-1], right=axis[1:], filled=filled, elements=elements, exponent=0)


def _projected(field: Tabulated, axis: Array, points: np.ndarray, count: int) -> Array:
    """The samples of the polynomial that shares the field's first `count` moments in each cell."""
    return moments.as_samples(moments.of(field, axis, axis[:-1], axis[1:], count), points)


def _side(problem: Poisson2D, side: int, rule: _Quadrature, checks: Checks) -> NaturalSide | Array:
    """What flows in at a natural side, or the values on a Dirichlet one."""
    boundary, along, across = problem.sides[side], "xy"[ALONG[side]], "yx"[ALONG[side]]
    axis, position = rule.axes[ALONG[side]], rule.axes[1 - ALONG[side]][-(side % 2)]
    cells = line_cells(axis, trapezoid=rule.trapezoid)

    def sample(key: str, points: Array, sign: Sign = Sign.ANY) -> Array:
        field, name = getattr(boundary, key), f"The {SIDES[side]} {type(boundary).__name__} {key}"
        at = {along: points, across: position}
        is_tabulated = isinstance(field, Tabulated) and variables_of(field) == (along,)
        check_field(checks, field, name, sign, **at | {along: axis if is_tabulated else points})
        if is_tabulated and key != "value" and not rule.trapezoid:
            return _projected(field, axis, cells.rule.points, len(points))
        return evaluate(field, **at)

    if isinstance(boundary, Dirichlet):
        return sample("value", axis)
    inflow, coefficient = sample("flux", cells.points), jnp.zeros(())
    if isinstance(boundary, Robin):
        coefficient = sample("coefficient", cells.points, Sign.NOT_NEGATIVE)
        inflow += coefficient * sample("ambient", cells.points)
    matrix = Matrix.from_cells(integrate(forms.reaction, cells, coefficient))
    return NaturalSide(matrix, summed(integrate(forms.load, cells, inflow)))
