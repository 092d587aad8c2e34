"""Initial data on the mesh."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly import content, forms
from jaxfem.assembly.forms import Cells
from jaxfem.assembly.laws import Law
from jaxfem.assembly.sampler import Named, Sampler, Sign, check_field
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import integrate
from jaxfem.linalg.matrix import Matrix, summed
from jaxfem.problem.fields import Field, Laminate, Table, evaluate, is_stepped, variables_of
from jaxfem.tracing.arrays import roundoff
from jaxfem.tracing.checks import Status
from jaxfem.tracing.pytree import changed, pytree


@pytree
class Initial:
    """Nodal values; or, with a `gram` matrix, the right side of gram u = ∫ w φ x^m dx."""

    values: Array
    gram: Matrix | None = None


def initial_data(
    field: Field, name: str, project: bool, sampler: Sampler, system: System, capacity: Named
) -> Initial:
    grid = sampler.grid
    if is_stepped(field) and (project or not sampler.elements.trapezoid):
        assert isinstance(field, Table | Laminate)
        check_field(sampler.checks, field, name, Sign.ANY, x=grid.vertices)
        if not project:
            return Initial(_conserving(field, name, sampler, system, capacity))
        if not (sampler.elements.trapezoid or (system.laws and system.laws.storing)):
            contents, _ = _moments(field, name, sampler, capacity)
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


def _conserving(
    field: Table | Laminate, name: str, sampler: Sampler, system: System, capacity: Named
) -> Array:
    """The nodal values that hold the field's heat: sensible, and that of each law of u."""
    grid, seam = sampler.grid, system.constraints.seam
    bounds = content.range_of(field, grid)
    masses = system.capacity.at(sampler.instant(sampler.times[0])).sum(axis=1)
    target = content.nodal_contents(*_moments(field, name, sampler, capacity), masses, bounds)
    laws = system.laws.storing if system.laws else ()
    for law in laws:
        own = law.pattern.sum(axis=1)
        if law.primitive is None:  # a capacity of x and u, which is taken as it is at the centre
            own *= _capacity_at_centre(law)
            plain = content.weighted_moments(field, jnp.ones(()), grid, sampler.times[0])
            masses, target = masses + own, target + content.nodal_contents(*plain, own, bounds)
            continue
        heat = changed(field, values=law.primitive(field.values))
        moments = content.weighted_moments(heat, jnp.ones(()), grid, sampler.times[0])
        target += content.nodal_contents(*moments, own, content.range_of(heat, grid))

    def joined(nodal: Array) -> Array:
        return nodal if seam is None else jnp.where(seam, jnp.sum(nodal * seam), nodal)

    def excess(u: Array) -> Array:
        exact = (law for law in laws if law.primitive is not None)
        latent = (summed(law.pattern.sum(axis=1)) * law.primitive(u) for law in exact)  # type: ignore[misc]
        return joined(sum(latent, summed(masses) * u) - target)

    volumes = joined(summed(masses + sum(law.pattern.sum(axis=1) for law in laws)))
    u = jnp.full_like(target, bounds[0])
    if laws:
        u = _root(lambda u: lax.stop_gradient(jnp.sign(volumes) * excess(u)), u, bounds[1])
    gap, rate = jax.jvp(excess, (u,), (jnp.ones_like(u),))
    # A node that stores next to nothing, as at the centre of a cylinder, takes its neighbour's.
    stores = jnp.abs(volumes) > 1e-9 * jnp.abs(jnp.roll(volumes, -1)) * (grid.nodes == 0)
    stores &= rate != 0
    u -= gap / jnp.where(stores, rate, 1.0)
    return jnp.where(stores, u, jnp.roll(u, -1))


def _moments(
    field: Table | Laminate, name: str, sampler: Sampler, capacity: Named
) -> tuple[Array, Array]:
    """`weighted_moments`, with each layer's own capacity where that does not depend on u."""
    grid, start = sampler.grid, sampler.times[0]
    constants = jnp.array([0.0 if variables_of(c) else c for _, c in capacity], float)
    plain = jnp.stack(content.weighted_moments(field, jnp.ones(()), grid, start))
    total = plain * constants[grid.layer]
    for _, weight, cells in sampler.regions(capacity):
        if "u" not in variables_of(weight):
            own = jnp.stack(content.weighted_moments(field, weight, grid, start))
            total += jnp.where(cells.filled, own, 0.0)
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
    margin = 1e-6 * cells.width
    first, last = laminate.crossings(cells.left + margin), laminate.crossings(cells.right - margin)
    return (first != last).any(axis=-1)


def _capacity_at_centre(law: Law) -> Array:
    middle = (law.cells.left + law.cells.right) / 2
    assert law.field is not None
    return evaluate(law.field, x=middle, u=law.centre)


def _root(rising: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Of each element, by bisection."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        below = rising(middle) < 0
        return jnp.where(below, middle, bracket[0]), jnp.where(below, bracket[1], middle)

    bracket = lax.stop_gradient((low, jnp.broadcast_to(high, low.shape)))
    return lax.fori_loop(0, jnp.finfo(low.dtype).nmant, halve, bracket)[0]
