"""Advection, with just enough diffusion added that a front stays free of wiggles.

The functions take cell matrices, (degree + 1, degree + 1, cells). What they add is symmetric
and has zero row sums, so it moves heat without making any.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

# Pe coth Pe − 1 cancels below Pe = 1/50, and is Pe − 1 to round-off above Pe = 20.
_SERIES_BELOW_ONE_IN, _ASYMPTOTE_FROM = 50, 20


def upwinded(conduction: Array, advection: Array) -> Array:
    if len(advection) == 2:
        added = _fitted(-conduction[0, 1], advection[0, 1], advection[1, 0])
    else:  # cancel the entries of the wrong sign (Kuzmin), where the flow is unresolved
        whole = conduction + advection
        wrong = jnp.maximum(jnp.maximum(whole, whole.swapaxes(0, 1)), 0)
        added = unresolved(conduction, advection) * wrong
    identity = np.eye(len(advection)).reshape(advection.shape[:2] + (1,) * (advection.ndim - 2))
    links = added * (1 - identity)
    return advection - links + identity * links.sum(axis=1, keepdims=True)


def unresolved(conduction: Array, advection: Array) -> Array:
    """From 0 where a cell's advection is a quarter of its conduction, to 1 where they match."""
    drift, spread = (jnp.abs(cells).max(axis=(0, 1)) for cells in (advection, conduction))
    larger = jnp.maximum(drift, spread)
    share = jnp.maximum(4 * drift / jnp.where(larger > 0, larger, 1.0) - 1, 0) / 3
    return share**2 * (3 - 2 * share)


def _fitted(conductance: Array, forward: Array, backward: Array) -> Array:
    """g (Pe coth Pe − 1), which makes linear cells exact (Scharfetter and Gummel)."""
    drift = jnp.where(forward >= backward, forward, backward)
    slow = jnp.abs(drift) < conductance / _SERIES_BELOW_ONE_IN
    fast = jnp.abs(drift) >= _ASYMPTOTE_FROM * conductance
    peclet = drift / jnp.where(fast, 1.0, conductance)
    series = peclet**2 / 3 * (1 - peclet**2 / 15 * (1 - 2 * peclet**2 / 21))
    moderate = jnp.where(slow | fast, 1.0, peclet)
    excess = jnp.where(slow, series, moderate / jnp.tanh(moderate) - 1)
    return jnp.where(fast, jnp.abs(drift) - conductance, conductance * excess)
