"""Gauss–Newton in a trust region, for a whole batch in step.

A model is often more nearly linear in a root or the logarithm of a positive property than in
the property itself. The last step shows which, and the next one follows that curve.
"""

from collections.abc import Callable

import numpy as np

from jaxfem.fitting.model import Model
from jaxfem.fitting.objective import UNDERFLOW, Cost, Point, merged, scales
from jaxfem.fitting.parameters import Packing
from jaxfem.tracing.arrays import epsilon

Tick = Callable[[], object]  # called after each iteration

_FIRST_RADIUS = 0.8  # less than 1, so that the first step changes no sign
_LEAST_RADIUS = 1e-10  # below it, a member has stalled
_RADIUS_SLACK, _DAMPING_STEPS = 1.01, 20  # a trust radius need be met only roughly
_TOLERANCE = 1e-3  # standard errors from the minimum
_DIGITS = 1e-5  # of a value with a wide error: steps go on to this, for as long as they gain
_POOR, _GOOD = 0.25, 0.75  # ratios of the actual to the predicted reduction
_SHRINK, _GROW = 2.5, 2  # the radius follows the step's length by these, after such a ratio
_SHORTEST = 100  # a step counts as at least the radius over this, or one could collapse it
_LEAST_POWER = 0.01  # stands for the logarithm, since 1/λ must be finite
_LONGEST_CURVE = 2  # a larger relative change goes straight: on a curve it grows exponentially


class Quadratic:
    """The cost near a point, for steps in units of `scale`. An active bound holds its parameter."""

    def __init__(self, cost: Cost, point: Point, packing: Packing) -> None:
        self.cost, self.point, rows = cost, point, cost.rows(point)
        self.scale = cost.within_priors(scales(rows, point, packing), point)
        self.rows = rows = rows._replace(jacobian=rows.jacobian * self.scale[:, None])
        gradient = rows.gradient
        at_lower = (point.vector <= packing.lower) & (gradient >= 0)
        self.free = ~(at_lower | ((point.vector >= packing.upper) & (gradient <= 0)))
        free_columns = rows.jacobian * self.free[:, None]
        left, singular, self.directions = np.linalg.svd(free_columns, full_matrices=False)
        # Along a direction that the data cannot see, a step would only follow round-off.
        resolved = singular > np.maximum(epsilon() ** 0.7 * singular[:, :1], UNDERFLOW)
        self.singular = np.where(resolved, singular, 1.0)
        self.projections = np.where(resolved, np.einsum("mrk,mr->mk", left, rows.residuals), 0.0)

    def predicted_reduction(self, step: np.ndarray) -> np.ndarray:
        change = np.einsum("mrp,mp->mr", self.rows.jacobian, step)
        return -np.sum(change * (self.rows.residuals + change / 2), axis=-1)

    def step(self, radius: np.ndarray | float) -> np.ndarray:
        """The best step no longer than `radius`, by Newton's method on the damping (Moré)."""
        damping = np.zeros((len(self.singular), 1))
        for _ in range(_DAMPING_STEPS):
            curvature = self.singular**2 + damping
            parts = self.singular * self.projections / curvature
            length = np.linalg.norm(parts, axis=-1)
            if not (too_long := length > _RADIUS_SLACK * radius).any():
                break
            rate = np.where(too_long, np.sum(parts**2 / curvature, axis=-1), 1.0)
            damping += np.where(too_long, (length / radius - 1) * length**2 / rate, 0.0)[:, None]
        return -np.einsum("mkp,mk->mp", self.directions, parts) * self.free

    def has_converged(self, tolerance: float) -> np.ndarray:
        """Whether the minimum is within `tolerance` standard errors, or within round-off."""
        cost = self.cost
        variance = np.sum(self.rows.residuals**2, axis=-1) / np.sum(cost.weights > 0, axis=-1)
        # An emphasis comes with a cost in standard errors, however small the other residuals are.
        variance = np.where(cost.emphasis.any(axis=(-1, -2)), np.maximum(variance, 1.0), variance)
        power = np.sum((cost.weights * self.point.predicted) ** 2, axis=-1) / cost.noise**2
        squared_decrement = np.sum(self.projections**2, axis=-1)
        return squared_decrement <= tolerance**2 * variance + epsilon() ** 1.5 * power


def trust_region(
    model: Model, cost: Cost, point: Point, packing: Packing, iterations: int, tick: Tick
) -> Point:
    mean_size = len(packing.start) / len(packing.spans)
    radius = np.full(len(point.vector), _FIRST_RADIUS * np.sqrt(mean_size))
    value, positive = cost.at(point), packing.lower >= 0
    powers = np.where(positive, 0.5, 1.0)  # midway, until a step has shown more
    better = np.ones(len(value), bool)
    for _ in range(iterations):
        local = Quadratic(cost, point, packing)
        polishing = better & (np.linalg.norm(local.step(np.inf), axis=-1) > _DIGITS)
        polishing &= ~local.has_converged(_DIGITS)
        moving = (polishing | ~local.has_converged(_TOLERANCE)) & (radius > _LEAST_RADIUS)
        if not moving.any():
            break
        step = local.step(radius)
        target = _along_curves(point.vector, step * local.scale, powers)
        vectors = packing.clip(target)
        step = np.where(vectors == target, step, (vectors - point.vector) / local.scale)
        trial = model.at(np.where(moving[:, None], vectors, point.vector))
        with np.errstate(all="ignore"):  # a step too far may overflow, and is then refused
            new = np.where(trial.finite, cost.at(trial), np.inf)
            better = moving & (new < value)
            ratio = np.where(better, (value - new) / np.abs(local.predicted_reduction(step)), 0.0)
        length = np.linalg.norm(step, axis=-1)
        smaller = np.maximum(length, radius / _SHORTEST) / _SHRINK
        larger = np.maximum(radius, _GROW * length)
        radius = np.select([moving & (ratio < _POOR), ratio > _GOOD], [smaller, larger], radius)
        powers = np.where(positive, _powers(point, trial), 1.0)
        point, value = merged(better, trial, point), np.where(better, new, value)
        tick()
    return point


def _powers(old: Point, new: Point) -> np.ndarray:
    """For each parameter p, the λ from 0 to 1 for which the model is most nearly linear in p^λ."""
    before, after = (np.einsum("mrp,mrp->mp", at.jacobian, at.jacobian) for at in (old, new))
    with np.errstate(all="ignore"):
        powers = 1 + np.log(after / before) / 2 / np.log(new.vector / old.vector)
    return np.where(np.isfinite(powers), np.clip(powers, _LEAST_POWER, 1), 1.0)


def _along_curves(vector: np.ndarray, change: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """`vector + change` to first order, on a line that is straight in p^λ."""
    with np.errstate(all="ignore"):
        relative = change / vector
        curved = vector * np.maximum(1 + powers * relative, 0) ** (1 / powers)
    return np.where((powers < 1) & (np.abs(relative) < _LONGEST_CURVE), curved, vector + change)
