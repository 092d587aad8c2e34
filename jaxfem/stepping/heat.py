"""Kernels that solve the heat equation on given steps, or for its steady state."""

import functools
import operator

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.initial import Initial
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.linalg.factors import factor
from jaxfem.stepping import failures
from jaxfem.stepping.failures import Failure
from jaxfem.stepping.loop import Substep, TimeSteps, run
from jaxfem.stepping.steady import steady_state
from jaxfem.stepping.substeps import HeatBudget, NonlinearStepper, Stepper, make_stepper
from jaxfem.tracing.checks import Report
from jaxfem.tracing.members import lane_count, widen

State = tuple[Array, Failure | None]


def march(
    solver: str, system: System, initial: Initial | None, origin: Instant, time_steps: TimeSteps
) -> tuple[Array, Array, Failure | None]:
    """The kept values, the largest |u| at the end, and how a nonlinear run went."""
    stepper = make_stepper(solver, system, time_steps.first, equal=time_steps.equal)
    start = begin(
        solver, system, initial, origin, lane_count((system, initial, origin, time_steps))
    )
    advance = functools.partial(_advance, stepper)
    if system.laws is None and time_steps.equal and not system.matrices_vary:
        # Such a substep costs less to repeat than its parts do to fetch from memory.
        advance = jax.checkpoint(advance, prevent_cse=False)  # type: ignore[assignment]
    (u, failure), kept = run(
        advance,
        lambda state: time_steps.kept_part(state[0]),
        failures.prepared(start, lambda u: _advance(stepper, (u, None), time_steps.first)[1]),
        time_steps,
    )
    return kept, jnp.abs(u).max(axis=0), failures.either(start[1], failure)


def heat_budget(
    solver: str, system: System, initial: Initial | None, origin: Instant, time_steps: TimeSteps
) -> HeatBudget:
    """The ledger at each kept level of the same march. It costs too much to keep unasked."""
    stepper = make_stepper(solver, system, time_steps.first, equal=time_steps.equal)
    u = begin(solver, system, initial, origin, lane_count((system, initial, origin, time_steps)))[0]

    def advance(state: tuple[Array, HeatBudget], step: Substep) -> tuple[Array, HeatBudget]:
        u, budget = state
        after = _advance(stepper, (u, None), step)[0]
        entry = stepper.budget(stepper.content(u), after, step)
        return after, jax.tree.map(
            lambda total, new: total + new * (step.length > 0), budget, entry
        )

    return run(advance, operator.itemgetter(1), (u, empty_budget(u)), time_steps)[1]


def steady(
    solver: str, system: System, instant: Instant
) -> tuple[Array, HeatBudget, Failure | None]:
    """The steady state, the heat that flows in unit time, and how Newton's method went."""
    one, lanes = jnp.ones(1), lane_count((system, instant))
    step = Substep(instant, instant, one, one, one)
    stepper = make_stepper(solver, system, step, equal=True, stores=False)
    level = jnp.zeros(1) if system.laws is None else system.laws.extent.centre
    flat = jnp.broadcast_to(level, (len(system.constraints.fixed), lanes))
    start = stepper.content(system.imposing(flat, system.essential_values(instant)))
    report: Report | None
    if isinstance(stepper, NonlinearStepper):
        u, report = steady_state(stepper.equation(start, step))
    else:
        u, report = stepper.solve(start, start.u, step, one > 0)
    return u, stepper.budget(start, u, step), failures.of(report, instant.t)


def start_from(solver: str, system: System, initial: Initial, held: list[Array]) -> Array:
    values, seam = system.imposing(initial.values, held), system.constraints.seam
    if initial.gram is not None:
        return factor(solver, initial.gram, system.constraints).solve(values)
    if seam is None:
        return values
    return jnp.where(seam, jnp.sum(values * seam, axis=0) / 2, values)


def begin(
    solver: str, system: System, initial: Initial | None, origin: Instant, lanes: int
) -> State:
    if initial is None:
        u, _, failure = steady(solver, system, origin)
        return widen(u, lanes), failure
    return widen(start_from(solver, system, initial, system.essential_values(origin)), lanes), None


def empty_budget(u: Array) -> HeatBudget:
    return HeatBudget(*[jnp.zeros(u.shape[-1])] * 5)


def _advance(stepper: Stepper, state: State, step: Substep) -> State:
    u, failure = state
    active = (step.length > 0) & failures.is_absent(failure)
    u, report = stepper.solve(stepper.content(u), u, step, active)
    return u, failures.first(failure, failures.of(report, step.end.t))
