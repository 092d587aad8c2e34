"""A Wave with chosen steps keeps its order across the jumps of a function."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy import cos, pi, sin

import jaxfem as fem

pytestmark = pytest.mark.slow
HELD = {"left": fem.Dirichlet(0.0), "right": fem.Dirichlet(0.0)}


def solved(**fields):
    return fem.solve(fem.Wave((0, 1), t_end=1.0, **fields), cells=16, degree=3)


@pytest.mark.parametrize("off", [0.052, 0.3137, 0.5, 0.512])
@pytest.mark.parametrize("compare", [jnp.less, jnp.less_equal])
def test_a_string_is_let_go_between_levels_or_on_one(off, compare):
    sol = solved(source=lambda x, t: jnp.sin(pi * x) * compare(t, off), **HELD)
    t = np.asarray(sol.t)
    exact = (cos(pi * np.maximum(t - off, 0)) - cos(pi * t)) / pi**2
    assert np.abs(sol(0.5, t) - exact).max() <= sol.estimated_error <= 1e-4 * np.abs(exact).max()
    assert np.diff(t) == pytest.approx(t[1]) and len(t) < 2000


def test_a_string_is_tightened():
    at = 0.3137
    sol = solved(initial=lambda x: jnp.sin(pi * x), stiffness=lambda t: 1.0 + 3 * (t > at), **HELD)
    phase = 2 * pi * (1 - at)
    exact = cos(pi * at) * cos(phase) - sin(pi * at) * sin(phase) / 2
    assert abs(sol(0.5, 1.0) - exact) <= sol.estimated_error <= 2e-4


def test_a_load_that_comes_on_just_after_the_start_is_whole_from_the_start():
    assert solved(source=lambda t: 1.0 * (t > 0))(0.5, 1.0) == pytest.approx(0.5, rel=1e-8)


def test_a_free_bar_takes_every_impulse_of_a_train():
    period, width = 0.0371, 0.002
    sol = solved(source=lambda t: 1.0 * (t % period < width))
    middles = np.arange(0, 1, period) + width / 2
    assert sol(0.5, 1.0) == pytest.approx(width * np.sum(1 - middles), rel=1e-8)
