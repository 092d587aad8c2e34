"""Nodal values that hold exactly the content ∫ c u x^m dx of a stepped field, without overshoot.

Each node takes the mean of the field with the weight c φ x^m. Above degree 1 a shape function φ
has negative parts, so each cell then draws its values toward their mean until they lie within
the field's range (Zhang and Shu's limiter). All of it moves smoothly with the jumps.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly import element, moments
from jaxfem.assembly.grid import Grid
from jaxfem.linalg.matrix import summed
from jaxfem.problem.fields import Field, Laminate, Table, evaluate
from jaxfem.tracing.arrays import roundoff, search


def weighted_moments(
    field: Table | Laminate, weight: Field, grid: Grid, t: Array
) -> tuple[Array, Array]:
    """∫ c f φ x^m dx and ∫ c φ x^m dx, for each node of each cell.

    The cells are cut at the points of both tables, so that on each piece only a laminate jumps.
    """
    tables = [f.points for f in (field, weight) if isinstance(f, Table) and f.over == "x"]
    cuts = jnp.concatenate([grid.vertices, *tables])
    order = jnp.argsort(cuts, stable=True)
    cuts, cell = cuts[order], jnp.cumsum(order[:-1] < len(grid.vertices)) - 1
    inside = (cell >= 0) & (cell < len(grid.layer)) & (grid.layer[cell] >= 0)
    cell = jnp.where(inside, cell, 0)
    left = jnp.where(inside, cuts[:-1], grid.vertices[0])
    length = jnp.where(inside, jnp.diff(cuts), 0.0)
    places, weights = element.gauss(2 * grid.degree + 1 + grid.exponent)
    x = left + places[:, None] * length

    def sampled(f: Field, first: int) -> Array:
        if isinstance(f, Table) and f.over == "x":
            is_point = (order >= first) & (order < first + len(f.points))
            return f.on_segment(jnp.cumsum(is_point[:-1]) - 1, x)
        if isinstance(f, Laminate):
            right = left + jnp.maximum(length, roundoff(grid.vertices[0], grid.vertices[-1]))
            return moments.as_samples(moments.laminate_moments(f, left, right, len(x)), places)
        return evaluate(f, x=x, t=t)

    f = sampled(field, len(grid.vertices))
    c = sampled(weight, len(order) - len(weight.points) if isinstance(weight, Table) else 0)
    product = f * c
    if isinstance(field, Laminate) and isinstance(weight, Laminate):
        in_step = field.period == weight.period
        product = jnp.where(in_step, sampled(_product(field, weight), 0), product)
    shapes = jnp.stack(element.shapes(grid.degree, grid.position(cell, x)))
    measure = shapes * weights[:, None] * length * x**grid.exponent

    def integral(samples: Array) -> Array:
        pieces = jnp.sum(measure * jnp.where(inside, samples, 0.0), axis=1)
        return jax.ops.segment_sum(pieces.T, cell, len(grid.layer)).T

    return integral(product), integral(c)


def _product(first: Laminate, second: Laminate) -> Laminate:
    """Of two that have one period."""
    starts = jnp.sort(jnp.concatenate([first.starts, second.starts]))
    values = [f.values[search(f.starts, starts, "right") - 1] for f in (first, second)]
    return Laminate(values[0] * values[1], first.period, jnp.diff(starts, append=1.0))


def range_of(field: Table | Laminate, grid: Grid) -> tuple[Array, Array]:
    """The least and the greatest value that the field takes in the domain."""
    values, used = field.values, jnp.asarray(True)
    if isinstance(field, Table):
        values = values[:-1]
        used = (field.points[1:] > grid.vertices[0]) & (field.points[:-1] < grid.vertices[-1])
    return jnp.where(used, values, jnp.inf).min(), jnp.where(used, values, -jnp.inf).max()


def nodal_contents(
    contents: Array, volumes: Array, masses: Array, bounds: tuple[Array, Array]
) -> Array:
    """What each node holds, from the `weighted_moments` and the row sums of the cells' mass."""
    total = volumes.sum(axis=0)
    mean = contents.sum(axis=0) / jnp.where(total > 0, total, 1.0)
    positive = jnp.all(masses > 1e-9 * masses.sum(axis=0), axis=0)  # not so at a centre
    departure = (contents - mean * volumes) / jnp.where(positive, masses, 1.0)
    room = jnp.where(departure > 0, bounds[1] - mean, bounds[0] - mean)
    noise = lax.stop_gradient(roundoff(*bounds))
    beyond = jnp.abs(departure) > jnp.abs(room) + noise
    share = jnp.where(beyond, room / jnp.where(beyond, departure, 1.0), 1.0).min(axis=0)
    return summed(masses * (mean + jnp.where(positive, share, 0.0) * departure))
