"""How residuals that are correlated in time, and between sensors, add up.

Each sensor's residuals are modelled as an autoregression (Burg's method, with the order
chosen by AIC), whose innovations may be correlated from one sensor to another. Where
they grow or shrink with the signal, each stretch of the record keeps its own size.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.linalg.blas import ddot, drotm
from scipy.linalg.lapack import dtbtrs

FEWEST_TIMES = 6  # in which to look for memory
_SHORT = 32  # times: with more, chance alternation costs 95% intervals about 1% of their coverage
SIGNIFICANT = 3.0  # standard errors, of a correlation or a variance
_HIGHEST_ORDER, _TIMES_PER_LAG = 24, 12  # each coefficient needs data to rest on
_WINDOWS, _SHORTEST_WINDOW = 6, 8  # a local variance is the mean over such a part of the record
_LEAST_LOCAL_VARIANCE = 1e-6  # of the overall one, since the series is divided by its root
_IN_PLACE = {"overwrite_x": True, "overwrite_y": True}


def burg(series: np.ndarray, order: int | None) -> np.ndarray:
    """The filter (1, a₁, a₂, …) that whitens the sum of the independent columns of `series`."""
    count, parts = series.shape
    highest = min(order or _HIGHEST_ORDER, count // _TIMES_PER_LAG + (count >= FEWEST_TIMES))
    # Capped, so that a pure trend has a memory as long as the record and no longer.
    cap, reflections, aic = 1 - 1 / count, [], [0.0]
    forward, backward = series.flatten(), series.flatten()
    for lag in range(1, highest + 1):
        forward, backward = forward[parts:], backward[:-parts]
        if not (power := ddot(forward, forward) + ddot(backward, backward)) > 0:
            break
        reflection = min(max(-2 * ddot(forward, backward) / power, -cap), cap)
        # Each gains `reflection` times the other, in place.
        forward, backward = drotm(forward, backward, (0, 0, reflection, reflection, 0), **_IN_PLACE)
        reflections.append(reflection)
        # Each lag after the first is charged twice what AIC asks, which favours low orders.
        aic.append(aic[-1] + count * math.log1p(-(reflection**2)) + 2 + 2 * (lag > 1))
    whitener = [1.0]
    for reflection in reflections[: order or aic.index(min(aic))]:
        longer = [*whitener, 0.0]
        whitener = [a + reflection * b for a, b in zip(longer, reversed(longer), strict=True)]
    return np.array(whitener)


def memory_of(series: np.ndarray, order: int | None) -> np.ndarray:
    """As `burg`; but a short series has no memory that would narrow an error.

    Fitting itself makes a few residuals alternate, and so does chance.
    """
    whitener = burg(series, order)
    return whitener[:1] if len(series) < _SHORT and whitener.sum() > 1 else whitener


def coloured(rows: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """What `whitener` turns into `rows`. SciPy's `lfilter` gives it too, but is slow to import."""
    bands = np.tile(whitener, (rows.shape[1], 1)).T
    columns, _ = dtbtrs(bands, rows.T, uplo="L", diag="U")
    return columns.T


def envelope(series: np.ndarray, whitener: np.ndarray, level: np.ndarray) -> np.ndarray | None:
    """The local size of `series` over its overall size, if that follows the `level`."""
    sizes = np.abs(np.convolve(series, whitener, "same"))
    sizes, levels = sizes - sizes.mean(), np.abs(level) - np.abs(level).mean()
    chance = np.linalg.norm(sizes) * np.linalg.norm(levels) / np.sqrt(len(series))
    if not abs(sizes @ levels) > SIGNIFICANT * chance:
        return None
    order = np.argsort(np.abs(level), kind="stable")
    power, window = np.empty(len(series)), max(len(series) // _WINDOWS, _SHORTEST_WINDOW)
    power[order] = ndimage.uniform_filter1d(series[order] ** 2, window)
    mean = power.mean()
    return np.sqrt(np.maximum(power / mean, _LEAST_LOCAL_VARIANCE)) if mean > 0 else None


class Moments(NamedTuple):
    """Of several sums of influence × noise. Pickled fits hold it."""

    covariance: np.ndarray
    with_memory: np.ndarray  # the same, were the sensors independent
    without: np.ndarray  # and were the times, too

    def along(self, combinations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variance of each row's combination of the sums, and how much memory inflates it."""
        variance, with_memory, without = (variances(matrix, combinations) for matrix in self)
        ones = np.ones_like(without)
        return variance, np.divide(with_memory, without, out=ones, where=without > 0)


def variances(covariance: np.ndarray, combinations: np.ndarray) -> np.ndarray:
    return np.maximum(np.sum((combinations @ covariance) * combinations, axis=1), 0.0)


class Process:
    """The noise of all sensors.

    `residuals` is (times, sensors, parts): the residuals themselves, and then any independent
    parts of the noise that they lack. `used` and `predicted` are (times, sensors). `order`
    fixes that of the autoregressions.
    """

    def __init__(
        self, residuals: np.ndarray, used: np.ndarray, predicted: np.ndarray, order: int | None
    ) -> None:
        self.sizes, whiteners, rescaled = np.ones((*used.shape, 1)), {}, {}
        for sensor in np.flatnonzero(used.any(axis=0)).tolist():
            rows = used[:, sensor]
            series = residuals[rows, sensor]
            whiteners[sensor] = memory_of(series, order)
            size = envelope(series[:, 0], whiteners[sensor], predicted[rows, sensor])
            if size is not None:
                self.sizes[rows, sensor, 0] = size
                rescaled[sensor] = memory_of(series / size[:, None], order)
        self.even, self.local = _Stationary(residuals, used, whiteners), None
        if rescaled:
            self.local = _Stationary(residuals / self.sizes, used, whiteners | rescaled)

    def likeliest_covariance(self, influence: np.ndarray) -> np.ndarray:
        """Of Σ influence × noise, where `influence` has a row for each observation."""
        influence = influence.reshape(*self.sizes.shape[:2], -1)
        return (self.local or self.even).moments(influence * self.sizes).covariance

    def moments(self, influence: np.ndarray) -> tuple[Moments, ...]:
        """Under noise of one size; and then under local sizes, if it has such."""
        influence = influence.reshape(*self.sizes.shape[:2], -1)
        local = () if self.local is None else (self.local.moments(influence * self.sizes),)
        return self.even.moments(influence), *local


class _Stationary:
    """Noise of one size throughout."""

    def __init__(
        self, residuals: np.ndarray, used: np.ndarray, whiteners: dict[int, np.ndarray]
    ) -> None:
        times, sensors, parts = residuals.shape
        self.used, self.whiteners, self.variances = used, whiteners, np.zeros(sensors)
        innovations = np.zeros((sensors, times, parts))
        for sensor, whitener in whiteners.items():
            rows, order = np.flatnonzero(used[:, sensor]), len(whitener) - 1
            series = residuals[rows, sensor]
            whitened = np.transpose([np.convolve(part, whitener, "valid") for part in series.T])
            innovations[sensor, rows[order:]] = whitened / np.sqrt(len(whitened))
            self.variances[sensor] = np.vdot(series, series) / len(rows)
        self.cross_covariance = np.tensordot(innovations, innovations, ((1, 2), (1, 2)))

    def moments(self, influence: np.ndarray) -> Moments:
        times, sensors, count = influence.shape
        # Columns before the first time stand for the innovations that the record starts with.
        filtered = np.zeros((sensors, count, 2 * times))
        with_memory, without = np.zeros((2, count, count))
        for sensor, whitener in self.whiteners.items():
            rows = np.flatnonzero(self.used[:, sensor])
            weights = influence[rows, sensor].T
            padded = np.concatenate([weights[:, ::-1], np.zeros((count, times))], axis=1)
            before, during = np.hsplit(coloured(padded, whitener)[:, ::-1], [times])
            own = filtered[sensor]
            own[:, :times], own[:, times + rows] = before, during
            with_memory += self.cross_covariance[sensor, sensor] * (own @ own.T)
            without += self.variances[sensor] * (weights @ weights.T)
        mixed = np.tensordot(self.cross_covariance, filtered, 1)
        covariance = np.sum(filtered @ mixed.swapaxes(1, 2), axis=0)
        return Moments(covariance=covariance, with_memory=with_memory, without=without)
