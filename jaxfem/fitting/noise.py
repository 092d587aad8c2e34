"""What the residuals and a stated sigma say of the noise in any combination of the observations."""

from typing import NamedTuple

import numpy as np

from jaxfem.fitting.autoregression import FEWEST_TIMES, Process, with_variances
from jaxfem.fitting.objective import Cost, Point
from jaxfem.fitting.tuning import least_noise
from jaxfem.tracing.arrays import epsilon

_FEWEST_DOF = 3  # that memory may leave: with fewer, Student's t has no variance
_NO_DOF = 0.5  # fewer than this round to none
_DRIFT = 3  # the inflation of a variance beyond which the residuals count as drifting


class Assumptions(NamedTuple):
    """What the caller said of the noise in observations that are `times` rows of sensors."""

    times: int
    variance: float  # of the weighted errors, as sigma implies it; or 0
    correlated: bool

    @property
    def has_memory(self) -> bool:
        return self.correlated and self.times >= FEWEST_TIMES


class Propagated(NamedTuple):
    """Of several sums of influence × noise."""

    covariance: np.ndarray
    dof: np.ndarray  # the degrees of freedom of Student's t
    sample_size: np.ndarray  # roughly how many independent times each one rests on


class NoiseModel:
    """The noise about `point`, for one member whose loss is squared.

    Args:
        fitted: The effective number of parameters there.
        absorbed: Independent columns that add up to the noise that the fit took for signal.
            Without them, a rule that suits a few parameters allows for that.
        order: Of the autoregressions, if it is not to be chosen.
    """

    def __init__(
        self,
        cost: Cost,
        point: Point,
        assumed: Assumptions,
        *,
        fitted: float,
        absorbed: np.ndarray | None = None,
        order: int | None = None,
    ) -> None:
        used, errors = cost.weights > 0, cost.errors(point.predicted)
        self.times, self.count, self.stated = assumed.times, int(used.sum()), assumed.variance
        self.fitted, self.is_complete = fitted, absorbed is not None
        self.is_unknown = self.count - fitted < _NO_DOF and not self.stated
        self.residual_dof = max(self.count - fitted, _NO_DOF)
        parts = errors[:, None] if absorbed is None else np.column_stack([errors, absorbed])
        self.variance = np.sum(parts**2) / (self.count if self.is_complete else self.residual_dof)
        self.least_variance = self.stated or least_noise(cost) ** 2  # to weight the data by
        size = np.linalg.norm(cost.weights * point.predicted)
        self.is_round_off = np.linalg.norm(errors) < epsilon() ** 0.5 * size
        self.process = None
        if assumed.has_memory:
            used, predicted = used.reshape(self.times, -1), point.predicted.reshape(self.times, -1)
            self.process = Process(parts.reshape(*used.shape, -1), used, predicted, order)

    def principal_axes(self, basis: np.ndarray) -> np.ndarray:
        """The orthonormal `basis`, turned so that the noise along its columns is uncorrelated."""
        if self.process is None or basis.shape[1] < 2:
            return basis
        return basis @ np.linalg.eigh(self.process.likeliest_covariance(basis)).eigenvectors

    def propagate(self, influence: np.ndarray) -> Propagated:
        """`influence` is (observations, sums)."""
        gram = influence.T @ influence
        covariance, inflation = self.variance * gram, np.ones(len(gram))
        if self.process is not None and len(gram):
            covariance, inflation = self.process.covariance(influence)
            if not self.is_complete:
                correction = self._bias_correction(inflation)
                covariance = covariance * np.outer(correction, correction)
        fewest = min(self.residual_dof, _FEWEST_DOF)
        dof = np.maximum(self.residual_dof / np.maximum(2 * inflation - 1, 1), fewest)
        if self.stated:  # never surer than the stated noise allows
            stated = self.stated * gram
            below = np.diag(covariance) < np.diag(stated)
            covariance = with_variances(stated if below.all() else covariance, np.diag(stated))
            dof = np.where(below | (inflation == 1), np.inf, dof)
        drifting = (inflation > _DRIFT) & ~self.is_round_off
        sample_size = np.where(drifting, self.times / np.maximum(inflation, 1), np.inf)
        return Propagated(covariance=covariance, dof=dof, sample_size=sample_size)

    def _bias_correction(self, inflation: np.ndarray) -> np.ndarray:
        """Fitting takes the slowest part out of the residuals, so their memory reads short."""
        absorbed = 1 + self.fitted * self.times / self.count
        lost = np.minimum(2 * absorbed * np.maximum(inflation - 1, 0) / self.times, 1)
        return np.sqrt(self.count / self.residual_dof * (1 + lost))


def satterthwaite(dof: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The degrees of freedom of a variance of which only a `share` is estimated."""
    return dof / np.maximum(share, 1e-6) ** 2  # the floor only keeps them finite
