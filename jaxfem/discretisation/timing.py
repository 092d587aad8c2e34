"""From the options of time to the levels and the substeps of a run."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.signals import Signal, within_steps
from jaxfem.discretisation.options import Time
from jaxfem.discretisation.output import KeptLevels
from jaxfem.problem.fields import Table, is_stepped, tables_over
from jaxfem.problem.wave import Line, Wave
from jaxfem.stepping import schedule
from jaxfem.stepping.loop import Substep, TimeSteps
from jaxfem.stepping.schedule import Schedule, TimeGrid
from jaxfem.tracing.checks import Checks, Status


class Timing(NamedTuple):
    options: Time
    grid: TimeGrid
    schedule: Schedule
    smoothness: Array  # (steps,): 0 for a step of first order, up to 1 for one of second

    @property
    def is_plain(self) -> bool:
        """The θ-scheme and Newmark's are: they damp no start, and correct no table."""
        return self.options.weight is not None

    @property
    def sample_times(self) -> Array:
        return jnp.append(self.schedule.start[:1], self.schedule.end)

    def steps(
        self, signals: tuple[Signal, ...], kept: KeptLevels, nodes: Array | None
    ) -> TimeSteps:
        plan, slots = self.schedule, len(kept.levels)
        lateness = None if self.is_plain or self.options.is_chosen else plan.lateness
        start, end = within_steps(
            signals, self.grid.levels, plan.step, plan.start, plan.end, lateness
        )
        slot = jnp.where(plan.level > 0, kept.slots[plan.level], slots)
        substeps = Substep(start, end, length=plan.length, implicit=plan.implicit, slot=slot)
        equal = self.grid.equal and self.options.jumps is None
        return TimeSteps(substeps, nodes=nodes, slots=slots, equal=equal)

    def curvature(self, kept: KeptLevels) -> Array:
        """At each kept level, the lesser smoothness of the two steps before it."""
        last, before = kept.numbers - 1, jnp.maximum(kept.numbers - 2, 0)
        return jnp.minimum(self.smoothness[last], self.smoothness[before])


def make_timing(problem: Line, time: Time, checks: Checks) -> Timing:
    grid, weight = make_time_grid(problem, time, checks), time.weight
    if weight is None:
        jumps = jnp.concatenate([jnp.zeros(0), *(f.points[1:-1] for f in stepped_tables(problem))])
        damped = schedule.damping(grid, jumps)
        plan, smoothness = schedule.damped_schedule(grid, damped, len(jumps)), 1 - damped
    else:
        check_weight(problem, weight, checks)
        smoothness = jnp.where(weight > 0.5, 2 * (1 - weight), 1.0) * jnp.ones_like(grid.lengths)
        if time.jumps is None:
            plan = schedule.theta_schedule(grid, weight)
        else:
            plan = schedule.cut_schedule(grid, weight, time.jumps)
    return Timing(options=time, grid=grid, schedule=plan, smoothness=smoothness)


def stepped_tables(problem: Line) -> tuple[Table, ...]:
    """Those over t."""
    return tuple(filter(is_stepped, tables_over("t", problem)))


def make_time_grid(problem: Line, time: Time, checks: Checks) -> TimeGrid:
    assert problem.t_end is not None
    if time.levels is not None:
        return schedule.given_steps(problem.t_start, problem.t_end, time.levels, checks)
    count = jnp.asarray(time.count)
    return schedule.equal_steps(problem.t_start, problem.t_end, count, time.size, checks)


def check_weight(problem: Line, weight: Array, checks: Checks) -> None:
    most, message = (
        (0.5, "beta is {:g}, but must lie between 0 (explicit) and 0.5. 0.25 conserves energy.")
        if isinstance(problem, Wave)
        else (1.0, "theta is {:g}, but must lie between 0 (explicit) and 1 (backward Euler).")
    )
    checks.require((weight >= 0) & (weight <= most), Status.INVALID_STEPS, message, weight)
    if problem.is_nonlinear or problem.advects:
        checks.require(
            weight >= 0.5,
            Status.UNSTABLE,
            "theta is {:g}, but with advection or a dependence on u no step can be vouched "
            "stable below 0.5. Raise it, or leave it out.",
            weight,
        )
