"""The covariance of fitted parameters: H⁻¹ (Jᵀ W Σ W J + P) H⁻¹.

H is the curvature of the cost, P its part from priors and penalties, W the weight of the data
and Σ the covariance of the noise. Where the data were weighed by that noise, this is near H⁻¹.
"""

import dataclasses

import numpy as np

from jaxfem.fitting.linearised import Linearised
from jaxfem.fitting.objective import Cost, Point
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.scatter import Scatter, diluted


@dataclasses.dataclass(frozen=True)
class Uncertainty:
    covariance: np.ndarray  # NaN for a parameter that is not determined
    undetermined: np.ndarray
    freedoms: np.ndarray  # of Student's t, for each parameter
    independent: np.ndarray  # roughly how many independent times each one rests on
    ceiling: np.ndarray | float = np.inf  # the prior's deviation; a pickle may not hold it

    @property
    def stderr(self) -> np.ndarray:
        own = np.where(self.undetermined, np.inf, np.sqrt(np.diag(self.covariance)))
        return np.minimum(own, self.ceiling)

    @property
    def correlation(self) -> np.ndarray:
        deviations = np.sqrt(np.diag(self.covariance))
        with np.errstate(invalid="ignore"):
            correlation = self.covariance / np.outer(deviations, deviations)
        np.fill_diagonal(correlation, 1.0)
        return correlation


def uncertainty(cost: Cost, point: Point, packing: Packing, scatter: Scatter) -> Uncertainty:
    """For one member, whose loss is squared."""
    linear = Linearised(cost, point, packing)
    undetermined = linear.undetermined | scatter.is_unknown
    noise = scatter.along(linear.influence)
    believed = linear.beliefs @ linear.covariance
    covariance = noise.covariance + believed.T @ believed
    # The share of each variance that rests on the residuals: that of a belief is exact.
    share = 1 - np.sum(believed**2, axis=0) / np.maximum(np.diag(covariance), 1e-300)
    share[undetermined & (cost.precision > 0)] = 0.0
    covariance[undetermined], covariance[:, undetermined] = np.nan, np.nan
    return Uncertainty(
        covariance,
        undetermined,
        freedoms=diluted(noise.freedoms, share),
        independent=diluted(noise.independent, share),
        ceiling=packing.deviation,
    )
