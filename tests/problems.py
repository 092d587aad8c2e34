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


def fibre_board(data):
    """A model of the middle sensor in the measured board, and what that sensor read."""
    record = fem.read_record(data / "macfp-inert" / "Black-Insulation_q50_Temp.csv")
    depths, (front, middle, back) = [5.72e-3, 11.44e-3, 17.16e-3], record.names[:3]

    def model(cold, hot, depth=depths[1]):
        board = fem.Heat(
            depths[::2],
            conductivity=lambda u: cold * (hot / cold) ** ((u - 300) / 500),
            capacity=256 * 1070,
            left=fem.Dirichlet(record.table(front)),
            right=fem.Dirichlet(record.table(back)),
            initial=fem.Table("x", depths, [record[name][0] for name in (front, middle, back)]),
            t_end=record.t[-1],
        )
        return fem.solve(board, cells=8, degree=2, steps=1200, probes=[depth]).u[:, 0]

    return model, record[middle]
