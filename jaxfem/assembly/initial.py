"""Initial data on the mesh: interpolated, projected, or holding the exact heat of a stepped field.

To hold the content ∫ c u x^m dx, each node takes the mean of the field with the weight c φ x^m.
Above degree 1 a shape function φ has negative parts, so each cell then draws its values toward
their mean until they lie within the field's range (Zhang and Shu's limiter). All of it moves
smoothly with the jumps.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly import element, forms, moments
from jaxfem.assembly.forms import Cells
from jaxfem.assembly.grid import Grid
from jaxfem.assembly.sampler import Named, Sampler, Sign, check_field
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import integrate
from jaxfem.linalg.matrix import Matrix, summed
from jaxfem.problem.fields import Field, Laminate, Table, evaluate, is_stepped, variables_of
from jaxfem.tracing.arrays import choose, roundoff, search
from jaxfem.tracing.checks import Status
from jaxfem.tracing.pytree import changed, pytree

Steps = Table | Laminate
Pair = tuple[Array, Array]
_MASSLESS = 1e-9  # of the mass nearby: a node with less stores nothing, as at a centre
_AT_A_VERTEX = 1e-6  # of a cell's width: a jump this near its end is not inside it


@pytree
class Initial:
    """Nodal values; or, with a `gram` matrix, the right side of gram u = ∫ w φ x^m dx."""

    values: Array  # (nodes,)
    gram: Matrix | None = None
    gaps: "Gaps | None" = None


@pytree
class Gaps:
    """Nodes that store nothing, and so take at once the values that their neighbours dictate."""

    nodes: Array  # (nodes,) true at each
    moment: Array  # a time too short for any other node to move


def initial_data(
    field: Field, name: str, project: bool, sampler: Sampler, system: System, capacity: Named
) -> Initial:
    grid = sampler.grid
    if is_stepped(field) and (project or not sampler.elements.trapezoid):
        assert isinstance(field, Steps)
        check_field(sampler.checks, field, name, Sign.ANY, x=grid.vertices)
        if not project:
            return Initial(_conserve(field, name, sampler, system, capacity))
        if not (sampler.elements.trapezoid or (system.laws and system.laws.storing)):
            contents, _ = _sensible_heat(field, name, sampler, capacity)
            return Initial(summed(contents), system.mass(sampler.instant(sampler.times[0])))
    if project:
        cells = sampler.cells().with_gauss()
        load = sampler.profile(forms.load, cells, field, name, Sign.ANY)
        return Initial(summed(load), Matrix.from_cells(integrate(forms.mass, cells, jnp.ones(()))))
    # The two nodes of a contact each take the value on their own side of it.
    nudge = 2 * roundoff(grid.vertices[0], grid.vertices[-1])
    before, after = grid.contacts * grid.degree, (grid.contacts + 1) * grid.degree
    x = grid.nodes.at[before].add(-nudge).at[after].add(nudge)
    check_field(sampler.checks, field, name, Sign.ANY, ~system.constraints.fixed, x=x)
    return Initial(evaluate(field, x=x))


def _conserve(field: Steps, name: str, sampler: Sampler, system: System, capacity: Named) -> Array:
    """The nodal values that hold the field's heat: sensible, and that of each law of u."""
    bounds = _range_of(field, sampler.grid)
    masses = system.capacity.at(sampler.instant(sampler.times[0])).sum(axis=1)
    heat = limited_contents(*_sensible_heat(field, name, sampler, capacity), masses, bounds)
    for law in system.laws.storing if system.laws else ():
        weights, stored, limits = law.pattern.sum(axis=1), field, bounds
        if law.antiderivative is not None:
            stored = changed(field, values=law.antiderivative(field.values))
            limits = _range_of(stored, sampler.grid)
        elif law.field is not None:  # a capacity of x and u, taken as it is at the centre
            weights *= evaluate(law.field, x=(law.cells.left + law.cells.right) / 2, u=law.centre)
            masses += weights
        heat += limited_contents(*_weighted(stored, jnp.ones(()), sampler), weights, limits)
    return _values_holding(heat, masses, bounds, system, sampler.grid)


def _values_holding(heat: Array, masses: Array, bounds: Pair, system: System, grid: Grid) -> Array:
    """Invert each node's enthalpy, by bisection and then one Newton step for the derivatives."""
    laws, seam = system.laws.storing if system.laws else (), system.constraints.seam

    def joined(nodal: Array) -> Array:
        return nodal if seam is None else jnp.where(seam, jnp.sum(nodal * seam), nodal)

    def excess(u: Array) -> Array:
        exact = (
            summed(e.pattern.sum(axis=1)) * e.antiderivative(u) for e in laws if e.antiderivative
        )
        return joined(sum(exact, summed(masses) * u) - heat)

    def halve(_: int, bracket: Pair) -> Pair:
        low, high = bracket
        middle = (low + high) / 2
        below = lax.stop_gradient(jnp.sign(volumes) * excess(middle)) < 0
        return jnp.where(below, middle, low), jnp.where(below, high, middle)

    volumes = joined(summed(masses + sum(law.pattern.sum(axis=1) for law in laws)))
    u = jnp.full_like(heat, bounds[0])
    if laws:
        bracket = lax.stop_gradient((u, jnp.broadcast_to(bounds[1], u.shape)))
        u, _ = lax.fori_loop(0, jnp.finfo(u.dtype).nmant, halve, bracket)
    gap, rate = jax.jvp(excess, (u,), (jnp.ones_like(u),))
    # A node that stores next to nothing, as at the centre of a cylinder, takes its neighbour's.
    stores = jnp.abs(volumes) > _MASSLESS * jnp.abs(jnp.roll(volumes, -1)) * (grid.nodes == 0)
    stores &= rate != 0
    u -= gap / jnp.where(stores, rate, 1.0)
    return jnp.where(stores, u, jnp.roll(u, -1))


def limited_contents(contents: Array, volumes: Array, masses: Array, bounds: Pair) -> Array:
    """What each node holds, from the `_weighted` integrals and the row sums of the cells' mass."""
    return summed(masses * _limited(contents, volumes, masses, bounds))


def stepped_in_cells(
    field: Steps, name: str, sampler: Sampler, capacity: Named, masses: Array
) -> Array:
    """Values at each cell's own nodes that hold the field's content in that cell."""
    stores, bounds = masses.sum(axis=0) > 0, _range_of(field, sampler.grid)
    by_capacity = *_sensible_heat(field, name, sampler, capacity), masses
    by_volume = *_weighted(field, jnp.ones(()), sampler), sampler.cells().volumes
    return _limited(*choose(stores, by_capacity, by_volume), bounds)


def _limited(contents: Array, volumes: Array, masses: Array, bounds: Pair) -> Array:
    total = volumes.sum(axis=0)
    mean = contents.sum(axis=0) / jnp.where(total > 0, total, 1.0)
    positive = jnp.all(masses > _MASSLESS * masses.sum(axis=0), axis=0)
    departure = (contents - mean * volumes) / jnp.where(positive, masses, 1.0)
    room = jnp.where(departure > 0, bounds[1] - mean, bounds[0] - mean)
    noise = lax.stop_gradient(roundoff(*bounds))
    beyond = jnp.abs(departure) > jnp.abs(room) + noise
    share = jnp.where(beyond, room / jnp.where(beyond, departure, 1.0), 1.0).min(axis=0)
    return mean + jnp.where(positive, share, 0.0) * departure


def _range_of(field: Steps, grid: Grid) -> Pair:
    """The least and the greatest value that the field takes in the domain."""
    values, used = field.values, jnp.asarray(True)
    if isinstance(field, Table):
        values = values[:-1]
        used = (field.points[1:] > grid.vertices[0]) & (field.points[:-1] < grid.vertices[-1])
    return jnp.where(used, values, jnp.inf).min(), jnp.where(used, values, -jnp.inf).max()


def _sensible_heat(field: Steps, name: str, sampler: Sampler, capacity: Named) -> Pair:
    """`_weighted` by each layer's own capacity, where that does not depend on u."""
    constants = jnp.array([0.0 if variables_of(c) else c for _, c in capacity], float)
    total = jnp.stack(_weighted(field, jnp.ones(()), sampler)) * constants[sampler.grid.layer]
    for _, weight, cells in sampler.regions(capacity):
        if "u" not in variables_of(weight):
            total += jnp.where(cells.filled, jnp.stack(_weighted(field, weight, sampler)), 0.0)
        if isinstance(field, Laminate) and isinstance(weight, Laminate):
            both = _jumps_inside(field, cells) & _jumps_inside(weight, cells)
            sampler.cautions.require(
                (field.period == weight.period) | ~jnp.any(both),
                Status.INVALID_MESH,
                f"{name} and the capacity are Laminates of different periods that both jump "
                "inside one cell, so its content is not exact. Write one of them as a Table.",
            )
    return total[0], total[1]


def _jumps_inside(laminate: Laminate, cells: Cells) -> Array:
    margin = _AT_A_VERTEX * cells.width
    first, last = laminate.crossings(cells.left + margin), laminate.crossings(cells.right - margin)
    return (first != last).any(axis=-1)


def _weighted(field: Steps, weight: Field, sampler: Sampler) -> Pair:
    """∫ c f φ x^m dx and ∫ c φ x^m dx at the start, each (degree + 1, cells).

    The cells are cut at the points of both tables, so that on each piece only a laminate jumps.
    """
    grid = sampler.grid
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
        return evaluate(f, x=x, t=sampler.times[0])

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
    return Laminate(values[0] * values[1], first.period, fractions=jnp.diff(starts, append=1.0))
