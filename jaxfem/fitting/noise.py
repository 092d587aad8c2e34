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


def autoregression(series: np.ndarray) -> np.ndarray:
    """The filter (1, a₁, a₂, …) that whitens `series`."""
    count = len(series)
    # Capped, so that a pure trend has a memory as long as the record and no longer.
    cap, reflections, scores = 1 - 1 / count, [], [0.0]
    forward, backward = series.astype(float), series.astype(float)
    for order in range(1, min(_LONGEST_MEMORY, count // _SHORTEST_SERIES + (count >= 6)) + 1):
        forward, backward = forward[1:], backward[:-1]
        if not (power := ddot(forward, forward) + ddot(backward, backward)) > 0:
            break
        reflection = min(max(-2 * ddot(forward, backward) / power, -cap), cap)
        # Each gains `reflection` times the other, in place.
        forward, backward = drotm(forward, backward, (0, 0, reflection, reflection, 0), **_IN_PLACE)
        reflections.append(reflection)
        scores.append(scores[-1] + count * math.log1p(-(reflection**2)) + 2 + 2 * (order > 1))
    whitener = [1.0]
    for reflection in reflections[: scores.index(min(scores))]:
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
    return np.sqrt(np.maximum(power / power.mean(), 1e-6))


def summed_covariance(
    influence: np.ndarray, residuals: np.ndarray, used: np.ndarray, predicted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of Σ influence × noise, and how much memory in time inflates each variance.

    `influence` is (times, sensors, parameters); the others are (times, sensors).
    """
    sizes, whiteners, rescaled = np.ones(used.shape), {}, {}
    for sensor in np.flatnonzero(used.any(axis=0)).tolist():
        rows = used[:, sensor]
        series = residuals[rows, sensor]
        whiteners[sensor] = autoregression(series)
        if (size := envelope(series, whiteners[sensor], predicted[rows, sensor])) is not None:
            sizes[rows, sensor], rescaled[sensor] = size, autoregression(series / size)
    even, even_memory = _stationary_covariance(influence, residuals, used, whiteners)
    if not rescaled:
        return even, even_memory
    local, memory = _stationary_covariance(
        influence * sizes[..., None], residuals / sizes, used, whiteners | rescaled
    )
    # A model's own error can mimic such noise, so it may widen an error but not narrow one.
    wider = np.diag(local) > np.diag(even)
    return with_variances(local, np.diag(even)), np.where(wider, memory, even_memory)


def with_variances(covariance: np.ndarray, least: np.ndarray) -> np.ndarray:
    """With the same correlations, and no variance below `least`."""
    own = np.diag(covariance)
    growth = np.sqrt(np.divide(np.maximum(own, least), own, out=np.ones_like(own), where=own > 0))
    return covariance * np.outer(growth, growth)


def _stationary_covariance(
    influence: np.ndarray, residuals: np.ndarray, used: np.ndarray, whiteners: dict[int, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    times, sensors, count = influence.shape
    # Columns before the first time stand for the innovations that the record starts with.
    filtered, innovations = np.zeros((sensors, count, 2 * times)), np.zeros((sensors, times))
    power, plain = np.zeros(sensors), np.zeros((sensors, count))
    for sensor, whitener in whiteners.items():
        rows, memory = np.flatnonzero(used[:, sensor]), len(whitener) - 1
        series, own = residuals[rows, sensor], influence[rows, sensor].T
        whitened = np.convolve(series, whitener, "valid")
        innovations[sensor, rows[memory:]] = whitened / np.sqrt(len(whitened))
        padded = np.concatenate([own[:, ::-1], np.zeros((count, times))], axis=1)
        spread = signal.lfilter([1.0], whitener, padded)[:, ::-1]
        filtered[sensor, :, :times], filtered[sensor][:, times + rows] = np.hsplit(spread, [times])
        power[sensor], plain[sensor] = series @ series / len(rows), np.sum(own**2, axis=1)
    between = innovations @ innovations.T
    mixed = np.tensordot(between, filtered, 1)
    covariance = np.sum(filtered @ mixed.swapaxes(1, 2), axis=0)
    with_memory, without = np.diag(between) @ np.sum(filtered**2, axis=-1), power @ plain
    return covariance, np.divide(with_memory, without, out=np.ones_like(without), where=without > 0)
