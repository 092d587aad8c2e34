"""Choose from the data what the user did not give: the noise, the knee, a penalty's strength.

Strengths maximise the evidence (the marginal likelihood) of the model linearised at the current
point, by MacKay's fixed point: the penalty should cost half a unit for each direction in which
the data, and not the penalty, decide.
"""

from typing import NamedTuple

import numpy as np

from jaxfem.fitting.objective import KNEES, Cost, Point, scales
from jaxfem.fitting.parameters import Packing
from jaxfem.tracing.pytree import changed

_MAD_TO_DEVIATION = 1.4826
_QUIETEST = 1e-6  # noise is taken to be at least this share of the signal
_ALIKE = 0.02  # settings this close are the same: the data fix none of them much better
_TOLERANCE, _STEPS = 1e-3, 200  # of the fixed point, whose steps run no model and so are cheap
_ROUNDING = 1e-3  # of an array's size: total variation is rounded off for jumps below it
_RIDGE = 1e-14  # of the trace, so that the curvature has an inverse
_FEWEST_DECIDED = 1e-2  # directions: once a penalty decides all, more of it changes nothing
_LEAST_FACTOR, _MOST_FACTOR = 0.1, 10.0  # on a strength in one step, which rests on the last


def least_noise(cost: Cost) -> float:
    data = (cost.weights * cost.observed)[cost.weights > 0]
    return _QUIETEST * np.sqrt(np.mean(data**2)) or 1.0


def tuned(cost: Cost, point: Point, packing: Packing, *, keep_noise: bool, tune_all: bool) -> Cost:
    """The cost of one member, with better settings. For `tune_all`, see `evidence_step`."""
    scale, fitted = scales(cost.rows(point), point, packing), 0.0
    for _ in range(_STEPS):
        before = cost
        if not keep_noise:
            noise = np.float64(deviation(cost, point, fitted))
            cost = changed(cost, noise=noise, knee=KNEES[cost.loss] * noise)
        if not (cost.is_regularised if tune_all else cost.penalties):
            break
        update = evidence_step(cost, point, packing, scale, tune_all=tune_all)
        cost, point, fitted = update.cost, update.point, update.fitted
        if is_alike(before, cost, _TOLERANCE):
            break
    return cost


def first_strengths(cost: Cost, point: Point, packing: Packing) -> np.ndarray:
    """Where none is given, one that makes the penalty as stiff as the data.

    The `cost` has a noise and strengths of 1.
    """
    data = np.sum((cost.weights[..., None] * point.jacobian) ** 2, axis=-2)
    ratios = np.empty_like(cost.strengths)
    for i, penalty in enumerate(cost.penalties):
        curvature = np.sum(cost.penalty_rows(i, point.vector).jacobian ** 2, (-1, -2))
        ratios[:, i] = data[:, penalty.span].sum(-1) / curvature
    given = packing.strengths
    return np.where(np.isnan(given), np.where(ratios > 0, ratios, 1.0), given)


def is_alike(first: Cost, second: Cost, tolerance: float = _ALIKE) -> bool:
    names = "noise", "strengths", "precision", "weights"
    pairs = ((getattr(first, name), getattr(second, name)) for name in names)
    return all(a is b or np.allclose(a, b, rtol=tolerance, atol=0) for a, b in pairs)


class Update(NamedTuple):
    cost: Cost
    point: Point  # the minimum of the linearised model
    fitted: float  # the effective number of parameters there


def evidence_step(
    cost: Cost, point: Point, packing: Packing, scale: np.ndarray, *, tune_all: bool
) -> Update:
    """With `tune_all`, given strengths change too, and the prior of a long array may widen."""
    sizes = np.maximum(packing.sizes(point.vector), _ROUNDING * scale)  # never zero
    rounding = np.array([_ROUNDING * sizes[penalty.span].max() for penalty in cost.penalties])
    cost = changed(cost, rounding=rounding)
    rows, scale = cost.rows(point), cost.within_priors(scale, point)
    scale = scale / (np.abs(rows.jacobian * scale).max() or 1.0)  # or the squares might underflow
    jacobian = rows.jacobian * scale
    curvature = jacobian.T @ jacobian
    inverse = np.linalg.inv(curvature + _RIDGE * np.trace(curvature) * np.eye(len(scale)))
    step = -inverse @ (jacobian.T @ rows.residuals) * scale
    vector, predicted = point.vector + step, point.predicted + point.jacobian @ step

    strengths, precision = cost.strengths.copy(), cost.precision.copy()
    prior_shares = np.diag(inverse) * (precision * scale) ** 2
    fitted = len(scale) - prior_shares.sum()
    for i, penalty in enumerate(cost.penalties):
        block = cost.penalty_rows(i, point.vector).jacobian * scale
        share = np.sum((block @ inverse) * block)
        fitted -= share
        if tune_all or np.isnan(packing.strengths[i]):
            terms = cost.roughness(i, vector).weight * penalty.differences(vector) ** 2
            strengths[i] *= mackay_factor(len(block) - share, strengths[i] * terms.sum())
    for span in packing.spans.values():
        if tune_all and packing.in_long_array[span].all():
            decided = np.count_nonzero(precision[span]) - prior_shares[span].sum()
            chi_square = np.sum(((vector - cost.mean) * precision)[span] ** 2)
            precision[span] *= np.sqrt(mackay_factor(decided, chi_square))
    cost = changed(cost, strengths=strengths, precision=np.minimum(precision, packing.precision))
    point = changed(point, vector=vector, predicted=predicted)
    return Update(cost=cost, point=point, fitted=fitted)


def mackay_factor(decided: float, chi_square: float) -> float:
    """On a strength: the directions that the data decide, over twice the penalty's cost."""
    factor = max(decided, _FEWEST_DECIDED) / max(chi_square, 1e-300)
    return min(max(factor, _LEAST_FACTOR), _MOST_FACTOR if decided > _FEWEST_DECIDED else 1.0)


def deviation(cost: Cost, point: Point, fitted: float) -> float:
    """Of the weighted errors, taken to be independent."""
    errors = cost.errors(point.predicted)[cost.weights > 0]
    if cost.loss == "squared":
        size = np.sqrt(np.sum(errors**2) / max(len(errors) - fitted, 1))
    else:
        size = _MAD_TO_DEVIATION * np.median(np.abs(errors))
    return max(size, least_noise(cost))
