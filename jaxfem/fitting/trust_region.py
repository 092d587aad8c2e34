"""Gauss–Newton in a trust region, for a whole batch in step.

A model is often more nearly linear in a root or the logarithm of a positive property than in
the property itself. The last step shows which, and the next one follows that curve.
"""

from collections.abc import Callable

import numpy as np

from jaxfem.fitting.objective import Cost, Model, Point, merged
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.quadratic import Bounds, Quadratic

_FIRST_RADIUS = 0.8  # less than 1, so that the first step changes no sign
_CLOSENESS = 1e-3  # standard errors from the minimum


def trust_region(
    model: Model,
    cost: Cost,
    point: Point,
    packing: Packing,
    bounds: Bounds,
    iterations: int,
    tick: Callable[[], object],
) -> Point:
    radius = np.full(
        len(point.vector), _FIRST_RADIUS * np.sqrt(len(packing.start) / len(packing.spans))
    )
    value = cost(point.vector, point.predicted)
    positive = bounds.lower >= 0
    powers = np.where(positive, 0.5, 1.0)  # midway, until a step has shown more
    for _ in range(iterations):
        local = Quadratic(cost, point, packing, bounds)
        scale = local.scale
        moving = ~local.is_settled(cost, point, _CLOSENESS) & (radius > 1e-10)
        if not moving.any():
            break
        step = local.step(radius)
        aim = _along_curves(point.vector, step * scale, powers)
        vectors = np.clip(aim, bounds.lower, bounds.upper)
        step = np.where(vectors == aim, step, (vectors - point.vector) / scale)
        trial = model.at(np.where(moving[:, None], vectors, point.vector))
        with np.errstate(all="ignore"):  # a step too far may overflow, and is then refused
            new = np.where(trial.finite, cost(trial.vector, trial.predicted), np.inf)
            better = moving & (new < value)
            quality = np.where(better, (value - new) / np.abs(local.gain(step)), 0.0)
        length = np.linalg.norm(step, axis=-1)
        radius = np.select(
            [~moving, quality < 0.25, quality > 0.75],
            [radius, np.maximum(length, radius / 100) / 2.5, np.maximum(radius, 2 * length)],
            radius,
        )
        powers = np.where(positive, _powers(point, trial), 1.0)
        point, value = merged(better, trial, point), np.where(better, new, value)
        tick()
    return point


def _powers(one: Point, other: Point) -> np.ndarray:
    """For each parameter p, the λ from 0 to 1 for which the model is most nearly linear in p^λ."""
    slopes = [np.einsum("mrp,mrp->mp", each.jacobian, each.jacobian) for each in (one, other)]
    with np.errstate(all="ignore"):
        powers = 1 + np.log(slopes[1] / slopes[0]) / 2 / np.log(other.vector / one.vector)
    return np.where(np.isfinite(powers), np.clip(powers, 0.01, 1), 1.0)


def _along_curves(vector: np.ndarray, change: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """`vector + change` to first order, on a line that is straight in p^λ."""
    with np.errstate(all="ignore"):
        share = change / vector
        curved = vector * np.maximum(1 + powers * share, 0) ** (1 / powers)
    return np.where((powers < 1) & (np.abs(share) < 2), curved, vector + change)
