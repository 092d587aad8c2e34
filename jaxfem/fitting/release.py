"""Move parameters from places that an optimiser cannot leave: next to zero, or on a bound."""

import numpy as np

from jaxfem.fitting.objective import Cost, Model, Point, merged
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.quadratic import Bounds, precision, scales

_SHARES = 0.5 * 0.03 ** np.arange(18)  # of the full step, tried in turn


def off_zero(model: Model, cost: Cost, point: Point, packing: Packing, bounds: Bounds) -> Point:
    """Steps are in units of a parameter's own size, so one that is far too small would stay so.

    Returns `point` itself if nothing moved.
    """
    for span in packing.spans.values():
        slopes, residuals = cost.rows(point)
        scale = scales(packing, point, slopes, residuals)
        effect = packing.sizes(np.linalg.norm(slopes, axis=-2)) * scale
        largest = np.maximum(effect.max(axis=-1), np.linalg.norm(residuals, axis=-1))
        chosen = np.zeros(scale.shape, bool)
        chosen[:, span] = effect[:, span] < precision() ** 0.35 * largest[:, None]
        point = _downhill(model, cost, point, chosen * scale, bounds, shortest=1.0)
    return point


def off_bounds(model: Model, cost: Cost, point: Point, scale: np.ndarray, bounds: Bounds) -> Point:
    """Let go of whatever lies on a bound and is pulled inward."""
    held = (point.vector == bounds.lower) | (point.vector == bounds.upper)
    return _downhill(model, cost, point, held * scale, bounds, shortest=1e-6)


def _downhill(
    model: Model, cost: Cost, point: Point, scale: np.ndarray, bounds: Bounds, shortest: float
) -> Point:
    """Steepest descent in the parameters with a `scale`, by at least `shortest` times it."""
    if not scale.any():
        return point
    slopes, residuals = cost.rows(point)
    pull = -np.einsum("mrp,mr->mp", slopes, residuals) * scale
    pull *= np.where(pull > 0, point.vector < bounds.upper, point.vector > bounds.lower)
    origin, value = point.vector, cost(point.vector, point.predicted)
    with np.errstate(all="ignore"):  # no pull gives NaN, and a step too far may overflow
        direction = pull / np.abs(pull).max(axis=-1, keepdims=True)
        change = np.einsum("mrp,mp->mr", slopes, direction * scale)
        slope = np.sum(pull * direction, axis=-1)
        length = slope / np.sum(change**2, axis=-1)
        slight = 1e-4 * value / residuals.shape[-1]  # a hundredth of a standard error
        waiting = np.isfinite(length) & (slope * length > slight)
        for share in _SHARES:
            waiting &= share * length > shortest
            if not waiting.any():
                break
            step = np.where(waiting[:, None], share * length[:, None] * direction * scale, 0.0)
            trial = model.at(np.clip(origin + step, bounds.lower, bounds.upper))
            better = waiting & trial.finite
            better &= cost(trial.vector, trial.predicted) < value - slight / 4
            point = merged(better, trial, point) if better.any() else point
            waiting &= ~better
    return point
