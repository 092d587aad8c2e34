"""Kernels that solve the heat equation on given steps, or for its steady state."""

import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.initial import Initial
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.linalg.factors import factor
from jaxfem.stepping import failures
from jaxfem.stepping.failures import Failure
from jaxfem.stepping.loop import Substep, TimeSteps, Trajectory, run
from jaxfem.stepping.steady import steady_state
from jaxfem.stepping.substeps import HeatBudget, NonlinearStepper, Stepper, make_stepper
from jaxfem.tracing.checks import Report
from jaxfem.tracing.members import lane_count, widen


class State(NamedTuple):
    u: Array  # (nodes, lanes)
    failure: Failure | None = None


class SteadyState(NamedTuple):
    u: Array  # (nodes, lanes)
    budget: HeatBudget  # in unit time
    failure: Failure | None


def march(
    solver: str, system: System, initial: Initial | None, origin: Instant, steps: TimeSteps
) -> Trajectory:
    """The θ-scheme, or the damped Crank–Nicolson scheme: `steps` hold their weights."""
    stepper = make_stepper(solver, system, steps.first, equal=steps.equal)
    start = begin(solver, system, initial, origin, lane_count((system, initial, origin, steps)))
    advance: Callable[[State, Substep], State] = functools.partial(_advance, stepper)
    no_failure = failures.none_yet(lambda: advance(State(start.u), steps.first).failure)
    last, kept = run(advance, lambda at: steps.kept_part(at.u), State(start.u, no_failure), steps)
    failure = failures.either(start.failure, last.failure)
    return Trajectory(kept, peak=jnp.abs(last.u).max(axis=0), failure=failure)


def heat_budget(
    solver: str, system: System, initial: Initial | None, origin: Instant, steps: TimeSteps
) -> HeatBudget:
    """At each kept level of the same march. It costs too much to keep unasked."""
    stepper = make_stepper(solver, system, steps.first, equal=steps.equal)
    u = begin(solver, system, initial, origin, lane_count((system, initial, origin, steps))).u

    def advance(state: tuple[Array, HeatBudget], step: Substep) -> tuple[Array, HeatBudget]:
        u, total = state
        after = _advance(stepper, State(u), step).u
        entry = stepper.budget(stepper.content(u), after, step)
        return after, jax.tree.map(lambda old, new: old + new * (step.length > 0), total, entry)

    zero = jnp.zeros(u.shape[-1])
    empty = HeatBudget(stored=zero, left=zero, right=zero, pins=zero, sources=zero)
    _, budget = run(advance, operator.itemgetter(1), (u, empty), steps)
    return budget


def steady(solver: str, system: System, instant: Instant) -> SteadyState:
    """A u = b, as one step of backward Euler, of unit length, that stores nothing."""
    one, lanes = jnp.ones(1), lane_count((system, instant))
    step = Substep(start=instant, end=instant, length=one, implicit=one, slot=one)
    stepper = make_stepper(solver, system, step, equal=True, stores=False)
    level = jnp.zeros(1) if system.laws is None else system.laws.level
    flat = jnp.broadcast_to(level, (len(system.constraints.fixed), lanes))
    start = stepper.content(system.imposing(flat, system.essential_values(instant)))
    report: Report | None
    if isinstance(stepper, NonlinearStepper):
        u, report = steady_state(stepper.equation(start, step))
    else:
        u, report = stepper.solve(start, start.u, step, one > 0)
    return SteadyState(u, stepper.budget(start, u, step), failures.of(report, instant.t))


def start_from(solver: str, system: System, initial: Initial, essential: list[Array]) -> Array:
    """The nodal values of `initial`, or its projection, with the `essential` values imposed."""
    values, seam = system.imposing(initial.values, essential), system.constraints.seam
    if initial.gram is not None:
        return factor(solver, initial.gram, system.constraints).solve(values)
    if seam is None:
        return values
    return jnp.where(seam, jnp.sum(values * seam, axis=0) / 2, values)


def begin(
    solver: str, system: System, initial: Initial | None, origin: Instant, lanes: int
) -> State:
    """With no `initial`, a run begins in the steady state."""
    if initial is None:
        rest = steady(solver, system, origin)
        return State(widen(rest.u, lanes), rest.failure)
    u = widen(start_from(solver, system, initial, system.essential_values(origin)), lanes)
    if (gaps := initial.gaps) is None:
        return State(u)
    k = gaps.moment
    step = Substep(start=origin, end=origin, length=k, implicit=k, slot=k)  # no slot is read
    settled = _advance(make_stepper(solver, system, step, equal=True), State(u), step)
    return State(jnp.where(gaps.nodes, settled.u, u), settled.failure)


def _advance(stepper: Stepper, state: State, step: Substep) -> State:
    active = (step.length > 0) & failures.is_absent(state.failure)
    u, report = stepper.solve(stepper.content(state.u), state.u, step, active)
    return State(u, failures.first(state.failure, failures.of(report, step.end.t)))
