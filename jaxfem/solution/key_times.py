"""The few times whose profiles tell the most of a run."""

import numpy as np

from jaxfem.plots.style import evenly_spread

_UNSEEN = 0.005  # of the largest change in the run: about the width of a line
# Evenly spread times are the easiest to read. They are kept unless they leave some profile this
# many times further from a drawn one than it need be, or draw two that many times too close.
_TOO_FAR, _TOO_CLOSE = 1.5, 4.0


def key_times(t: np.ndarray, x: np.ndarray, u: np.ndarray, count: int) -> np.ndarray:
    """The places of at most `count` rows of `u`, which is over (t, x), with both in order.

    After the first and the last, each is the profile that differs most from those already taken.
    Unlike equal shares of time or of change, that cannot fall in step with a period.
    """
    (finite,) = np.nonzero(np.isfinite(u).all(axis=1))  # a run that fails ends in NaN
    if len(t) <= count or not len(finite):
        return evenly_spread(len(t), count)
    t, u, weights = t[finite], u[finite], _shares(x)
    u = u / (np.abs(u).max() or 1.0)  # the squares of an unstable run would overflow

    def distances(row: int) -> np.ndarray:
        return np.sqrt((u - u[row]) ** 2 @ weights)

    taken, from_start = [0, len(t) - 1], distances(0)
    gaps, unseen = np.minimum(from_start, distances(-1)), _UNSEEN * from_start.max()
    while len(taken) < count and gaps.max() > unseen:
        # Pulses that do not overlap are all equally far apart, so time must break the tie.
        apart = np.abs(t[:, None] - t[taken]).min(axis=1) / (np.ptp(t) or 1.0)
        taken.append(int(np.argmax(np.where(gaps > unseen, gaps * (1 + apart), 0.0))))
        gaps = np.minimum(gaps, distances(taken[-1]))

    even = evenly_spread(len(t), count)
    from_even = np.stack([distances(row) for row in even])
    closest = from_even[:, even][np.triu_indices(len(even), 1)].min(initial=np.inf)
    covers = from_even.min(axis=0).max() <= _TOO_FAR * gaps.max()
    is_varied = _TOO_CLOSE * closest > gaps.max()
    return finite[even if covers and is_varied else np.unique(taken)]


def _shares(x: np.ndarray) -> np.ndarray:
    """Of the axis, that each point stands for: a mesh may crowd where little of the picture is."""
    widths = np.diff(np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]]))
    return widths / widths.sum() if widths.sum() > 0 else np.full(len(x), 1 / len(x))
