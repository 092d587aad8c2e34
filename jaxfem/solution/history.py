"""What was kept of a run, read as polynomials in x that are linear in t between levels."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.assembly import element
from jaxfem.assembly.grid import Grid
from jaxfem.assembly.system import Held
from jaxfem.assembly.terms import Instant
from jaxfem.solution import recovery
from jaxfem.solution.setup import Kept, Setup
from jaxfem.tracing.arrays import Side, roundoff
from jaxfem.tracing.pytree import pytree, static


@pytree
class History:
    setup: Setup
    values: Array  # (kept levels, kept nodes)
    solver: str = static()

    @property
    def grid(self) -> Grid:
        return self.setup.grid

    @property
    def kept(self) -> Kept:
        return self.setup.kept

    def value(self, x: Array, t: Array, side: Side | None) -> Array:
        kept = self.kept
        step = kept.step_at(t)[..., None]

        def within(cell: Array) -> Array:
            nodal = kept.between(self.values, step, t[..., None], kept.nodes[kept.place[cell]])
            return self._polynomial(cell, x, nodal)

        return jnp.mean(jnp.stack([within(cell) for cell, _ in self._sides(x, side)]), axis=0)

    def flux(self, x: Array, t: Array, side: Side | None) -> Array:
        grid, kept = self.grid, self.kept
        step, fluxes = kept.step_at(t), self._fluxes(kept.cells)
        start, end = grid.vertices[0], grid.vertices[-1]
        nudge = roundoff(start, end)

        def within(cell: Array, side: Side) -> Array:
            flux = self._polynomial(cell, x, kept.between(fluxes, step, t, kept.place[cell]))
            # At an end the flux is that inside the body, whichever side is asked for.
            beside = jnp.clip(
                x + (nudge if side == "right" else -nudge), start + nudge, end - nudge
            )
            for point, flow in zip(self.setup.system.point_sources, self._jumps(), strict=True):
                share = jnp.mean(point.cells == cell[..., None], axis=-1, dtype=x.dtype)
                jump = recovery.per_area(kept.between(flow, step, t), x, grid.exponent)
                flux += jnp.where(beside > point.x, share * jump, 0.0)
            return flux

        return jnp.mean(jnp.stack([within(*where) for where in self._sides(x, side)]), axis=0)

    @jax.jit
    def inflow(self) -> Array:
        setup, grid, kept = self.setup, self.grid, self.kept
        cells = jnp.array([0, grid.last - 1])
        fluxes = self._fluxes(cells)
        leaving = fluxes[:, 1, -1]
        for point, flow in zip(setup.system.point_sources, self._jumps(), strict=True):
            share = jnp.mean(point.cells == cells[1], dtype=flow.dtype)
            leaving += share * flow / grid.vertices[-1] ** grid.exponent

        def through(side: int, recovered: Array) -> Array:
            end = setup.system.ends[side]
            if isinstance(end, Held):
                return kept.at_outputs(recovered)
            u = kept.at_outputs(self.values[:, kept.nodes[kept.place[cells[side]], side]])
            return jax.vmap(end.inflow)(setup.at_outputs, u)

        inflow = jnp.stack([through(0, fluxes[:, 0, 0]), through(-1, -leaving)], axis=-1)
        return inflow[0] if setup.transient is None else inflow

    def _sides(self, x: Array, side: Side | None) -> list[tuple[Array, Side]]:
        """With no side chosen, both: a kink then has its mean slope, as differences do."""
        if side:
            return [(self.grid.locate(x, side), side)]
        left, right = self.grid.locate(x, "left"), self.grid.locate(x, "right")
        return [(jnp.where(right - left > 1, right, left), "left"), (right, "right")]

    def _polynomial(self, cell: Array, x: Array, nodal: Array) -> Array:
        shapes = element.shapes(self.grid.degree, self.grid.position(cell, x))
        return jnp.sum(jnp.stack(shapes, axis=-1) * nodal, axis=-1)

    def _fluxes(self, cells: Array) -> Array:
        """(kept levels, `cells`, nodes of a cell)."""
        setup, kept = self.setup, self.kept
        u = self.values[:, kept.nodes[kept.place[cells]].T]
        rates = jnp.zeros_like(u)
        if setup.transient is not None:
            rates = recovery.rates(kept.levels, u, setup.transient.curvature)
            if setup.transient.initial is None:
                rates = rates.at[0].set(0.0)

        def at_level(instant: Instant, u: Array, rate: Array) -> Array:
            return recovery.cell_fluxes(setup.system, self.grid, cells, instant, u, rate).T

        return jax.vmap(at_level)(setup.at_levels, u, rates)

    def _jumps(self) -> list[Array]:
        """The step that each point source makes in x^m × flux, at the kept levels."""
        return [
            point.x**self.grid.exponent * jax.vmap(point.heat.at)(self.setup.at_levels)
            for point in self.setup.system.point_sources
        ]
