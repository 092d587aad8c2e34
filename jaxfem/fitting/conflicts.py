"""Tell when the data contradict a prior, or the strength that was given to a penalty."""

import numpy as np
from scipy import special

from jaxfem.fitting.linearised import Linearised
from jaxfem.fitting.objective import Cost, Point
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.quadratic import precision
from jaxfem.fitting.scatter import Scatter, diluted
from jaxfem.tracing.pytree import changed

_FALSE_ALARMS = 1e-3  # the share of sound fits that may be told of a conflict with a prior
# Under a long memory Student's t would excuse nearly anything. So a gap of more than this many
# standard errors is told at ten times that risk.
_GLARING = 5.0
_AS_EXACT = 100.0  # times surer than the data: a narrower prior adds only round-off to the test
_MISFIT = 2.0  # times the noise: a penalty may smooth more than the data ask, but not this much


def conflicts(cost: Cost, point: Point, packing: Packing, scatter: Scatter) -> list[str]:
    """The warnings for one member, whose cost is weighed by `scatter`."""
    if scatter.is_unknown:
        return []
    if (chosen := contradicted(cost, point, packing, scatter)).any():
        return [
            f"The data conflict with the prior of {packing.named(chosen)}, so the values and "
            "errors are not reliable. Check the prior's mean and units, or widen it. If it is "
            "right, the model is missing something."
        ]
    power = np.sum(cost.errors(point.predicted) ** 2) / scatter.count
    if power <= _MISFIT**2 * max(scatter.power, scatter.least):
        return []
    return [
        f"The data conflict with the strength of the penalty on {penalty.name}: the misfit is "
        f"over {_MISFIT:g} times the noise, so the errors are too small. Lower the strength, or "
        "leave it out to have it chosen."
        for penalty, strength in zip(packing.penalties, packing.strengths, strict=True)
        if not np.isnan(strength)
    ]


def contradicted(
    cost: Cost, point: Point, packing: Packing, scatter: Scatter | None = None
) -> np.ndarray:
    """The values whose priors the data contradict. With no `scatter`, the cost's noise is exact.

    What is believed of a long array is no witness against other priors: it favours whatever
    lets the array shrink, such as a higher gain.
    """
    found = np.zeros(len(point.vector), bool)
    for group in (packing.in_long_array, ~packing.in_long_array):
        if cost.precision[group].any():
            alone = changed(cost, precision=cost.precision * group, penalties=())
            gaps, freedoms = _gaps(alone, point, packing, scatter)
            chances = 2 * special.stdtr(np.minimum(freedoms, 1e9), -gaps)
            risk = _FALSE_ALARMS / np.count_nonzero(cost.precision)
            found |= chances < np.where(gaps > _GLARING, 10 * risk, risk)
    return found


def _gaps(
    cost: Cost, point: Point, packing: Packing, scatter: Scatter | None
) -> tuple[np.ndarray, np.ndarray | float]:
    """Student's t for the gap between the data and each prior, and its degrees of freedom.

    If the data decide a share γ of a value, its estimate scatters about the prior's mean with
    γ times the prior's variance. The estimate is taken one step on, where no bound holds it.
    """
    sharpness = np.linalg.norm(Linearised(cost, point, packing).data, axis=0)
    cost = changed(cost, precision=np.minimum(cost.precision, _AS_EXACT * sharpness))
    linear = Linearised(cost, point, packing)
    rows, residuals = cost.rows(point)
    offset = point.vector - cost.mean - linear.covariance @ (rows.T @ residuals)
    share = np.sum(linear.influence * linear.slopes, axis=0)
    round_off = precision() ** 0.75 * np.maximum(np.diag(linear.covariance) * sharpness**2, 1)
    tested = (cost.precision > 0) & (share > round_off) & ~linear.undetermined
    gaps = np.abs(offset) * cost.precision / np.sqrt(np.where(tested, share, np.inf))
    freedoms = diluted(scatter.along(linear.influence).freedoms, 1 - share) if scatter else np.inf
    return gaps, freedoms
