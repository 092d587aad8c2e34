"""Solve a problem on a line, on a given mesh."""

import warnings
from typing import Any

import numpy as np
from jax import Array

from jaxfem.problem.fields import lift_functions
from jaxfem.problem.wave import Line
from jaxfem.solution.solution import Solution
from jaxfem.solving import adaptive
from jaxfem.solving.adaptive import Control
from jaxfem.solving.compute import compute
from jaxfem.solving.discretise import discretise
from jaxfem.solving.memory import require_memory, solve_bytes
from jaxfem.solving.options import Space, Time
from jaxfem.solving.reduction import reductions
from jaxfem.solving.stable import check_steps, hazards, may_grow
from jaxfem.tracing.arrays import is_traced, known
from jaxfem.tracing.checks import Report, enforce, isolate, raise_if_known, values_only
from jaxfem.tracing.compiling import is_transformed
from jaxfem.tracing.pytree import changed

_KEEP_LESS = "Keep less with `times` or `probes`, use fewer cells or steps"


def solve_line(
    problem: Line,
    space: Space,
    time: Time | None,
    control: Control | None,
    probes: Array | None,
    solver: str,
    throw: bool,
    reduce: Any = None,
) -> Solution:
    """With a `control`, the steps in `time` serve only to check the fields."""
    if time is None and may_grow(problem):  # its matrix may not be definite
        solver = "pivoted"
    kept = None if probes is None else len(probes)
    require_memory(solve_bytes(space, time, kept), "This solve", _KEEP_LESS)
    if reduce is not None and time is not None:
        require_memory(4e3 * (time.size + space.size), "This reduced solve", "Leave `reduce` out")
    inputs = lift_functions(problem), space, time, probes

    def extended(report: Report, later: Report | None = None) -> Report:
        report = report if later is None else report.then(later)
        if throw:
            raise_if_known(report)
        return report

    setup, report, caution = discretise(*inputs)
    failed, report = report.index, extended(report)
    if control is not None:
        traced = known(failed) is None or known(control.rtol) is None
        marks = len(adaptive.marks_of.eval_shape(setup))
        most = adaptive.step_limit(control.most, marks, traced)
        require_memory(200.0 * most, "This solve", "Lower max_steps")
        levels, count, outcome = adaptive.choose(setup, control, most, solver, is_transformed())
        report, levels = extended(report, outcome), adaptive.trimmed(levels, count)
        longest = changed(time, size=len(levels), times=None if control.until else time.times)  # type: ignore[union-attr]
        require_memory(3 * solve_bytes(space, longest, kept), "This solve", _KEEP_LESS)
    elif kinds := hazards(problem, time):
        report = extended(report, check_steps(setup, kinds, solver))
    if not (throw or values_only.value) and is_traced(inputs):
        setup = discretise(*isolate(report, inputs))[0]
    if control is not None:
        setup = adaptive.laid_out(setup, control, levels, count)
    _warn(caution)

    sizes = (
        [None]
        if reduce is None or time is None
        else reductions(problem, setup, time, reduce, solver)
    )
    for reduction in sizes:
        x, t, u, history, outcome, error = compute(setup, failed, solver, reduction, reduce)
        if reduction is None or known(outcome.index) in (None, -1) or known(failed) != -1:
            break
    report, t_stop = report.then(outcome), None
    if control is not None and control.until is not None:
        t_stop, t, u = adaptive.stopped(history, control.until)
        history = history.showing(t)
    if throw:  # the setup is left alone, so that what a batch shares stays shared
        x, t, u, values, t_stop = enforce(report, (x, t, u, history.values, t_stop))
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


def _warn(caution: Report) -> None:
    try:
        raise_if_known(caution)
    except ValueError as error:
        warnings.warn(str(error), stacklevel=4)
