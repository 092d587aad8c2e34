"""Bring a draw back within the bounds, to where a fit would have ended.

A parameter stops at its bound, as the limits of its own interval do. The others make up for that
as far as they can, or the draw would leave the narrow ridge that the data fix.
"""

import numpy as np

from jaxfem.fitting.parameters import Packing

_MOST_STEPS = 100_000  # SciPy allows three for each bound, too few where many are nearly parallel


class Bounds:
    """Points hold the parameters, and then the uncertain inputs, which have no bounds.

    `factor` is a root of their covariance. The `free` changes of parameters cost next to nothing.
    """

    def __init__(self, packing: Packing, factor: np.ndarray, free: np.ndarray) -> None:
        inputs = np.full(len(factor) - len(free), np.inf)
        self.lower, self.upper = np.append(packing.lower, -inputs), np.append(packing.upper, inputs)
        self.metric = np.hstack([factor, np.pad(free, ((0, len(inputs)), (0, 0)))])

    def nearest(self, points: np.ndarray) -> np.ndarray:
        points = points.copy()
        for row in np.flatnonzero(np.any((points < self.lower) | (points > self.upper), axis=1)):
            points[row] += self.metric @ self._least_move(points[row])
        return np.clip(points, self.lower, self.upper)

    def _least_move(self, point: np.ndarray) -> np.ndarray:
        """The least w with G w ≥ h, by non-negative least squares (Lawson and Hanson)."""
        from scipy.optimize import nnls  # which is slow to import

        normals = np.vstack([self.metric, -self.metric])
        gaps = np.concatenate([self.lower - point, point - self.upper])
        lengths = np.linalg.norm(normals, axis=1)
        binding = np.isfinite(gaps) & (lengths > 0)
        columns = (np.column_stack([normals, gaps])[binding] / lengths[binding, None]).T
        columns /= np.linalg.norm(columns, axis=0)
        target = np.eye(len(columns))[-1]
        *move, last = columns @ nnls(columns, target, maxiter=_MOST_STEPS)[0] - target
        return -np.array(move) / last
