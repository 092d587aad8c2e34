"""One implicit solve of the heat equation, and the account of its heat.

A linear substep is solved for the change δ = u₁ − u₀:

    (M + c A₁) δ = (k − c)(b₀ − A₀u₀) + c (b₁ − A₁u₀).

This form serves every θ, costs one product with A, and leaves a steady state untouched.
A nonlinear one adds its own terms to the same two sides, and takes them to Newton.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.conditions import End, Natural
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.assembly.upwinding import upwinded
from jaxfem.linalg.factors import Factors, factor
from jaxfem.linalg.matrix import Matrix, summed
from jaxfem.stepping import enthalpy, newton
from jaxfem.stepping.enthalpy import Enthalpy
from jaxfem.stepping.loop import Substep, reused
from jaxfem.tracing.checks import Report
from jaxfem.tracing.members import at_row, take
from jaxfem.tracing.pytree import changed, pytree


@pytree
class HeatBudget:
    """Heat, in units of ∫ x^m dx: what is stored, and where it came in."""

    stored: Array
    left: Array
    right: Array
    pins: Array
    sources: Array


class Content(NamedTuple):
    """What a substep starts from: values, and the enthalpy of the nonlinear laws."""

    u: Array
    heat: Any = None


def make_stepper(
    solver: str, system: System, first: Substep, *, equal: bool, stores: bool = True
) -> "Stepper":
    return (Stepper if system.laws is None else NonlinearStepper)(
        solver, system, first, equal, stores
    )


class Stepper:
    """Takes substeps, having done once whatever does not change between them."""

    def __init__(
        self, solver: str, system: System, first: Substep, equal: bool, stores: bool
    ) -> None:
        self.solver, self.system, self.stores = solver, system, stores
        self.stiffness = reused(system.stiffness, system.stiffness_varies, first.end)
        self.source = reused(self._source, system.source.varies, first.end)
        self.mass = reused(self._mass, system.capacity.varies, first)
        anew = system.matrices_vary or not equal or system.laws is not None
        self.factors = reused(self._factors, anew, first)

    def content(self, u: Array) -> Content:
        return Content(u)

    def solve(
        self, start: Content, guess: Array, step: Substep, active: Array, is_trial: bool = False
    ) -> tuple[Array, Report | None]:
        """The new values; and, if that could fail, how it went in each `active` lane."""
        rhs = self._imbalance(start.u, step)
        for condition in self.system.essential:
            rhs = at_row(rhs, condition.node, condition.value.at(step.end) - start.u)
        return start.u + self.factors(step).solve(rhs), None

    def smoothed(self, error: Content, u: Array, step: Substep) -> Array:
        """What an error in the start of a substep would become at its end."""
        return self.factors(step).solve(self._free(self.mass(step) @ error.u))

    def budget(self, start: Content, after: Array, step: Substep) -> HeatBudget:
        system, before = self.system, self.system.after_jumps(start.u, step.start)
        lacking = self._lacking(start, after, step)

        def through(condition: End) -> Array:
            if not isinstance(condition, Natural):
                return take(lacking, condition.node)
            states = take(before, condition.node), take(after, condition.node)
            return condition.area * step.integral(condition.inflow, *states)

        left, right, *pins = map(through, system.ends + system.pins)
        points = [amounts.sum((0, 1)) for amounts in step.integral(system.local_loads)[1]]
        produced = sum(points, jnp.sum(step.integral(self.source), axis=0))
        sources = produced - step.integral(self._absorbed, before, after)
        stored = jnp.sum(self.mass(step).sums * (after - start.u), axis=0)
        return HeatBudget(stored, left, right, sum(pins, jnp.zeros(1)), sources)

    def _lacking(self, start: Content, after: Array, step: Substep) -> Array:
        """What a held node's own equation lacks is the heat that came in there."""
        return self._implicit(step) @ (after - start.u) - self._imbalance(start.u, step)

    def _imbalance(self, u: Array, step: Substep) -> Array:
        """(k − c)(b₀ − A₀u) + c (b₁ − A₁u)."""
        before = self.system.after_jumps(u, step.start)
        if before is u and not self.system.stiffness_varies:
            drawn = step.length * (self.stiffness(step.end) @ u)
        else:
            drawn = step.integral(lambda now, v: self.stiffness(now) @ v, before, u)
        local = step.integral(self.system.local_loads)
        return self.system.with_loads(step.integral(self.source) - drawn, *local)

    def _source(self, instant: Instant) -> Array:
        return summed(self.system.source.at(instant))

    def _absorbed(self, instant: Instant, u: Array) -> Array:
        """The heat that reaction and advection take in unit time."""
        system, cells = self.system, self.system.reaction.at(instant)
        if system.advection is not None:
            cells += upwinded(system.conduction.at(instant), system.advection.at(instant))
        return jnp.sum(summed(cells.sum(axis=0)) * u, axis=0)

    def _mass(self, step: Substep) -> Matrix:
        mass = self.system.mass(step.end)
        if not self.stores:
            return mass * 0.0
        if not self.system.capacity.varies:
            return mass
        partial = step.length > step.implicit
        theta = jnp.where(partial, step.implicit / jnp.where(partial, step.length, 1.0), 1.0)
        return self.system.mass(step.start) * (1 - theta) + mass * theta

    def _implicit(self, step: Substep) -> Matrix:
        return self.mass(step) + self.stiffness(step.end) * step.implicit

    def _factors(self, step: Substep) -> Factors:
        return factor(self.solver, self._implicit(step), self.system.constraints)

    def _free(self, vector: Array) -> Array:
        return jnp.where(self.system.constraints.fixed, 0.0, vector)


class NonlinearStepper(Stepper):
    def content(self, u: Array) -> Content:
        return Content(u, enthalpy.stored(self.system, u) if self.stores else jnp.zeros_like(u))

    def solve(
        self, start: Content, guess: Array, step: Substep, active: Array, is_trial: bool = False
    ) -> tuple[Array, Report]:
        equation, system = self.equation(start, step), self.system
        most = 12 if is_trial else newton.iteration_limit(len(guess))
        held = system.imposing(guess, system.essential_values(step.end))
        u, search = newton.root(most, equation, held, active)
        report = equation.check(search)
        report = changed(report, index=jnp.where(active, report.index, -1))
        return jnp.where(active & (report.index < 0), u, guess), report

    def smoothed(self, error: Content, u: Array, step: Substep) -> Array:
        factors = self.equation(self.content(u), step).linearised(u)[1]
        return factors.solve(self._free(self.mass(step) @ error.u + error.heat))

    def budget(self, start: Content, after: Array, step: Substep) -> HeatBudget:
        linear, gained = super().budget(start, after, step), self.content(after).heat - start.heat
        return changed(linear, stored=linear.stored + gained.sum(axis=0))

    def _lacking(self, start: Content, after: Array, step: Substep) -> Array:
        return self.equation(start, step).imbalance(after)

    def _absorbed(self, instant: Instant, u: Array) -> Array:
        nonlinear = enthalpy.absorbed(self.system, instant, u).sum(axis=(0, 1))
        return super()._absorbed(instant, u) + nonlinear

    def equation(self, start: Content, step: Substep) -> Enthalpy:
        known = self._imbalance(start.u, step) + start.heat
        if step.length is not step.implicit:  # as it is in a stage or a steady state
            before = self.system.after_jumps(start.u, step.start)
            early = step.length - step.implicit
            known -= early * enthalpy.outflow(self.system, step.start, before)
        parts = step.end, step.implicit, self._implicit(step), start.u, known
        return Enthalpy(self.system, *parts, self.solver, self.stores)
