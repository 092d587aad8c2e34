"""Check what was observed, and how much each observation counts."""

from typing import Any

import numpy as np

from jaxfem.tracing.arrays import real


def weighted(observed: Any, sigma: Any, weights: Any) -> tuple[np.ndarray, np.ndarray]:
    """The observations, and the factor on each one's error: zero where it is missing."""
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
    return values, present * np.sqrt(shares) / deviations
