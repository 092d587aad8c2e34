"""Read the noise from a reference fit, which no prior or penalty holds back.

A wrong belief leaves a smooth misfit. Taken for noise with a long memory, that would discredit
the very data that contradict the belief. So the reference drops the priors. A long array needs
its prior or penalty, and keeps it as loose as the data ask.

Many parameters take all of the slow noise for signal, and leave residuals that seem to have no
memory. Expectation–maximisation puts that part back, from the estimate's own covariance.
"""

import numpy as np

from jaxfem.fitting import tuning
from jaxfem.fitting.conflicts import contradicted
from jaxfem.fitting.linearised import Linearised
from jaxfem.fitting.objective import Cost, Point, loss_shape
from jaxfem.fitting.parameters import FEW, Packing
from jaxfem.fitting.quadratic import scales
from jaxfem.fitting.scatter import Assumed, Scatter
from jaxfem.fitting.weighing import directions, weighed
from jaxfem.tracing.pytree import changed

_STEPS = 40  # the iteration creeps only where the data cannot tell one memory from another


def loosened(cost: Cost, point: Point, packing: Packing, assumed: Assumed) -> Cost:
    """One member's cost, with only the priors that the reference needs."""
    long = packing.in_long_array
    if np.count_nonzero(cost.weights) <= np.count_nonzero(~long) and not assumed.known:
        return cost  # without them, no residual would be left
    if not (cost.penalties or cost.precision[long].any()):
        return changed(cost, precision=0 * cost.precision)
    # Set free, a gain would grow without end so that the array can shrink. So drop only the
    # priors that the data would contradict if the noise were independent.
    suspect = contradicted(cost.squared(point.predicted), point, packing) & ~long
    return changed(cost, precision=cost.precision * ~suspect)


def read_noise(
    cost: Cost, point: Point, packing: Packing, assumed: Assumed
) -> tuple[Cost, Scatter]:
    """One member's cost as a sum of squares, and the noise about its reference fit."""
    stated = _stated_variance(cost, point) if assumed.known else 0.0
    cost = cost.squared(point.predicted)
    linear = Linearised(cost, point, packing)
    scatter = Scatter(cost, point, assumed, fitted=linear.fitted, stated=stated)
    flexible = cost.penalties or len(packing.start) > FEW
    if not (flexible and assumed.has_memory) or scatter.is_unknown or scatter.is_round_off:
        return cost, scatter
    return _restored(cost, point, packing, assumed, scatter)


def _restored(
    cost: Cost, point: Point, packing: Packing, assumed: Assumed, scatter: Scatter
) -> tuple[Cost, Scatter]:
    """The noise with the part that the fit absorbed, and the strengths that go with it."""
    bases, scale = directions(cost, point, packing), scales(packing, point, *cost.rows(point))
    emphasis = np.zeros((len(point.vector), len(cost.observed)))
    noise = np.sqrt(max(scatter.power, scatter.least))
    trial = changed(cost, noise=noise, emphasis=emphasis)
    linear = Linearised(trial, point, packing)
    # A long autoregression could follow the gap in the spectrum. The first order must bridge it.
    for order in (1, None):
        for _ in range(_STEPS):
            scatter = Scatter(
                cost,
                point,
                assumed,
                fitted=linear.fitted,
                stated=scatter.stated,
                absorbed=linear.slopes @ linear.root,
                order=order,
            )
            before, trial = trial, weighed(trial, bases, scatter)
            if trial.has_beliefs:
                trial, point, _ = tuning.refitted(trial, point, packing, scale, loose=True)
            linear = Linearised(trial, point, packing)
            if tuning.is_alike(before, trial, tuning.ALIKE):
                break
    return changed(cost, strengths=trial.strengths), scatter


def _stated_variance(cost: Cost, point: Point) -> float:
    """Of the pseudo-observations, under normal noise of the stated size."""
    z, weights = np.polynomial.hermite_e.hermegauss(80)
    pulls = z * loss_shape(cost.loss, z / cost.knee).weight
    return float(weights @ pulls**2 / weights.sum()) / cost.firmness(point.predicted) ** 2
