"""Weight the data against priors and penalties by the information that they hold.

Least squares sees the errors e only through qᵀe, for orthonormal directions q that span the
Jacobian. Choose those in which the noise is uncorrelated, with variances v. Then the data cost

    ½ Σ (qᵀe)²/v

has the minimum of plain least squares, and for its curvature the inverse of that estimate's
covariance (Godambe's information). Whitening all of e would move the minimum instead, and lean
on the fine detail that a model gets least right. The rest of e counts with the largest v.
"""

import numpy as np

from jaxfem.fitting import tuning
from jaxfem.fitting.autoregression import SIGNIFICANT
from jaxfem.fitting.diagnostics import contradicted
from jaxfem.fitting.noise import Assumptions, NoiseModel
from jaxfem.fitting.objective import Cost, Point, rho, scales
from jaxfem.fitting.parameters import LONG_ARRAY, Packing
from jaxfem.fitting.uncertainty import Linearised, tangent_bases
from jaxfem.tracing.pytree import changed

_EM_STEPS = 40  # the iteration creeps only where the data cannot tell one memory from another
_HERMITE_POINTS = 80  # many, since a robust loss may have a kink


def weighted(cost: Cost, bases: tuple[np.ndarray, ...], noise: NoiseModel) -> Cost:
    """One member's sum of squares, with its noise and emphasis set for these `tangent_bases`."""
    axes = np.hstack([noise.principal_axes(basis) for basis in bases])
    variances = np.diag(noise.propagate(axes).covariance)
    if noise.stated:  # it stands, unless the residuals plainly exceed it
        margin = min(SIGNIFICANT * np.sqrt(2 / noise.residual_dof), 1.0)
        variances = np.where(variances > (1 + margin) * noise.stated, variances, noise.stated)
    variances = np.maximum(variances, noise.least_variance)
    largest = variances.max(initial=noise.least_variance)
    emphasis = np.zeros_like(cost.emphasis)
    emphasis[: len(variances)] = (np.sqrt(largest / variances - 1) * axes).T
    return changed(cost, noise=np.sqrt(largest), emphasis=emphasis)


def reference_cost(cost: Cost, point: Point, packing: Packing, assumed: Assumptions) -> Cost:
    """One member's cost for the reference fit, from which the noise is estimated.

    A wrong prior leaves a smooth misfit. Taken for noise with a long memory, that would discredit
    the very data that contradict the prior. So the reference drops the priors. A long array needs
    its prior or penalty, and keeps it as loose as the data ask.
    """
    long = packing.in_long_array
    if np.count_nonzero(cost.weights) <= np.count_nonzero(~long) and not assumed.variance:
        return cost  # without them, no residual would be left
    if not (cost.penalties or cost.precision[long].any()):
        return changed(cost, precision=0 * cost.precision)
    # Set free, a gain would grow without end so that the array can shrink. So drop only the
    # priors that the data would contradict if the noise were independent.
    suspect = contradicted(cost.as_least_squares(point.predicted), point, packing, noise=None)
    return changed(cost, precision=cost.precision * (long | ~suspect))


def estimate_noise(
    cost: Cost, point: Point, packing: Packing, assumed: Assumptions
) -> tuple[Cost, NoiseModel]:
    """One member's cost as a sum of squares, and the noise about its reference fit."""
    if assumed.variance:
        assumed = assumed._replace(variance=_pseudo_variance(cost, point))
    cost = cost.as_least_squares(point.predicted)
    fitted = Linearised(cost, point, packing).effective_parameters
    noise = NoiseModel(cost, point, assumed, fitted=fitted)
    flexible = cost.penalties or len(packing.start) > LONG_ARRAY
    if not (flexible and assumed.has_memory) or noise.is_unknown or noise.is_round_off:
        return cost, noise
    return _expectation_maximisation(cost, point, packing, assumed, noise)


def _expectation_maximisation(
    cost: Cost, point: Point, packing: Packing, assumed: Assumptions, noise: NoiseModel
) -> tuple[Cost, NoiseModel]:
    """The noise with the part that the fit absorbed, and the strengths that go with it.

    Many parameters take all of the slow noise for signal, and leave residuals that seem to have no
    memory. That part is put back, from the estimate's own covariance.
    """
    bases, scale = tangent_bases(cost, point, packing), scales(cost.rows(point), point, packing)
    emphasis = np.zeros((len(point.vector), len(cost.observed)))
    deviation = np.sqrt(max(noise.variance, noise.least_variance))
    trial = changed(cost, noise=deviation, emphasis=emphasis)
    # A long autoregression could follow the gap in the spectrum. The first order must bridge it.
    for order in (1, None):
        for _ in range(_EM_STEPS):
            linear = Linearised(trial, point, packing)
            fitted, absorbed = linear.effective_parameters, linear.jacobian @ linear.root
            noise = NoiseModel(cost, point, assumed, fitted=fitted, absorbed=absorbed, order=order)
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
