"""Systems in MATLAB's formulation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfem.adaptivity.breakpoints import Forcing
from jaxfem.adaptivity.steps import check_rtol, chosen_steps
from jaxfem.discretisation.sections import Section
from jaxfem.problem.fields import Numbers
from jaxfem.systems.cautions import caution_about_nodes, sections_in_time
from jaxfem.systems.equations import StagedSystem
from jaxfem.systems.problem import coupled
from jaxfem.systems.run import DEFAULT_ATOL, SystemRun
from jaxfem.systems.volumes import Volumes
from jaxfem.tracing.arguments import at_least_two, real
from jaxfem.tracing.cautions import unless_failed, warn_of
from jaxfem.tracing.checks import Checks, Report, Status, enforce, raise_if_known
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.memory import require_memory
from jaxfem.tracing.pytree import changed

SORT = "Sort it, and list each point once."
_FLOATS_AN_ENTRY, _FLOATS_AN_OUTPUT = 60, 4  # roughly: of a Jacobian's block, and a value kept
_OFF_LEFT, _OFF_RIGHT = 0.37, 0.73  # any odd shifts: initial values of zero would hide a product


def pdepe(
    m: int,
    pdefun: Callable[..., Any],
    icfun: Callable[..., Any],
    bcfun: Callable[..., Any],
    xmesh: Numbers,
    tspan: Numbers,
    *,
    rtol: ArrayLike = 1e-4,
    atol: Numbers | None = None,
    jumps: Numbers = (),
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
            Left out, it is 1e-7; or a millionth of a component's peak, if that is below 1e-3.
        jumps: Times at which the data jump, which may be traced. Most are found without it.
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
    count = problem.initial.result.size
    absolute = real(DEFAULT_ATOL if atol is None else atol, "atol", None)
    if absolute.shape not in ((), (count,)):
        raise ValueError(f"atol must be one number or {count}, not of shape {absolute.shape}.")
    floats = len(mesh) * count * (_FLOATS_AN_ENTRY * count + _FLOATS_AN_OUTPUT * len(times))
    require_memory(8.0 * floats, "This solve", "Use fewer nodes or times")
    system = StagedSystem(
        Volumes(problem, mesh), t_start=times[0], atol=jnp.broadcast_to(absolute, count)
    )

    relative, declared = real(rtol, "rtol"), real(jumps, "jumps", None).ravel()
    run = _checked(system, times, relative, declared, scales_atol=atol is None)
    if throw:
        raise_if_known(run.report)

    plan = chosen_steps(jax.lax.stop_gradient(relative), max_steps, until=None).plan(run)
    report = run.report.then(plan.report)
    if throw:
        raise_if_known(report)

    marched = plan.march(changed(run, report=report))

    caution = unless_failed(run.caution.then(plan.caution).then(marched.caution), report.index)
    u = warn_of(caution, marched.u, may_call_back=throw, stacklevel=2)
    return enforce(report.then(marched.report), u) if throw else u


def _checked(
    system: StagedSystem, times: Array, rtol: Array, jumps: Array, scales_atol: bool
) -> SystemRun:
    (report, caution), sections = _check(system, times, rtol, jumps)
    span, declared = (times[0], times[-1]), jumps if len(jumps) else None
    forcing = Forcing(sections, span, advice="List its time in `jumps`.", declared=declared)
    return SystemRun(
        system, times, forcing, report=report, caution=caution, scales_atol=scales_atol
    )


@stage()
def _check(
    system: StagedSystem, times: Array, rtol: Array, jumps: Array
) -> tuple[tuple[Report, Report], tuple[Section, ...]]:
    """The first error and the first caution; and the functions that depend on t."""
    checks, problem, x = Checks(), system.volumes.problem, system.volumes.mesh
    checks.require_increasing(x, Status.INVALID_MESH, "xmesh", SORT)
    checks.require_increasing(times, Status.INVALID_STEPS, "tspan", SORT)
    message = "xmesh starts at {:g}, but for m > 0 it holds radii. Start it at 0 or above."
    checks.require((x[0] >= 0) | (problem.exponent == 0), Status.INVALID_GEOMETRY, message, x[0])
    message = "jumps holds {:g}, but must list finite times."
    checks.require(jnp.isfinite(jumps), Status.INVALID_STEPS, message, jumps)
    check_rtol(rtol, checks)
    message = "atol is {:g}, but must be positive."
    checks.require(system.atol > 0, Status.INVALID_STEPS, message, system.atol)
    u = jax.vmap(problem.initial)(x)
    message = "icfun is {:g} at x = {:g}, but must be finite."
    checks.require(jnp.isfinite(u), Status.INVALID_FIELD, message, u, x[:, None])
    ends = x[0], u[0] + _OFF_LEFT, x[-1], u[-1] + _OFF_RIGHT, times.mean()
    by_left, by_right = jax.jacfwd(problem.ends, (1, 3))(*ends)
    checks.require(
        ~(jnp.abs(by_left[2:]) + jnp.abs(by_right[:2]) > 0),
        Status.INVALID_FIELD,
        "bcfun makes one end depend on u at the other, but pl and ql may use only ul, and pr "
        "and qr only ur. For joined ends, use Heat(periodic=True).",
    )
    reports = checks.report(), caution_about_nodes(system.volumes, times)
    return reports, sections_in_time(system.volumes, times)
