"""What was kept of a run, read as polynomials in x.

Between levels it is linear in t; or cubic, if the march chose its steps and gave slopes.
"""

import operator
from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.assembly import element
from jaxfem.assembly.conditions import Natural
from jaxfem.assembly.grid import Grid
from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.discretisation.output import OutputGrid
from jaxfem.solution import recovery
from jaxfem.stepping import dirk, wave
from jaxfem.tracing.arrays import Side, roundoff, slack
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import across_members
from jaxfem.tracing.pytree import changed, pytree, static

_BOTH: list[Side] = ["left", "right"]


@pytree
class History:
    discrete: DiscreteProblem
    values: Array  # (kept levels, kept nodes)
    slopes: tuple[Array, Array] | None  # u_t at both ends of the step that leads to each level
    solver: str = static()

    @property
    def grid(self) -> Grid:
        return self.discrete.grid

    @property
    def output(self) -> OutputGrid:
        return self.discrete.output

    @property
    def nan_if_failed(self) -> Array:
        """One; or NaN after bad input, which must leave no number anywhere."""
        return jnp.where(jnp.isnan(self.values[0, 0]), jnp.nan, 1.0)

    def showing(self, times: Array | None) -> "History":
        """With other output times. Every level must have been kept."""
        output = changed(self.output, times=times)
        return changed(self, discrete=changed(self.discrete, output=output))

    @property
    def for_reading(self) -> "History":
        """Without output times that a reading does not need, but would be compiled for."""
        return self.showing(None) if self.output.has_every_level else self

    @property
    def x(self) -> Array:
        """The output's points."""
        if self.output.probes is not None:
            return self.output.probes
        return (
            self.grid.nodes[self.grid.used] if self.discrete.has_unused_nodes else self.grid.nodes
        )

    @property
    def u(self) -> Array:
        """(output times, points)."""
        if self.output.probes is not None:
            return self._at_probes(self.output.probes)._at_shown_times()
        u = self._at_shown_times()
        return u[:, self.grid.used] if self.discrete.has_unused_nodes else u

    def _at_probes(self, x: Array) -> "History":
        """With a column for each probe, in place of those for the nodes."""

        def read(rows: Array) -> Array:
            return self._across(x, None, lambda cell: rows[:, self.output.columns_of(cell)])

        return changed(self, values=read(self.values), slopes=jax.tree.map(read, self.slopes))

    def _at_shown_times(self) -> Array:
        times = self.output.times
        return self.values if times is None else self._within(self.output.shown_steps, times)

    def value(self, x: Array, t: Array, side: Side | None) -> Array:
        step = self.output.step_at(t)
        value = self._across(x, side, lambda cell: self._nodal(cell, t, step))
        return jnp.broadcast_to(value, jnp.broadcast_shapes(x.shape, t.shape))

    def _across(self, x: Array, side: Side | None, nodal: Callable[[Array], Array]) -> Array:
        """With no side chosen, both: a kink then has its mean slope, as differences do."""
        cells = [self.grid.locate(x, each) for each in ([side] if side else _BOTH)]
        cells[0] = jnp.where(cells[-1] - cells[0] > 1, cells[-1], cells[0])  # across a contact
        values = [self._polynomial(cell, x, nodal(cell)) for cell in cells]
        return reduce(operator.add, values) / len(values)

    def flux(self, x: Array, t: Array, side: Side | None) -> Array:
        grid, system, rates = self.grid, self.discrete.system, self._rates()
        x, t = jnp.broadcast_arrays(x, t)
        start, end = grid.vertices[0], grid.vertices[-1]
        nudge = roundoff(start, end)

        def within(x: Array, t: Array, cell: Array, beside: Array) -> Array:
            flux = self._polynomial(cell, x, self._fluxes(rates, cell, t, self.output.step_at(t)))
            for point in system.point_sources:
                flow = point.x**grid.exponent * point.heat.at(self.discrete.instant(t))
                share = jnp.mean(point.cells == cell, dtype=x.dtype) * (beside > point.x)
                flux += share * recovery.per_area(flow, x, grid.exponent)
            return flux

        sides = [side] if side else _BOTH
        cells = jnp.stack([grid.locate(x, each) for each in sides])
        beside = jnp.stack([x + (nudge if each == "right" else -nudge) for each in sides])
        # At an end the flux is that inside the body, whichever side is asked for.
        beside = jnp.clip(beside, start + nudge, end - nudge)
        return jnp.vectorize(within)(x, t, cells, beside).mean(axis=0)

    @stage(title="the inflow")
    def inflow(self) -> Array:
        discrete, grid, rates = self.discrete, self.grid, self._rates()

        def through(side: int, t: Array, step: Array) -> Array:
            end, now = discrete.system.ends[side], discrete.instant(t)
            cell = grid.last - 1 if side else jnp.zeros((), int)
            if isinstance(end, Natural):
                return end.inflow(now, self._nodal(cell, t, step)[side])
            flux = self._fluxes(rates, cell, t, step)[side]
            for point in discrete.system.point_sources if side else ():
                share = jnp.mean(point.cells == cell, dtype=flux.dtype)
                flux += share * point.heat.at(now) * (point.x / grid.vertices[-1]) ** grid.exponent
            return -flux if side else flux

        both = jax.vmap(lambda *when: jnp.stack([through(0, *when), through(-1, *when)]))
        inflow = both(self.output.shown_times, self.output.shown_steps)
        if discrete.system.constraints.seam is not None:  # what leaves one end enters the other
            inflow = (inflow - inflow[:, ::-1]) / 2
        return self.nan_if_failed * (inflow[0] if discrete.transient is None else inflow)

    @stage(title="the motion")
    def motion(self) -> wave.Motion:
        """Of a wave, at the kept levels."""
        motion = across_members(wave.motion, self.solver, *self.discrete.operands)
        return jax.tree.map(lambda array: array * self.nan_if_failed, motion)

    @stage(title="the velocity")
    def velocity(self) -> Array:
        return changed(self, values=self.motion().velocity).u

    @stage(title="the energy")
    def energy(self) -> Array:
        return self.output.at_shown_times(self.motion().energy)

    @stage(title="the error estimate")
    def step_error(self) -> Array:
        """The most that halving every step of an adaptive run changes a kept value."""
        equations, steps = self.discrete.operands
        finer = across_members(dirk.march, self.solver, equations, dirk.halved(steps))
        return jnp.abs(finer.values - self.values).max()

    def _nodal(self, cell: Array, t: Array, step: Array) -> Array:
        return self._within(step[..., None], t[..., None], self.output.columns_of(cell))

    def _within(self, step: Array, t: Array, *columns: Array) -> Array:
        if self.slopes is None:
            return self.output.between(self.values, step, t, *columns)
        start, end = self.output.levels[step], self.output.levels[step + 1]
        first, last = self.values[step, *columns], self.values[step + 1, *columns]
        leaving, arriving = (rows[step + 1, *columns] for rows in self.slopes)
        start, end, t = (a if columns else a[:, None] for a in (start, end, t))
        length = end - start
        cubic = dirk.cubic(first, last, length * leaving, length * arriving, (t - start) / length)
        return jnp.where(t <= end + slack(self.output.levels[0], end.max()), cubic, jnp.nan)

    def _polynomial(self, cell: Array, x: Array, nodal: Array) -> Array:
        shapes = element.shapes(self.grid.degree, self.grid.position(cell, x))
        return reduce(operator.add, (shape * nodal[..., i] for i, shape in enumerate(shapes)))

    def _rates(self) -> tuple[Array, ...]:
        """u_t at the kept levels; and for a wave, u_tt."""
        transient = self.discrete.transient
        if transient is None or self.slopes is not None:
            return (jnp.zeros_like(self.values),)
        if self.discrete.system.is_wave:
            motion = self.motion()
            return motion.velocity, motion.acceleration
        rates = recovery.rates(self.output.levels, self.values, transient.curvature)
        return (rates.at[0].set(0.0) if transient.initial is None else rates,)

    def _fluxes(self, rates: tuple[Array, ...], cell: Array, t: Array, step: Array) -> Array:
        """At the nodes of one cell, at one time."""
        output, system = self.output, self.discrete.system
        u, slope = jax.jvp(lambda t: self._nodal(cell, t, step), (t,), (jnp.ones_like(t),))
        between = (output.between(rows, step, t, output.columns_of(cell)) for rows in rates)
        state = [part[:, None] for part in (u, *(between if self.slopes is None else [slope]))]
        now = self.discrete.instant(t)
        return recovery.cell_fluxes(system, self.grid, cell[None], now, *state)[:, 0]
