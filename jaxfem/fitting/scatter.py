"""What the residuals and a stated sigma say of the noise in any combination of the observations."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxfem.fitting.noise import Process, with_variances
from jaxfem.fitting.objective import Cost, Point
from jaxfem.fitting.quadratic import precision
from jaxfem.fitting.tuning import least_noise

_FEWEST_FREEDOMS = 3
_FEWEST_TIMES = 6  # in which to look for memory


@dataclasses.dataclass(frozen=True)
class Assumed:
    """What the caller said of the noise in observations that are `times` rows of sensors."""

    times: int
    known: bool
    correlated: bool

    @property
    def has_memory(self) -> bool:
        return self.correlated and self.times >= _FEWEST_TIMES


class Sums(NamedTuple):
    """Of several sums of influence × noise."""

    covariance: np.ndarray
    freedoms: np.ndarray  # of Student's t
    independent: np.ndarray  # roughly how many independent times each one rests on


class Scatter:
    """The noise about `point`, for one member whose loss is squared.

    Args:
        fitted: How many parameters the data decided there.
        stated: The variance that the caller's sigma implies, or 0.
        absorbed: Independent columns that add up to the noise that the fit took for signal.
            Without them, a rule that suits a few parameters allows for that.
        order: Of the autoregressions, if it is not to be chosen.
    """

    def __init__(
        self,
        cost: Cost,
        point: Point,
        assumed: Assumed,
        *,
        fitted: float,
        stated: float,
        absorbed: np.ndarray | None = None,
        order: int | None = None,
    ) -> None:
        used, errors = cost.weights > 0, cost.errors(point.predicted)
        self.times, self.count, self.stated = assumed.times, int(used.sum()), stated
        self.is_unknown = self.count - fitted < 0.5 and not stated
        self.left = max(self.count - fitted, 0.5)
        parts = errors[:, None] if absorbed is None else np.column_stack([errors, absorbed])
        self.power = np.sum(parts**2) / (self.left if absorbed is None else self.count)
        self.least = stated or least_noise(cost) ** 2  # the least variance to weigh data by
        signal = np.linalg.norm(cost.weights * point.predicted)
        self.is_round_off = np.linalg.norm(errors) < precision() ** 0.5 * signal
        self.fitted, self.is_whole = fitted, absorbed is not None
        self.process = None
        if assumed.has_memory:
            rows = (self.times, -1)
            self.process = Process(
                parts.reshape(*rows, parts.shape[1]),
                used.reshape(rows),
                point.predicted.reshape(rows),
                order,
            )

    def principal(self, basis: np.ndarray) -> np.ndarray:
        """The orthonormal `basis`, turned so that the noise along its columns is uncorrelated."""
        if self.process is None or basis.shape[1] < 2:
            return basis
        return basis @ np.linalg.eigh(self.process.likeliest_covariance(basis))[1]

    def along(self, influence: np.ndarray) -> Sums:
        plain = influence.T @ influence
        covariance, memory = self.power * plain, np.ones(len(plain))
        if self.process is not None and len(plain):
            covariance, memory = self.process.covariance(influence)
            if not self.is_whole:
                restored = self._restoration(memory)
                covariance = covariance * np.outer(restored, restored)
        fewest = min(self.left, _FEWEST_FREEDOMS)
        freedoms = np.maximum(self.left / np.maximum(2 * memory - 1, 1), fewest)
        if self.stated:  # never surer than the stated noise allows
            stated = self.stated * plain
            short = np.diag(covariance) < np.diag(stated)
            covariance = with_variances(stated if short.all() else covariance, np.diag(stated))
            freedoms = np.where(short | (memory == 1), np.inf, freedoms)
        drifting = (memory > 3) & ~self.is_round_off
        independent = np.where(drifting, self.times / np.maximum(memory, 1), np.inf)
        return Sums(covariance, freedoms, independent)

    def _restoration(self, memory: np.ndarray) -> np.ndarray:
        """Fitting takes the slowest part out of the residuals, so their memory reads short."""
        absorbed = 1 + self.fitted * self.times / self.count
        lost = np.minimum(2 * absorbed * np.maximum(memory - 1, 0) / self.times, 1)
        return np.sqrt(self.count / self.left * (1 + lost))


def diluted(freedoms: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Those of a variance of which only a `share` is estimated, by Welch and Satterthwaite."""
    return freedoms / np.maximum(share, 1e-6) ** 2
