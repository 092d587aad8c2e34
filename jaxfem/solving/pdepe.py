"""Systems in MATLAB's formulation."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfem.assembly.volumes import Volumes
from jaxfem.problem.coupled import coupled
from jaxfem.problem.fields import Numbers
from jaxfem.problem.names import require_choice
from jaxfem.solution.setup import nearest
from jaxfem.solving import adaptive
from jaxfem.solving.memory import require_memory
from jaxfem.solving.options import at_least_two, whole_number
from jaxfem.stepping import dirk
from jaxfem.stepping.control import Plan, choose_levels
from jaxfem.stepping.coupled import StagedSystem, Tolerances
from jaxfem.tracing.arrays import known, real, roundoff, search
from jaxfem.tracing.checks import Checks, Report, Status, enforce, isolate, raise_if_known
from jaxfem.tracing.compiling import is_transformed, stage
from jaxfem.tracing.members import across_members

_SORT = "Sort it, and list each point once."


def pdepe(
    m: int,
    pdefun: Callable[..., Any],
    icfun: Callable[..., Any],
    bcfun: Callable[..., Any],
    xmesh: Numbers,
    tspan: Numbers,
    *,
    rtol: ArrayLike = 1e-4,
    atol: Numbers = 1e-7,
    max_steps: int | None = None,
    throw: bool = True,
) -> Array:
    """Solve c u_t = x^−m (x^m f)_x + s, with p + q f = 0 at each end.

    Returns u by time, node and component. Every JAX transformation works through this.

    Args:
        pdefun: `pdefun(x, t, u, dudx)` returns c, f and s, each with an entry for each component.
        icfun: `icfun(x)` returns u at the first time.
        bcfun: `bcfun(xl, ul, xr, ur, t)` returns pl, ql, pr and qr.
        rtol, atol: Of the error of each step in time. `atol` may differ between components.
        throw: If false, give NaN from where the solve fails, instead of raising.

    >>> u = fem.pdepe(
    ...     0,
    ...     lambda x, t, u, dudx: (1, dudx, 0),
    ...     lambda x: jnp.sin(jnp.pi * x),
    ...     lambda xl, ul, xr, ur, t: (ul, 0, ur, 0),
    ...     jnp.linspace(0, 1, 41),
    ...     [0, 0.05, 0.1],
    ... )
    >>> print(f"{u[-1, 20, 0]:.3f}")
    0.373
    """
    problem = coupled(m, pdefun, icfun, bcfun)
    mesh, times = at_least_two(xmesh, "xmesh"), at_least_two(tspan, "tspan")
    count, absolute = problem.initial.result.size, real(atol, "atol", None)
    if absolute.shape not in ((), (count,)):
        raise ValueError(f"atol must be one number or {count}, not of shape {absolute.shape}.")
    size = 8.0 * len(mesh) * count
    require_memory(size * (60 * count + 4 * len(times)), "This solve", "Use fewer nodes or times")
    system = StagedSystem(Volumes(problem, mesh), times[0], jnp.broadcast_to(absolute, count))

    report = _check(system, times, real(rtol, "rtol"))
    if throw:
        raise_if_known(report)
    given = None if max_steps is None else whole_number(max_steps, "max_steps")
    most = adaptive.step_limit(given, len(times), known(report.index) is None)
    levels, steps, outcome = _choose(
        system, times, real(rtol, "rtol"), report.index, most, is_transformed()
    )
    report = report.then(outcome)
    if throw:
        raise_if_known(report)
    u, outcome = _march(*isolate(report, (system, times)), adaptive.trimmed(levels, steps), steps)
    return enforce(report.then(outcome), u) if throw else u


def pdeval(m: int, xmesh: Numbers, ui: Numbers, xout: Numbers) -> tuple[Array, Array]:
    """The values and the slopes at `xout` of one component at one time, `ui`.

    Each comes from a parabola through the ends of its cell and the next node on whichever
    side bends less, so that a kink at a node stays a kink.

    >>> u, dudx = fem.pdeval(0, [0.0, 1.0, 2.0], [0.0, 1.0, 4.0], 1.5)
    >>> print(u, dudx)
    2.25 3.0
    """
    require_choice("m", m, (0, 1, 2))
    mesh, u = at_least_two(xmesh, "xmesh"), real(ui, "ui, such as sol[-1, :, 0],", 1)
    if len(u) != len(mesh):
        raise ValueError(f"ui has {len(u)} values for {len(mesh)} nodes. Give one for each.")
    result, report = _evaluate(mesh, u, real(xout, "xout", None))
    return enforce(report, result)


@jax.jit
def _evaluate(mesh: Array, u: Array, x: Array) -> tuple[tuple[Array, Array], Report]:
    checks = Checks()
    checks.require_increasing(mesh, Status.INVALID_MESH, "xmesh", _SORT)
    checks.require_within(x, mesh, "xout", "xmesh")
    slopes = jnp.diff(u) / jnp.diff(mesh)
    bends = jnp.pad(
        jnp.diff(slopes) / (mesh[2:] - mesh[:-2]), 1, "edge" if len(u) > 2 else "constant"
    )
    cell = jnp.clip(search(mesh, x, "right") - 1, 0, len(mesh) - 2)
    bend = jnp.where(jnp.abs(bends[cell]) <= jnp.abs(bends[cell + 1]), bends[cell], bends[cell + 1])
    past, short = x - mesh[cell], x - mesh[cell + 1]
    value = u[cell] + past * (slopes[cell] + bend * short)
    return (value, slopes[cell] + bend * (past + short)), checks.report()


@jax.jit
def _check(system: StagedSystem, times: Array, rtol: Array) -> Report:
    checks, problem, x = Checks(), system.volumes.problem, system.volumes.mesh
    checks.require_increasing(x, Status.INVALID_MESH, "xmesh", _SORT)
    checks.require_increasing(times, Status.INVALID_STEPS, "tspan", _SORT)
    message = "xmesh starts at {:g}, but for m > 0 it holds radii. Start it at 0 or above."
    checks.require((x[0] >= 0) | (problem.exponent == 0), Status.INVALID_GEOMETRY, message, x[0])
    adaptive.check_rtol(rtol, checks)
    message = "atol is {:g}, but must be positive."
    checks.require(system.atol > 0, Status.INVALID_STEPS, message, system.atol)
    u = jax.vmap(problem.initial)(x)
    message = "icfun is {:g} at x = {:g}, but must be finite."
    checks.require(jnp.isfinite(u), Status.INVALID_FIELD, message, u, x[:, None])
    # Away from the initial values, which are often zero and would hide a product.
    ends = x[0], u[0] + 0.37, x[-1], u[-1] + 0.73, times.mean()
    by_left, by_right = jax.jacfwd(problem.ends, (1, 3))(*ends)
    checks.require(
        ~(jnp.abs(by_left[2:]) + jnp.abs(by_right[:2]) > 0),
        Status.INVALID_FIELD,
        "bcfun makes one end depend on u at the other, but pl and ql may use only ul, and pr "
        "and qr only ur. For joined ends, use Heat(periodic=True).",
    )
    return checks.report()


@stage("most", "transformed")
def _choose(
    system: StagedSystem, times: Array, rtol: Array, failed: Array, most: int, transformed: bool
) -> tuple[Array, Array, Report]:
    marks = jnp.where(failed < 0, times, times[0])  # after bad input, a run of no length
    plan = Plan(marks, Tolerances(rtol, system.atol), None, most, False, transformed)
    levels, count, verdict = across_members(
        choose_levels, "auto", *lax.stop_gradient((system, plan))
    )
    return levels, count.astype(int), verdict.report


@stage()
def _march(system: StagedSystem, times: Array, levels: Array, count: Array) -> tuple[Array, Report]:
    margin = 8 * roundoff(times[0], times[-1])
    level = nearest(levels, times).clip(max=count)
    slot = jnp.full(len(levels), len(times)).at[level].min(jnp.arange(len(times)))
    course = dirk.course_through(adaptive.following(levels, times), count, slot, None, len(times))
    (u, _, _), _, verdict = across_members(dirk.march, "auto", system, course)
    reached = (times <= levels[count] + margin) & (count > 0)
    reached &= (verdict.report.index < 0) | (times < verdict.t)
    return jnp.where(reached[:, None, None], u[slot[level]], jnp.nan), verdict.report
