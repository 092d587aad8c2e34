"""Systems in MATLAB's formulation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfem.adaptivity import adaptive
from jaxfem.adaptivity.control import Plan, choose_levels
from jaxfem.adaptivity.marks import landmarks_of, marks_in, size_of_data, spare_steps
from jaxfem.discretisation.discrete import nearest
from jaxfem.discretisation.sections import Section
from jaxfem.problem.fields import Numbers
from jaxfem.stepping import dirk
from jaxfem.stepping.failures import Failure
from jaxfem.systems.cautions import caution_about_nodes, caution_about_thresholds, sections_in_time
from jaxfem.systems.equations import StagedSystem, Tolerances
from jaxfem.systems.problem import coupled
from jaxfem.systems.volumes import Volumes
from jaxfem.tracing.arguments import at_least_two, real, whole_number
from jaxfem.tracing.arrays import choose, known, roundoff
from jaxfem.tracing.cautions import unless_failed, warn_of
from jaxfem.tracing.checks import Checks, Report, Status, enforce, isolate, raise_if_known
from jaxfem.tracing.compiling import is_transformed, stage
from jaxfem.tracing.members import across_members
from jaxfem.tracing.memory import require_memory
from jaxfem.tracing.pytree import changed

_SORT = "Sort it, and list each point once."
_ATOL = 1e-7
_SMALL = 1e-3  # a peak below which the default atol would loosen the control
_ATOL_OF_PEAK = 1e-6
_PASSES = 3  # at most, to find the peaks of small components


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
    absolute = real(_ATOL if atol is None else atol, "atol", None)
    if absolute.shape not in ((), (count,)):
        raise ValueError(f"atol must be one number or {count}, not of shape {absolute.shape}.")
    size = 8.0 * len(mesh) * count
    require_memory(size * (60 * count + 4 * len(times)), "This solve", "Use fewer nodes or times")
    system = StagedSystem(Volumes(problem, mesh), times[0], jnp.broadcast_to(absolute, count))

    relative, declared = real(rtol, "rtol"), real(jumps, "jumps", None).ravel()
    report, caution, sections = _check(system, times, relative, declared)
    if throw:
        raise_if_known(report)
    given = None if max_steps is None else whole_number(max_steps, "max_steps")
    known_marks = len(times) + len(declared) + size_of_data(sections)
    most = adaptive.step_limit(given, known_marks, known(report.index) is None)
    span = times[0], times[-1]
    found = landmarks_of(sections, *span, relative, most)
    most = given or most + spare_steps(found)
    marks = marks_in(
        sections,
        found,
        span,
        declared=declared if len(declared) else None,
        fix="List its time in `jumps`.",
    )
    chosen, of_atol = _choose(
        system, times, marks.times, relative, report.index, most, is_transformed(), atol is None
    )
    report = report.then(chosen.failure.report)
    if throw:
        raise_if_known(report)
    run = isolate(report, (changed(system, atol=chosen.atol), times, marks.times))
    u, outcome = _march(*run, adaptive.trimmed(chosen.levels, chosen.steps), chosen.steps)
    caution = caution.then(marks.caution).then(of_atol)
    if is_transformed() and (problem.equation.may_jump or problem.ends.may_jump):
        caution = caution.then(caution_about_thresholds(system.volumes, times, u, chosen.peaks))
    u = warn_of(unless_failed(caution, report.index), u, may_call_back=throw, stacklevel=2)
    return enforce(report.then(outcome), u) if throw else u


@stage()
def _check(
    system: StagedSystem, times: Array, rtol: Array, jumps: Array
) -> tuple[Report, Report, tuple[Section, ...]]:
    """The first error, the first caution, and the functions that depend on t."""
    checks, problem, x = Checks(), system.volumes.problem, system.volumes.mesh
    checks.require_increasing(x, Status.INVALID_MESH, "xmesh", _SORT)
    checks.require_increasing(times, Status.INVALID_STEPS, "tspan", _SORT)
    message = "xmesh starts at {:g}, but for m > 0 it holds radii. Start it at 0 or above."
    checks.require((x[0] >= 0) | (problem.exponent == 0), Status.INVALID_GEOMETRY, message, x[0])
    message = "jumps holds {:g}, but must list finite times."
    checks.require(jnp.isfinite(jumps), Status.INVALID_STEPS, message, jumps)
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
    volumes = system.volumes
    return checks.report(), caution_about_nodes(volumes, times), sections_in_time(volumes, times)


def _all_marks(times: Array, marks: Array) -> Array:
    return jnp.sort(jnp.concatenate([times, marks]), stable=True)


class _Attempt(NamedTuple):
    atol: Array
    levels: Array
    steps: Array
    peaks: Array  # of each component's size
    failure: Failure

    @property
    def is_real(self) -> Array:
        """Whether each component is more than the round-off of the others."""
        return self.peaks > jnp.finfo(self.peaks.dtype).eps * self.peaks.max()

    @property
    def is_small(self) -> Array:
        return self.is_real & (self.peaks < self.atol * _SMALL / _ATOL)


@stage("most", "transformed", "scales_atol")
def _choose(
    system: StagedSystem,
    times: Array,
    marks: Array,
    rtol: Array,
    failed: Array,
    most: int,
    transformed: bool,
    scales_atol: bool,
) -> tuple[_Attempt, Report]:
    """The attempt to keep, and any caution about its atol."""
    system, times, marks, rtol = lax.stop_gradient((system, times, marks, rtol))
    marks = jnp.where(failed < 0, _all_marks(times, marks), times[0])  # else a run of no length

    def attempt(atol: Array) -> _Attempt:
        plan = Plan(marks, Tolerances(rtol, atol), None, most, False, transformed)
        run = across_members(choose_levels, "auto", changed(system, atol=atol), plan)
        return _Attempt(atol, *run)

    def tighten(state: tuple[Array, Array, _Attempt]) -> tuple[Array, Array, _Attempt]:
        passes, atol, best = state
        latest = attempt(atol)
        went_well = latest.failure.report.index < 0
        best = choose(went_well | (passes == 0), latest, best)
        wanted = jnp.where(best.is_small, _ATOL_OF_PEAK * best.peaks, best.atol)
        return jnp.where(went_well & best.is_small.any(), passes + 1, _PASSES), wanted, best

    if scales_atol:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, system.atol))
        first = jnp.zeros((), int), system.atol, blank
        best = lax.while_loop(lambda state: state[0] < _PASSES, tighten, first)[2]
    else:
        best = attempt(system.atol)
    cautions, drowned = Checks(), best.is_real & (best.atol > best.peaks / 100)
    cautions.require(
        # Whoever gives atol may mean to neglect a trace component, but hardly all of them.
        ~(drowned if scales_atol else drowned & (drowned == best.is_real).all()),
        Status.INVALID_STEPS,
        "Component {:.0f} is never larger than {:.3g}, so atol = {:g} leaves its error "
        "uncontrolled. Give an atol of about a millionth of its size.",
        *(jnp.arange(len(best.peaks)), best.peaks, best.atol),
    )
    return best._replace(steps=best.steps.astype(int)), cautions.report()


@stage()
def _march(
    system: StagedSystem, times: Array, marks: Array, levels: Array, count: Array
) -> tuple[Array, Report]:
    margin = 8 * roundoff(times[0], times[-1])
    level = nearest(levels, times).clip(max=count)
    slot = jnp.full(len(levels), len(times)).at[level].min(jnp.arange(len(times)))
    moving = adaptive.following(levels, _all_marks(times, marks))
    time_steps = dirk.steps_through(moving, count, slot, None, len(times))
    (u, _, slopes), _, failure = across_members(dirk.march, "auto", system, time_steps)
    u = u[slot[level]]
    if len(marks):  # a level that is also a jump's moves with that, and away from its output time
        gap = (times - moving[level])[:, None, None]
        u += (gap - lax.stop_gradient(gap)) * slopes[slot[level]]
    reached = (times <= levels[count] + margin) & (count > 0)
    reached &= (failure.report.index < 0) | (times < failure.t)
    return jnp.where(reached[:, None, None], u, jnp.nan), failure.report
