"""Problems and tools that several test files share."""

import jax.numpy as jnp
import numpy as np

import jaxfem as fem

COLD_ENDS = {"left": fem.Dirichlet(0.0), "right": fem.Dirichlet(0.0)}


def composite_rod(eps, t_end=0.1, k2=2.0):
    return fem.Heat(
        (0.0, 1.0),
        conductivity=fem.Laminate([1.0, k2], period=eps),
        initial=lambda x: jnp.sin(jnp.pi * x),
        t_end=t_end,
        **COLD_ENDS,
    )


def close(actual, expected, atol=0.0, rtol=0.0):
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol, equal_nan=False)


def orders(errors):
    """The order between successive halvings, along the last axis."""
    errors = np.abs(np.asarray(errors))
    return np.log2(errors[..., :-1] / errors[..., 1:])


def differences(function, point, step=1e-5):
    """The Jacobian by central differences, with the input on the last axis."""
    moves = step * np.eye(len(point))
    slopes = [(function(point + move) - function(point - move)) / (2 * step) for move in moves]
    return np.stack(slopes, axis=-1)
