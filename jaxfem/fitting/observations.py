"""Check what was observed, and how much each observation counts."""

from typing import Any

import numpy as np

from jaxfem.tracing.arguments import real


def weighted(
    observed: Any, sigma: Any, weights: Any, batched: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A row of observations for each specimen, and the factor on each error: zero if missing."""
    values = np.array(
        real(
            np.ma.filled(observed, np.nan) if np.ma.isMA(observed) else observed, "observed", None
        ),
        float,
    )
    if np.isinf(values).any():
        raise ValueError("observed holds an infinite value. Mark what is missing with NaN.")
    present = ~np.isnan(values)

    def spread(given: Any, name: str) -> np.ndarray:
        array = np.asarray(real(1.0 if given is None else given, name, None), float)
        try:
            return np.where(present, np.broadcast_to(array, values.shape), 1.0)
        except ValueError:
            raise ValueError(
                f"{name} has shape {array.shape}, which does not broadcast to {values.shape}, "
                "that of observed."
            ) from None

    deviations, shares = spread(sigma, "sigma"), spread(weights, "weights")
    if not np.all(deviations > 0):
        raise ValueError(f"sigma must be positive, but its least value is {deviations.min():g}.")
    if not np.all((shares >= 0) & np.isfinite(shares)):
        raise ValueError("weights must be finite and not negative.")
    if batched and not values.ndim:
        raise TypeError("With specimens, observed must have a row for each specimen.")
    shares = present * shares
    if not batched:
        values, shares, deviations = values[None], shares[None], deviations[None]
    within = tuple(range(1, values.ndim))
    counts = np.sum(shares > 0, axis=within, keepdims=True)
    if not counts.size or not counts.all():
        whose = f" of specimen {np.argmin(counts)}" if batched and counts.size else ""
        raise ValueError(
            f"There is nothing to fit: every observation{whose} is missing or has no weight."
        )
    if sigma is not None:  # only the weights' ratios count, or they would rescale sigma
        shares = shares * counts / shares.sum(axis=within, keepdims=True)
    return values, np.sqrt(shares) / deviations
