"""Steepest descent from places that an optimiser cannot leave: next to zero, or on a bound."""

import numpy as np

from jaxfem.fitting.model import Model
from jaxfem.fitting.objective import Cost, Point, merged, scales
from jaxfem.fitting.parameters import Packing
from jaxfem.tracing.arrays import epsilon

_BACKTRACKING = 0.5 * 0.03 ** np.arange(18)  # shares of the full step, tried in turn


def off_zero(model: Model, cost: Cost, point: Point, packing: Packing) -> Point:
    """Steps are in units of a parameter's own size, so one that is far too small would stay so.

    Returns `point` itself if nothing moved.
    """
    for span in packing.spans.values():
        rows = cost.rows(point)
        scale = scales(rows, point, packing)
        effect = packing.sizes(np.linalg.norm(rows.jacobian, axis=-2)) * scale
        largest = np.maximum(effect.max(axis=-1), np.linalg.norm(rows.residuals, axis=-1))
        negligible = np.zeros(scale.shape, bool)  # an effect that a third of the digits would miss
        negligible[:, span] = effect[:, span] < epsilon() ** 0.35 * largest[:, None]
        point = downhill(model, cost, point, packing, negligible * scale, shortest=1.0)
    return point


def downhill(
    model: Model, cost: Cost, point: Point, packing: Packing, scale: np.ndarray, shortest: float
) -> Point:
    """A backtracking search in the parameters with a `scale`, by at least `shortest` times it."""
    if not scale.any():
        return point
    rows, origin, value = cost.rows(point), point.vector, cost.at(point)
    descent = -rows.gradient * scale
    descent *= np.where(descent > 0, origin < packing.upper, origin > packing.lower)
    with np.errstate(all="ignore"):  # no slope gives NaN, and a step too far may overflow
        direction = descent / np.abs(descent).max(axis=-1, keepdims=True)
        change = np.einsum("mrp,mp->mr", rows.jacobian, direction * scale)
        slope = np.sum(descent * direction, axis=-1)
        length = slope / np.sum(change**2, axis=-1)
        least_gain = 1e-4 * value / rows.residuals.shape[-1]  # a hundredth of a standard error
        searching = np.isfinite(length) & (slope * length > least_gain)
        for share in _BACKTRACKING:
            searching &= share * length > shortest
            if not searching.any():
                break
            step = np.where(searching[:, None], share * length[:, None] * direction * scale, 0.0)
            trial = model.at(packing.clip(origin + step))
            better = searching & trial.finite & (cost.at(trial) < value - least_gain / 4)
            point = merged(better, trial, point) if better.any() else point
            searching &= ~better
    return point
