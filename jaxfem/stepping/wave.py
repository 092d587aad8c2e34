"""Kernels that solve M u″ + C u′ + A u = b by Newmark's method, with γ = ½.

The state is u and the momentum p = M u′. With r = b − A u, a step of length k is

    (M + kC/2 + βk²A₁) δ = k p₀ + k² ((½ − β) r₀ + β (b₁ − A₁u₀)),
    p₁ = p₀ + k (r₀ + r₁)/2 − C δ.

It needs no acceleration, so a driven end is only a held value, as it is for heat. β = ¼
conserves energy; β = 0 with a lumped mass is leapfrog, exact first step included.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.initial import Initial
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.linalg.factors import Factors, factor
from jaxfem.linalg.matrix import Matrix
from jaxfem.stepping.heat import start_from
from jaxfem.stepping.loop import Substep, TimeSteps, reused, run
from jaxfem.tracing.members import at_row, lane_count, take, widen
from jaxfem.tracing.pytree import pytree

State = tuple[Array, Array]


def march(
    solver: str,
    system: System,
    initial: tuple[Initial, Initial],
    origin: Instant,
    time_steps: TimeSteps,
) -> tuple[Array, Array, None]:
    """The kept values, the largest |u| at the end, and no verdict, since no step can fail."""
    stepper = _Stepper(solver, system, time_steps)
    start = stepper.start(initial, origin, time_steps)
    (u, _), kept = run(stepper, lambda state: time_steps.kept_part(state[0]), start, time_steps)
    return kept, jnp.abs(u).max(axis=0), None


@pytree
class Motion:
    velocity: Array
    acceleration: Array
    energy: Array


def motion(
    solver: str,
    system: System,
    initial: tuple[Initial, Initial],
    origin: Instant,
    time_steps: TimeSteps,
) -> Motion:
    """At each kept level of the same march. It costs too much to keep unasked."""
    stepper = _Stepper(solver, system, time_steps)
    inertia = factor(solver, stepper.mass, system.constraints)

    def observe(state: tuple[State, Instant]) -> Motion:
        (u, momentum), now = state
        v = inertia.solve(system.imposing(momentum, system.essential_values(now, 1)))
        force = stepper.force(now, u) - Matrix.from_cells(stepper.friction.at(now)) @ v
        a = inertia.solve(system.imposing(force, system.essential_values(now, 2)))
        twice = jnp.sum(v * (stepper.mass @ v) + u * (stepper.stiffness(now) @ u), axis=0)
        for end in system.natural:  # a spring is stretched from where it is anchored
            anchor = end.ambient.at(now)
            twice += end.coefficient.at(now) * anchor * (anchor - 2 * take(u, end.node))
        return Motion(time_steps.kept_part(v), time_steps.kept_part(a), twice / 2)

    def advance(state: tuple[State, Instant], step: Substep) -> tuple[State, Instant]:
        return stepper(state[0], step), jax.tree.map(lambda a: widen(a, lanes), step.end)

    start = stepper.start(initial, origin, time_steps)
    lanes = lane_count((start, origin))
    return run(
        advance, observe, (start, jax.tree.map(lambda a: widen(a, lanes), origin)), time_steps
    )[1]


class _Stepper:
    def __init__(self, solver: str, system: System, time_steps: TimeSteps) -> None:
        assert system.damping is not None
        first, self.solver, self.system = time_steps.first, solver, system
        self.mass, self.friction = system.mass(first.end), system.damping
        self.stiffness = reused(system.stiffness, system.stiffness_varies, first.end)
        self.damping = reused(self._damping, system.damping.varies, first)
        varies = system.stiffness_varies or system.damping.varies or not time_steps.equal
        self.factors = reused(self._factors, varies, first)

    def start(
        self, initial: tuple[Initial, Initial], origin: Instant, time_steps: TimeSteps
    ) -> State:
        system, lanes = self.system, lane_count((self.system, initial, origin, time_steps))
        u = start_from(self.solver, system, initial[0], system.essential_values(origin))
        v = start_from(self.solver, system, initial[1], system.essential_values(origin, 1))
        return widen(u, lanes), widen(self.mass @ v, lanes)

    def __call__(self, state: State, step: Substep) -> State:
        (u, momentum), k, c = state, step.length, step.implicit  # c is βk
        before = self.force(step.start, self.system.after_jumps(u, step.start))
        rhs = k * (momentum + (k / 2 - c) * before + c * self.force(step.end, u))
        for condition in self.system.essential:
            rhs = at_row(rhs, condition.node, condition.value.at(step.end) - u)
        change = self.factors(step).solve(rhs)
        impulse = k / 2 * (before + self.force(step.end, u + change))
        return u + change, momentum + impulse - self.damping(step) @ change

    def force(self, instant: Instant, u: Array) -> Array:
        return self.system.load(instant) - self.stiffness(instant) @ u

    def _damping(self, step: Substep) -> Matrix:
        return Matrix.from_cells((self.friction.at(step.start) + self.friction.at(step.end)) / 2)

    def _factors(self, step: Substep) -> Factors:
        matrix = self.mass + self.damping(step) * (step.length / 2)
        matrix += self.stiffness(step.end) * (step.implicit * step.length)
        return factor(self.solver, matrix, self.system.constraints)
