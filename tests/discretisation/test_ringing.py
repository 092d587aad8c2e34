"""The plain θ-scheme is warned of where it rings, and only there."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.problems import COLD_ENDS, close, composite_rod

RINGS = "rings with theta = .*default scheme"
SIZES = {"cells": 200, "steps": 200}
BAR = fem.Heat((0, 1), initial=lambda x: jnp.sin(jnp.pi * x), t_end=1.0, **COLD_ENDS)


def driven(end, values, points=None, interpolation="linear"):
    points = np.linspace(0, 1, len(values)) if points is None else points
    return BAR.replace(initial=0.0, left=end(fem.Table("t", points, values, interpolation)))


def one_mode(z, offset=0.0):
    """One unknown, with kλ = z on ten steps: each multiplies it by (1 − (1 − θ)z)/(1 + θz)."""
    return fem.Heat((0, 1), reaction=10 * z, source=10 * z * offset, initial=offset + 1, t_end=1.0)


@pytest.mark.parametrize("kept", [{}, {"times": [1.0], "probes": [0.25]}])
def test_the_composite_rod_rings_and_the_advice_cures_it(kept):
    rod = composite_rod(1 / 8, t_end=1.0)
    with pytest.warns(UserWarning, match=RINGS) as caught:
        sol = fem.solve(rod, theta=0.5, **SIZES, **kept)
    assert caught[0].filename == __file__ and "Warning: The solution rings" in repr(sol)
    limit = np.exp(-4 * np.pi**2 / 3) * np.sin(np.pi / 4)  # of the homogenised rod
    assert abs(sol(0.25)) > 500 * limit
    close(fem.solve(rod, **SIZES, **kept)(0.25), limit, 10 * limit)


@pytest.mark.parametrize("offset", [0.0, 300.0])
@pytest.mark.parametrize(("theta", "z"), [(0.5, 18.0), (0.6, 50.0), (0.25, 3.5)])
def test_the_amplitude_is_that_of_the_amplification_factor(theta, z, offset):
    g = (1 - (1 - theta) * z) / (1 + theta * z)
    percent = 100 * (g**2 - g**3) / 2 / (1 - g)  # of the third step, in the range from g to 1
    with pytest.warns(UserWarning, match=f"t = 0.3 .* ±{percent:.2g}% of the range"):
        fem.solve(one_mode(z, offset).replace(conductivity=1e-9), cells=1, steps=10, theta=theta)


@pytest.mark.parametrize(("theta", "z"), [(0.5, 1.9), (0.5, 2.2), (1.0, 1e4), (0.9, 1e4)])
def test_a_mode_that_keeps_its_sign_or_dies_at_once_is_no_ringing(theta, z):
    fem.solve(one_mode(z), cells=1, steps=10, theta=theta)


NOISE = np.append(0, np.random.default_rng(0).normal(size=200))
SOUND = {
    "a smooth start": BAR,
    "a quench on short steps": BAR.replace(initial=1.0, t_end=1e-3),
    "slight ringing": composite_rod(1 / 8, t_end=0.05),
    "round-off": fem.Heat((0, 1), left=fem.Robin(7.0, 293.15), initial=293.15, t_end=1e3),
    "a quick sine": driven(fem.Dirichlet, 1 - np.cos(0.2 * np.arange(201))),
    "a noisy record": driven(fem.Dirichlet, np.sin(np.linspace(0, 6, 201)) + 0.1 * NOISE),
    "a noisy flux": driven(fem.Neumann, NOISE),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_input_is_not_warned_of(name):
    assert "Warning" not in repr(fem.solve(SOUND[name], theta=0.5, **SIZES))


def test_brief_ringing_after_a_late_jump_is_found():
    problem = driven(fem.Dirichlet, [0, 1, 1], [0, 0.7, 1], "previous")
    with pytest.warns(UserWarning, match=r"t = 0\.7[12]"):
        fem.solve(problem, cells=20, steps=200, theta=0.5)


def test_transformations_warn_when_they_run():
    def final(z):
        return fem.solve(one_mode(z), cells=1, steps=10, theta=0.5).u[-1, 0]

    both = jax.jit(jax.vmap(jax.value_and_grad(final)))
    with warnings.catch_warnings(action="error"):
        jax.block_until_ready(both(np.array([0.5, 1.0])))
    z = np.array([0.5, 18.0])
    with pytest.warns(UserWarning, match=RINGS):
        values, slopes = jax.block_until_ready(both(z))
    g = (2 - z) / (2 + z)
    close([values, slopes], [g**10, -40 * g**9 / (2 + z) ** 2], 1e-13)


def test_a_solve_that_may_not_throw_has_no_callback():
    def final(z):
        return fem.solve(one_mode(z), cells=1, steps=10, theta=0.5, throw=False).u

    assert "callback" not in str(jax.make_jaxpr(final)(18.0))


@pytest.mark.slow
def test_a_sweep_warns_once_and_keeps_its_members():
    axes = {"theta": [1.0, 0.5], "cells": [10, 200], "steps": [10, 200]}
    with pytest.warns(UserWarning, match=RINGS) as caught:
        study = fem.sweep(lambda: BAR.replace(initial=1.0), axes, probes=[0.5])
    assert len(caught) == 1 and not study.status.any()
    fem.sweep(lambda: BAR, axes | {"steps": [50, 200]}, probes=[0.5])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"conductivity": lambda u: 1 + u**2}, {"cells": 20}),
        ({"left": fem.Reservoir(1.0, 0.0, coefficient=1.0)}, {"cells": 10, "degree": 3}),
        ({}, {"cells": 20, "reduce": 1e-3}),
        ({}, {"cells": 20, "steps": np.linspace(0, 1, 21) ** 1.2}),
        ({"initial": lambda x: x * (1 - x) * jnp.sin(20 * x)}, {"rtol": 1e-2}),
    ],
)
def test_other_kinds_of_solve(changes, options):
    with pytest.warns(UserWarning, match=RINGS):
        fem.solve(
            BAR.replace(**{"initial": 1.0} | changes), **{"steps": 20, "theta": 0.5} | options
        )
