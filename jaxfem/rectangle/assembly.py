"""Assemble a `Poisson2D`. Each bilinear cell is the product of two linear ones."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly import element, forms, moments
from jaxfem.assembly.forms import Cells, Elements
from jaxfem.assembly.sampler import Sign, check_field
from jaxfem.assembly.terms import integrate
from jaxfem.linalg.matrix import Matrix, summed
from jaxfem.problem.boundaries import Boundary, Dirichlet, Robin
from jaxfem.problem.fields import Field, Laminate, Table, evaluate, is_stepped, variables_of
from jaxfem.problem.poisson import SIDES, Poisson2D
from jaxfem.rectangle.stencil import ENDS, Stencil, placed
from jaxfem.tracing.checks import Checks, Status
from jaxfem.tracing.pytree import changed, pytree, static

# The nodes of each side, and the axis that runs along it.
EDGES = ((0, slice(None)), (-1, slice(None)), (slice(None), 0), (slice(None), -1))
ALONG = (1, 1, 0, 0)


@pytree
class Exchange:
    """An open side: its nodes take in `load − matrix @ u`."""

    matrix: Matrix
    load: Array

    def inflow(self, u: Array) -> Array:
        return self.load - self.matrix @ u


@pytree
class Plane:
    """A u = b, with u given on the sides that have no `Exchange`."""

    axes: tuple[Array, ...]
    stencil: Stencil
    load: Array
    held: Array  # zero at the free nodes
    exchanges: tuple[Exchange | None, ...]
    corners: Array  # the conductivity along x and along y, in the four corner cells
    trapezoid: bool = static()

    @property
    def fixed(self) -> Array:
        ends = [jnp.arange(len(axis)) for axis in self.axes]
        left, right, bottom, top = (exchange is None for exchange in self.exchanges)
        across = (left & (ends[0] == 0)) | (right & (ends[0] == ends[0][-1]))
        return across[:, None] | (bottom & (ends[1] == 0)) | (top & (ends[1] == ends[1][-1]))


def line_cells(axis: Array, trapezoid: bool) -> Cells:
    elements = Elements(1, trapezoid, trapezoid)
    return Cells(axis[:-1], axis[1:], jnp.ones(len(axis) - 1, bool), elements, 0)


def build_plane(
    problem: Poisson2D, axes: tuple[Array, ...], trapezoid: bool, checks: Checks
) -> Plane:
    points, weights = (np.array([0.0, 1.0]), np.full(2, 0.5)) if trapezoid else element.gauss(2)
    shapes = np.array(element.shapes(1, points))
    hx, hy = jnp.diff(axes[0])[:, None], jnp.diff(axes[1])

    def samples(field: Field, name: str, sign: Sign) -> list[Array]:
        """As (point in x, point in y, cell in x, cell in y): for flow along x, and along y."""
        x, y = (jnp.outer(1 - points, axis[:-1]) + jnp.outer(points, axis[1:]) for axis in axes)
        at = {"x": x[:, None, :, None], "y": y[None, :, None, :]}
        exact = isinstance(field, Table | Laminate)
        check_field(
            checks, field, name, sign, **(dict(zip("xy", axes, strict=True)) if exact else at)
        )
        values = [evaluate(field, **at)] * 2
        if isinstance(field, Table | Laminate) and not trapezoid:
            across = "xy".index(variables_of(field)[0])
            shape = at["xy"[across]].shape
            count = 1 if sign is Sign.POSITIVE else 2  # a fitted slope could dip below zero
            values = [_projected(field, axes[across], points, count).reshape(shape)] * 2
            if sign is Sign.POSITIVE and is_stepped(field):  # layers in series add resistances
                resistivity = changed(field, values=1 / field.values)
                values[across] = 1 / _projected(resistivity, axes[across], points, 1).reshape(shape)
        return [jnp.broadcast_to(value, (2, 2, len(hx), len(hy))) for value in values]

    def mean(values: Array, in_x: np.ndarray | float, in_y: np.ndarray | float) -> Array:
        table = np.outer(weights * in_x, weights * in_y)
        return sum((w * values[i] for i, w in np.ndenumerate(table) if w), jnp.zeros(()))

    kx, ky = samples(problem.conductivity, "conductivity", Sign.POSITIVE)
    gx = {
        (i, j): mean(kx, 1.0, shapes[i] * shapes[j]) * hy / hx for i, j in [(0, 0), (0, 1), (1, 1)]
    }
    gy = {(i, j): mean(ky, shapes[i] * shapes[j], 1.0) * hx / hy for i, j in gx}
    links = [
        placed(gy[0, 1] - gx[0, 0], ENDS[1][0]) + placed(gy[0, 1] - gx[1, 1], ENDS[1][1]),
        placed(gx[0, 1] - gy[0, 0], ENDS[0][0]) + placed(gx[0, 1] - gy[1, 1], ENDS[0][1]),
        *[-gx[0, 1] - gy[0, 1]] * (0 if trapezoid else 2),
    ]
    source, halves = (
        samples(problem.source, "source", Sign.ANY)[0],
        (slice(None, -1), slice(1, None)),
    )
    load = sum(
        (
            placed(mean(source, shapes[i], shapes[j]) * hx * hy, (halves[i], halves[j]))
            for i, j in np.ndindex(2, 2)
        ),
        jnp.zeros(()),
    )

    sums, held, holders = jnp.zeros_like(load), jnp.zeros_like(load), jnp.zeros_like(load)
    exchanges: list[Exchange | None] = []
    for side, (boundary, edge, along) in enumerate(zip(problem.sides, EDGES, ALONG, strict=True)):
        found = _side(boundary, side, axes, trapezoid, checks)
        exchanges.append(found if isinstance(found, Exchange) else None)
        if isinstance(found, Exchange):
            links[along] = links[along].at[edge].add(found.matrix.links[0, 1])
            sums, load = sums.at[edge].add(found.matrix.sums), load.at[edge].add(found.load)
        else:
            held, holders = held.at[edge].add(found), holders.at[edge].add(1)
    if all(exchanges):
        checks.require(
            jnp.any(sums > 0),
            Status.NO_UNIQUE_SOLUTION,
            "The problem has no unique solution: every side gives only a flux, so any constant "
            "could be added to u. Make a side Dirichlet, or Robin with a positive coefficient.",
        )
    outer = np.ix_([0, 1], [0, 1], [0, -1], [0, -1])
    corners = jnp.stack([k[outer].mean(axis=(0, 1)) for k in (kx, ky)])
    stencil = Stencil(tuple(links), sums)
    return Plane(
        axes, stencil, load, held / jnp.maximum(holders, 1), tuple(exchanges), corners, trapezoid
    )


def _projected(field: Table | Laminate, axis: Array, points: np.ndarray, count: int) -> Array:
    """The samples of the polynomial that shares the field's first moments in each cell."""
    return moments.as_samples(moments.of(field, axis, axis[:-1], axis[1:], count), points)


def _side(
    boundary: Boundary, side: int, axes: tuple[Array, ...], trapezoid: bool, checks: Checks
) -> Exchange | Array:
    """What flows in at an open side, or the values on a held one."""
    along, across = "xy"[ALONG[side]], "yx"[ALONG[side]]
    axis, level = axes[ALONG[side]], axes[1 - ALONG[side]][-(side % 2)]
    cells = line_cells(axis, trapezoid)

    def sample(name: str, points: Array, sign: Sign = Sign.ANY) -> Array:
        field, title = (
            getattr(boundary, name),
            f"The {SIDES[side]} {type(boundary).__name__} {name}",
        )
        tabled = isinstance(field, Table | Laminate) and variables_of(field) == (along,)
        check_field(
            checks, field, title, sign, **{along: axis if tabled else points, across: level}
        )
        if tabled and points is not axis and not trapezoid:
            return _projected(field, axis, cells.rule[0], len(points))
        return evaluate(field, **{along: points, across: level})

    if isinstance(boundary, Dirichlet):
        return sample("value", axis)
    inflow, coefficient = sample("flux", cells.points), jnp.zeros(())
    if isinstance(boundary, Robin):
        coefficient = sample("coefficient", cells.points, Sign.NOT_NEGATIVE)
        inflow += coefficient * sample("ambient", cells.points)
    matrix = Matrix.from_cells(integrate(forms.reaction, cells, coefficient))
    return Exchange(matrix, summed(integrate(forms.load, cells, inflow)))
