"""Fluxes recovered from the balance of each cell.

The residual of a cell's own equations at its ends is the heat that crosses them. Fluxes found
so are continuous, agree with the boundary conditions, and converge one order faster than
−k u′ does.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly import element, laws
from jaxfem.assembly.conditions import Natural
from jaxfem.assembly.grid import Grid
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant, Term
from jaxfem.assembly.upwinding import upwinded
from jaxfem.tracing.arrays import contract


def cell_fluxes(
    system: System, grid: Grid, cells: Array, instant: Instant, u: Array, *rates: Array
) -> Array:
    """The flux at the nodes of `cells`, given u, u_t and a wave's u_tt there as (nodes, cells).

    The jump at a point source is left out of the cell that holds it.
    """

    def times(term: Term, vector: Array) -> Array:
        return laws.times(term.on(cells).at(instant), vector)

    absorbed = times(system.capacity, rates[-1]) + times(system.reaction, u)
    if system.damping is not None:
        absorbed += times(system.damping, rates[0])
    absorbed -= system.source.on(cells).at(instant)
    conduction = system.conduction.on(cells).at(instant)
    if system.advection is not None:
        carried = upwinded(conduction, system.advection.on(cells).at(instant))
        absorbed += laws.times(carried, u - u[0])
    residual = laws.times(conduction, u - u[0])
    if system.laws is not None:
        own = system.laws.on(cells)
        absorbed += jax.jvp(own.stored, (u,), rates)[1] + own.absorbed(instant, u)
        residual += own.conducted(instant, u)
    residual += absorbed
    entering, leaving = residual[0], -residual[-1]
    for point in system.point_sources:
        loads = contract(point.weights.T, (point.cells[:, None] == cells).astype(u.dtype))
        entering -= loads[0] * point.heat.at(instant)
        leaving -= loads[:-1].sum(axis=0) * point.heat.at(instant)
    flow = entering - contract(element.partial_integrals(grid.degree), absorbed)
    # u_t is only estimated, so inner nodes do not balance exactly. Spread what is left.
    flow += np.array(element.NODES[grid.degree])[:, None] * (leaving - flow[-1])
    flux = per_area(flow, grid.nodes[grid.nodes_of(cells)].T, grid.exponent)

    left, right = system.ends
    if isinstance(left, Natural) and left.capacity is None:
        flux = flux.at[0].set(jnp.where(cells == 0, left.inflow(instant, u[0]), flux[0]))
    if isinstance(right, Natural) and right.capacity is None:
        leaving = -right.inflow(instant, u[-1])
        for point in system.point_sources:
            within = jnp.sum(point.weights.sum(axis=1) * (point.cells == grid.last - 1))
            leaving -= within * point.heat.at(instant) / right.area
        flux = flux.at[-1].set(jnp.where(cells == grid.last - 1, leaving, flux[-1]))
    return flux


def per_area(flow: Array, x: Array, exponent: int) -> Array:
    """flow / x^m, which symmetry makes zero at a centre."""
    if not exponent:
        return flow
    return jnp.where(x > 0, flow / jnp.where(x > 0, x, 1.0) ** exponent, 0.0)


def rates(t: Array, u: Array, curvature: Array) -> Array:
    """u_t at successive levels, from those before.

    `curvature` is 0 for a backward difference, which suits a damped or backward Euler
    step, and 1 for the slope of the parabola through three levels.
    """
    gaps = jnp.diff(t)
    gaps = jnp.where(gaps > 0, gaps, 1.0)[:, None]
    slopes = jnp.diff(u, axis=0) / gaps
    bend = jnp.diff(slopes, axis=0) * (curvature[2:, None] * gaps[1:] / (gaps[1:] + gaps[:-1]))
    return jnp.concatenate([slopes[:1], slopes[:1], slopes[1:] + bend])
