"""Gauss–Newton in a trust region, for a whole batch in step."""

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
    for _ in range(iterations):
        local = Quadratic(cost, point, packing, bounds)
        scale = local.scale
        moving = ~local.is_settled(cost, point, _CLOSENESS) & (radius > 1e-10)
        if not moving.any():
            break
        vectors = np.clip(point.vector + local.step(radius) * scale, bounds.lower, bounds.upper)
        step = (vectors - point.vector) / scale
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
        point, value = merged(better, trial, point), np.where(better, new, value)
        tick()
    return point
