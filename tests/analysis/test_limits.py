"""Homogenisation, and studies of convergence."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.problems import COLD_ENDS, close, composite_rod, orders


def test_means_of_laminates_and_of_functions():
    laminate = fem.Laminate([1.0, 4.0], 0.1, fractions=[0.25, 0.75])
    rod = fem.homogenize(fem.Heat((0, 1), conductivity=laminate, capacity=laminate))
    close([rod.conductivity, rod.capacity], [1 / (0.25 + 0.75 / 4), 3.25], 1e-14)

    def wavy(x):
        return 2 + jnp.sin(20 * jnp.pi * x)

    string = fem.Wave((0, 1), stiffness=wavy, density=wavy)
    uniform = fem.homogenize(string, period=0.1)
    close([uniform.stiffness, uniform.density], [np.sqrt(3), 2], 1e-12)
    with pytest.raises(ValueError, match=r"does not repeat with the period 0\.13"):
        fem.homogenize(string, period=0.13)
    with pytest.raises(ValueError, match="nothing to homogenize"):
        fem.homogenize(string)


def test_the_distance_from_the_limit_is_proportional_to_the_period():
    options = {"cells": 1024, "steps": 100, "times": [0.1]}
    limit = fem.solve(fem.homogenize(composite_rod(0.1)), **options)
    rods = [fem.solve(composite_rod(eps), **options) for eps in 2.0 ** -np.arange(4, 8)]
    close(orders([np.abs(rod.u - limit.u).max() for rod in rods]), 1, 0.05)


@pytest.mark.parametrize(("theta", "r"), [(1.0, 1), (0.5, 2)])
def test_orders_and_errors_with_and_without_the_exact_solution(theta, r, compilations):
    def exact(x, t):
        return jnp.exp(-(jnp.pi**2) * t) * jnp.sin(jnp.pi * x)

    rod = fem.Heat((0, 1), initial=lambda x: exact(x, 0), t_end=0.1, **COLD_ENDS)
    counts = {"cells": [16, 32, 64], "steps": [20, 40, 80], "theta": theta}
    with compilations() as compiled:
        known, estimated = (fem.convergence(rod, **counts, exact=e) for e in (exact, None))
    assert compiled.count("jit(_mapped)") <= 1
    for study in (known, estimated):
        close([study.s["L2"], study.s["H1"], study.r["L2"], study.r["max"]], [2, 1, r, r], 0.05)
    close(estimated.errors.L2[0], known.errors.L2[0], rtol=0.1)
    assert len(known.plot().axes) == 2
