"""Choose the mesh, and the steps with it, until the error is as small as asked.

The error is estimated from whole solves: on a mesh and on its halves, and at two accuracies
in time. Cells are split where a polynomial misses the finer solution. The finest of those
solves is the one returned, so the estimate errs on the safe side.
"""

import dataclasses
import functools
import warnings
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxfem.adaptivity import meshing
from jaxfem.adaptivity.estimate import (
    allowed_error,
    difference,
    levels_of,
    levels_to_compare,
    margin,
)
from jaxfem.adaptivity.refinement import Estimate, Resolution, refine
from jaxfem.adaptivity.request import Request
from jaxfem.adaptivity.settling import lie_within
from jaxfem.adaptivity.steps import require_rtol
from jaxfem.problem.fields import is_stepped, lift_functions, tables_over
from jaxfem.problem.wave import Line
from jaxfem.solution.solution import Solution, at_levels, without_padding
from jaxfem.tracing.cautions import warn_of
from jaxfem.tracing.checks import ALL_PASSED, Checks, Report, Status, raise_if_known
from jaxfem.tracing.compiling import is_transformed
from jaxfem.tracing.progress import waiting
from jaxfem.tracing.pytree import changed

# How many times more accurate the second solve in time is. For a Wave that halves the steps.
_SECOND_ACCURACY, _SECOND_FOR_A_WAVE = 10, 4
_SLOW = 1 / 2  # of the last mesh's error: to fall by less hints that the steps are to blame


class _Round(NamedTuple):
    solution: Solution  # the finest, or the one that failed
    resolution: Resolution  # of that
    estimate: Estimate | None = None
    compared: tuple[Solution, Solution] | None = None  # on a mesh and its halves, with like steps


def solve_to_tolerance(
    request: Request, probes: Array | None, *, strict: bool, throw: bool
) -> Solution:
    """To fall short is an error if `strict`, and otherwise a warning."""
    problem = lift_functions(request.problem)
    if is_transformed():
        raise TypeError(
            "solve cannot choose a mesh, or a Wave's steps, under jit, vmap, grad or "
            "calibrate, since that sets the sizes of arrays. Solve once outside, and pass "
            "**sol.discretisation, or like=sol if a length varies (for a Wave, `steps` too); or "
            "give `cells`."
        )
    lifted = dataclasses.replace(request, problem=problem)
    with waiting("choosing the mesh" if request.space is None else "choosing the steps"):
        request, last = _refined(lifted)
        solution = _tidied(request, last, probes)
    warn_of(solution._caution, None, may_call_back=False, stacklevel=3)
    if solution.ok and last.estimate is not None:
        shortfall = _shortfall(request, solution, last.estimate.allowed)
        if strict:
            solution = changed(solution, _report=solution._report.then(shortfall))
        elif shortfall.message:
            warnings.warn(shortfall.message, stacklevel=3)
    if throw:
        raise_if_known(solution._report)
    return changed(solution, _throw=throw)


def _refined(request: Request) -> tuple[Request, _Round]:
    """With the first elements that succeed."""
    require_rtol(request.steps.rtol)
    request = request.surveyed()
    for elements in _elements_to_try(request.problem, request.elements):
        request = dataclasses.replace(request, elements=elements)
        last = _last_round(request)
        if last.solution.ok or request.space is not None:
            break
    return request, last


def _elements_to_try(problem: Line, given: dict[str, Any]) -> list[dict[str, Any]]:
    """Cubics; but linear cells with a lumped mass at a front, where cubics would overshoot."""
    if given["degree"] is not None or given["quadrature"] == "trapezoid":
        return [given | {"degree": given["degree"] or 1}]
    smooth, monotone = given | {"degree": 3}, given | {"degree": 1, "mass": "lumped"}
    if any(map(is_stepped, tables_over("u", problem))):
        return [monotone]
    return [smooth, monotone] if problem.is_nonlinear else [smooth]


def _last_round(request: Request) -> _Round:
    problem, rtol, degree = request.problem, float(request.steps.rtol), request.elements["degree"]
    if not meshing.has_sound_edges(problem):
        any_mesh = Resolution(np.linspace(0, 1, 3))
        return _Round(request.solve(any_mesh), any_mesh)  # which says why it fails
    mesh, until = meshing.edges_of(problem), request.steps.until
    if request.space is None:  # between nodes, a quench could start u past the value to wait for
        mesh = meshing.mesh_for_data(problem, degree, rtol, [] if until is None else [until.x])
    if len(mesh) > meshing.MOST_CELLS:
        raise ValueError(
            f"The data need over {meshing.MOST_CELLS} cells, which is the limit of error "
            "control. Give `cells`, or use homogenize."
        )
    return refine(functools.partial(_round, request), Resolution(mesh), degree=degree, rtol=rtol)


def _round(request: Request, resolution: Resolution) -> _Round:
    """Solve on the mesh and on its halves; and, if it is time to ask, with shorter steps."""
    finest = resolution._replace(mesh=meshing.split(resolution.mesh, 2))
    best = coarse = fine = request.solve(finest)
    if not fine.ok:
        return _Round(fine, finest)
    mesh, degree = resolution.mesh, request.elements["degree"]
    if request.space is not None:
        mesh = np.asarray(fine.mesh)
    elif not (coarse := request.solve(resolution)).ok:
        return _Round(coarse, resolution)
    in_space = difference(coarse, fine, mesh, _times_to_compare(request, fine), degree)
    space_error, time_error = margin(degree) * in_space.gaps.max(initial=0), 0.0
    allowed = allowed_error(fine, float(request.steps.rtol))

    is_slow = space_error > _SLOW * resolution.coarser_error and request.work(fine) <= 1
    if request.chooses_steps and (space_error <= allowed or is_slow):
        factor = _SECOND_FOR_A_WAVE if request.is_wave else _SECOND_ACCURACY
        finest = finest._replace(tightening=factor * resolution.tightening)
        if (best := request.solve(finest)).ok:
            # These lie between the levels of `fine`, which is how `coarse` was read.
            times = _times_to_compare(request, best)
            time_error = difference(best, fine, mesh, times, degree).gaps.max(initial=0)
    estimate = Estimate(
        mesh=mesh,
        defects=in_space.defects,
        space_error=space_error,
        time_error=time_error,
        allowed=allowed,
        work=request.work(best) if best.ok else np.inf,
    )
    return _Round(best, finest, estimate, compared=(coarse, fine))


def _times_to_compare(request: Request, solution: Solution) -> np.ndarray:
    if request.time is None:
        return np.asarray(solution._history.output.levels)
    t = np.asarray(solution.t)
    if request.shows_levels:
        t = levels_to_compare(solution, request.events, settles=not request.is_wave)
    return t[t > request.problem.t_start]


def _unsettled(request: Request, last: _Round) -> tuple[np.ndarray, float]:
    """The spans of time after jumps in which the mesh falls short; and the error outside them."""
    estimate, events, degree = last.estimate, request.events, request.elements["degree"]
    if estimate is None or last.compared is None:
        return np.zeros((0, 2)), np.nan
    if events is None or request.is_wave or not (request.shows_levels and last.solution.ok):
        return np.zeros((0, 2)), estimate.error
    t = levels_of(last.solution)
    settling, errors = events.is_settling(t) & (t < t[-1]), np.zeros(len(t))
    gaps = difference(*last.compared, estimate.mesh, t[settling], degree).gaps
    errors[settling] = margin(degree) * gaps
    spans = events.unsettled(t, errors > max(estimate.allowed, estimate.error))
    return spans, max(estimate.error, errors[~lie_within(t, spans)].max())


def _tidied(request: Request, last: _Round, probes: Array | None) -> Solution:
    """At the probes or the nodes; without the levels that are not controlled; with its estimate."""
    (unsettled, error), solution = _unsettled(request, last), last.solution
    if probes is None:
        grid = solution._history.grid
        solution = without_padding(solution, int(grid.last) - grid.first)
    else:
        solution = request.solve(last.resolution, probes)
    if request.shows_levels:
        solution = at_levels(solution, np.flatnonzero(~lie_within(levels_of(solution), unsettled)))
    spans = jax.device_put(unsettled) if len(unsettled) else None
    return changed(solution, _error=jax.device_put(np.float64(error)), _unsettled=spans)


def _shortfall(request: Request, solution: Solution, allowed: float) -> Report:
    checks, error = Checks(), float(solution.estimated_error)
    if error <= allowed and not request.outruns_steps:
        return ALL_PASSED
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
        *(request.steps.rtol, len(solution.mesh) - 1, error, allowed),
    )
    return checks.report()
