"""A system, discretised and checked, as `ChosenSteps` takes it."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.adaptivity.breakpoints import Forcing
from jaxfem.adaptivity.levels import Levels, Requirements, choose_levels
from jaxfem.adaptivity.steps import ChosenLevels, ChosenSteps
from jaxfem.stepping import dirk
from jaxfem.stepping.plan import Plan
from jaxfem.systems.cautions import caution_about_thresholds
from jaxfem.systems.equations import StagedSystem, Tolerances
from jaxfem.tracing.arrays import choose, nearest, roundoff
from jaxfem.tracing.checks import ALL_PASSED, Checks, Report, Status, isolate
from jaxfem.tracing.compiling import is_transformed, stage
from jaxfem.tracing.members import across_members
from jaxfem.tracing.pytree import changed, pytree, static

DEFAULT_ATOL = 1e-7
_SMALL = 1e-3  # a peak below which the default atol would loosen the control
_ATOL_OF_PEAK = 1e-6  # what such a component gets in its place
_PASSES = 3  # at most, to find the peaks of small components
_DROWNED = 100  # an atol of over one part in this of a peak controls next to nothing
_SHORT_OF_A_TIME = 8  # roundings of t, by which the level that stands for it may fall short


class Marched(NamedTuple):
    u: Array  # (times, nodes, components)
    report: Report
    caution: Report = ALL_PASSED


class _Search(NamedTuple):
    """One search for the levels."""

    atol: Array  # (components,)
    levels: Levels

    @property
    def peaks(self) -> Array:
        return self.levels.extremes

    @property
    def is_real(self) -> Array:
        """Whether each component is more than the round-off of the others."""
        return self.peaks > jnp.finfo(self.peaks.dtype).eps * self.peaks.max()

    @property
    def is_small(self) -> Array:
        return self.is_real & (self.peaks < self.atol * _SMALL / DEFAULT_ATOL)


@pytree
class SystemRun:
    system: StagedSystem
    times: Array  # of the output
    forcing: Forcing
    report: Report  # of the checks on its input
    caution: Report
    scales_atol: bool = static()  # to each component's size, as it was left out

    BYTES_A_STEP: ClassVar[float] = 8.0  # for the level alone

    @property
    def breakpoint_count(self) -> int:
        return len(self.times) + (
            0 if self.forcing.declared is None else len(self.forcing.declared)
        )

    def choose(self, steps: ChosenSteps, breakpoints: Array) -> Plan["SystemRun", Marched]:
        assert steps.max_steps is not None
        best, caution = _choose(
            self.system,
            self.times,
            breakpoints,
            rtol=steps.rtol,
            failed=self.report.index,
            max_steps=steps.max_steps,
            transformed=is_transformed(),
            scales_atol=self.scales_atol,
        )
        report = best.levels.failure.report
        return Plan(lambda run: run._march_on(best, breakpoints), report, caution=caution)

    def _march_on(self, best: _Search, breakpoints: Array) -> Marched:
        levels = ChosenLevels(best.levels.times, best.levels.steps.astype(int)).trimmed()
        inputs = changed(self.system, atol=best.atol), self.times, breakpoints
        marched, volumes = (
            Marched(*_march(*isolate(self.report, inputs), levels)),
            self.system.volumes,
        )
        if not (is_transformed() and volumes.problem.may_jump):
            return marched
        caution = caution_about_thresholds(volumes, self.times, marched.u, best.peaks)
        return marched._replace(caution=caution)


def _all_breakpoints(times: Array, of_functions: Array) -> Array:
    return jnp.sort(jnp.concatenate([times, of_functions]), stable=True)


@stage("max_steps", "transformed", "scales_atol", title="the choice of steps")
def _choose(
    system: StagedSystem,
    times: Array,
    breakpoints: Array,
    *,
    rtol: Array,
    failed: Array,
    max_steps: int,
    transformed: bool,
    scales_atol: bool,
) -> tuple[_Search, Report]:
    """The search to keep, and any caution about its atol."""
    system, times, breakpoints, rtol = lax.stop_gradient((system, times, breakpoints, rtol))
    # Input that has failed gets a run of no length.
    stops = jnp.where(failed < 0, _all_breakpoints(times, breakpoints), times[0])

    def search(atol: Array) -> _Search:
        accuracy = Tolerances(rtol=rtol, atol=atol)
        needs = Requirements(stops, accuracy, max_steps=max_steps, is_differentiated=transformed)
        return _Search(
            atol, across_members(choose_levels, "auto", changed(system, atol=atol), needs)
        )

    best = _with_scaled_atol(search, system.atol) if scales_atol else search(system.atol)
    cautions, drowned = Checks(), best.is_real & (best.atol > best.peaks / _DROWNED)
    cautions.require(
        # Whoever gives atol may mean to neglect a trace component, but hardly all of them.
        ~(drowned if scales_atol else drowned & (drowned == best.is_real).all()),
        Status.INVALID_STEPS,
        "Component {:.0f} is never larger than {:.3g}, so atol = {:g} leaves its error "
        "uncontrolled. Give an atol of about a millionth of its size.",
        *(jnp.arange(len(best.peaks)), best.peaks, best.atol),
    )
    return best, cautions.report()


class _Scaling(NamedTuple):
    passes: Array
    atol: Array  # to try next
    best: _Search


def _with_scaled_atol(search: Callable[[Array], _Search], atol: Array) -> _Search:
    """Search again while a component turns out small, and keep the last search that went well."""

    def tighten(state: _Scaling) -> _Scaling:
        latest = search(state.atol)
        went_well = latest.levels.failure.report.index < 0
        best = choose(went_well | (state.passes == 0), latest, state.best)
        wanted = jnp.where(best.is_small, _ATOL_OF_PEAK * best.peaks, best.atol)
        passes = jnp.where(went_well & best.is_small.any(), state.passes + 1, _PASSES)
        return _Scaling(passes, atol=wanted, best=best)

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(search, atol))
    first = _Scaling(jnp.zeros((), int), atol=atol, best=blank)
    return lax.while_loop(lambda state: state.passes < _PASSES, tighten, first).best


@stage(title="the march")
def _march(
    system: StagedSystem, times: Array, breakpoints: Array, levels: ChosenLevels
) -> tuple[Array, Report]:
    level = nearest(levels.times, times).clip(max=levels.steps)
    slot = jnp.full(len(levels.times), len(times)).at[level].min(jnp.arange(len(times)))
    moving = levels.following(_all_breakpoints(times, breakpoints))
    steps = dirk.steps_through(moving, levels.steps, slot=slot, slots=len(times))
    run = across_members(dirk.march, "auto", system, steps)
    u, (_, slopes), report = run.values[slot[level]], run.slopes, run.failure.report
    if len(breakpoints):  # a level that is also a jump's moves with that, and away from its time
        gap = (times - moving[level])[:, None, None]
        u += (gap - lax.stop_gradient(gap)) * slopes[slot[level]]
    last = levels.times[levels.steps] + _SHORT_OF_A_TIME * roundoff(times[0], times[-1])
    reached = (times <= last) & (levels.steps > 0) & ((report.index < 0) | (times < run.failure.t))
    return jnp.where(reached[:, None, None], u, jnp.nan), report
