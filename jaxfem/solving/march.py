"""Run a time scheme on a discrete problem, and check what comes of it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.solution.history import History
from jaxfem.solution.solution import Solution
from jaxfem.stepping import adjoint, dirk, heat, wave
from jaxfem.stepping.loop import Trajectory
from jaxfem.stepping.periodic import by_sdirk4, by_theta_method, periodic_start
from jaxfem.tracing import rehearsal
from jaxfem.tracing.checks import ALL_PASSED, Checks, Report, Status
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import across_members
from jaxfem.tracing.pytree import changed

_NOISE_ULPS = 1e3  # of |u|: what round-off leaves between two marches on dense bases

Scheme = Callable[[DiscreteProblem, str], Trajectory]
"""It is given the linear solver's name. Schemes that are equal share their compilation."""


def steady(discrete: DiscreteProblem, solver: str) -> Trajectory:
    state = across_members(heat.steady, solver, *discrete.operands)
    nodes = discrete.output.nodes(discrete.grid)
    kept = state.u if nodes is None else state.u[nodes]
    return Trajectory(kept[None], peak=jnp.abs(state.u).max(), failure=state.failure)


def theta_method(discrete: DiscreteProblem, solver: str) -> Trajectory:
    return adjoint.theta_march(solver, *discrete.operands)


def newmark(discrete: DiscreteProblem, solver: str) -> Trajectory:
    return across_members(wave.march, solver, *discrete.operands)


def sdirk4(discrete: DiscreteProblem, solver: str) -> Trajectory:
    return across_members(dirk.march, solver, *discrete.operands)


def march(
    scheme: Scheme, discrete: DiscreteProblem, failed: Array, solver: str, rtol: float | None = None
) -> Solution:
    """Its report is of the march alone. Input that has `failed` its checks gives NaN.

    `rtol` bounds the error of a scheme that estimates one.
    """
    # Without its signals, the march is compiled once for all functions of t.
    marched = _march(changed(discrete, signals=()), failed, rtol, scheme=scheme, solver=solver)
    return _solution(marched, discrete, solver)


def repeating(discrete: DiscreteProblem, solver: str) -> tuple[DiscreteProblem, Report]:
    """From the state to which its own steps return. Any start that it has is the first guess."""
    assert discrete.transient is not None
    scheme = by_sdirk4 if discrete.is_adaptive else by_theta_method
    equations = discrete.staged(discrete.transient.signals or ())
    start, report = periodic_start(
        scheme, solver, equations, discrete.steps, discrete.transient.mean
    )
    return discrete.starting(start), report


def recall(run: Trajectory, discrete: DiscreteProblem, failed: Array, solver: str) -> Solution:
    """What `march` would give, from a `run` on the same levels that has kept them all."""
    recalled = _recalled(run, changed(discrete, signals=()), failed, solver=solver)
    return _solution(recalled, discrete, solver)


def _solution(marched: "_Marched", discrete: DiscreteProblem, solver: str) -> Solution:
    solution = Solution(
        _report=marched.report,
        _caution=ALL_PASSED,
        _throw=False,
        x=marched.x,
        t=None if discrete.transient is None else discrete.output.shown_times,
        u=marched.values if marched.u is None else marched.u,
        _history=History(discrete, marched.values, marched.slopes, solver),
        _error=marched.error,
    )
    return rehearsal.end(solution)


class _Marched(NamedTuple):
    x: Array
    u: Array | None  # None where it would be a second copy of the kept values
    values: Array
    slopes: tuple[Array, Array] | None
    error: Array | None
    report: Report


@stage("scheme", "solver", title="the march")
def _march(
    discrete: DiscreteProblem, failed: Array, rtol: float | None, scheme: Scheme, solver: str
) -> _Marched:
    return _shown(scheme(discrete, solver), discrete, failed, rtol=rtol, solver=solver)


@stage("solver", title="the output")
def _recalled(run: Trajectory, discrete: DiscreteProblem, failed: Array, solver: str) -> _Marched:
    steps = discrete.steps

    def kept(rows: Array) -> Array:
        rows = rows if steps.nodes is None else rows[:, steps.nodes]
        if discrete.output.has_every_level:
            return rows
        return steps.first_kept(rows[0]).at[steps.substeps.slot].set(rows[1:], mode="drop")

    run = run._replace(values=kept(run.values), slopes=jax.tree.map(kept, run.slopes))
    return _shown(run, discrete, failed, rtol=None, solver=solver)


def _shown(
    trajectory: Trajectory,
    discrete: DiscreteProblem,
    failed: Array,
    rtol: float | None,
    solver: str,
) -> _Marched:
    report, lost = _check(trajectory, rtol), failed >= 0
    if trajectory.failure is not None:
        report = trajectory.failure.report.then(report)
        lost |= (trajectory.failure.report.index >= 0) & (
            discrete.output.levels[:, None] >= trajectory.failure.t
        )
    values = jnp.where(lost, jnp.nan, trajectory.values)
    history = History(discrete, values, trajectory.slopes, solver)
    u = history.u[0] if discrete.transient is None else history.u
    shown = None if u is values else u
    return _Marched(
        history.x, shown, values, slopes=trajectory.slopes, error=trajectory.error, report=report
    )


def _check(trajectory: Trajectory, rtol: float | None) -> Report:
    checks = Checks()
    checks.require(
        jnp.isfinite(trajectory.peak),
        Status.NOT_FINITE,
        "The solution is not finite: it overflowed, or a negative reaction made the equations "
        "singular. Check the size and sign of reaction and source.",
    )
    if trajectory.error is not None and rtol is not None:
        low, high = trajectory.values.min(), trajectory.values.max()
        noise = _NOISE_ULPS * jnp.finfo(trajectory.values.dtype).eps * jnp.maximum(high, -low)
        allowed = rtol * (high - low) + noise
        checks.require(
            trajectory.error <= allowed,
            Status.NOT_CONVERGED,
            "The reduced model did not meet reduce = {:g}: its error is about {:.2g}, where {:.2g} "
            "is allowed. Raise it or leave it out; or take theta=1, which needs a smaller basis.",
            *(rtol, trajectory.error, allowed),
        )
    return checks.report()
