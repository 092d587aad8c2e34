"""Choose from the data what the user did not give: the noise, the knee, a penalty's strength.

Strengths maximise the marginal likelihood of the model linearised at the current point,
by MacKay's fixed point: the penalty should cost half a unit for each direction in which
the data, and not the penalty, decide.
"""

import numpy as np

from jaxfem.fitting.objective import KNEES, Cost, Point
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.quadratic import scales, within_priors
from jaxfem.tracing.pytree import changed

_MAD_TO_DEVIATION = 1.4826
_QUIETEST = 1e-6  # noise is taken to be at least this share of the signal
_STEPS = 200
ALIKE = 0.02  # settings this close are the same: the data fix none of them much better


def needs_tuning(cost: Cost) -> bool:
    return cost.loss != "squared" or cost.has_beliefs


def least_noise(cost: Cost) -> float:
    signal = (cost.weights * cost.observed)[cost.weights > 0]
    return _QUIETEST * np.sqrt(np.mean(signal**2)) or 1.0


def tuned(
    cost: Cost, point: Point, packing: Packing, noise_known: bool, loose: bool = False
) -> Cost:
    """The cost of one member, with better settings. For `loose`, see `refitted`."""
    scale, fitted = scales(packing, point, *cost.rows(point)), 0.0
    for _ in range(_STEPS):
        before = cost
        if not noise_known:
            noise = np.float64(max(_deviation(cost, point, fitted), least_noise(cost)))
            cost = changed(cost, noise=noise, knee=KNEES[cost.loss] * noise)
        if not (cost.has_beliefs if loose else cost.penalties):
            break
        cost, point, fitted = refitted(cost, point, packing, scale, loose)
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
    return all(
        np.allclose(getattr(first, name), getattr(second, name), rtol=tolerance, atol=0)
        for name in ("noise", "strengths", "precision")
    )


def refitted(
    cost: Cost, point: Point, packing: Packing, scale: np.ndarray, loose: bool
) -> tuple[Cost, Point, float]:
    """One step: new strengths, the linearised minimum, and how many parameters the data fix there.

    With `loose`, the data also choose the strengths that were given, and may widen the prior
    of a long array.
    """
    sizes = np.maximum(packing.sizes(point.vector), 1e-3 * scale)
    rounding = np.array([1e-3 * sizes[penalty.span].max() for penalty in cost.penalties])
    cost = changed(cost, rounding=rounding)
    rows, residuals = cost.rows(point)
    scale = within_priors(scale, cost, point)
    scale = scale / (np.abs(rows * scale).max() or 1.0)  # or the squares might underflow
    rows = rows * scale
    curvature = rows.T @ rows
    inverse = np.linalg.inv(curvature + 1e-14 * np.trace(curvature) * np.eye(len(scale)))
    step = -inverse @ (rows.T @ residuals) * scale
    moved = Point(point.vector + step, point.predicted + point.jacobian @ step, point.jacobian)

    strengths, precision = cost.strengths.copy(), cost.precision.copy()
    prior_shares = np.diag(inverse) * (precision * scale) ** 2
    fitted = len(scale) - prior_shares.sum()
    for i, penalty in enumerate(cost.penalties):
        block = cost.penalty_rows(i, point.vector)[0] * scale
        share = np.sum((block @ inverse) * block)
        fitted -= share
        if loose or np.isnan(packing.strengths[i]):
            terms = cost.roughness(i, moved.vector)[1] * penalty.differences(moved.vector) ** 2
            strengths[i] *= _growth(decided=len(block) - share, paid=strengths[i] * terms.sum())
    for span in packing.spans.values():
        if not (loose and packing.in_long_array[span].all()):
            continue
        decided = np.count_nonzero(precision[span]) - prior_shares[span].sum()
        paid = np.sum(((moved.vector - cost.mean) * precision)[span] ** 2)
        precision[span] *= np.sqrt(_growth(decided, paid))
    precision = np.minimum(precision, packing.precision)
    return changed(cost, strengths=strengths, precision=precision), moved, fitted


def _growth(decided: float, paid: float) -> float:
    """MacKay's factor on a strength: the directions that the data decide, over twice its cost."""
    # Once a belief decides everything, more of it changes nothing.
    most = 10.0 if decided > 1e-2 else 1.0
    return min(max(max(decided, 1e-2) / max(paid, 1e-300), 0.1), most)


def _deviation(cost: Cost, point: Point, fitted: float) -> float:
    errors = cost.errors(point.predicted)[cost.weights > 0]
    if cost.loss == "squared":
        return np.sqrt(np.sum(errors**2) / max(len(errors) - fitted, 1))
    return _MAD_TO_DEVIATION * np.median(np.abs(errors))
