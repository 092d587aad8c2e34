"""A fit to first order: how the estimate answers to the noise, and to the beliefs."""

import numpy as np

from jaxfem.fitting.objective import Cost, Point
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.quadratic import precision, scales


class Linearised:
    """For one member, whose loss is squared. Beliefs are the priors and the penalties."""

    def __init__(self, cost: Cost, point: Point, packing: Packing) -> None:
        self.slopes = visible_slopes(cost, point, packing)
        plain = self.slopes / cost.noise
        extra = cost.emphasis @ plain
        self.data = np.concatenate([plain, extra])
        self.beliefs = np.concatenate([rows for rows, _ in cost.belief_rows(point.vector)])
        self.root, self.undetermined = _inverse_root(np.concatenate([self.data, self.beliefs]))
        self.covariance = self.root @ self.root.T  # the inverse of the cost's curvature
        # How far each estimate moves with each weighted observation.
        self.influence = (plain + cost.emphasis.T @ extra) @ self.covariance / cost.noise

    @property
    def changes(self) -> np.ndarray:
        """How the model changes along each parameter's profile."""
        return self.slopes @ self.covariance

    @property
    def fitted(self) -> float:
        """How many parameters the data decide."""
        return float(np.sum(self.influence * self.slopes))


def visible_slopes(cost: Cost, point: Point, packing: Packing) -> np.ndarray:
    """The weighted Jacobian. A derivative that is only round-off must not pass for an effect."""
    slopes = cost.weights[:, None] * point.jacobian
    effect = np.linalg.norm(slopes, axis=0) * scales(packing, point, *cost.rows(point))
    return slopes * (effect > precision() ** 0.75 * np.linalg.norm(cost.weights * point.predicted))


def spanned(slopes: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal bases of what the free parameters can change, and of what the `held` ones add."""

    def basis(columns: np.ndarray) -> np.ndarray:
        directions, singular, _ = np.linalg.svd(columns, full_matrices=False)
        return directions[:, _seen(singular)]

    slopes = slopes / _lengths(slopes)
    free = basis(slopes[:, ~held])
    return free, basis(slopes[:, held] - free @ (free.T @ slopes[:, held]))


def _inverse_root(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R with R Rᵀ = (rowsᵀ rows)⁻¹ where that exists, and the parameters for which it does not."""
    lengths = _lengths(rows)
    _, singular, directions = np.linalg.svd(rows / lengths, full_matrices=False)
    seen = _seen(singular)
    undetermined = 1 - np.sum(directions[seen] ** 2, axis=0) > precision() ** 0.5
    return (directions[seen] / singular[seen, None] / lengths).T, undetermined


def _lengths(columns: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(columns, axis=0)
    return np.where(lengths > 0, lengths, 1.0)


def _seen(singular: np.ndarray) -> np.ndarray:
    return singular > precision() ** 0.5 * singular.max(initial=1.0)
