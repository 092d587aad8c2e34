"""A solution is read exactly wherever its elements and its steps can hold the answer."""

import numpy as np
import pytest

import jaxfem as fem
from tests.problems import close

X, T = np.array([0.13, 0.5, 0.94]), np.array([0.07, 0.62])


@pytest.mark.parametrize("kept", [{}, {"times": T, "probes": X}], ids=["all", "some"])
def test_between_nodes_and_levels(kept):
    """u = x² + 2t."""
    rod = fem.Heat((0, 1), right=fem.Neumann(2.0), initial=lambda x: x**2, t_end=1.0)
    sol = fem.solve(rod, cells=3, degree=2, steps=4, **kept)
    close(sol(X, T[:, None]), X**2 + 2 * T[:, None], atol=1e-12)
    close(sol.flux(X, T[-1]), -2 * X, atol=1e-11)
