"""The state u that a march over one period P brings back: Φ(u) = u.

Marching on until it does would take as long as the body's slowest mode. But a mode of rate λ
leaves r = Φ(u) − u = (1 − exp(−λP)) e of an error e, and 1/(1 − exp(−z)) is within 30% of 1 + 1/z
for every z > 0. So with Ā the stiffness, linearised and averaged over the period,

    δ = r + (P Ā)⁻¹ M r

corrects all modes alike, however slow, and about ten periods find u. Its derivatives solve the
linearised equation by the same iteration.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly.initial import Initial
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.linalg.acceleration import MOST_ITERATIONS, Correction, fixed_point
from jaxfem.linalg.factors import factor
from jaxfem.linalg.matrix import Matrix
from jaxfem.stepping import adjoint, dirk, heat
from jaxfem.stepping.enthalpy import enthalpy
from jaxfem.stepping.loop import Substep, TimeSteps, Trajectory
from jaxfem.stepping.staged import StagedHeat
from jaxfem.stepping.substeps import NonlinearStepper, make_stepper
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import across_members, forward_only
from jaxfem.tracing.pytree import changed
from jaxfem.tracing.rules import tangent_of

_SAMPLES = 8  # states in a period, at which a nonlinear problem is linearised

Scheme = Callable[[str, StagedHeat, TimeSteps], Trajectory]


def by_theta_method(solver: str, equations: StagedHeat, steps: TimeSteps) -> Trajectory:
    return adjoint.theta_march(solver, equations.system, equations.initial, equations.origin, steps)


def by_sdirk4(solver: str, equations: StagedHeat, steps: TimeSteps) -> Trajectory:
    return across_members(dirk.march, solver, equations, steps)


class _Period(NamedTuple):
    equations: StagedHeat
    steps: TimeSteps  # which keep every node at the samples, the last of them at the end
    instants: Instant  # (samples,) each with the mean of every signal
    lengths: Array  # (samples,) of the time that each stands for


@stage("scheme", "solver", title="the periodic state")
def periodic_start(
    scheme: Scheme, solver: str, equations: StagedHeat, steps: TimeSteps, mean: Any
) -> tuple[Initial, Report]:
    """The first guess is the equations' own start, or else the steady state of the `mean` data."""
    period = _sampled(changed(equations, initial=None), steps, mean)
    frozen, guess, mean = lax.stop_gradient((period, equations.initial, mean))
    system = frozen.equations.system
    first = across_members(heat.steady, solver, system, mean).u if guess is None else guess.values
    correct = functools.partial(_correction, scheme, solver, frozen)
    u, found = fixed_point(correct, first)
    checks = Checks()
    checks.require(
        found,
        Status.NOT_CONVERGED,
        f"No periodic state was found in {MOST_ITERATIONS} periods. There may be none, as when "
        "more enters in a period than can leave; a run from a given `initial` will show. "
        "Otherwise take more steps, leave `theta` out, or widen any sharp peak in a law of u.",
    )
    return Initial(_as_periodic(scheme, solver, period, u, found.astype(u.dtype))), checks.report()


def _sampled(equations: StagedHeat, steps: TimeSteps, mean: Instant) -> _Period:
    substeps, start = steps.substeps, equations.origin.t
    is_taken = substeps.length > 0
    parts = jnp.cumsum(is_taken) * _SAMPLES // is_taken.sum()
    slot = jnp.where(jnp.diff(parts, prepend=0) > 0, parts, _SAMPLES + 1)
    times = jnp.full(_SAMPLES + 1, start).at[slot].set(substeps.end.t, mode="drop")
    times = lax.cummax(lax.stop_gradient(times))
    signals = tuple(jnp.broadcast_to(signal, _SAMPLES) for signal in mean.signals)
    sampling = changed(steps, substeps=changed(substeps, slot=slot), nodes=None, slots=_SAMPLES + 1)
    return _Period(equations, sampling, Instant(times[1:], signals), lengths=jnp.diff(times))


def _correction(scheme: Scheme, solver: str, period: _Period, u: Array) -> Correction:
    system = period.equations.system
    run = scheme(solver, changed(period.equations, initial=Initial(u)), period.steps)
    gain = jnp.where(system.constraints.fixed, 0.0, run.values[-1] - u)
    # With few steps, some slots stay empty. They stand for no time, but a law may fail at 0.
    samples = jnp.where(period.lengths[:, None] > 0, run.values[1:], run.values[-1])
    linearisation = lax.stop_gradient((system, period.instants, period.lengths, samples))
    step = gain + across_members(_slow_part, solver, *linearisation, gain)
    if run.failure is not None:
        step *= jnp.where(run.failure.report.index < 0, 1.0, jnp.nan)
    scale = jnp.abs(lax.stop_gradient(samples)).max()
    return Correction(step, scale=scale, safe=None if system.laws is None else gain)


def _slow_part(
    solver: str, system: System, instants: Instant, lengths: Array, samples: Array, gain: Array
) -> Array:
    """(P Ā)⁻¹ M r. With a law of u, M r is the enthalpy that the period has gained."""

    def part(sample: tuple[Instant, Array, Array]) -> tuple[Matrix, Array]:
        now, length, u = sample
        step = Substep(start=now, end=now, length=length, implicit=length, slot=length)
        steady = make_stepper(solver, system, step, equal=False, stores=False)
        if not isinstance(steady, NonlinearStepper):
            return system.stiffness(now) * length, system.mass(now) @ gain
        return steady.equation(steady.content(u), step).jacobian(u), system.mass(now) @ gain

    stiffness, heats = lax.map(part, (instants, lengths, samples))
    stored, end = heats.mean(axis=0), samples[-1]
    if system.laws is not None:
        stored += enthalpy(system, end) - enthalpy(system, end - gain)
    total = jax.tree.map(operator.methodcaller("sum", axis=0), stiffness)
    stored = jnp.where(system.constraints.fixed, 0.0, stored)
    return factor(solver, total, system.constraints).solve(stored)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _as_periodic(scheme: Scheme, solver: str, period: _Period, u: Array, found: Array) -> Array:
    """`u`, with the derivatives of a root of δ, if it was `found`."""
    return u


@functools.partial(_as_periodic.defjvp, symbolic_zeros=True)
def _implicit(scheme: Scheme, solver: str, primals: Any, tangents: Any) -> tuple[Array, Array]:
    (period, _, found), u = primals, _as_periodic(scheme, solver, *primals)
    fixed = period.equations.system.constraints.fixed

    def step(period: _Period, u: Array) -> Array:
        return _correction(scheme, solver, period, u).step

    def undone(change: Array) -> Array:
        """What δ takes back of a change in u: nearly all of it."""
        _, reply = jax.jvp(functools.partial(step, period), (u,), (change,))
        return jnp.where(fixed, change, -reply)

    shift = jnp.where(found > 0, tangent_of(lambda moved: step(moved, u), period, tangents[0]), 0.0)
    transposed = None if forward_only.value else _solved
    return u, lax.custom_linear_solve(undone, shift, solve=_solved, transpose_solve=transposed)


def _solved(matrix: Callable[[Array], Array], rhs: Array) -> Array:
    def correct(v: Array) -> Correction:
        return Correction(rhs - matrix(v), scale=jnp.abs(v).max())

    solution, found = fixed_point(correct, rhs)
    return jnp.where(found | jnp.all(rhs == 0), solution, jnp.nan)
