"""What the residuals and a stated sigma say of the noise in any combination of the observations.

Each record has a noise of its own, which is independent of the others'.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxfem.fitting.autoregression import Moments, Process, variances
from jaxfem.fitting.objective import Cost, Point, of_record
from jaxfem.fitting.observations import Assumptions
from jaxfem.fitting.tuning import least_noise
from jaxfem.tracing.arrays import epsilon

FEWEST_DOF = 3  # that memory may leave: with fewer, Student's t has no variance
_NO_DOF = 0.5  # fewer than this round to none
_BY_CHANCE = 1e-3  # the share of right sigmas that the residuals may seem to refute
_DRIFT = 3  # the inflation of a variance beyond which the residuals count as drifting


class Propagated(NamedTuple):
    """Of several sums of influence × noise."""

    variance: np.ndarray
    dof: np.ndarray  # the degrees of freedom of Student's t
    sample_size: np.ndarray  # roughly how many independent times each one rests on


@dataclasses.dataclass(frozen=True)
class Level:
    """The size of one record's noise, and what that rests on. Pickled fits hold it."""

    variance: float  # of the weighted errors
    stated: float  # the same, as sigma implies it; or 0
    count: int  # of observations
    times: int
    fitted: float  # the effective number of parameters that this record decides
    is_complete: bool  # whether the noise that the fit took for signal has been put back
    is_round_off: bool

    @property
    def residual_dof(self) -> float:
        return max(self.count - self.fitted, _NO_DOF)

    @property
    def is_unknown(self) -> bool:
        return self.count - self.fitted < _NO_DOF and not self.stated

    @property
    def refutes_sigma(self) -> np.bool_:
        """Whether the residuals exceed the stated noise by more than chance allows."""
        ratio = self.variance / self.stated
        return special.chdtrc(self.residual_dof, self.residual_dof * ratio) < _BY_CHANCE

    def bias_correction(self, inflation: np.ndarray) -> np.ndarray:
        """Fitting takes the slowest part out of the residuals, so their memory reads short."""
        absorbed = 1 + self.fitted * self.times / self.count
        lost = np.minimum(2 * absorbed * np.maximum(inflation - 1, 0) / self.times, 1)
        return self.count / self.residual_dof * (1 + lost)


@dataclasses.dataclass(frozen=True)
class Scatter:
    """One record's noise in a few sums, and so in any combination of them. Pickled fits hold it."""

    level: Level
    gram: np.ndarray  # their covariance under white noise of unit size
    moments: tuple[Moments, ...]  # see `Process.moments`; none if the noise has no memory

    def along(self, combinations: np.ndarray) -> Propagated:
        """Each row combines the sums."""
        level, white = self.level, variances(self.gram, combinations)
        variance, inflation = level.variance * white, np.ones_like(white)
        if self.moments:
            # A model's own error can mimic local sizes, so they may widen an error, not narrow one.
            each = np.array([moments.along(combinations) for moments in self.moments])
            variance, inflation = np.where(each[-1, 0] > each[0, 0], each[-1], each[0])
            if not level.is_complete:
                variance = variance * level.bias_correction(inflation)
        fewest = min(level.residual_dof, FEWEST_DOF)
        dof = np.maximum(level.residual_dof / np.maximum(2 * inflation - 1, 1), fewest)
        if level.stated:  # never surer than the stated noise allows
            stands = (variance < level.stated * white) | ((inflation == 1) & ~level.refutes_sigma)
            variance, dof = (
                np.maximum(variance, level.stated * white),
                np.where(stands, np.inf, dof),
            )
        drifting = (inflation > _DRIFT) & ~np.bool_(level.is_round_off)
        sample_size = np.where(drifting, level.times / np.maximum(inflation, 1), np.inf)
        return Propagated(variance=variance, dof=dof, sample_size=sample_size)

    def covariance(self, combinations: np.ndarray) -> np.ndarray:
        """With those variances, and the correlations of the likeliest noise."""
        variance = self.along(combinations).variance
        is_stated = np.all(variance <= self.level.stated * variances(self.gram, combinations))
        likeliest = self.moments[-1].covariance if self.moments and not is_stated else self.gram
        covariance = combinations @ likeliest @ combinations.T
        own = np.diag(covariance)
        growth = np.sqrt(np.divide(variance, own, out=np.zeros_like(own), where=own > 0))
        return covariance * np.outer(growth, growth)


class RecordNoise:
    """The noise about `point`, for one record of one member whose loss is squared.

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
        count, size = int(used.sum()), np.linalg.norm(cost.weights * point.predicted)
        parts = errors[:, None] if absorbed is None else np.column_stack([errors, absorbed])
        self.assumed = assumed
        self.level = Level(
            variance=np.sum(parts**2) / max(count - fitted * (absorbed is None), _NO_DOF),
            stated=assumed.variance,
            count=count,
            times=assumed.times,
            fitted=fitted,
            is_complete=absorbed is not None,
            is_round_off=bool(np.linalg.norm(errors) < epsilon() ** 0.5 * size),
        )
        self.least_variance = assumed.variance or least_noise(cost) ** 2  # to weight the data by
        self.process = None
        if assumed.has_memory:
            used, predicted = (each.reshape(assumed.times, -1) for each in (used, point.predicted))
            self.process = Process(parts.reshape(*used.shape, -1), used, predicted, order)

    @property
    def floored_variance(self) -> float:
        return max(self.level.variance, self.least_variance)

    def principal_axes(self, basis: np.ndarray) -> np.ndarray:
        """The orthonormal `basis`, turned so that the noise along its columns is uncorrelated."""
        if self.process is None or basis.shape[1] < 2:
            return basis
        return basis @ np.linalg.eigh(self.process.likeliest_covariance(basis)).eigenvectors

    def scatter(self, influence: np.ndarray) -> Scatter:
        """`influence` is (this record's observations, sums)."""
        process = self.process if influence.shape[1] else None
        moments = () if process is None else process.moments(influence)
        return Scatter(level=self.level, gram=influence.T @ influence, moments=moments)

    def propagate(self, influence: np.ndarray) -> Propagated:
        return self.scatter(influence).along(np.eye(influence.shape[1]))


class NoiseModel:
    """That of every record. `leverage` is each observation's part of the fitted parameters."""

    def __init__(
        self,
        cost: Cost,
        point: Point,
        assumed: Sequence[Assumptions],
        *,
        leverage: np.ndarray,
        absorbed: np.ndarray | None = None,
        order: int | None = None,
    ) -> None:
        self.assumed = assumed
        self.records = [
            RecordNoise(
                *of_record(cost, point, record.span),
                record,
                fitted=float(leverage[record.span].sum()),
                absorbed=None if absorbed is None else absorbed[record.span],
                order=order,
            )
            for record in assumed
        ]

    @property
    def is_unknown(self) -> bool:
        return any(record.level.is_unknown for record in self.records)

    @property
    def is_round_off(self) -> bool:
        return all(record.level.is_round_off for record in self.records)

    def scatters(self, influence: np.ndarray) -> tuple[Scatter, ...]:
        """`influence` is (observations, sums)."""
        return tuple(record.scatter(influence[record.assumed.span]) for record in self.records)

    def propagate(self, influence: np.ndarray) -> Propagated:
        return total([each.propagate(influence[each.assumed.span]) for each in self.records])


def total(parts: Sequence[Propagated]) -> Propagated:
    """Of independent parts that add up.

    Their variances are taken to err together. That is exact for those that share one estimate, and
    between records it allows for weights that come from the same estimates.
    """
    if len(parts) == 1:
        return parts[0]
    each, *counts = np.array(parts).swapaxes(0, 1)
    variance = each.sum(axis=0)
    shares = np.divide(each, variance, out=np.full_like(each, 1 / len(parts)), where=variance > 0)
    with np.errstate(divide="ignore", over="ignore"):  # what is exact has no end of them
        dof, sample_size = (np.sum(shares / np.sqrt(count), axis=0) ** -2.0 for count in counts)
    return Propagated(variance=variance, dof=dof, sample_size=sample_size)


def satterthwaite(dof: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The degrees of freedom of a variance of which only a `share` is estimated."""
    with np.errstate(over="ignore"):
        return dof / np.maximum(share, 1e-6) ** 2  # the floor only keeps them finite
