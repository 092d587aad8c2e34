"""A fit to first order, and the covariance of its parameters: H⁻¹ (Jᵀ W Σ W J + P) H⁻¹.

H is the curvature of the cost, P its part from priors and penalties, W the weight of the data
and Σ the covariance of the noise. Where the data were weighted by that noise, this is near H⁻¹.
"""

import dataclasses

import numpy as np

from jaxfem.fitting.noise import NoiseModel, satterthwaite
from jaxfem.fitting.objective import Cost, Point, round_off, scales
from jaxfem.fitting.parameters import Packing
from jaxfem.tracing.arrays import epsilon

NORMAL_DOF = 1e9  # stands for infinity: Student's t is then the normal distribution


@dataclasses.dataclass(frozen=True)
class Uncertainty:  # pickled fits name this module, the class and its fields
    covariance: np.ndarray  # NaN for a parameter that is not determined
    undetermined: np.ndarray
    freedoms: np.ndarray  # the degrees of freedom of Student's t, for each parameter
    independent: np.ndarray  # roughly how many independent times each one rests on
    ceiling: np.ndarray | float = np.inf  # the prior's deviation; a pickle may not hold it

    @property
    def stderr(self) -> np.ndarray:
        deviations = np.where(self.undetermined, np.inf, np.sqrt(np.diag(self.covariance)))
        return np.minimum(deviations, self.ceiling)

    @property
    def correlation(self) -> np.ndarray:
        deviations = np.sqrt(np.diag(self.covariance))
        with np.errstate(invalid="ignore"):
            correlation = self.covariance / np.outer(deviations, deviations)
        np.fill_diagonal(correlation, 1.0)
        return correlation


class Linearised:
    """How the estimate answers to the noise and the priors, for one member with a squared loss."""

    def __init__(self, cost: Cost, point: Point, packing: Packing) -> None:
        self.jacobian = _weighted_jacobian(cost, point, packing)
        scaled = self.jacobian / cost.noise
        extra = cost.emphasis @ scaled
        self.data_rows = np.concatenate([scaled, extra])
        self.prior_rows = np.concatenate([r.jacobian for r in cost.regulariser_rows(point.vector)])
        self.root, self.undetermined = _inverse_root(np.vstack([self.data_rows, self.prior_rows]))
        self.covariance = self.root @ self.root.T  # the inverse of the cost's curvature
        # How far each estimate moves with each weighted observation.
        self.influence = (scaled + cost.emphasis.T @ extra) @ self.covariance / cost.noise
        self.effective_parameters = float(np.sum(self.influence * self.jacobian))  # tr(hat matrix)


def sandwich(cost: Cost, point: Point, packing: Packing, noise: NoiseModel) -> Uncertainty:
    """For one member, whose loss is squared."""
    linear = Linearised(cost, point, packing)
    undetermined = linear.undetermined | noise.is_unknown
    from_noise = noise.propagate(linear.influence)
    from_priors = linear.prior_rows @ linear.covariance
    covariance = from_noise.covariance + from_priors.T @ from_priors
    # The share of each variance that rests on the residuals: that of a prior or penalty is exact.
    share = 1 - np.sum(from_priors**2, axis=0) / np.maximum(np.diag(covariance), 1e-300)
    share[undetermined & (cost.precision > 0)] = 0.0
    covariance[undetermined], covariance[:, undetermined] = np.nan, np.nan
    return Uncertainty(
        covariance=covariance,
        undetermined=undetermined,
        freedoms=satterthwaite(from_noise.dof, share),
        independent=satterthwaite(from_noise.sample_size, share),
        ceiling=packing.deviation,
    )


def tangent_bases(cost: Cost, point: Point, packing: Packing) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal bases of what the free parameters can change, and of what those on a bound add.

    They stay apart, or the gradient in the second kind would move the first.
    """

    def basis(columns: np.ndarray) -> np.ndarray:
        directions, singular, _ = np.linalg.svd(columns, full_matrices=False)
        return directions[:, _resolved(singular)]

    jacobian, held = _weighted_jacobian(cost, point, packing), packing.on_bound(point.vector)
    for penalty in packing.penalties:
        held[penalty.span] = False
    jacobian = jacobian / _lengths(jacobian)
    free = basis(jacobian[:, ~held])
    return free, basis(jacobian[:, held] - free @ (free.T @ jacobian[:, held]))


def _weighted_jacobian(cost: Cost, point: Point, packing: Packing) -> np.ndarray:
    """A derivative that is only round-off must not pass for an effect."""
    jacobian = cost.weights[:, None] * point.jacobian
    effect = np.linalg.norm(jacobian, axis=0) * scales(cost.rows(point), point, packing)
    return jacobian * (effect > round_off() * np.linalg.norm(cost.weights * point.predicted))


def _inverse_root(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R with R Rᵀ = (rowsᵀ rows)⁻¹ where that exists, and the parameters for which it does not."""
    lengths = _lengths(rows)
    _, singular, directions = np.linalg.svd(rows / lengths, full_matrices=False)
    resolved = _resolved(singular)
    undetermined = 1 - np.sum(directions[resolved] ** 2, axis=0) > epsilon() ** 0.5
    return (directions[resolved] / singular[resolved, None] / lengths).T, undetermined


def _lengths(columns: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(columns, axis=0)
    return np.where(lengths > 0, lengths, 1.0)


def _resolved(singular: np.ndarray) -> np.ndarray:
    return singular > epsilon() ** 0.5 * singular.max(initial=1.0)
