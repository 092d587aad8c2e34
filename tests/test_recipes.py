"""Each recipe in the manual runs on its own after the common imports, and its answer is right."""

import re
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxfem as fem

PAGE = Path(__file__).parents[1] / "docs" / "recipes.md"
OPENING, *SECTIONS = re.split(r"^## ", PAGE.read_text("utf-8"), flags=re.MULTILINE)
RECIPES = dict(section.split("\n", 1) for section in SECTIONS)


def run(heading):
    """The names that a reader has after pasting the imports and this one recipe."""
    names = {}
    for text in OPENING, RECIPES[heading]:
        (code,) = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
        exec(compile(code, f"<{heading}>", "exec"), names)
    return names


def test_a_stack_is_not_solved_as_one_problem():
    rod = fem.Heat((0, 1), left=fem.Dirichlet(0.0))
    with pytest.raises(ValueError, match=r"stack of several.*jax.vmap"):
        fem.solve(jax.tree.map(lambda *leaves: np.stack(leaves), rod, rod), cells=4)


def test_every_recipe_has_a_test():
    tested = re.findall(r'= run\("(.+)"\)', Path(__file__).read_text("utf-8"))
    assert sorted(tested) == sorted(RECIPES)


def test_a_continued_run_follows_the_series_and_an_unbroken_run():
    recipe = run("Continue a run")
    first, second = recipe["first"], recipe["second"]
    assert_allclose(second.t[np.array([0, -1])], [0.1, 0.3])
    assert_allclose(second.u[0], first.u[-1], rtol=0, atol=1e-14)

    x, waves = np.asarray(second.x), np.pi * np.arange(1, 2000, 2)[:, None]
    heated = 8 / waves**3 * (1 - np.exp(-0.2 * waves**2)) * np.sin(waves * x)
    exact = np.exp(-0.3 * np.pi**2) * np.sin(np.pi * x) + heated.sum(0)
    assert_allclose(second.u[-1], exact, rtol=0, atol=1e-5)

    heater = fem.Table("t", [0.0, 0.1, 0.3], [0.0, 2.0, 2.0], "previous")
    unbroken = fem.solve(recipe["rod"].replace(source=heater, t_end=0.3), like=first, steps=600)
    assert_allclose(second.u[-1], unbroken.u[-1], rtol=0, atol=1e-5)


@pytest.mark.slow
def test_nuts_draws_from_the_posterior_that_quadrature_gives():
    recipe = run("Sample a posterior with NumPyro")
    k, noise = np.meshgrid(np.linspace(0.5, 0.9, 401), np.linspace(0.004, 0.08, 381))
    middle = np.exp(-(np.pi**2) * k[..., None] * recipe["times"])
    log_density = stats.norm.logpdf(recipe["synthetic"], middle, noise[..., None]).sum(-1)
    log_density += stats.lognorm.logpdf(k, 1.0) + stats.halfnorm.logpdf(noise, scale=0.1)
    weights = np.exp(log_density - log_density.max())

    draws = recipe["mcmc"].get_samples()
    assert not recipe["mcmc"].get_extra_fields()["diverging"].any()
    effective = 250  # a quarter of the draws. Each limit is four standard errors of so many
    for name, grid in {"k": k, "noise": noise}.items():
        mean = np.average(grid, weights=weights)
        deviation = np.average((grid - mean) ** 2, weights=weights) ** 0.5
        assert abs(draws[name].mean() - mean) < 4 * deviation / effective**0.5
        assert abs(draws[name].std() / deviation - 1) < 4 / (2 * effective) ** 0.5


@pytest.mark.slow
def test_the_network_recovers_the_law_of_conductivity():
    recipe = run("Learn k(u) with a neural network")
    network, u = recipe["network"], np.asarray(recipe["synthetic"])
    kirchhoff = u + u**3 / 3  # the integral of k over u falls in a straight line
    assert_allclose(kirchhoff, 4 / 3 * np.linspace(1, 0, 21), rtol=0, atol=1e-4)

    u = np.linspace(0, 1, 51)
    assert_allclose(jax.vmap(network)(u), 1 + u**2, rtol=0.02)
    # Without the lambda the law is 1 + x², and the heated face is at (4/3) arctan 1, not at 1.
    assert_allclose(recipe["readings"](network)[0], np.pi / 3, rtol=0.01)


@pytest.mark.slow
def test_the_sobol_indices_of_a_membranes_time_lag():
    recipe = run("Find Sobol indices with SciPy")
    assert_allclose(recipe["indices"].first_order, [0.320982, 0.645407], rtol=0, atol=2e-3)

    corners = np.array([[0.8, 0.8, 1.2, 1.2], [0.5, 1.5, 0.5, 1.5]])
    thickness, diffusivity = corners
    assert_allclose(recipe["lags"](corners), thickness**2 / (6 * diffusivity), rtol=1e-3)


def test_the_chosen_readings_are_the_best_for_boxbod():
    """The rod has u = b₁(1 − exp(−b₂t)) sin x, with b₁ = power/k and b₂ = k.

    That is NIST's BoxBOD model times sin x, which is greatest in the middle. A D-optimal design
    is the same in either pair of unknowns.
    """
    recipe = run("Choose where and when to measure")
    power, k = recipe["guess"]
    assert_allclose([power / k, k], [213.80940889, 0.54723748542], rtol=1e-3)

    chosen, spacing = recipe["chosen"], 0.01
    assert_allclose(recipe["x"][chosen], np.pi / 2)
    assert_allclose(np.sort(recipe["t"][chosen]), [1.785171, 10], rtol=0, atol=spacing)


def test_cells_conduct_as_resistances_in_series():
    recipe = run("Give each cell its own conductivity")
    k, widths = recipe["k"], np.diff(recipe["mesh"])
    flux = 1 / np.sum(widths / k)
    assert_allclose(recipe["flux"], flux, rtol=1e-10)
    assert_allclose(recipe["gradient"], flux**2 * widths / k**2, rtol=1e-8)


def test_each_stacked_wall_loses_its_own_heat():
    recipe = run("Solve a stacked batch of problems")
    linings = np.array([0.10 / 0.040, 0.06 / 0.022, 0.08 / 0.050])
    assert_allclose(recipe["losses"], 20 / (1 / 8 + linings + 0.2 / 0.8 + 1 / 25), rtol=1e-10)


@pytest.mark.slow
def test_a_run_is_continued_across_a_contact():
    halves = fem.Layers(fem.Layer(0.5), fem.Contact(1.0), fem.Layer(0.5))
    wall = fem.Heat(halves, left=fem.Dirichlet(0.0), initial=1.0, t_end=0.2)
    unbroken = fem.solve(wall, cells=16, steps=800)
    first = fem.solve(wall.replace(t_end=0.1), like=unbroken, steps=400)
    rest = wall.replace(initial=lambda x: first(x), t_start=0.1)
    second = fem.solve(rest, like=unbroken, steps=400)
    assert_allclose(second.u[-1], unbroken.u[-1], rtol=0, atol=1e-5)
