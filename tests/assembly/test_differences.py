"""A lumped mass with trapezoid quadrature gives the classic stencils, written out here."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.problems import close

DIFFERENCES = {"mass": "lumped", "quadrature": "trapezoid"}
X, H, K = np.linspace(0, 1, 9), 1 / 8, 0.005
DATA = {
    "source": lambda x: jnp.exp(x),
    "left": fem.Dirichlet(0.0),
    "right": fem.Dirichlet(1.0),
    "initial": lambda x: x**3,
    "t_end": 10 * K,
}
SECOND = (np.eye(9, k=-1) - 2 * np.eye(9) + np.eye(9, k=1)) / H**2
SECOND[[0, -1]] = 0
SOURCE = np.pad(np.exp(X[1:-1]), 1)


@pytest.mark.parametrize("theta", [0.0, 0.5, 1.0], ids=["explicit", "Crank-Nicolson", "implicit"])
def test_heat(theta):
    levels = [X**3]
    for _ in range(10):
        known = levels[-1] + K * ((1 - theta) * SECOND @ levels[-1] + SOURCE)
        levels.append(np.linalg.solve(np.eye(9) - theta * K * SECOND, known))
    sol = fem.solve(fem.Heat((0, 1), **DATA), cells=8, steps=10, theta=theta, **DIFFERENCES)
    close(sol.u, levels, 1e-14)


def test_leapfrog_and_its_first_step():
    levels = [X**3, X**3 + K * np.pad(X[1:-1], 1) + K**2 / 2 * (SECOND @ X**3 + SOURCE)]
    for _ in range(9):
        levels.append(2 * levels[-1] - levels[-2] + K**2 * (SECOND @ levels[-1] + SOURCE))
    string = fem.Wave((0, 1), velocity=lambda x: x, **DATA)
    close(fem.solve(string, cells=8, steps=10, beta=0, **DIFFERENCES).u, levels, 1e-14)


def test_five_points():
    sides = dict.fromkeys(["left", "right", "bottom", "top"], fem.Dirichlet(lambda x, y: x * y**3))
    plate = fem.Poisson2D(((0, 1), (0, 2)), source=lambda x, y: jnp.exp(x - y), **sides)
    sol = fem.solve(plate, cells=(8, 5), **DIFFERENCES)
    u, centre = sol.u, sol.u[1:-1, 1:-1]
    in_x = (u[:-2, 1:-1] - 2 * centre + u[2:, 1:-1]) / H**2
    in_y = (u[1:-1, :-2] - 2 * centre + u[1:-1, 2:]) / 0.4**2
    close(-in_x - in_y, np.exp(sol.x[1:-1, None] - sol.y[1:-1]), 1e-12)
