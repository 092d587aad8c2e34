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
from jaxfem.assembly.mixing import Unmixed
from jaxfem.assembly.sampler import Sampler
from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.discretisation.output import OutputGrid
from jaxfem.solution import recovery
from jaxfem.stepping import dirk, wave
from jaxfem.stepping.periodic import by_sdirk4, periodic_start
from jaxfem.tracing.arrays import Side, roundoff, slack
from jaxfem.tracing.checks import Checks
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
    frequency: Array | None = None  # ω, if the values are amplitudes of exp(iωt)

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
        shows_all = not self.discrete.has_unused_nodes and self.grid.jumps is None
        return self.grid.nodes if shows_all else self.grid.nodes[self.grid.used]

    @property
    def u(self) -> Array:
        """(output times, points)."""
        system = self.discrete.system
        if any(part is not None for part in (system.solubility, self._unmixed, system.tail)):
            return self._cell_by_cell()
        if self.output.probes is not None:
            return self._at_probes(self.output.probes)._at_shown_times()
        u = self._at_shown_times()
        return u[:, self.grid.used] if self.discrete.has_unused_nodes else u

    @property
    def _unmixed(self) -> Unmixed | None:
        return None if self.discrete.transient is None else self.discrete.transient.unmixed

    def _cell_by_cell(self) -> Array:
        """`u`, where the cells on the two sides of a node may differ in it."""
        t = self.output.shown_times[:, None]
        if self.output.probes is not None:
            return self.value(self.output.probes, t, None)
        used, cells = self.grid.used, self.grid.cells_of_used
        unknowns = self._at_shown_times()[:, used]
        return self._as_u(unknowns, cells, used - cells * self.grid.degree, t)

    def _as_u(self, unknowns: Array, cell: Array, node: Array, t: Array) -> Array:
        """From the unknowns at those nodes of those cells."""
        solubility = self.discrete.system.solubility
        u = unknowns if solubility is None else unknowns * solubility[cell]
        if self._unmixed is None:
            return u
        return u + jnp.where(t <= self.discrete.origin.t, self._unmixed.cells[node, cell], 0.0)

    def _u_in(self, cell: Array, t: Array, step: Array) -> Array:
        """At the nodes of each cell, on a new last axis."""
        nodes = jnp.arange(self.grid.degree + 1)
        return self._as_u(self._nodal(cell, t, step), cell[..., None], nodes, t[..., None])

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
        value = self._across(x, side, lambda cell: self._u_in(cell, t, step))
        if (tail := self.discrete.system.tail) is not None and self.frequency is not None:
            level, beyond = tail.level(self.frequency), x - self.grid.vertices[-1]
            value = level + (value - level) * tail.fading(self.frequency, beyond)
        return jnp.broadcast_to(value, jnp.broadcast_shapes(x.shape, t.shape))

    def mean(self, t: Array, layer: int | None) -> Array:
        """By the volumes that the mass gives the nodes, so that what is conserved shows exactly."""
        sampler = Sampler(self.grid, self.discrete.elements, t, Checks())
        volumes = sampler.cells(None if layer is None else [layer]).volumes.T
        u = self._u_in(jnp.arange(len(volumes)), t[..., None], self.output.step_at(t)[..., None])
        return jnp.sum(u * volumes, axis=(-2, -1)) / volumes.sum()

    def reservoirs(self, t: Array, step: Array) -> Array:
        """Their values, on a last axis over the two ends; NaN at an end that has none."""
        values = []
        for side, end in enumerate(self.discrete.system.ends):
            w = jnp.full(t.shape, jnp.nan)
            if isinstance(end, Natural) and end.capacity is not None:
                w = end.value(self._nodal(self.grid.outermost[side] - side, t, step)[..., -side])
                if self._unmixed is not None:
                    w += jnp.where(t <= self.discrete.origin.t, self._unmixed.reservoirs[side], 0.0)
            values.append(jnp.broadcast_to(w, t.shape))
        return jnp.stack(values, axis=-1)

    @stage(title="the reading")
    def reservoir(self) -> Array:
        values = self.reservoirs(self.output.shown_times, self.output.shown_steps)
        return values[0] if self.discrete.transient is None else values

    def _across(self, x: Array, side: Side | None, nodal: Callable[[Array], Array]) -> Array:
        """With no side chosen, both: a kink then has its mean slope, as differences do."""
        cells = [self.grid.locate(x, each) for each in ([side] if side else _BOTH)]
        is_jump = cells[-1] - cells[0] > 1  # at a contact
        if self.grid.jumps is not None:
            is_jump |= jnp.isin(cells[-1], self.grid.jumps)
        cells[0] = jnp.where(is_jump, cells[-1], cells[0])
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
        flux = jnp.vectorize(within)(x, t, cells, beside).mean(axis=0)
        if system.tail is None or self.frequency is None:
            return flux
        return flux * system.tail.fading(self.frequency, x - end)

    @stage(title="the inflow")
    def inflow(self) -> Array:
        discrete, grid, rates = self.discrete, self.grid, self._rates()

        def through(side: int, t: Array, step: Array) -> Array:
            end, now = discrete.system.ends[side], discrete.instant(t)
            cell = grid.last - 1 if side else jnp.full((), grid.first)
            if side and discrete.system.tail is not None:  # the right end is at infinity
                return jnp.zeros((), self.values.dtype)
            if isinstance(end, Natural) and end.capacity is None:
                return end.inflow(now, self._nodal(cell, t, step)[side])
            if isinstance(end, Natural) and grid.films[side]:
                film = cell + 1 if side else cell - 1
                link = discrete.system.conduction.on(film[None]).at(now)[0, -1, 0]
                unknowns = self._nodal(film, t, step)
                return -link / end.area * (unknowns[side] - unknowns[-1 - side])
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
        steps, transient = dirk.halved(steps), self.discrete.transient
        if transient is not None and transient.mean is not None:
            start, _ = periodic_start(by_sdirk4, self.solver, equations, steps, transient.mean)
            equations = changed(equations, initial=start)
        gaps = jnp.abs(
            across_members(dirk.march, self.solver, equations, steps).values - self.values
        )
        if (solubility := self.discrete.system.solubility) is None:
            return gaps.max()
        cells = self.output.cells
        in_u = jnp.where(self.grid.layer < 0, 0.0, solubility)[cells, None]
        return jnp.max(in_u * gaps[:, self.output.columns_of(cells)])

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
        if self.frequency is not None:
            orders = (1, 2) if self.discrete.system.is_wave else (1,)
            return tuple((1j * self.frequency) ** order * self.values for order in orders)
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
