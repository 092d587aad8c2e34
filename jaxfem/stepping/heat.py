"""Kernels that solve the heat equation on given steps, or for its steady state."""

import functools
import operator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly.initial import Initial
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.linalg.factors import factor
from jaxfem.stepping import verdicts
from jaxfem.stepping.loop import Course, Substep, run
from jaxfem.stepping.substeps import Ledger, Stepper, make_stepper
from jaxfem.stepping.verdicts import Verdict
from jaxfem.tracing.members import lane_count, widen

State = tuple[Array, Verdict | None]
_ROOM_TEMPERATURE = 300.0  # above absolute zero, where radiation would have no slope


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

    def flat(level: Array) -> Array:
        values = jnp.broadcast_to(level, (len(system.ties.fixed), lanes))
        return system.holding(values, system.held_values(instant))

    start = stepper.content(
        flat(jnp.zeros(1) if system.laws is None else system.laws.extent.centre)
    )
    if system.laws is None:
        u, report = stepper.solve(start, start.u, step, one > 0)
    else:

        def attempt(state: tuple[Array, Array], level: Array) -> Any:
            guess = jnp.where(state[1], state[0], flat(level))
            u, report = stepper.solve(start, guess, step, one > 0)
            assert report is not None
            return (u, report.index < 0), report

        first = start.u, jnp.zeros(lanes, bool)
        (u, solved), reports = lax.scan(attempt, first, _guesses(system))
        # The first failure is the one to tell of.
        report = jax.tree.map(lambda each: jnp.where(solved, each[-1], each[0]), reports)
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


def _guesses(system: System) -> Array:
    """Levels to start Newton's method from. The second is for a law that is flat at the first."""
    assert system.laws is not None
    level, spread = system.laws.extent.centre, system.laws.extent.spread
    for end in system.open:
        if end.surface is not None and end.surface.emissivity is not None:
            level = jnp.maximum(level, end.surface.absolute_zero + _ROOM_TEMPERATURE)
    return lax.stop_gradient(jnp.stack(jnp.broadcast_arrays(level, level + 1 + spread)))
