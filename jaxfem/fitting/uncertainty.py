"""The covariance of fitted parameters: H⁻¹ (Jᵀ Σ J + P) H⁻¹.

H is the curvature of the cost, P its part from priors and penalties, and Σ the covariance
of the noise, estimated from the residuals.
"""

import dataclasses

import numpy as np

from jaxfem.fitting.noise import summed_covariance, with_variances
from jaxfem.fitting.objective import Cost, Point, loss_shape
from jaxfem.fitting.quadratic import precision

_FEWEST_FREEDOMS = 3


@dataclasses.dataclass(frozen=True)
class Uncertainty:
    covariance: np.ndarray  # NaN for a parameter that is not determined
    undetermined: np.ndarray
    freedoms: np.ndarray  # of Student's t, for each parameter
    independent: np.ndarray  # roughly how many independent times each one rests on
    widening: np.ndarray  # the variance over that which the curvature alone implies

    @property
    def stderr(self) -> np.ndarray:
        return np.where(self.undetermined, np.inf, np.sqrt(np.diag(self.covariance)))


def uncertainty(
    cost: Cost, point: Point, scale: np.ndarray, times: int, noise_known: bool, correlated: bool
) -> Uncertainty:
    """For one member, whose observations are `times` rows of sensors."""
    used = cost.weights > 0
    count = int(used.sum())
    misfit = cost.misfit(point.predicted)
    shape = loss_shape(cost.loss, misfit)
    pull = shape.weight * misfit * cost.knee / cost.noise
    firmness = max(np.mean(shape.curvature[used]), 0.1)
    data = cost.weights[:, None] * point.jacobian / cost.noise
    beliefs = np.concatenate([rows for rows, _ in cost.belief_rows(point.vector)])

    # A derivative that is only round-off must not pass for a small effect.
    signal = np.linalg.norm(cost.weights * point.predicted) / cost.noise
    data = data * (np.linalg.norm(data, axis=0) * scale > precision() ** 0.75 * signal)
    inverse, undetermined = _inverse(np.concatenate([np.sqrt(firmness) * data, beliefs]))
    influence = data @ inverse
    fitted = firmness * np.sum(influence * data)
    left = count - fitted
    if left < 0.5 and not noise_known:
        undetermined = np.ones_like(undetermined)
    left = max(left, 0.5)

    power = np.sum(pull**2) / left
    plain = influence.T @ influence
    covariance, memory = power * plain, np.ones(len(plain))
    if correlated and times >= 6:
        rows = (times, -1)
        covariance, memory = summed_covariance(
            influence.reshape(*rows, len(plain)),
            *(array.reshape(rows) for array in (pull, used, point.predicted)),
        )
        # Fitting takes the slowest part out of the residuals, so their memory reads short.
        absorbed = 1 + fitted * times / count
        lost = np.minimum(2 * absorbed * np.maximum(memory - 1, 0) / times, 1)
        restored = np.sqrt(count / left * (1 + lost))
        covariance = covariance * np.outer(restored, restored)
    freedoms = np.maximum(left / np.maximum(2 * memory - 1, 1), min(left, _FEWEST_FREEDOMS))
    if noise_known:  # never surer than the stated noise allows
        stated = _stated_power(cost) * plain
        short = np.diag(covariance) < np.diag(stated)
        covariance = with_variances(stated if short.all() else covariance, np.diag(stated))
        freedoms = np.where(short | (memory == 1), np.inf, freedoms)
    believed = beliefs @ inverse
    share = np.diag(covariance) / np.maximum(
        np.diag(covariance) + np.sum(believed**2, axis=0), 1e-300
    )
    freedoms = freedoms / np.maximum(share, 1e-6) ** 2  # Welch–Satterthwaite: a prior is exact
    covariance = covariance + believed.T @ believed
    covariance[undetermined], covariance[:, undetermined] = np.nan, np.nan
    widening = np.diag(covariance) / np.where(undetermined, 1.0, np.diag(inverse))
    exact = np.linalg.norm(pull) < precision() ** 0.5 * signal
    independent = np.where((memory > 3) & ~exact, times / np.maximum(memory, 1), np.inf)
    return Uncertainty(covariance, undetermined, freedoms, independent, widening)


def _inverse(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(rowsᵀ rows)⁻¹ where it exists, and which parameters lie in directions where it does not."""
    lengths = np.linalg.norm(rows, axis=0)
    lengths = np.where(lengths > 0, lengths, 1.0)
    _, singular, directions = np.linalg.svd(rows / lengths, full_matrices=False)
    seen = singular > precision() ** 0.5 * max(singular[0], 1.0)
    undetermined = 1 - np.sum(directions[seen] ** 2, axis=0) > precision() ** 0.5
    root = directions[seen] / singular[seen, None] / lengths
    return root.T @ root, undetermined


def _stated_power(cost: Cost) -> float:
    """The mean square of what normal noise of the stated size pulls with."""
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    pulls = z * loss_shape(cost.loss, z / cost.knee).weight
    return float(weights @ pulls**2 / weights.sum())
