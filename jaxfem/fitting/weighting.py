"""Weight the data against priors and penalties by the information that they hold.

Least squares sees the errors e only through qᵀe, for orthonormal directions q that span the
Jacobian. Choose those in which the noise is uncorrelated, with variances v. Then the data cost

    ½ Σ (qᵀe)²/v

has the minimum of plain least squares, and for its curvature the inverse of that estimate's
covariance (Godambe's information). Whitening all of e would move the minimum instead, and lean
on the fine detail that a model gets least right. The rest of e counts with the largest v.

In a joint fit each record has its own q and v. That combines what the records say alone in the best
way, so one with a long memory counts for less than its length suggests.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from jaxfem.fitting import tuning
from jaxfem.fitting.autoregression import SIGNIFICANT
from jaxfem.fitting.diagnostics import contradicted
from jaxfem.fitting.noise import NoiseModel, RecordNoise
from jaxfem.fitting.objective import Cost, Point, of_record, rho, scales
from jaxfem.fitting.observations import Assumptions
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.uncertainty import Linearised, tangent_bases
from jaxfem.tracing.pytree import changed

_EM_STEPS = 40  # the iteration creeps only where the data cannot tell one memory from another
_HERMITE_POINTS = 80  # many, since a robust loss may have a kink


Bases = list[tuple[np.ndarray, np.ndarray]]  # the `tangent_bases` of each record


def record_bases(cost: Cost, point: Point, packing: Packing, noise: NoiseModel) -> Bases:
    return [tangent_bases(*of_record(cost, point, each.span), packing) for each in noise.assumed]


def weighted(cost: Cost, bases: Bases, noise: NoiseModel) -> Cost:
    """One member's sum of squares, with its noise and emphasis set for these bases."""
    principal = [_axes_and_variances(*pair) for pair in zip(noise.records, bases, strict=True)]
    axes, variances = zip(*principal, strict=True)
    every, least = np.concatenate(variances), min(each.least_variance for each in noise.records)
    largest = every.max(initial=least)
    emphasis = np.zeros((max(len(every), len(cost.emphasis)), len(cost.observed)))
    emphasis[: len(every)] = (np.sqrt(largest / every - 1) * linalg.block_diag(*axes)).T
    return changed(cost, noise=np.sqrt(largest), emphasis=emphasis)


def weighted_apart(cost: Cost, point: Point, packing: Packing, noise: NoiseModel) -> Cost:
    """The same near `point`; but the rest of e counts with the largest v of its own record.

    That holds further away. It changes the weights, so the `noise` no longer describes its errors.
    """
    weights, emphases = cost.weights.copy(), []
    for record in noise.records:
        own, at = of_record(cost, point, record.assumed.span)
        axes, variances = _axes_and_variances(record, tangent_bases(own, at, packing))
        largest = variances.max(initial=0.0) or record.floored_variance
        weights[record.assumed.span] /= np.sqrt(largest)
        emphases.append((np.sqrt(largest / variances - 1) * axes).T)
    emphasis = linalg.block_diag(*emphases)
    return changed(cost, weights=weights, noise=np.float64(1.0), emphasis=emphasis)


def _axes_and_variances(
    noise: RecordNoise, bases: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, np.ndarray]:
    axes = np.hstack([noise.principal_axes(basis) for basis in bases])
    variances, stated = noise.propagate(axes).variance, noise.level.stated
    if stated:  # it stands, unless the residuals plainly exceed it
        margin = min(SIGNIFICANT * np.sqrt(2 / noise.level.residual_dof), 1.0)
        variances = np.where(variances > (1 + margin) * stated, variances, stated)
    return axes, np.maximum(variances, noise.least_variance)


def levelled(
    cost: Cost, point: Point, assumed: Sequence[Assumptions], leverage: np.ndarray
) -> Cost:
    """One member's cost, with each record that has no sigma in units of its own scatter."""
    weights = cost.weights.copy()
    for record in assumed:
        if not record.variance:
            fitted = leverage[record.span].sum()
            weights[record.span] /= tuning.deviation(*of_record(cost, point, record.span), fitted)
    return changed(cost, weights=weights)


def reference_cost(
    cost: Cost, point: Point, packing: Packing, assumed: Sequence[Assumptions]
) -> Cost:
    """One member's cost for the reference fit, from which the noise is estimated.

    A wrong prior leaves a smooth misfit. Taken for noise with a long memory, that would discredit
    the very data that contradict the prior. So the reference drops the priors. A long array needs
    its prior or penalty, and keeps it as loose as the data ask.
    """
    long, is_stated = packing.in_long_array, all(record.variance for record in assumed)
    if np.count_nonzero(cost.weights) <= np.count_nonzero(~long) and not is_stated:
        return cost  # without them, no residual would be left
    if not (cost.penalties or cost.precision[long].any()):
        return changed(cost, precision=0 * cost.precision)
    # Set free, a gain would grow without end so that the array can shrink. So drop only the
    # priors that the data would contradict if the noise were independent.
    squares, no_inputs = cost.as_least_squares(point.predicted), np.zeros((len(cost.weights), 0))
    suspect = contradicted(squares, point, packing, noise=None, input_effects=no_inputs)
    return changed(cost, precision=cost.precision * (long | ~suspect))


def estimate_noise(
    cost: Cost, point: Point, packing: Packing, assumed: Sequence[Assumptions]
) -> tuple[Cost, NoiseModel]:
    """One member's cost as a sum of squares, and the noise about its reference fit."""
    if any(record.variance for record in assumed):
        pseudo = _pseudo_variance(cost, point)
        assumed = [record._replace(variance=pseudo * record.variance) for record in assumed]
    cost = cost.as_least_squares(point.predicted)
    noise = NoiseModel(cost, point, assumed, leverage=Linearised(cost, point, packing).leverage)
    has_memory = any(record.has_memory for record in assumed)
    if not (packing.is_flexible and has_memory) or noise.is_unknown or noise.is_round_off:
        return cost, noise
    return _expectation_maximisation(cost, point, packing, noise)


def _expectation_maximisation(
    cost: Cost, point: Point, packing: Packing, noise: NoiseModel
) -> tuple[Cost, NoiseModel]:
    """The noise with the part that the fit absorbed, and the strengths that go with it.

    Many parameters take all of the slow noise for signal, and leave residuals that seem to have no
    memory. That part is put back, from the estimate's own covariance.
    """
    bases = record_bases(cost, point, packing, noise)
    scale, emphasis = scales(cost.rows(point), point, packing), np.zeros((0, len(cost.observed)))
    deviation = np.sqrt(max(record.floored_variance for record in noise.records))
    trial = changed(cost, noise=deviation, emphasis=emphasis)
    # A long autoregression could follow the gap in the spectrum. The first order must bridge it.
    for order in (1, None):
        for _ in range(_EM_STEPS):
            linear = Linearised(trial, point, packing)
            absorbed = linear.jacobian @ linear.root
            noise = NoiseModel(
                cost, point, noise.assumed, leverage=linear.leverage, absorbed=absorbed, order=order
            )
            before, trial = trial, weighted(trial, bases, noise)
            if trial.is_regularised:
                update = tuning.evidence_step(trial, point, packing, scale, tune_all=True)
                trial, point = update.cost, update.point
            if tuning.is_alike(before, trial):
                break
    return changed(cost, strengths=trial.strengths), noise


def _pseudo_variance(cost: Cost, point: Point) -> float:
    """Of the pseudo-observations, under normal noise of the stated size."""
    z, weights = np.polynomial.hermite_e.hermegauss(_HERMITE_POINTS)
    psi = z * rho(cost.loss, z / cost.knee).weight
    return float(weights @ psi**2 / weights.sum()) / cost.mean_curvature(point.predicted) ** 2
