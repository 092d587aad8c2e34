"""Solve a problem on a line, on a given mesh: discretise, plan the steps, march, read."""

from collections.abc import Callable

from jax import Array

from jaxfem.discretisation.options import Space, Time
from jaxfem.discretisation.ringing import caution_about_ringing
from jaxfem.discretisation.thresholds import caution_about_thresholds
from jaxfem.discretisation.unbounded import caution_about_reach
from jaxfem.problem.fields import lift_functions
from jaxfem.problem.wave import Line
from jaxfem.solution.solution import Solution
from jaxfem.solving.given import GivenSteps
from jaxfem.solving.run import LineRun
from jaxfem.stepping.plan import Stepping
from jaxfem.tracing.cautions import warn_of
from jaxfem.tracing.checks import enforce, raise_if_known, values_only
from jaxfem.tracing.compiling import is_transformed
from jaxfem.tracing.progress import waiting
from jaxfem.tracing.pytree import changed
from jaxfem.tracing.rehearsal import side_by_side


def solve_line(
    problem: Line,
    space: Space,
    time: Time | None,
    probes: Array | None,
    stepping: Stepping[LineRun, Solution] | None = None,
    *,
    solver: str,
    throw: bool,
    sequel: Callable[[Solution], object] | None = None,
) -> Solution:
    """Failures are raised here only if that saves work: see `delivered`.

    What the `sequel` needs is compiled beside the solve.
    """
    lifted, stepping = lift_functions(problem), stepping or GivenSteps()

    def work() -> Solution:
        return _marched(LineRun.discretised(lifted, space, time, probes, solver), stepping, throw)

    def after_the_march(solution: Solution) -> None:
        history = solution._history
        caution_about_ringing(time, history.discrete, history.values, solution._report.index)
        if sequel is not None:
            sequel(solution)

    with waiting("tracing" if is_transformed() else "solving"):
        return side_by_side(work, after_the_march)


def _marched(run: LineRun, stepping: Stepping[LineRun, Solution], throw: bool) -> Solution:
    if throw:
        raise_if_known(run.report)

    plan = stepping.plan(run)
    report = run.report.then(plan.report)
    if throw:
        raise_if_known(report)

    solution = plan.march(run if throw or values_only.value else run.isolated(report))

    history, report = solution._history, report.then(solution._report)
    of_thresholds = caution_about_thresholds(run.problem, history.discrete, history.values)
    caution = run.caution.then(plan.caution).then(of_thresholds)
    caution = caution.then(caution_about_reach(run.problem, history.discrete, history.values))
    ringing = caution_about_ringing(run.time, history.discrete, history.values, report.index)
    return changed(solution, _report=report, _caution=caution.then(ringing), _throw=throw)


def delivered(solution: Solution) -> Solution:
    """To the caller of `solve`: with its failure raised, if it is to be, and its warning given.

    Those are tied to the results alone, so that what a batch shares stays shared.
    """
    shown = {name: getattr(solution, name) for name in ("x", "t", "u", "t_stop")}
    values, throw = solution._history.values, solution._throw
    if throw:
        shown, values = enforce(solution._report, (shown, values))
    shown["u"], values = warn_of(
        solution._caution, (shown["u"], values), may_call_back=throw, stacklevel=3
    )
    return changed(solution, **shown, _history=changed(solution._history, values=values))
