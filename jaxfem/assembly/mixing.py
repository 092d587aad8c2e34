"""The start of a run whose layers and reservoirs begin out of equilibrium with each other.

Each cell and each reservoir takes its own values. Those that share a node come into equilibrium
at once, at the one value that holds all of their content.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly import element
from jaxfem.assembly.conditions import Natural
from jaxfem.assembly.initial import Gaps, Initial, Steps, stepped_in_cells
from jaxfem.assembly.sampler import Sampler, Sign, by_layer, check_field, constants, initials
from jaxfem.assembly.system import System
from jaxfem.linalg.matrix import by_cell, summed
from jaxfem.linalg.spectrum import bisect
from jaxfem.problem.boundaries import Reservoir
from jaxfem.problem.fields import evaluate, is_stepped, variables_of
from jaxfem.problem.heat import Heat
from jaxfem.problem.layers import solid_layers
from jaxfem.tracing.arrays import roundoff
from jaxfem.tracing.pytree import pytree


@pytree
class Unmixed:
    """What the values at the very start exceed those of the first level by."""

    cells: Array  # (degree + 1, cells)
    reservoirs: Array  # (2,): left, right


def mixed_start(problem: Heat, sampler: Sampler, system: System) -> tuple[Initial, Unmixed]:
    grid, solid = sampler.grid, sampler.grid.layer >= 0
    solubility = jnp.ones(()) if system.solubility is None else system.solubility
    masses = system.capacity.at(sampler.instant(sampler.times[0])).sum(axis=1)
    own = _own_values(problem, sampler, masses / solubility) / solubility
    at_surfaces = own[0, grid.first], own[-1, grid.last - 1]
    baths = [
        (side, end, surface if given.initial is None else given.initial / given.solubility)
        for side, (given, end, surface) in enumerate(
            zip((problem.left, problem.right), system.ends, at_surfaces, strict=True)
        )
        if isinstance(given, Reservoir) and isinstance(end, Natural)
    ]
    values = _equilibrium(own, masses, [(end, value) for _, end, value in baths], solid, system)

    stores = masses.sum(axis=0) > 0
    for law in system.laws.storing if system.laws else ():
        stores |= law.cells.filled
    free = stores & ~_in_cells(system.constraints.fixed, grid.degree)
    excess = jnp.where(free, solubility * (own - _in_cells(values, grid.degree)), 0.0)
    in_reservoirs, stored_at = jnp.zeros(2), summed(jnp.broadcast_to(1.0 * stores, own.shape)) > 0
    for side, end, value in baths:
        in_reservoirs = in_reservoirs.at[side].set(end.value(value - values[end.node]))
        stored_at = stored_at.at[end.node].set(True)
    gaps = None
    if any(layer._stores_nothing for layer in solid_layers(problem.domain)):
        length = lax.stop_gradient(sampler.times[-1] - sampler.times[0])
        gaps = Gaps(nodes=~stored_at, moment=jnp.finfo(length.dtype).eps ** 2 * length)
    return Initial(values, gaps=gaps), Unmixed(cells=excess, reservoirs=in_reservoirs)


def _own_values(problem: Heat, sampler: Sampler, masses: Array) -> Array:
    """u at the nodes of each cell, from inside it: (degree + 1, cells)."""
    grid, fields = sampler.grid, initials(problem)
    for name, field in fields:
        if not variables_of(field):
            check_field(sampler.checks, field, name, Sign.ANY)
    places = np.array(element.NODES[grid.degree])[:, None]
    inward = 2 * roundoff(grid.vertices[0], grid.vertices[-1]) * (1 - 2 * places)
    values = jnp.broadcast_to(constants(fields)[grid.layer], masses.shape)
    for name, field, cells in sampler.regions(fields):
        x = cells.left + places * cells.width + inward
        check_field(sampler.checks, field, name, Sign.ANY, cells.filled, x=x)
        if is_stepped(field) and not sampler.elements.trapezoid:
            assert isinstance(field, Steps)
            own = stepped_in_cells(field, name, sampler, by_layer(problem, "capacity"), masses)
        else:
            own = evaluate(field, x=x)
        values = jnp.where(cells.filled, own, values)
    return jnp.where(grid.layer < 0, 0.0, values)


def _equilibrium(
    own: Array, masses: Array, baths: list[tuple[Natural, Array]], solid: Array, system: System
) -> Array:
    """The unknown at each node that holds the heat of the cells' `own` ones, and the baths'."""
    degree, laws, seam = len(own) - 1, system.laws, system.constraints.seam

    def gathered(cells: Array, of_baths: list[Array]) -> Array:
        total = summed(jnp.broadcast_to(jnp.where(solid, cells, 0.0), own.shape))
        for (end, _), amount in zip(baths, of_baths, strict=True):
            total = total.at[end.node].add(amount)
        return total if seam is None else jnp.where(seam, jnp.sum(total * seam), total)

    def excess(values: Array) -> Array:
        local = _in_cells(values, degree)
        heat = masses * (local - own)
        for law in laws.storing if laws else ():
            assert laws is not None
            after, before = (law.enthalpy(laws.values(each)) for each in (local, own))
            heat += law.pattern.sum(axis=1) * (after - before)
        return gathered(heat, [end.mass * (values[end.node] - value) for end, value in baths])

    sides = gathered(jnp.ones(()), [jnp.ones(())] * len(baths))
    values = mean = gathered(own, [value for _, value in baths]) / jnp.maximum(sides, 1)
    if laws and laws.storing:
        distances = [jnp.abs(value - mean[end.node]) for end, value in baths]
        reach = gathered(jnp.abs(own - _in_cells(mean, degree)), distances)
        low, high = lax.stop_gradient((mean - reach, mean + reach))
        root = bisect(lambda values: lax.stop_gradient(excess(values)) < 0, low, high)
        values = mean + lax.stop_gradient(root - mean)
    # One step of Newton's method is exact where the heat is linear, and else gives the derivatives.
    gap, rate = jax.jvp(excess, (values,), (jnp.ones_like(values),))
    return values - jnp.where(rate > 0, gap / jnp.where(rate > 0, rate, 1.0), 0.0)


def _in_cells(nodal: Array, degree: int) -> Array:
    return jnp.stack(by_cell(nodal, degree))
