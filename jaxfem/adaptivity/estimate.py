"""Errors, from how far apart two solutions of one problem are."""

from typing import Any, NamedTuple

import jax.numpy as jnp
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
    pair = (other._history.for_reading, reference._history.for_reading)
    has_reservoirs = reference._history.discrete.system.reservoirs
    weights = reservoir_weights(reference._history) if has_reservoirs else None
    for first in range(0, len(times), _TIMES_AT_ONCE):
        t = np.resize(times[first : first + _TIMES_AT_ONCE], _TIMES_AT_ONCE)
        rough, sharp = (np.asarray(_read(each, padded, t))[:, : len(x)] for each in pair)
        gap = np.nan_to_num(np.abs(rough - sharp)).max(axis=(1, 2))  # runs may stop a step apart
        # A cell too thin to halve is the same in both. Its highest term stands for its error.
        gaps.append(np.fmax(gap, meshing.defects(sharp[:, thin], degree - 1).max(1, initial=0)))
        if weights is not None:
            gaps[-1] = np.fmax(gaps[-1], gaps_in_reservoirs(*pair, t, weights))
        defects = np.maximum(defects, meshing.defects(sharp, degree).max(axis=0))
    return Difference(gaps=np.concatenate(gaps)[: len(times)], defects=defects)


@stage(title="the error estimate")
def gaps_in_reservoirs(other: History, reference: History, t: Any, weights: Array) -> Array:
    """The larger of the two ends' at each time, scaled by `reservoir_weights`."""
    rough, sharp = (each.reservoirs(t, each.output.step_at(t)) for each in (other, reference))
    return jnp.nan_to_num(weights * jnp.abs(rough - sharp)).max(axis=-1)


@stage(title="the error estimate")
def reservoir_weights(history: History) -> Array:
    """For each end, u's range over its reservoir's, so that rtol is a share of the latter."""
    start = history.reservoirs(history.output.levels[:1], jnp.zeros(1, int))
    shown, weights = jnp.vstack([start, history.reservoir()]), jnp.zeros(2)
    in_body = jnp.where(history.grid.shares > 0, history.values, jnp.nan)  # u/solubility
    for side, end in enumerate(history.discrete.system.ends):
        if isinstance(end, Natural) and end.capacity is not None:
            possible = end.value(jnp.nanmax(in_body) - jnp.nanmin(in_body))
            own = jnp.maximum(jnp.ptp(shown[:, side]), possible / _LEVELLED_OUT)
            own += _noise(shown[:, side])
            weights = weights.at[side].set(jnp.where(own > 0, jnp.ptp(history.u) / own, 0.0))
    return weights


def _noise(values: Any) -> Any:
    return np.finfo(values.dtype).eps ** SOUND_DIGITS * abs(values).max()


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
    history = solution._history
    first, shares = np.asarray(history.values)[0], np.asarray(history.grid.shares)
    if history.discrete.system.solubility is not None:
        first = first * np.asarray(_solubility_of_nodes(history.discrete))
    return float(share_of_range(rtol, np.asarray(solution.u), first=first, shares=shares))


def share_of_range(rtol: Any, shown: Any, *, first: Any, shares: Any) -> Any:
    """Of u at the output times; with floors for a run that levels out.

    `first` is u at the start, at points with those `shares` of the volume. All are NumPy's arrays,
    which need no compiling, or all are JAX's.
    """
    xp, mean = shown.__array_namespace__(), shares @ first
    at_start = xp.ptp(xp.where(shares > 0, first, mean)) / SPIKE
    at_start = xp.minimum(at_start, shares @ abs(first - mean))
    change = abs(shown - mean).max() / _LEVELLED_OUT
    return rtol * xp.maximum(xp.ptp(shown), xp.maximum(at_start, change)) + _noise(shown)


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
def _read(history: History, x: Any, t: Any) -> Array:
    return history.value(x[None], t[:, None, None], "right")


@stage()
def _solubility_of_nodes(discrete: DiscreteProblem) -> Array | None:
    return discrete.solubility_of_nodes
