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
from jaxfem.stepping import verdicts
from jaxfem.stepping.loop import Course, Substep, run
from jaxfem.stepping.steady import steady_state
from jaxfem.stepping.substeps import Ledger, NonlinearStepper, Stepper, make_stepper
from jaxfem.stepping.verdicts import Verdict
from jaxfem.tracing.checks import Report
from jaxfem.tracing.members import lane_count, widen

State = tuple[Array, Verdict | None]


def march(
    solver: str, system: System, initial: Initial | None, origin: Instant, course: Course
) -> tuple[Array, Array, Verdict | None]:
    """The kept values, the largest |u| at the end, and how a nonlinear run went."""
    stepper = make_stepper(solver, system, course.first, equal=course.equal)
    start = begin(solver, system, initial, origin, lane_count((system, initial, origin, course)))
    advance = functools.partial(_advance, stepper)
    if system.laws is None and course.equal and not system.matrices_vary:
        # Such a substep costs less to repeat than its parts do to fetch from memory.
        advance = jax.checkpoint(advance, prevent_cse=False)  # type: ignore[assignment]
    (u, verdict), kept = run(
        advance,
        lambda state: course.kept_part(state[0]),
        verdicts.prepared(start, lambda u: _advance(stepper, (u, None), course.first)[1]),
        course,
    )
    return kept, jnp.abs(u).max(axis=0), verdicts.either(start[1], verdict)


def audit(
    solver: str, system: System, initial: Initial | None, origin: Instant, course: Course
) -> Ledger:
    """The ledger at each kept level of the same march. It costs too much to keep unasked."""
    stepper = make_stepper(solver, system, course.first, equal=course.equal)
    u = begin(solver, system, initial, origin, lane_count((system, initial, origin, course)))[0]

    def advance(state: tuple[Array, Ledger], step: Substep) -> tuple[Array, Ledger]:
        u, ledger = state
        after = _advance(stepper, (u, None), step)[0]
        entry = stepper.ledger(stepper.content(u), after, step)
        return after, jax.tree.map(
            lambda total, new: total + new * (step.length > 0), ledger, entry
        )

    return run(advance, operator.itemgetter(1), (u, empty_ledger(u)), course)[1]


def steady(solver: str, system: System, instant: Instant) -> tuple[Array, Ledger, Verdict | None]:
    """The steady state, the heat that flows in unit time, and how Newton's method went."""
    one, lanes = jnp.ones(1), lane_count((system, instant))
    step = Substep(instant, instant, one, one, one)
    stepper = make_stepper(solver, system, step, equal=True, stores=False)
    level = jnp.zeros(1) if system.laws is None else system.laws.extent.centre
    flat = jnp.broadcast_to(level, (len(system.ties.fixed), lanes))
    start = stepper.content(system.holding(flat, system.held_values(instant)))
    report: Report | None
    if isinstance(stepper, NonlinearStepper):
        u, report = steady_state(stepper.equation(start, step))
    else:
        u, report = stepper.solve(start, start.u, step, one > 0)
    return u, stepper.ledger(start, u, step), verdicts.of(report, instant.t)


def start_from(solver: str, system: System, initial: Initial, held: list[Array]) -> Array:
    values, seam = system.holding(initial.values, held), system.ties.seam
    if initial.gram is not None:
        return factor(solver, initial.gram, system.ties).solve(values)
    if seam is None:
        return values
    return jnp.where(seam, jnp.sum(values * seam, axis=0) / 2, values)


def begin(
    solver: str, system: System, initial: Initial | None, origin: Instant, lanes: int
) -> State:
    if initial is None:
        u, _, verdict = steady(solver, system, origin)
        return widen(u, lanes), verdict
    return widen(start_from(solver, system, initial, system.held_values(origin)), lanes), None


def empty_ledger(u: Array) -> Ledger:
    return Ledger(*[jnp.zeros(u.shape[-1])] * 5)


def _advance(stepper: Stepper, state: State, step: Substep) -> State:
    u, verdict = state
    active = (step.length > 0) & verdicts.is_sound(verdict)
    u, report = stepper.solve(stepper.content(u), u, step, active)
    return u, verdicts.first(verdict, verdicts.of(report, step.end.t))
