"""Choose the mesh, and the steps with it, until the error is as small as asked.

The error is estimated from whole solves: on a mesh and on its halves, and at two accuracies
in time. Cells are split where a polynomial misses the finer solution. The finest of those
solves is the one returned, so the estimate errs on the safe side.
"""

import dataclasses
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.problem.fields import Table, fields_in, is_stepped, lift_functions
from jaxfem.problem.wave import Line
from jaxfem.solution.history import History
from jaxfem.solution.solution import Solution
from jaxfem.solving import meshing
from jaxfem.solving.adaptive import Control, check_rtol
from jaxfem.solving.line import at_levels, solve_line
from jaxfem.solving.options import PaddedMesh, Space, Time, space_options
from jaxfem.tracing.checks import Checks, Status, raise_if_known
from jaxfem.tracing.compiling import is_transformed
from jaxfem.tracing.pytree import changed

_ROUNDS = 40
_MOST_WORK = 2.5e7  # cells × linear solves in one run, past which no finer one is tried
_SETTLING = 0.01  # of the run: the time after a jump that no mesh is asked to resolve
_TIMES_AT_ONCE = 32


@dataclasses.dataclass(frozen=True)
class Request:
    """What the user has fixed, and what is left to choose."""

    problem: Line
    space: Space | None
    elements: dict[str, Any]  # degree, quadrature and mass; None where they were left out
    time: Time | None
    chooses_steps: bool
    control: Control
    solver: str

    def solve(self, mesh: np.ndarray, care: float, probes: Array | None = None) -> Solution:
        """With an error in time that is about 1/`care` of the first attempt's."""
        space, time, control = self.space, self.time, None
        if space is None:
            spare = meshing.padded_size(len(mesh) - 1) + 1 - len(mesh)
            nodes = PaddedMesh(jnp.asarray(np.pad(mesh, (0, spare), "edge")))
            space = space_options(self.problem, mesh=nodes, **self.elements)
        if time is not None and self.chooses_steps and self.is_wave:
            count = int(time.size * care**0.5)
            time = changed(time, count=np.asarray(count), size=meshing.padded_size(count, 1024))
        elif self.chooses_steps:
            control = changed(self.control, care=np.asarray(care, self.control.care.dtype))
        return solve_line(self.problem, space, time, control, probes, self.solver, throw=False)

    @property
    def is_wave(self) -> bool:
        return "density" in self.problem.FIELDS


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
    for elements in _elements_to_try(problem, request.elements):
        request = dataclasses.replace(request, problem=problem, elements=elements)
        solution, mesh, care, error, allowed = _refined(request)
        if solution.ok or request.space is not None:
            break
    if probes is not None:
        solution = request.solve(mesh, care, probes)
    solution = _tidied(solution, request, error)
    if solution.ok:
        checks.require(
            error <= allowed,
            Status.NOT_CONVERGED,
            "The error could not be brought below rtol = {:g}: on {:.0f} cells it is about {:.2g} "
            "where {:.2g} is allowed. Raise rtol, or give `cells` and `steps` yourself.",
            *(request.control.rtol, len(solution.mesh) - 1, error, allowed),
        )
        if asked:
            solution = changed(solution, _report=solution._report.then(checks.report()))
        elif error > allowed:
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


def _refined(request: Request) -> tuple[Solution, np.ndarray, float, float, float]:
    """The last solution, its mesh and its care in time; its error, and what was allowed."""
    problem, rtol, degree = request.problem, float(request.control.rtol), request.elements["degree"]
    chooses_mesh, mesh, care, before = request.space is None, meshing.edges_of(problem), 1.0, 0.0
    if not (np.isfinite(mesh).all() and np.all(np.diff(mesh) > 0)):
        return request.solve(np.linspace(0, 1, 3), care), mesh, care, np.nan, np.nan  # it says why
    if chooses_mesh:
        mesh = meshing.fitted_to_start(meshing.first_mesh(problem), problem, degree, rtol)
    if len(mesh) > meshing.MOST_CELLS:
        raise ValueError(
            f"The tables and laminates need over {meshing.MOST_CELLS} cells, which is the limit "
            "of error control. Give `cells`, or use homogenize."
        )
    for _ in range(_ROUNDS):
        halves = meshing.split(mesh, 2)
        fine = request.solve(halves, care)
        coarse = request.solve(mesh, care) if chooses_mesh and fine.ok else fine
        if not coarse.ok:
            return coarse, halves if coarse is fine else mesh, care, np.nan, np.nan
        mesh = mesh if chooses_mesh else np.asarray(fine.mesh)
        times, allowed = _times_shown(fine, request), _allowed(fine, rtol)
        gap, defects = _compared(coarse, fine, mesh, times, degree)
        gap *= 2.5 if degree > 1 else 1  # cheap there, and what the error at a square root is
        best, lag, result_care = fine, 0.0, care
        stalls = gap > before / 2 and _work(fine, problem) <= _MOST_WORK
        if request.chooses_steps and (gap <= allowed or stalls):
            result_care = care * (4 if request.is_wave else 10)
            best = request.solve(halves, result_care)
            # Between the levels of `fine`, which is how `coarse` was read.
            between = _times_shown(best, request) if best.ok else times[:0]
            lag = _compared(best, fine, mesh, between, degree)[0]
        result = best, halves, result_care, gap + lag, allowed
        if gap + lag <= allowed or not best.ok or _work(best, problem) > _MOST_WORK:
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
        most = 4 if 16 * _work(best, problem) < _MOST_WORK else 2
        finer, before = meshing.split(mesh, np.minimum(parts, most)), gap
        if stuck or not len(mesh) < len(finer) <= meshing.MOST_CELLS:
            break
        mesh = finer
    return result


def _allowed(solution: Solution, rtol: float) -> float:
    """rtol of the range at the output times; but a run that decays is not followed to nothing."""
    shown, kept = np.asarray(solution.u), np.asarray(solution._history.values[0])
    first = kept[~np.asarray(solution._history.grid.unused)]
    noise = np.finfo(shown.dtype).eps ** 0.75 * max(shown.max(), -shown.min())
    return float(rtol * max(np.ptp(shown), np.ptp(first) / 10) + noise)


def _work(solution: Solution, problem: Line) -> float:
    transient, nodes = solution._history.setup.transient, len(solution.mesh)
    if transient is None:
        return 0.0
    stages = 5 if transient.signals is not None else 1
    steps = int(np.count_nonzero(transient.course.substeps.length))
    return nodes * steps * stages * (30 if problem.is_nonlinear else 1)


def _levels_shown(solution: Solution, request: Request) -> np.ndarray:
    """Of all the levels: the first, and those that are not just after the start or a jump."""
    t = np.asarray(solution.t)
    t = t[: np.argmax(t) + 1]
    if request.is_wave or not request.chooses_steps:
        return np.arange(len(t))
    tables = (f for f in fields_in(request.problem) if isinstance(f, Table) and f.over == "t")
    jumps = np.sort(np.concatenate([t[:1], *(f.points for f in tables if is_stepped(f))]))
    since = t - jumps[np.maximum(np.searchsorted(jumps, t) - 1, 0)]
    return np.flatnonzero((since >= _SETTLING * np.ptp(t)) | (t == t[0]) | (t == t[-1]))


def _times_shown(solution: Solution, request: Request) -> np.ndarray:
    """Those at which errors are measured."""
    if request.time is None:
        return np.asarray(solution._history.kept.levels)
    t = np.asarray(solution.t)
    if request.time.times is None:
        t = t[_levels_shown(solution, request)]
        t = t[np.unique(np.linspace(1, len(t) - 1, 4 * _TIMES_AT_ONCE).astype(int))]
    return t[t > request.problem.t_start]


def _compared(
    other: Solution, fine: Solution, mesh: np.ndarray, times: np.ndarray, degree: int
) -> tuple[float, np.ndarray]:
    """The largest difference; and how far `fine` is from a polynomial in each cell of `mesh`."""
    x = meshing.points_in(mesh)
    padded, gap, defects = np.resize(x, (meshing.padded_size(len(x)), x.shape[1])), 0.0, x[:, 0] * 0
    for first in range(0, len(times), _TIMES_AT_ONCE):
        t = np.resize(times[first : first + _TIMES_AT_ONCE], _TIMES_AT_ONCE)
        rough, sharp = (
            np.asarray(_read(s._history, padded, t))[:, : len(x)] for s in (other, fine)
        )
        gap = max(gap, np.nan_to_num(np.abs(rough - sharp)).max())  # runs may stop a step apart
        defects = np.maximum(defects, meshing.defects(sharp, degree).max(axis=0))
        # A cell too thin to halve is the same in both. Its highest term stands for its error.
        gap = max(
            gap, meshing.defects(sharp[:, ~meshing.has_room(mesh)], degree - 1).max(initial=0)
        )
    return gap, defects


@jax.jit
def _read_all(history: History, x: Array, t: Array) -> Array:
    return history.value(x[None], t[:, None, None], "right")


def _read(history: History, x: np.ndarray, t: np.ndarray) -> Array:
    """Without the output times, whose number would compile this anew for each run."""
    return _read_all(history.showing(None) if history.kept.whole else history, x, t)


def _tidied(solution: Solution, request: Request, error: float) -> Solution:
    """Without the padding, and with its estimate."""
    if solution._history.kept.probes is None:
        nodes = int(np.sum(~np.asarray(solution._history.grid.unused)))
        solution = changed(solution, x=solution.x[:nodes], u=solution.u[..., :nodes])
    if request.time is not None and request.time.times is None:
        solution = at_levels(solution, _levels_shown(solution, request))
    return changed(solution, _error=jnp.asarray(error))
