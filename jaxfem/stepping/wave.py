"""Kernels that solve M u″ + C u′ + A u = b by Newmark's method, with γ = ½.

The state is u and the momentum p = M u′. With r = b − A u, a step of length k is

    (M + kC/2 + βk²A₁) δ = k p₀ + k² ((½ − β) r₀ + β (b₁ − A₁u₀)),
    p₁ = p₀ + k (r₀ + r₁)/2 − C δ.

It needs no acceleration, so a driven end is only a held value, as it is for heat. β = ¼
conserves energy; β = 0 with a lumped mass is leapfrog, exact first step included.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.initial import Initial
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.linalg.factors import Factors, factor
from jaxfem.linalg.matrix import Matrix
from jaxfem.stepping.heat import start_from
from jaxfem.stepping.loop import Substep, TimeSteps, Trajectory, reused, run
from jaxfem.tracing.members import at_row, lane_count, take, widen


class Start(NamedTuple):
    u: Initial
    velocity: Initial


class Motion(NamedTuple):
    velocity: Array  # (kept levels, kept nodes)
    acceleration: Array  # likewise
    energy: Array  # (kept levels,)


class _State(NamedTuple):
    u: Array
    momentum: Array


def march(
    solver: str, system: System, initial: Start, origin: Instant, steps: TimeSteps
) -> Trajectory:
    stepper = _Stepper(solver, system, steps)
    start = stepper.start(initial, origin, steps)
    last, kept = run(stepper, lambda state: steps.kept_part(state.u), start, steps)
    return Trajectory(kept, peak=jnp.abs(last.u).max(axis=0))


def motion(
    solver: str, system: System, initial: Start, origin: Instant, steps: TimeSteps
) -> Motion:
    """At each kept level of the same march. It costs too much to keep unasked."""
    stepper = _Stepper(solver, system, steps)
    inertia = factor(solver, stepper.mass, system.constraints)
    start = stepper.start(initial, origin, steps)
    lanes = lane_count((start, origin))

    def timed(state: _State, now: Instant) -> tuple[_State, Instant]:
        return state, jax.tree.map(lambda a: widen(a, lanes), now)

    def advance(carry: tuple[_State, Instant], step: Substep) -> tuple[_State, Instant]:
        state, _ = carry
        return timed(stepper(state, step), step.end)

    def observe(carry: tuple[_State, Instant]) -> Motion:
        (u, momentum), now = carry
        v = inertia.solve(system.imposing(momentum, system.essential_values(now, derivative=1)))
        force = stepper.force(now, u) - Matrix.from_cells(stepper.friction.at(now)) @ v
        a = inertia.solve(system.imposing(force, system.essential_values(now, derivative=2)))
        twice = jnp.sum(v * (stepper.mass @ v) + u * (stepper.stiffness(now) @ u), axis=0)
        for end in system.natural:  # a spring is stretched from where it is anchored
            anchor = end.ambient.at(now)
            twice += end.coefficient.at(now) * anchor * (anchor - 2 * take(u, end.node))
        v, a = steps.kept_part(v), steps.kept_part(a)
        return Motion(velocity=v, acceleration=a, energy=twice / 2)

    _, kept = run(advance, observe, timed(start, origin), steps)
    return kept


class _Stepper:
    def __init__(self, solver: str, system: System, steps: TimeSteps) -> None:
        assert system.damping is not None
        first, self.solver, self.system = steps.first, solver, system
        self.mass, self.friction = system.mass(first.end), system.damping
        self.stiffness = reused(system.stiffness, system.stiffness_varies, first.end)
        self.damping = reused(self._damping, system.damping.varies, first)
        varies = system.stiffness_varies or system.damping.varies or not steps.equal
        self.factors = reused(self._factors, varies, first)

    def start(self, initial: Start, origin: Instant, steps: TimeSteps) -> _State:
        system, lanes = self.system, lane_count((self.system, initial, origin, steps))
        u = start_from(self.solver, system, initial.u, system.essential_values(origin))
        driven = system.essential_values(origin, derivative=1)
        v = start_from(self.solver, system, initial.velocity, driven)
        return _State(widen(u, lanes), momentum=widen(self.mass @ v, lanes))

    def __call__(self, state: _State, step: Substep) -> _State:
        (u, momentum), k, c = state, step.length, step.implicit  # c is βk
        before = self.force(step.start, self.system.after_jumps(u, step.start))
        rhs = k * (momentum + (k / 2 - c) * before + c * self.force(step.end, u))
        for condition in self.system.essential:
            rhs = at_row(rhs, condition.node, condition.value.at(step.end) - u)
        change = self.factors(step).solve(rhs)
        impulse = k / 2 * (before + self.force(step.end, u + change))
        return _State(u + change, momentum=momentum + impulse - self.damping(step) @ change)

    def force(self, instant: Instant, u: Array) -> Array:
        return self.system.load(instant) - self.stiffness(instant) @ u

    def _damping(self, step: Substep) -> Matrix:
        return Matrix.from_cells((self.friction.at(step.start) + self.friction.at(step.end)) / 2)

    def _factors(self, step: Substep) -> Factors:
        matrix = self.mass + self.damping(step) * (step.length / 2)
        matrix += self.stiffness(step.end) * (step.implicit * step.length)
        return factor(self.solver, matrix, self.system.constraints)
