"""Choose the mesh, and the steps with it, until the error is as small as asked.

The error is estimated from whole solves: on a mesh and on its halves, and at two accuracies
in time. Cells are split where a polynomial misses the finer solution. The finest of those
solves is the one returned, so the estimate errs on the safe side.
"""

import dataclasses
import warnings
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.adaptivity import meshing
from jaxfem.adaptivity.adaptive import check_rtol
from jaxfem.adaptivity.comparison import compared
from jaxfem.adaptivity.request import Request, surveyed
from jaxfem.adaptivity.settling import lie_within
from jaxfem.problem.fields import Table, fields_in, is_stepped, lift_functions
from jaxfem.problem.wave import Line
from jaxfem.solution.solution import Solution
from jaxfem.solving.line import at_levels
from jaxfem.tracing.cautions import warn_of
from jaxfem.tracing.checks import Checks, Status, raise_if_known
from jaxfem.tracing.compiling import is_transformed
from jaxfem.tracing.pytree import changed

_ROUNDS = 40
_TIMES_COMPARED, _TURNS_COMPARED = 128, 2048  # at most: each costs a reading of both solutions


class _Outcome(NamedTuple):
    solution: Solution  # on the halves of `mesh`
    coarse: Solution  # on `mesh` itself
    fine: Solution  # on the halves, with steps as accurate as those of `coarse`
    mesh: np.ndarray
    care: float
    error: float = np.nan
    allowed: float = np.nan


def solve_to_tolerance(
    request: Request, probes: Array | None, asked: bool, throw: bool
) -> Solution:
    """Falling short is an error if the tolerance was `asked` for, and otherwise a warning."""
    problem, checks = lift_functions(request.problem), Checks()
    if is_transformed():
        raise TypeError(
            "solve cannot choose a mesh, or a Wave's steps, under jit, vmap, grad, sweep or "
            "calibrate, since that sets the sizes of arrays. Solve once outside, and pass "
            "**sol.discretisation (for a Wave, `steps` too); or give `cells`."
        )
    check_rtol(jnp.asarray(request.control.rtol), checks)
    raise_if_known(checks.report())
    request = surveyed(dataclasses.replace(request, problem=problem))
    for elements in _elements_to_try(problem, request.elements):
        request = dataclasses.replace(request, elements=elements)
        outcome = _refined(request)
        if outcome.solution.ok or request.space is not None:
            break
    solution, allowed = outcome.solution, outcome.allowed
    unsettled, error = _unsettled(outcome, request)
    if probes is not None:  # after a failure, on the mesh that failed
        parts = 1 if solution is outcome.coarse else 2
        solution = request.solve(meshing.split(outcome.mesh, parts), outcome.care, probes)
    solution = _tidied(solution, request, error, unsettled)
    warn_of(solution._caution, None, may_call_back=False, stacklevel=3)
    if solution.ok:
        checks.require(
            not request.outruns_steps,
            Status.NOT_CONVERGED,
            "The data have a feature so brief that a Wave's equal steps cannot follow it in this "
            "run. Shorten the run, or give `steps` as levels that crowd round the feature.",
        )
        checks.require(
            error <= allowed,
            Status.NOT_CONVERGED,
            "The error could not be brought below rtol = {:g}: on {:.0f} cells it is about {:.2g} "
            "where {:.2g} is allowed. Raise rtol, or give `cells` and `steps` yourself.",
            *(request.control.rtol, len(solution.mesh) - 1, error, allowed),
        )
        if asked:
            solution = changed(solution, _report=solution._report.then(checks.report()))
        elif checks.report().message:
            warnings.warn(checks.report().message, stacklevel=3)
    if throw:
        raise_if_known(solution._report)
    return changed(solution, _throw=throw)


def _elements_to_try(problem: Line, given: dict[str, Any]) -> list[dict[str, Any]]:
    """Cubics; but linear cells with a lumped mass at a front, where cubics would overshoot."""
    if given["degree"] is not None or given["quadrature"] == "trapezoid":
        return [given | {"degree": given["degree"] or 1}]
    smooth, monotone = given | {"degree": 3}, given | {"degree": 1, "mass": "lumped"}
    if any(isinstance(f, Table) and f.over == "u" and is_stepped(f) for f in fields_in(problem)):
        return [monotone]
    return [smooth, monotone] if problem.is_nonlinear else [smooth]


def _refined(request: Request) -> _Outcome:
    problem, rtol, degree = request.problem, float(request.control.rtol), request.elements["degree"]
    chooses_mesh, mesh, care, before = request.space is None, meshing.edges_of(problem), 1.0, 0.0
    if not meshing.has_sound_edges(problem):
        failed = request.solve(np.linspace(0, 1, 3), care)  # which says why
        return _Outcome(failed, failed, failed, mesh, care)
    if chooses_mesh:
        mesh = meshing.mesh_for_data(problem, degree, rtol)
    if len(mesh) > meshing.MOST_CELLS:
        raise ValueError(
            f"The data need over {meshing.MOST_CELLS} cells, which is the limit of error "
            "control. Give `cells`, or use homogenize."
        )
    for _ in range(_ROUNDS):
        halves = meshing.split(mesh, 2)
        fine = request.solve(halves, care)
        coarse = request.solve(mesh, care) if chooses_mesh and fine.ok else fine
        if not coarse.ok:
            return _Outcome(coarse, coarse, coarse, halves if coarse is fine else mesh, care)
        mesh = mesh if chooses_mesh else np.asarray(fine.mesh)
        times, allowed = _times_shown(fine, request), _allowed(fine, rtol)
        gaps, defects = compared(coarse, fine, mesh, times, degree)
        gap = _margin(degree) * gaps.max(initial=0)
        best, lag, result_care = fine, 0.0, care
        stalls = gap > before / 2 and _work(fine, problem) <= request.most_work
        if request.chooses_steps and (gap <= allowed or stalls):
            result_care = care * (4 if request.is_wave else 10)
            best = request.solve(halves, result_care)
            # Between the levels of `fine`, which is how `coarse` was read.
            between = _times_shown(best, request) if best.ok else times[:0]
            lag = compared(best, fine, mesh, between, degree)[0].max(initial=0)
        result = _Outcome(best, coarse, fine, mesh, result_care, gap + lag, allowed)
        if gap + lag <= allowed or not best.ok or _work(best, problem) > request.most_work:
            break
        if lag > max(allowed, gap) / 3:  # else the mesh is what holds it back
            if rtol / care < meshing.precision():  # the steps are as good as round-off lets them be
                break
            care *= float(np.clip(5 * lag / allowed, 4, 256))
            continue
        target = defects.max() * allowed / gap / 2
        target = min(target, allowed / 2)
        parts = np.ceil((defects / target) ** (1 / (degree + 1))) if target else 2
        stuck = gap > 0.9 * before and not meshing.has_room(mesh).all()
        # Work can grow as the square of the cells, so the last rounds are the more careful.
        most = 4 if 16 * _work(best, problem) < request.most_work else 2
        finer, before = meshing.split(mesh, np.minimum(parts, most)), gap
        if stuck or not len(mesh) < len(finer) <= meshing.MOST_CELLS:
            break
        mesh = finer
    return result


def _margin(degree: int) -> float:
    """On the gap between two meshes: cheap above degree 1, and the error at a square root."""
    return 2.5 if degree > 1 else 1.0


def _allowed(solution: Solution, rtol: float) -> float:
    """rtol of the range at the output times; with floors for a run that levels out."""
    shown, first = np.asarray(solution.u), np.asarray(solution._history.values[0])
    shares = np.asarray(solution._history.grid.shares)
    mean = shares @ first
    at_start = min(np.ptp(first[shares > 0]) / 10, shares @ np.abs(first - mean))
    noise = np.finfo(shown.dtype).eps ** 0.75 * max(shown.max(), -shown.min())
    return float(rtol * max(np.ptp(shown), at_start, np.abs(shown - mean).max() / 100) + noise)


def _work(solution: Solution, problem: Line) -> float:
    transient, nodes = solution._history.discrete.transient, len(solution.mesh)
    if transient is None:
        return 0.0
    stages = 5 if transient.signals is not None else 1
    steps = int(np.count_nonzero(transient.time_steps.substeps.length))
    return nodes * steps * stages * (30 if problem.is_nonlinear else 1)


def _levels(solution: Solution) -> np.ndarray:
    """Without the padding."""
    t = np.asarray(solution.t)
    return t[: np.argmax(t) + 1]


def _times_shown(solution: Solution, request: Request) -> np.ndarray:
    """Those at which errors are measured."""
    if request.time is None:
        return np.asarray(solution._history.output.levels)
    t = np.asarray(solution.t)
    if request.time.times is None:
        t, events = _levels(solution)[1:], request.events
        if events is not None and not request.is_wave:
            t = t[~events.settling(t)[0] | (t == t[-1])]
        # u peaks where the data turn, so the levels there are always among them.
        turns = (
            t[:0]
            if events is None
            else t[np.searchsorted(t, events.just_before).clip(max=len(t) - 1)]
        )
        t = np.union1d(_thinned(t, _TIMES_COMPARED), _thinned(turns, _TURNS_COMPARED))
    return t[t > request.problem.t_start]


def _thinned(t: np.ndarray, most: int) -> np.ndarray:
    return t if len(t) <= most else t[np.linspace(0, len(t) - 1, most).astype(int)]


def _unsettled(outcome: _Outcome, request: Request) -> tuple[np.ndarray, float]:
    """The spans of time after jumps in which the mesh falls short; and the error outside them."""
    solution, events, degree = outcome.solution, request.events, request.elements["degree"]
    shows_levels = request.time is not None and request.time.times is None
    if events is None or request.is_wave or not (shows_levels and solution.ok):
        return np.zeros((0, 2)), outcome.error
    t = _levels(solution)
    settling, errors = events.settling(t)[0] & (t < t[-1]), np.zeros(len(t))
    gaps = compared(outcome.coarse, outcome.fine, outcome.mesh, t[settling], degree)[0]
    errors[settling] = _margin(degree) * gaps
    spans = events.unsettled(t, errors > max(outcome.allowed, outcome.error))
    return spans, max(outcome.error, errors[~lie_within(t, spans)].max())


def _tidied(solution: Solution, request: Request, error: float, unsettled: np.ndarray) -> Solution:
    """Without the padding and the levels that are not controlled, and with its estimate."""
    if solution._history.output.probes is None:
        nodes = int(np.sum(~np.asarray(solution._history.grid.unused)))
        solution = changed(solution, x=solution.x[:nodes], u=solution.u[..., :nodes])
    if request.time is not None and request.time.times is None:
        solution = at_levels(solution, np.flatnonzero(~lie_within(_levels(solution), unsettled)))
    spans = jnp.asarray(unsettled) if len(unsettled) else None
    return changed(solution, _error=jnp.asarray(error), _unsettled=spans)
