"""A problem on a line, discretised and checked, as each way of stepping takes it."""

import dataclasses
from typing import ClassVar

import numpy as np
from jax import Array, lax

from jaxfem.adaptivity import heat
from jaxfem.adaptivity.breakpoints import Forcing
from jaxfem.adaptivity.steps import FEWEST_PADDED, ChosenSteps
from jaxfem.adaptivity.stopping import Until, stopped
from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.discretisation.discretise import discretise
from jaxfem.discretisation.memory import require_memory_to_solve, solve_bytes
from jaxfem.discretisation.options import Space, Time
from jaxfem.discretisation.stability import may_grow
from jaxfem.problem.wave import Line
from jaxfem.solution.solution import Solution, at_levels
from jaxfem.solving.march import Scheme, march, recall, repeating, sdirk4
from jaxfem.stepping.plan import Plan
from jaxfem.tracing.arguments import real
from jaxfem.tracing.arrays import is_traced, known
from jaxfem.tracing.checks import Report, isolate
from jaxfem.tracing.compiling import is_transformed
from jaxfem.tracing.memory import memory_limit
from jaxfem.tracing.pytree import changed

_COPIES = 3  # of each kept level of chosen steps: u, and u′ twice
_MOST_KEPT_NODES = 4096  # by a search, which then clears 100 MB for them


@dataclasses.dataclass(frozen=True)
class LineRun:
    problem: Line
    space: Space
    time: Time | None
    probes: Array | None
    solver: str
    discrete: DiscreteProblem
    report: Report  # of the checks on its input
    caution: Report

    BYTES_A_STEP: ClassVar[float] = 200.0  # for a chosen level, its substep and their temporaries

    @staticmethod
    def discretised(
        problem: Line, space: Space, time: Time | None, probes: Array | None, solver: str
    ) -> "LineRun":
        """The problem's functions must have been lifted."""
        if time is None and may_grow(problem):  # its matrix may not be definite
            solver = "pivoted"
        result = discretise(problem, space, time, probes)
        return LineRun(problem, space, time, probes, solver, **result._asdict())

    def isolated(self, report: Report) -> "LineRun":
        """With a member that has failed cut off from derivatives, at the problem's own numbers."""
        inputs = self.problem, self.space, self.time, self.probes
        if not is_traced(inputs):
            return self
        return dataclasses.replace(self, discrete=discretise(*isolate(report, inputs)).discrete)

    def march(self, scheme: Scheme, rtol: float | None = None) -> Solution:
        return self._marched(scheme, self.discrete, rtol)

    def _marched(self, scheme: Scheme, discrete: DiscreteProblem, rtol: float | None) -> Solution:
        if not self.problem.repeats:
            return march(scheme, discrete, self.report.index, self.solver, rtol)
        discrete, report = repeating(discrete, self.solver)
        solution = march(scheme, discrete, self.report.index, self.solver, rtol)
        return changed(solution, _report=solution._report.then(report))

    # What `ChosenSteps` needs:

    @property
    def forcing(self) -> Forcing:
        return heat.forcing_of(self.problem)

    @property
    def breakpoint_count(self) -> int:
        return len(heat.all_breakpoints.eval_shape(self.discrete, np.zeros(0)))

    def choose(self, steps: ChosenSteps, breakpoints: Array) -> Plan["LineRun", Solution]:
        assert steps.max_steps is not None
        discrete = self.discrete
        if self.problem.repeats:  # roughly, on equal steps, for the search to start from
            discrete, _ = repeating(lax.stop_gradient(discrete), self.solver)
        choice = heat.choose(
            discrete,
            breakpoints,
            rtol=steps.rtol,
            tightening=real(steps.tightening, "tightening"),
            least_range=heat.least_range(discrete, breakpoints, self.solver),
            until=steps.until,
            max_steps=steps.max_steps,
            kept_steps=self._steps_to_keep(steps.max_steps),
            solver=self.solver,
            transformed=is_transformed(),
        )

        def march_on_them(run: LineRun) -> Solution:
            if self.problem.repeats:
                run = dataclasses.replace(run, discrete=run.discrete.starting(discrete.initial))
            return run._march_on(choice, breakpoints, steps.until)

        return Plan(march_on_them, choice.report)

    def _steps_to_keep(self, max_steps: int) -> int:
        """How many the search is to keep, so that no march need follow.

        A linear march that keeps little takes less time than clearing room for every level.
        """
        assert self.time is not None
        nodes = self.space.size * self.space.elements.degree
        if is_transformed() or nodes > _MOST_KEPT_NODES or self.problem.repeats:
            return 0
        whole = changed(self.time, size=min(max_steps, FEWEST_PADDED), times=None)
        shows_all = self.time.times is None and self.probes is None
        fits = _COPIES * solve_bytes(self.space, whole, probes=None) <= memory_limit()
        return whole.size if fits and (shows_all or self.problem.is_nonlinear) else 0

    def _march_on(self, choice: heat.Choice, breakpoints: Array, until: Until | None) -> Solution:
        assert self.time is not None
        times, levels = self.time.times, choice.levels.trimmed()
        longest = changed(self.time, size=len(levels.times), times=None if until else times)
        require_memory_to_solve(self.space, longest, self.probes, copies=_COPIES)
        discrete = heat.on_levels(self.discrete, levels, breakpoints, until)
        if choice.run is not None and len(choice.run.values) == len(levels.times):
            solution = recall(choice.run, discrete, self.report.index, self.solver)
        else:
            solution = self._marched(sdirk4, discrete, rtol=None)
        if until is not None:
            solution = stopped(solution, until)
        if times is None and (count := known(levels.steps)) is not None:
            return at_levels(solution, np.arange(count + 1))
        return solution
