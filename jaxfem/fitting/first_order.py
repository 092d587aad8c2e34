"""What a fit keeps to carry its errors further, with or without its model."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxfem.fitting.autoregression import burg, envelope, variances
from jaxfem.fitting.layout import Layout, Part
from jaxfem.fitting.model import Known
from jaxfem.fitting.noise import FEWEST_DOF, Propagated, Scatter, total
from jaxfem.fitting.observations import Assumptions
from jaxfem.fitting.propagation import Errors, Propagation
from jaxfem.fitting.valley import Valley


class Spread(NamedTuple):
    """Of a new observation about the truth, in the units of the data."""

    variance: np.ndarray
    dof: np.ndarray


@dataclasses.dataclass(frozen=True)
class FirstOrder:  # pickled fits name this module, the class and its fields
    propagation: Propagation
    valley: Valley
    known: Known  # the model's further arguments, with the uncertain inputs
    layout: Layout
    assumed: tuple[Assumptions, ...]  # for each record
    # The rest have a row for each observation, whether it was fitted or not.
    predicted: np.ndarray
    slopes: np.ndarray  # by the parameters, and then by the inputs
    residuals: np.ndarray  # NaN where it was not fitted; a robust loss has drawn the outliers in
    nominal: np.ndarray  # see `Observations`

    def errors(self) -> Errors:
        """Of the model. What was fitted is determined, whatever its parameters are."""
        errors = self.propagation.errors(finite_slopes(self.slopes), self.predicted)
        is_free = errors.undetermined & np.isnan(self.residuals)
        is_unknown = any(scatter.level.is_unknown for scatter in self.propagation.scatters)
        return errors._replace(undetermined=is_free | is_unknown)

    def spreads(self) -> list[Spread]:
        """For each record, as (times, sensors)."""
        pairs = zip(self.assumed, self.propagation.scatters, strict=True)
        return [self._spread(assumed, scatter) for assumed, scatter in pairs]

    def borrows_noise(self, record: Part) -> bool:
        """Whether nothing tells the noise of one of its sensors."""
        is_stated = self.assumed[self.layout.parts.index(record)].variance > 0
        unfitted = np.isnan(self.residuals[record.span]).reshape(record.times, -1).all(axis=0)
        return bool(unfitted.any()) and not is_stated

    def _spread(self, assumed: Assumptions, scatter: Scatter) -> Spread:
        """Residuals lack the noise that the fit took for signal: the variance of its own values."""
        span, level = assumed.span, scatter.level
        residuals, predicted, weights = (
            each[span].reshape(assumed.times, -1)
            for each in (self.residuals, self.predicted, self.nominal)
        )
        used = ~np.isnan(residuals)
        errors, stated = weights * residuals, float(assumed.variance > 0)
        powers = errors**2 + weights**2 * self._absorbed(span).reshape(used.shape)
        variance = np.full(used.shape, powers[used].mean())
        dof = np.full(used.shape, level.residual_dof)
        for sensor in np.flatnonzero(used.any(axis=0)) if assumed.has_memory else ():
            rows = used[:, sensor]
            sizes, memory = _sizes_and_memory(errors[rows, sensor], predicted[:, sensor], rows)
            variance[:, sensor] = powers[rows, sensor].mean() * sizes**2
            own = level.residual_dof * rows.sum() / level.count
            dof[:, sensor] = max(own * (1 - memory**2) / (1 + memory**2), min(own, FEWEST_DOF))
        if level.is_unknown:
            variance[:] = np.inf
        dof = np.where(variance < stated, np.inf, dof)
        return Spread(variance=np.maximum(variance, stated) / weights**2, dof=dof)

    def _absorbed(self, span: slice) -> np.ndarray:
        root = self.propagation.root
        sums = finite_slopes(self.slopes[span, : len(root)]) @ root
        noise = sum(each.along(sums).variance for each in self.propagation.scatters)
        return noise + variances(self.propagation.from_priors, sums)


def finite_slopes(slopes: np.ndarray) -> np.ndarray:
    """Where there is no slope, the function's values nearby will show the linear error to fail."""
    return np.where(np.isfinite(slopes), slopes, 0.0)


def with_spread(errors: Errors, spread: Spread) -> Errors:
    """Of new observations, whose noise is independent of that in the fit."""
    ones = np.ones_like(errors.dof)
    own = Propagated(variance=errors.variance, dof=errors.dof, sample_size=ones)
    is_unknown = np.isinf(spread.variance)
    variance = np.where(is_unknown, 0.0, spread.variance)
    both = total([own, Propagated(variance=variance, dof=spread.dof, sample_size=ones)])
    parts = errors.variances | {"noise": errors.variances["noise"] + variance}
    undetermined = errors.undetermined | is_unknown
    own_dof = np.minimum(errors.own_dof, spread.dof)
    return errors._replace(
        variances=parts, dof=both.dof, own_dof=own_dof, undetermined=undetermined
    )


def _sizes_and_memory(
    errors: np.ndarray, predicted: np.ndarray, used: np.ndarray
) -> tuple[np.ndarray | float, float]:
    """The noise's local size at every time, if it follows the signal; and its correlation."""
    whitener, power = burg(errors[:, None], order=None), errors @ errors
    memory = errors[1:] @ errors[:-1] / power if len(whitener) > 1 and power > 0 else 0.0
    if (sizes := envelope(errors, whitener, predicted[used])) is None:
        return 1.0, memory
    order = np.argsort(levels := np.abs(predicted[used]))
    return np.interp(np.abs(predicted), levels[order], sizes[order]), memory
