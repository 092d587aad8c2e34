"""Solve a problem on a line, on a given mesh."""

from typing import Any

import numpy as np
from jax import Array

from jaxfem.adaptivity import adaptive
from jaxfem.adaptivity.adaptive import Control
from jaxfem.adaptivity.marks import Marks, landmarks_of, marks_in, size_of_data, spare_steps
from jaxfem.discretisation.data import sections_along_t
from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.discretisation.discretise import discretise
from jaxfem.discretisation.options import Space, Time, require_memory_to_solve
from jaxfem.discretisation.stable import check_steps, hazards, may_grow
from jaxfem.discretisation.thresholds import caution_about_thresholds, has_thresholds
from jaxfem.problem.fields import Table, fields_in, is_stepped, lift_functions
from jaxfem.problem.wave import Line
from jaxfem.solution.solution import Solution
from jaxfem.solving.compute import compute
from jaxfem.solving.reduction import reductions
from jaxfem.tracing.arrays import is_traced, known
from jaxfem.tracing.cautions import warn_of
from jaxfem.tracing.checks import Report, enforce, isolate, raise_if_known, values_only
from jaxfem.tracing.compiling import is_transformed
from jaxfem.tracing.memory import require_memory
from jaxfem.tracing.pytree import changed


def solve_line(
    problem: Line,
    space: Space,
    time: Time | None,
    control: Control | None,
    probes: Array | None,
    solver: str,
    throw: bool,
    reduce: Any = None,
    warns: bool = True,
) -> Solution:
    """With a `control`, the steps in `time` serve only to check the fields."""
    if time is None and may_grow(problem):  # its matrix may not be definite
        solver = "pivoted"
    require_memory_to_solve(space, time, probes)
    if reduce is not None and time is not None:
        require_memory(4e3 * (time.size + space.size), "This reduced solve", "Leave `reduce` out")
    inputs = lift_functions(problem), space, time, probes

    def extended(report: Report, later: Report | None = None) -> Report:
        report = report if later is None else report.then(later)
        if throw:
            raise_if_known(report)
        return report

    discrete, report, caution = discretise(*inputs)
    failed, report = report.index, extended(report)
    if control is not None:
        traced = known(failed) is None or known(control.rtol) is None
        most, marks = _marks(inputs[0], discrete, control, traced)
        control = changed(control, landmarks=None)
        caution = caution.then(marks.caution) if marks.caution.rules else caution
        levels, count, outcome = adaptive.choose(
            discrete, control, marks.times, most, solver, is_transformed()
        )
        report, levels = extended(report, outcome), adaptive.trimmed(levels, count)
        longest = changed(time, size=len(levels), times=None if control.until else time.times)  # type: ignore[union-attr]
        require_memory_to_solve(space, longest, probes, copies=3)  # u, and u′ on both sides
    elif kinds := hazards(problem, time):
        report = extended(report, check_steps(discrete, kinds, solver))
    if not (throw or values_only.value) and is_traced(inputs):
        discrete = discretise(*isolate(report, inputs))[0]
    if control is not None:
        discrete = adaptive.laid_out(discrete, control, marks.times, levels, count)

    sizes = (
        [None]
        if reduce is None or time is None
        else reductions(problem, discrete, time, reduce, solver)
    )
    for reduction in sizes:
        x, t, u, history, outcome, error = compute(discrete, failed, solver, reduction, reduce)
        if reduction is None or known(outcome.index) in (None, -1) or known(failed) != -1:
            break
    report, t_stop = report.then(outcome), None
    if is_transformed() and has_thresholds(inputs[0]):
        caution = caution.then(caution_about_thresholds(inputs[0], history))
    if control is not None and control.until is not None:
        t_stop, t, u = adaptive.stopped(history, control.until)
        history = history.showing(t)
    if throw:  # the setup is left alone, so that what a batch shares stays shared
        x, t, u, values, t_stop = enforce(report, (x, t, u, history.values, t_stop))
        history = changed(history, values=values)
    if warns:
        u, values = warn_of(caution, (u, history.values), may_call_back=throw, stacklevel=3)
        history = changed(history, values=values)
    solution = Solution(report, caution, throw, x, t, u, history, t_stop, error)
    if control and time and time.times is None and (steps := known(count)) is not None:
        return at_levels(solution, np.arange(steps + 1))
    return solution


def at_levels(solution: Solution, rows: Any) -> Solution:
    """A solution that kept every level, showing only some."""
    assert solution.t is not None
    t = solution.t[rows]
    return changed(solution, t=t, u=solution.u[rows], _history=solution._history.showing(t))


def _marks(
    problem: Line, discrete: DiscreteProblem, control: Control, traced: bool
) -> tuple[int, Marks]:
    """The most steps that may be taken, and the times at which the functions need a level."""
    assert problem.t_end is not None
    sections, span = sections_along_t(problem), (problem.t_start, problem.t_end)
    known_marks = len(adaptive.marks_of.eval_shape(discrete, np.zeros(0))) + size_of_data(sections)
    most = adaptive.step_limit(control.most, known_marks, traced)
    require_memory(200.0 * most, "This solve", "Lower max_steps")
    found = control.landmarks
    if found is None:
        found = landmarks_of(sections, *span, control.rtol, most)
    fix = 'Write it with a plain comparison of t, or as a Table with interpolation="previous".'
    tables = tuple(f for f in fields_in(problem) if isinstance(f, Table) and f.over == "t")
    marks = marks_in(sections, found, span, tables=tuple(filter(is_stepped, tables)), fix=fix)
    return control.most or most + spare_steps(found), marks
