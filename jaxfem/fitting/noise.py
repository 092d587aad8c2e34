"""How residuals that are correlated in time, and between sensors, add up.

Each sensor's residuals are modelled as an autoregression (Burg's method, with the order
chosen by AIC), whose innovations may be correlated from one sensor to another. Where
they grow or shrink with the signal, each stretch of the record keeps its own size.
"""

import math

import numpy as np
from scipy import ndimage, signal
from scipy.linalg.blas import ddot, drotm

_LONGEST_MEMORY = 24
_SHORTEST_SERIES = 12
_SIGNIFICANT = 3.0  # standard errors of a correlation
_IN_PLACE = {"overwrite_x": True, "overwrite_y": True}


def autoregression(series: np.ndarray, order: int | None) -> np.ndarray:
    """The filter (1, a₁, a₂, …) that whitens the sum of the independent columns of `series`."""
    count, parts = series.shape
    longest = min(order or _LONGEST_MEMORY, count // _SHORTEST_SERIES + (count >= 6))
    # Capped, so that a pure trend has a memory as long as the record and no longer.
    cap, reflections, scores = 1 - 1 / count, [], [0.0]
    forward, backward = series.flatten(), series.flatten()
    for lag in range(1, longest + 1):
        forward, backward = forward[parts:], backward[:-parts]
        if not (power := ddot(forward, forward) + ddot(backward, backward)) > 0:
            break
        reflection = min(max(-2 * ddot(forward, backward) / power, -cap), cap)
        # Each gains `reflection` times the other, in place.
        forward, backward = drotm(forward, backward, (0, 0, reflection, reflection, 0), **_IN_PLACE)
        reflections.append(reflection)
        scores.append(scores[-1] + count * math.log1p(-(reflection**2)) + 2 + 2 * (lag > 1))
    whitener = [1.0]
    for reflection in reflections[: order or scores.index(min(scores))]:
        longer = [*whitener, 0.0]
        whitener = [a + reflection * b for a, b in zip(longer, reversed(longer), strict=True)]
    return np.array(whitener)


def envelope(series: np.ndarray, whitener: np.ndarray, level: np.ndarray) -> np.ndarray | None:
    """The local size of `series` over its overall size, if that follows the `level`."""
    sizes = np.abs(np.convolve(series, whitener, "same"))
    sizes, levels = sizes - sizes.mean(), np.abs(level) - np.abs(level).mean()
    chance = np.linalg.norm(sizes) * np.linalg.norm(levels) / np.sqrt(len(series))
    if not abs(sizes @ levels) > _SIGNIFICANT * chance:
        return None
    order = np.argsort(np.abs(level), kind="stable")
    power = np.empty(len(series))
    power[order] = ndimage.uniform_filter1d(series[order] ** 2, max(len(series) // 6, 8))
    return np.sqrt(np.maximum(power / power.mean(), 1e-6)) if power.mean() > 0 else None


def with_variances(covariance: np.ndarray, least: np.ndarray) -> np.ndarray:
    """With the same correlations, and no variance below `least`."""
    own = np.diag(covariance)
    growth = np.sqrt(np.divide(np.maximum(own, least), own, out=np.ones_like(own), where=own > 0))
    return covariance * np.outer(growth, growth)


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
            whiteners[sensor] = autoregression(series, order)
            size = envelope(series[:, 0], whiteners[sensor], predicted[rows, sensor])
            if size is not None:
                self.sizes[rows, sensor, 0] = size
                rescaled[sensor] = autoregression(series / size[:, None], order)
        self.even, self.local = _Stationary(residuals, used, whiteners), None
        if rescaled:
            self.local = _Stationary(residuals / self.sizes, used, whiteners | rescaled)

    def likeliest_covariance(self, influence: np.ndarray) -> np.ndarray:
        """Of Σ influence × noise, where `influence` has a row for each observation."""
        influence = influence.reshape(*self.sizes.shape[:2], -1)
        return (self.local or self.even).covariance(influence * self.sizes)[0]

    def covariance(self, influence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same with caution, and how much memory in time inflates each variance."""
        influence = influence.reshape(*self.sizes.shape[:2], -1)
        even, even_memory = self.even.covariance(influence)
        if self.local is None:
            return even, even_memory
        local, memory = self.local.covariance(influence * self.sizes)
        # A model's own error can mimic such noise, so it may widen an error but not narrow one.
        wider = np.diag(local) > np.diag(even)
        return with_variances(local, np.diag(even)), np.where(wider, memory, even_memory)


class _Stationary:
    """Noise of one size throughout."""

    def __init__(
        self, residuals: np.ndarray, used: np.ndarray, whiteners: dict[int, np.ndarray]
    ) -> None:
        times, sensors, parts = residuals.shape
        self.used, self.whiteners, self.power = used, whiteners, np.zeros(sensors)
        innovations = np.zeros((sensors, times, parts))
        for sensor, whitener in whiteners.items():
            rows, memory = np.flatnonzero(used[:, sensor]), len(whitener) - 1
            series = residuals[rows, sensor]
            whitened = np.transpose([np.convolve(part, whitener, "valid") for part in series.T])
            innovations[sensor, rows[memory:]] = whitened / np.sqrt(len(whitened))
            self.power[sensor] = np.vdot(series, series) / len(rows)
        self.between = np.tensordot(innovations, innovations, ((1, 2), (1, 2)))

    def covariance(self, influence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        times, sensors, count = influence.shape
        # Columns before the first time stand for the innovations that the record starts with.
        filtered, plain = np.zeros((sensors, count, 2 * times)), np.zeros((sensors, count))
        for sensor, whitener in self.whiteners.items():
            rows = np.flatnonzero(self.used[:, sensor])
            own = influence[rows, sensor].T
            padded = np.concatenate([own[:, ::-1], np.zeros((count, times))], axis=1)
            before, during = np.hsplit(signal.lfilter([1.0], whitener, padded)[:, ::-1], [times])
            filtered[sensor, :, :times], filtered[sensor][:, times + rows] = before, during
            plain[sensor] = np.sum(own**2, axis=1)
        mixed = np.tensordot(self.between, filtered, 1)
        covariance = np.sum(filtered @ mixed.swapaxes(1, 2), axis=0)
        with_memory = np.diag(self.between) @ np.sum(filtered**2, axis=-1)
        without = self.power @ plain
        return covariance, np.divide(with_memory, without, out=np.ones(count), where=without > 0)
