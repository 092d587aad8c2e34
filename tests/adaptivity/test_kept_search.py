"""Outside a transformation the search for the steps is the run. Inside, a march repeats it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.problems import close, composite_rod

WALL = fem.Heat(
    (0.0, 1.0),
    conductivity=lambda u: 1 + u,
    left=fem.Dirichlet(lambda t: 1 - jnp.exp(-20 * t)),
    initial=0.0,
    t_end=0.5,
)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (composite_rod(0.5), {}),
        pytest.param(WALL, {"times": [0.3, 0.1, 0.5], "probes": [0.4]}, marks=pytest.mark.slow),
        pytest.param(WALL, {"until": (0.4, 0.5), "probes": [0.4]}, marks=pytest.mark.slow),
    ],
)
def test_the_search_gives_what_the_march_does(compilations, problem, options):
    def solved():
        return fem.solve(problem, cells=8, max_steps=300, **options)

    with compilations() as names:
        kept = solved()
    marched = jax.jit(solved)()
    assert "jit(choose)" in names and "jit(_march)" not in names
    close(kept.t, marched.t[: len(kept.t)], atol=1e-9)
    close(kept.u, marched.u[: len(kept.t)], atol=1e-9)
    between = 0.1 if "times" in options else 0.0777
    close(kept(0.4, between), marched(0.4, between), atol=1e-9)
    close(kept.flux(0.4, between), marched.flux(0.4, between), atol=1e-8)
    close(kept.estimated_error, marched.estimated_error, atol=1e-9)


@pytest.mark.heavy
def test_a_run_that_outgrows_what_was_kept_is_whole():
    """An insulated rod with the source cos ωt has u = sin(ωt)/ω."""
    rod = fem.Heat((0.0, 1.0), source=lambda t: jnp.cos(400 * t), initial=0.0, t_end=1.0)
    solution = fem.solve(rod, cells=2, rtol=1e-7)
    assert len(solution.t) > 1025
    close(solution.u[:, 0], np.sin(400 * solution.t) / 400, atol=1e-8)


@pytest.mark.slow
def test_a_search_that_gives_up_shows_what_it_reached():
    options = {"cells": 8, "times": [0.3, 1e-7, 0.5], "probes": [0.0], "throw": False}
    solution = fem.solve(WALL, max_steps=30, **options)
    assert solution.status == fem.Status.NOT_CONVERGED
    close(solution.u[1], -np.expm1(-20e-7), rtol=1e-6)
    assert np.isnan(solution.u[::2]).all()
