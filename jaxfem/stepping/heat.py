"""Kernels that solve M u′ + A u = b, or A u = b, and account for the heat.

A substep is solved for the change δ = u₁ − u₀:

    (M + c A₁) δ = (k − c)(b₀ − A₀u₀) + c (b₁ − A₁u₀).

This form serves every θ, costs one product with A, and leaves a steady state untouched.
"""

import operator

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.initial import Initial
from jaxfem.assembly.matrix import Matrix, summed
from jaxfem.assembly.ports import Held, Open
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.linalg.factors import Factors, factor
from jaxfem.stepping.loop import Course, Substep, reused, run
from jaxfem.tracing.members import at_row, lane_count, take, widen
from jaxfem.tracing.pytree import pytree


@pytree
class Ledger:
    """Heat, in units of ∫ x^m dx: what is stored, and where it came in."""

    stored: Array
    left: Array
    right: Array
    pins: Array
    sources: Array


def march(
    solver: str, system: System, initial: Initial | None, origin: Instant, course: Course
) -> tuple[Array, Array]:
    """The kept values, and the largest |u| at the end."""
    u, stepper = _begin(solver, system, initial, origin, course)
    u, kept = run(lambda u, step: u + stepper.change(u, step), course.kept_part, u, course)
    return kept, jnp.abs(u).max(axis=0)


def audit(
    solver: str, system: System, initial: Initial | None, origin: Instant, course: Course
) -> Ledger:
    """The ledger at each kept level of the same march. It costs too much to keep unasked."""
    u, stepper = _begin(solver, system, initial, origin, course)

    def advance(state: tuple[Array, Ledger], step: Substep) -> tuple[Array, Ledger]:
        u, ledger = state
        change = stepper.change(u, step)
        return u + change, jax.tree.map(operator.add, ledger, stepper.ledger(u, change, step))

    empty = Ledger(*[jnp.zeros(u.shape[-1])] * 5)
    return run(advance, lambda state: state[1], (u, empty), course)[1]


def steady(solver: str, system: System, instant: Instant) -> tuple[Array, Ledger]:
    """The solution of A u = b, and the heat that flows in unit time."""
    one = jnp.ones(1)
    step = Substep(instant, instant, one, one, one)
    stepper = _Stepper(solver, system, step, equal=True, stores=False)
    u = system.holding(jnp.zeros(system.ties.fixed.shape), system.held_values(instant))
    change = stepper.change(u, step)
    return u + change, stepper.ledger(u, change, step)


def start_from(solver: str, system: System, initial: Initial, held: list[Array]) -> Array:
    values = system.holding(initial.values, held)
    if initial.gram is None:
        return values
    return factor(solver, initial.gram, system.ties).solve(values)


def _begin(
    solver: str, system: System, initial: Initial | None, origin: Instant, course: Course
) -> tuple[Array, "_Stepper"]:
    if initial is None:
        u = steady(solver, system, origin)[0]
    else:
        u = start_from(solver, system, initial, system.held_values(origin))
    stepper = _Stepper(solver, system, course.first, equal=course.equal, stores=True)
    return widen(u, lane_count((system, u, course))), stepper


class _Stepper:
    """Takes substeps, having done once whatever does not change between them."""

    def __init__(
        self, solver: str, system: System, first: Substep, *, equal: bool, stores: bool
    ) -> None:
        self.solver, self.system, self.stores = solver, system, stores
        self.stiffness = reused(system.stiffness, system.stiffness_varies, first.end)
        self.source = reused(self._source, system.source.varies, first.end)
        self.sinks = reused(self._sinks, system.reaction.varies, first.end)
        self.mass = reused(self._mass, system.capacity.varies, first)
        self.factors = reused(self._factors, system.matrices_vary or not equal, first)

    def change(self, u: Array, step: Substep) -> Array:
        rhs = self._imbalance(u, step)
        for port in self.system.held:
            rhs = at_row(rhs, port.node, port.value.at(step.end) - u)
        return self.factors(step).solve(rhs)

    def ledger(self, u: Array, change: Array, step: Substep) -> Ledger:
        system, before, after = self.system, self.system.after_jumps(u, step.start), u + change
        # What a held node's own equation lacks is the heat that came in there.
        lacking = self._implicit(step) @ change - self._imbalance(u, step)

        def through(port: Held | Open) -> Array:
            if isinstance(port, Held):
                return take(lacking, port.node)
            states = take(before, port.node), take(after, port.node)
            return port.area * step.integral(port.inflow, *states)

        left, right, *pins = map(through, system.ends + system.pins)
        lost = step.integral(lambda now, v: self.sinks(now) * v, before, after)
        points = [amounts.sum((0, 1)) for amounts in step.integral(system.local_loads)[1]]
        sources = sum(points, jnp.sum(step.integral(self.source) - lost, axis=0))
        stored = jnp.sum(self.mass(step).sums * change, axis=0)
        return Ledger(stored, left, right, sum(pins, jnp.zeros(1)), sources)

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

    def _sinks(self, instant: Instant) -> Array:
        return summed(self.system.reaction.at(instant).sum(axis=1))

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
        return factor(self.solver, self._implicit(step), self.system.ties)
