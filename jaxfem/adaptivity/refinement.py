"""Mesh refinement: what to try next, given the errors of the last try. It solves nothing itself."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from jaxfem.adaptivity import meshing
from jaxfem.tracing.arrays import epsilon

_ROUNDS = 40  # a backstop: the limits on cells and on work end a search sooner
_TIME_MATTERS = 3  # an error in time under one part in this of the rest is not what holds it back
_AIM_IN_TIME = 5  # aim at one part in this of the allowed error, which leaves most to the mesh
_TIGHTENING = 4, 256  # in one round: enough to be worth a solve, and no leap on a rough estimate
_AIM_IN_SPACE = 2  # aim at one part in this too, so that the next round is likely to be the last
_MOST_PARTS = 4  # of a cell in one round. Work can grow as their square
_STALLED = 0.9  # of the last round's error


class Resolution(NamedTuple):
    mesh: np.ndarray  # (cells + 1,)
    tightening: float = 1.0  # how many times more accurate than rtol to make the steps
    coarser_error: float = 0.0  # in space, of the mesh that this one was split from


class Estimate(NamedTuple):
    mesh: np.ndarray
    defects: np.ndarray  # (cells,): how far the solution is from a polynomial in each
    space_error: float
    time_error: float
    allowed: float
    work: float  # as a share of the most that one solve may take

    @property
    def error(self) -> float:
        return self.space_error + self.time_error


class Estimated(Protocol):
    @property
    def estimate(self) -> Estimate | None:
        """None if a solve failed."""


Round = TypeVar("Round", bound=Estimated)


def refine(
    solve_at: Callable[[Resolution], Round], resolution: Resolution, *, degree: int, rtol: float
) -> Round:
    """The last round: the first whose error is allowed, or after which nothing would help."""
    for _ in range(_ROUNDS):
        latest = solve_at(resolution)
        finer = latest.estimate and _finer(resolution, latest.estimate, degree, rtol)
        if finer is None:
            break
        resolution = finer
    return latest


def _finer(last: Resolution, estimate: Estimate, degree: int, rtol: float) -> Resolution | None:
    if estimate.error <= estimate.allowed or estimate.work > 1:
        return None
    if estimate.time_error > max(estimate.allowed, estimate.space_error) / _TIME_MATTERS:
        if rtol / last.tightening < epsilon():  # as good as round-off lets steps be
            return None
        factor = np.clip(_AIM_IN_TIME * estimate.time_error / estimate.allowed, *_TIGHTENING)
        return last._replace(tightening=last.tightening * float(factor))
    stalled = estimate.space_error > _STALLED * last.coarser_error
    mesh = meshing.split(estimate.mesh, _parts(estimate, degree))
    if stalled and not meshing.has_room(estimate.mesh).all():
        return None
    if not len(estimate.mesh) < len(mesh) <= meshing.MOST_CELLS:
        return None
    return last._replace(mesh=mesh, coarser_error=estimate.space_error)


def _parts(estimate: Estimate, degree: int) -> np.ndarray:
    """For each cell, so as to share the error equally: a defect falls as h^(degree + 1)."""
    target = estimate.defects.max() * estimate.allowed / estimate.space_error
    target = min(target, estimate.allowed) / _AIM_IN_SPACE
    parts = np.ceil((estimate.defects / target) ** (1 / (degree + 1))) if target else 2
    return np.minimum(parts, _MOST_PARTS if _MOST_PARTS**2 * estimate.work < 1 else 2)
