"""One implicit solve of the heat equation, and the budget of its heat.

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
from jaxfem.stepping import newton
from jaxfem.stepping.enthalpy import Enthalpy, enthalpy, in_cells, laws_of, outflow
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
    heat: Any = None  # an array, unless the problem is linear


def make_stepper(
    solver: str, system: System, first: Substep, *, equal: bool, stores: bool = True
) -> "Stepper":
    kind = Stepper if system.laws is None else NonlinearStepper
    return kind(solver, system, first, equal=equal, stores=stores)


class Stepper:
    """Takes substeps, having done once whatever does not change between them."""

    def __init__(
        self, solver: str, system: System, first: Substep, *, equal: bool, stores: bool
    ) -> None:
        self.solver, self.system, self.stores = solver, system, stores
        self.stiffness = reused(system.stiffness, system.stiffness_varies, first.end)
        self.source = reused(lambda t: summed(system.source.at(t)), system.source.varies, first.end)
        self.mass = reused(self._mass, system.capacity.varies, first)
        factors_vary = system.matrices_vary or not equal or system.laws is not None
        self.factors = reused(self._factors, factors_vary, first)

    def content(self, u: Array) -> Content:
        return Content(u)

    def solve(
        self, start: Content, guess: Array, step: Substep, active: Array, is_trial: bool = False
    ) -> tuple[Array, Report | None]:
        """The new values; and, if that could fail, how it went in each `active` lane."""
        rhs = self._right_side(start.u, step)
        for condition in self.system.essential:
            rhs = at_row(rhs, condition.node, condition.value.at(step.end) - start.u)
        return start.u + self.factors(step).solve(rhs), None

    def filtered(self, error: Content, u: Array, step: Substep) -> Array:
        """What an error in the start of a substep would become at its end."""
        return self.factors(step).solve(self._free(self.mass(step) @ error.u))

    def budget(self, start: Content, after: Array, step: Substep) -> HeatBudget:
        system, before = self.system, self.system.after_jumps(start.u, step.start)
        residual = self._residual(start, after, step)

        def through(condition: End) -> Array:
            if not isinstance(condition, Natural):
                return take(residual, condition.node)
            states = take(before, condition.node), take(after, condition.node)
            return condition.area * step.integral(condition.inflow, *states)

        left, right, *pins = map(through, system.ends + system.pins)
        _, point_loads = step.integral(system.local_loads)
        points = [amounts.sum((0, 1)) for amounts in point_loads]
        produced = sum(points, jnp.sum(step.integral(self.source), axis=0))
        sources = produced - step.integral(self._absorbed, before, after)
        stored = jnp.sum(self.mass(step).sums * (after - start.u), axis=0)
        pinned = sum(pins, jnp.zeros(1))
        return HeatBudget(stored=stored, left=left, right=right, pins=pinned, sources=sources)

    def _residual(self, start: Content, after: Array, step: Substep) -> Array:
        """Of the heat balance. At a constrained node, it is the heat that came in there."""
        return self._implicit(step) @ (after - start.u) - self._right_side(start.u, step)

    def _right_side(self, u: Array, step: Substep) -> Array:
        """(k − c)(b₀ − A₀u) + c (b₁ − A₁u)."""
        before = self.system.after_jumps(u, step.start)
        if before is u and not self.system.stiffness_varies:
            drawn = step.length * (self.stiffness(step.end) @ u)
        else:
            drawn = step.integral(lambda now, v: self.stiffness(now) @ v, before, u)
        local = step.integral(self.system.local_loads)
        return self.system.with_loads(step.integral(self.source) - drawn, *local)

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
        if not self.stores:
            return Content(u, heat=jnp.zeros_like(u))
        return Content(u, heat=enthalpy(self.system, u))

    def solve(
        self, start: Content, guess: Array, step: Substep, active: Array, is_trial: bool = False
    ) -> tuple[Array, Report]:
        equation, system = self.equation(start, step), self.system
        limit = newton.TRIAL_ITERATIONS if is_trial else newton.iteration_limit(len(guess))
        first = system.imposing(guess, system.essential_values(step.end))
        u, result = newton.root(limit, equation, first, active)
        report = equation.check(result)
        report = changed(report, index=jnp.where(active, report.index, -1))
        return jnp.where(active & (report.index < 0), u, guess), report

    def filtered(self, error: Content, u: Array, step: Substep) -> Array:
        _, factors = self.equation(self.content(u), step).linearised(u)
        return factors.solve(self._free(self.mass(step) @ error.u + error.heat))

    def budget(self, start: Content, after: Array, step: Substep) -> HeatBudget:
        linear, gained = super().budget(start, after, step), self.content(after).heat - start.heat
        return changed(linear, stored=linear.stored + gained.sum(axis=0))

    def _residual(self, start: Content, after: Array, step: Substep) -> Array:
        return self.equation(start, step).imbalance(after)

    def _absorbed(self, instant: Instant, u: Array) -> Array:
        by_laws = laws_of(self.system).absorbed(instant, in_cells(u, self.system)).sum((0, 1))
        return super()._absorbed(instant, u) + by_laws

    def equation(self, start: Content, step: Substep) -> Enthalpy:
        known = self._right_side(start.u, step) + start.heat
        if step.length is not step.implicit:  # as it is in a stage or a steady state
            before = self.system.after_jumps(start.u, step.start)
            early = step.length - step.implicit
            known -= early * outflow(self.system, step.start, before)
        return Enthalpy(
            system=self.system,
            instant=step.end,
            weight=step.implicit,
            matrix=self._implicit(step),
            origin=start.u,
            known=known,
            solver=self.solver,
            stores=self.stores,
        )
