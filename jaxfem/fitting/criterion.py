"""Akaike's criterion, 2k − 2 log L, with the Gaussian likelihood L of the residuals.

Noise with a memory is an autoregression for each sensor, whose innovations may be correlated
between sensors. k counts the noise's own parameters, and the model's by their effective number.
A robust loss ρ stands for the density exp(−ρ) in place of the Gaussian.
"""

from collections.abc import Sequence

import numpy as np

from jaxfem.fitting.autoregression import burg
from jaxfem.fitting.objective import KNEES, Cost, Point, of_record, rho
from jaxfem.fitting.observations import Assumptions
from jaxfem.tracing.arrays import epsilon

_SCALE_STEPS = 200  # of a fixed point that starts from the outliers' size, and shrinks by a factor
_REACH = 100  # scales, beyond which even the Cauchy loss leaves no area


def akaike(cost: Cost, point: Point, assumed: Sequence[Assumptions], fitted: float) -> float:
    """For one member, whose weights are those that were given."""
    return 2 * fitted + sum(_record(*of_record(cost, point, each.span), each) for each in assumed)


def _record(cost: Cost, point: Point, assumed: Assumptions) -> float:
    errors, used = cost.errors(point.predicted), cost.weights > 0
    to_units = -2 * np.log(cost.weights[used]).sum()  # so that other weights can be compared
    # Below the round-off of the data, a closer fit is no better.
    least = epsilon() ** 2 * np.mean((cost.weights * cost.observed)[used] ** 2) or epsilon() ** 4
    to_density = 0.0
    if cost.loss != "squared":
        errors, to_density = _as_gaussian(errors, used, cost.loss, least)
    if assumed.has_memory:
        shape = assumed.times, -1
        criterion = _with_memory(errors.reshape(shape), used.reshape(shape), least)
    else:
        criterion = _independent(errors[used], assumed.variance * (cost.loss == "squared"), least)
    return to_units + to_density + criterion


def _independent(errors: np.ndarray, stated: float, least: float) -> float:
    count, power = len(errors), errors @ errors
    estimated = _white(power, count, max(power / count, least)) + 2
    if not stated:
        return estimated
    known = _white(power, count, stated)  # it stands, unless the residuals exceed it
    return min(known, estimated) if power > count * stated else known


def _as_gaussian(
    errors: np.ndarray, used: np.ndarray, loss: str, least: float
) -> tuple[np.ndarray, float]:
    """Errors whose squares are 2ρ; and what their Gaussian −2 log L lacks of the loss's own.

    The scale is the likeliest one. The fit's knee rests on a median, whose jitter from one model to
    the next would outweigh a parameter.
    """
    knee, count, variance = KNEES[loss], used.sum(), max(np.mean(errors[used] ** 2), least)
    for _ in range(_SCALE_STEPS):
        weights = rho(loss, errors / (knee * np.sqrt(variance))).weight
        variance = max(weights @ errors**2 / count, least)
    squares = 2 * knee**2 * rho(loss, errors / (knee * np.sqrt(variance))).value
    z = np.linspace(-_REACH, _REACH, 100 * _REACH)
    area = np.trapezoid(np.exp(-(knee**2) * rho(loss, z / knee).value), z)
    own, power = squares.sum() + count * np.log(area**2 * variance), variance * squares.sum()
    gaussian = _white(power, count, max(power / count, least))
    return np.sign(errors) * np.sqrt(variance * squares), own - gaussian


def _white(power: float, count: int, variance: float) -> float:
    """−2 log L of independent errors whose squares add up to `power`."""
    return count * np.log(2 * np.pi * variance) + power / variance


def _with_memory(errors: np.ndarray, used: np.ndarray, least: float) -> float:
    criterion, standard = 0.0, np.zeros(errors.shape)
    sensors = np.flatnonzero(used.any(axis=0))
    for sensor in sensors:
        series = errors[used[:, sensor], sensor]
        whitener = burg(series[:, None], order=None)
        fresh, widths = innovations(series, whitener)
        variance = max(fresh @ fresh / len(fresh), least)
        criterion += _white(fresh @ fresh, len(fresh), variance) + 2 * np.log(widths).sum()
        criterion += 2 * len(whitener)  # its coefficients and its variance
        standard[used[:, sensor], sensor] = fresh / np.sqrt(variance)
    together = standard[used[:, sensors].all(axis=1)]
    return criterion + _gain_from_correlation(together[:, together.any(axis=0)])


def innovations(series: np.ndarray, whitener: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each value adds to those before it; each divided by its relative width, which follows.

    The first few have a shorter past, and so take the shorter filters of Levinson's recursion.
    """
    fresh, widths = np.convolve(series, whitener)[: len(series)], np.ones(len(series))
    width = 1.0
    for past in reversed(range(len(whitener) - 1)):
        reflection = whitener[-1]
        whitener = (whitener - reflection * whitener[::-1])[:-1] / (1 - reflection**2)
        widths[past] = width = width / np.sqrt(1 - reflection**2)
        fresh[past] = whitener @ series[past::-1]
    return fresh / widths, widths


def _gain_from_correlation(standard: np.ndarray) -> float:
    """What the criterion gains if the sensors' innovations are correlated; or 0, if nothing."""
    times, sensors = standard.shape
    if sensors < 2 or times < 2 * sensors:  # a matrix from fewer rows is nearly singular
        return 0.0
    unit = standard / np.linalg.norm(standard, axis=0)
    sizes = np.maximum(np.linalg.eigvalsh(unit.T @ unit), epsilon() ** 0.5)
    return min(times * np.log(sizes).sum() + sensors * (sensors - 1), 0.0)
