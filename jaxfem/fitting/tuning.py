"""Choose from the data what the user did not give: the noise, the knee, a penalty's strength.

Strengths maximise the marginal likelihood of the model linearised at the current point,
by MacKay's fixed point: the penalty should cost half a unit for each direction in which
the data, and not the penalty, decide.
"""

import numpy as np

from jaxfem.fitting.objective import KNEES, Cost, Point
from jaxfem.fitting.parameters import Packing
from jaxfem.tracing.pytree import changed

_MAD_TO_DEVIATION = 1.4826
_QUIETEST = 1e-6  # noise is taken to be at least this share of the signal


def needs_tuning(cost: Cost) -> bool:
    return cost.loss != "squared" or bool(cost.penalties) or bool(np.any(cost.precision))


def tuned(cost: Cost, point: Point, packing: Packing, scale: np.ndarray, noise_known: bool) -> Cost:
    """The cost of one member, with better settings."""
    used, free = cost.weights > 0, np.isnan(packing.strengths)
    floor = _QUIETEST * np.sqrt(np.mean((cost.weights * cost.observed)[used] ** 2)) or 1.0
    fitted = 0.0
    for _ in range(200 if cost.penalties else 1):
        errors = (cost.misfit(point.predicted) * cost.knee)[used]
        if cost.loss == "squared":
            deviation = np.sqrt(np.sum(errors**2) / max(len(errors) - fitted, 1))
        else:
            deviation = _MAD_TO_DEVIATION * np.median(np.abs(errors))
        noise = np.float64(1.0 if noise_known else max(deviation, floor))
        sizes = np.maximum(packing.sizes(point.vector), 1e-3 * scale)
        rounding = np.array([1e-3 * sizes[penalty.span].max() for penalty in cost.penalties])
        before = cost
        cost = changed(cost, noise=noise, knee=KNEES[cost.loss] * noise, rounding=rounding)
        if not cost.penalties:
            break
        point, fitted, strengths = _refitted(cost, point, scale)
        cost = changed(cost, strengths=np.where(free, strengths, cost.strengths))
        if is_alike(before, cost, 1e-3):
            break
    return cost


def first_strengths(cost: Cost, point: Point, packing: Packing) -> np.ndarray:
    """Where none is given, one that makes the penalty as stiff as the data."""
    unit = changed(cost, strengths=np.ones_like(cost.strengths))
    data = (
        np.sum((cost.weights[..., None] * point.jacobian) ** 2, axis=-2)
        / cost.noise[..., None] ** 2
    )
    even = [
        data[..., penalty.span].sum(-1)
        / np.sum(unit.penalty_rows(i, point.vector)[0] ** 2, (-1, -2))
        for i, penalty in enumerate(cost.penalties)
    ]
    balanced = np.array(even).T.reshape(cost.strengths.shape)
    return np.where(
        np.isnan(packing.strengths), np.where(balanced > 0, balanced, 1.0), packing.strengths
    )


def is_alike(first: Cost, second: Cost, tolerance: float) -> bool:
    pairs = (first.noise, second.noise), (first.strengths, second.strengths)
    return all(np.allclose(a, b, rtol=tolerance, atol=0) for a, b in pairs)


def _refitted(cost: Cost, point: Point, scale: np.ndarray) -> tuple[Point, float, np.ndarray]:
    """The linearised minimum, how many parameters the data fix there, and new strengths."""
    rows, residuals = cost.rows(point)
    rows = rows * scale
    curvature = rows.T @ rows
    inverse = np.linalg.inv(curvature + 1e-14 * np.trace(curvature) * np.eye(len(scale)))
    step = -inverse @ (rows.T @ residuals) * scale
    moved = Point(point.vector + step, point.predicted + point.jacobian @ step, point.jacobian)

    def share(block: np.ndarray) -> float:
        return float(np.sum((block @ inverse) * block))

    strengths = []
    for i, penalty in enumerate(cost.penalties):
        block = cost.penalty_rows(i, point.vector)[0] * scale
        decided = len(block) - share(block)
        paid = np.sum(cost.roughness(i, moved.vector)[1] * penalty.differences(moved.vector) ** 2)
        # Once the penalty decides everything, more of it changes nothing.
        limits = cost.strengths[i] * np.array([0.1, 10.0 if decided > 1e-2 else 1.0])
        strengths.append(np.clip(max(decided, 1e-2) / max(paid, 1e-300), *limits))
    beliefs = sum(share(block * scale) for block, _ in cost.belief_rows(point.vector))
    return moved, len(scale) - beliefs, np.array(strengths)
