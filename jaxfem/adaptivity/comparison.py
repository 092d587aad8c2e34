"""How far apart two solutions of one problem are."""

import jax
import numpy as np
from jax import Array

from jaxfem.adaptivity import meshing
from jaxfem.solution.history import History
from jaxfem.solution.solution import Solution

_TIMES_AT_ONCE = 32


def compared(
    other: Solution, fine: Solution, mesh: np.ndarray, times: np.ndarray, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """The largest difference at each time; and how far `fine` is from a polynomial in each cell."""
    x, thin = meshing.points_in(mesh), ~meshing.has_room(mesh)
    padded = meshing.padded(x)
    gaps, defects = [np.zeros(0)], np.zeros(len(x))
    for first in range(0, len(times), _TIMES_AT_ONCE):
        t = np.resize(times[first : first + _TIMES_AT_ONCE], _TIMES_AT_ONCE)
        rough, sharp = (
            np.asarray(_read(s._history, padded, t))[:, : len(x)] for s in (other, fine)
        )
        gap = np.nan_to_num(np.abs(rough - sharp)).max(axis=(1, 2))  # runs may stop a step apart
        # A cell too thin to halve is the same in both. Its highest term stands for its error.
        gaps.append(np.fmax(gap, meshing.defects(sharp[:, thin], degree - 1).max(1, initial=0)))
        defects = np.maximum(defects, meshing.defects(sharp, degree).max(axis=0))
    return np.concatenate(gaps)[: len(times)], defects


@jax.jit
def _read_all(history: History, x: Array, t: Array) -> Array:
    return history.value(x[None], t[:, None, None], "right")


def _read(history: History, x: np.ndarray, t: np.ndarray) -> Array:
    """Without the output times, whose number would compile this anew for each run."""
    return _read_all(history.showing(None) if history.output.whole else history, x, t)
