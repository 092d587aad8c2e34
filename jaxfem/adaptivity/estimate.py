"""Errors, from how far apart two solutions of one problem are."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxfem.adaptivity import meshing
from jaxfem.adaptivity.heat import SPIKE
from jaxfem.adaptivity.settling import Events
from jaxfem.assembly.conditions import Natural
from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.solution.history import History
from jaxfem.solution.solution import Solution, read_at_a_point
from jaxfem.tracing.arrays import SOUND_DIGITS
from jaxfem.tracing.compiling import stage

_TIMES_AT_ONCE = 32  # one shape, compiled once
_TIMES_COMPARED, _TURNS_COMPARED = 128, 2048  # at most: each costs a reading of both solutions
_LEVELLED_OUT = 100  # the range of u counts as at least one part in this of its change


class Difference(NamedTuple):
    gaps: np.ndarray  # (times,): the largest at each
    defects: np.ndarray  # (cells,): how far the reference is from a polynomial in each


def difference(
    other: Solution, reference: Solution, mesh: np.ndarray, times: np.ndarray, degree: int
) -> Difference:
    x, thin = meshing.points_in(mesh), ~meshing.has_room(mesh)
    padded = meshing.padded(x)
    gaps, defects = [np.zeros(0)], np.zeros(len(x))
    for first in range(0, len(times), _TIMES_AT_ONCE):
        t = np.resize(times[first : first + _TIMES_AT_ONCE], _TIMES_AT_ONCE)
        rough, sharp = (_read(each._history, padded, t)[:, : len(x)] for each in (other, reference))
        gap = np.nan_to_num(np.abs(rough - sharp)).max(axis=(1, 2))  # runs may stop a step apart
        # A cell too thin to halve is the same in both. Its highest term stands for its error.
        gaps.append(np.fmax(gap, meshing.defects(sharp[:, thin], degree - 1).max(1, initial=0)))
        if reference._history.discrete.system.reservoirs:
            gaps[-1] = np.fmax(gaps[-1], _gap_in_reservoirs(other, reference, t))
        defects = np.maximum(defects, meshing.defects(sharp, degree).max(axis=0))
    return Difference(gaps=np.concatenate(gaps)[: len(times)], defects=defects)


def _gap_in_reservoirs(other: Solution, reference: Solution, t: np.ndarray) -> np.ndarray:
    """In the units of u, so that rtol holds for a reservoir as a share of its own range."""
    history = reference._history
    rough, sharp = (np.asarray(_reservoirs(s._history.for_reading, t)) for s in (other, reference))
    start = _reservoirs(history.for_reading, np.full_like(t, history.discrete.origin.t))
    shown, gaps = np.vstack([start, reference.reservoir]), np.zeros(len(t))
    for side, end in enumerate(history.discrete.system.ends):
        if isinstance(end, Natural) and end.solubility is not None and end.capacity is not None:
            possible = float(end.solubility) * np.ptp(_unknowns_in_body(history))
            own = max(np.ptp(shown[:, side]), possible / _LEVELLED_OUT) + _noise(shown[:, side])
            weight = np.ptp(np.asarray(reference.u)) / own if own > 0 else 0.0
            gaps = np.fmax(gaps, weight * np.abs(rough - sharp)[:, side])
    return gaps


def _unknowns_in_body(history: History) -> np.ndarray:
    return np.asarray(history.values)[:, np.asarray(history.grid.shares) > 0]


def _noise(values: np.ndarray) -> float:
    return np.finfo(values.dtype).eps ** SOUND_DIGITS * max(values.max(), -values.min())


def try_out(solution: Solution) -> None:
    """Read a solution as error control will, and as its caller may."""
    difference(solution, solution, mesh=np.arange(2.0), times=np.zeros(1), degree=1)
    read_at_a_point(solution)
    allowed_error(solution, rtol=0.0)


def margin(degree: int) -> float:
    """The error on a mesh's halves, over the gap between the two. Where u has a square root that
    is 1/(√2 − 1), or 2.4. Above degree 1, to allow for that costs few cells."""
    return 2.5 if degree > 1 else 1.0


def allowed_error(solution: Solution, rtol: float) -> float:
    """rtol of the range at the output times; with floors for a run that levels out."""
    shown, first = np.asarray(solution.u), np.asarray(solution._history.values)[0]
    shares = np.asarray(solution._history.grid.shares)
    if solution._history.discrete.system.solubility is not None:
        first = first * np.asarray(_solubility_of_nodes(solution._history.discrete))
    mean = shares @ first
    at_start = min(np.ptp(first[shares > 0]) / SPIKE, shares @ np.abs(first - mean))
    change = np.abs(shown - mean).max() / _LEVELLED_OUT
    return float(rtol * max(np.ptp(shown), at_start, change) + _noise(shown))


def levels_of(solution: Solution) -> np.ndarray:
    """Without the padding."""
    t = np.asarray(solution.t)
    return t[: np.argmax(t) + 1]


def levels_to_compare(solution: Solution, events: Events | None, settles: bool) -> np.ndarray:
    """Some of those after the start; and, if u `settles`, not those just after a jump."""
    t = levels_of(solution)[1:]
    if events is None:
        return np.unique(_thinned(t, _TIMES_COMPARED))
    if settles:
        t = t[~events.is_settling(t) | (t == t[-1])]
    # u peaks where the data turn, so the levels there are always among them.
    turns = t[np.searchsorted(t, events.just_before).clip(max=len(t) - 1)]
    return np.union1d(_thinned(t, _TIMES_COMPARED), _thinned(turns, _TURNS_COMPARED))


def _thinned(t: np.ndarray, count: int) -> np.ndarray:
    return t if len(t) <= count else t[np.linspace(0, len(t) - 1, count).astype(int)]


@stage(title="the error estimate")
def _read_all(history: History, x: Any, t: Any) -> Array:
    return history.value(x[None], t[:, None, None], "right")


@stage(title="the error estimate")
def _reservoirs(history: History, t: Any) -> Array:
    return history.reservoirs(t, history.output.step_at(t))


@stage()
def _solubility_of_nodes(discrete: DiscreteProblem) -> Array | None:
    return discrete.solubility_of_nodes


def _read(history: History, x: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.asarray(_read_all(history.for_reading, x, t))
