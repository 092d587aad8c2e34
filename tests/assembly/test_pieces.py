"""The grid, moments, antiderivatives and the limiter, each alone against a closed form."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from jaxfem.assembly.antiderivative import Extent, antiderivative
from jaxfem.assembly.gridding import given_grid, uniform_grid
from jaxfem.assembly.initial import limited_contents
from jaxfem.assembly.moments import laminate_moments
from jaxfem.tracing.checks import Checks
from tests.problems import close


def test_both_grids_give_a_contact_a_cell_of_no_width():
    wall, pins = fem.Layers(fem.Layer(1), fem.Contact(0.1), fem.Layer(2)), jnp.array([1.5])
    checks = Checks()
    uniform = uniform_grid(wall, jnp.array([1, 2]), 4, pins, checks)
    given = given_grid(wall, jnp.array([0, 1, 1.5, 3]), pins, checks)
    assert checks.report().message == ""
    for grid in uniform, given:
        assert grid.vertices.tolist() == [0, 1, 1, 1.5, 3]
        assert grid.layer.tolist() == [0, -1, 1, 1]
        assert (grid.contacts.tolist(), grid.pins.tolist(), grid.last) == ([1], [3], 4)


def test_all_nine_moments_of_a_laminate_are_exact():
    """The cell is (−1, 1), so z = x; and f is 1 on the first half of each period, then 0."""
    starts, powers = np.arange(-1, 1, 0.25)[:, None], np.arange(1, 10)
    exact = np.sum((starts + 0.125) ** powers - starts**powers, axis=0) / (2 * powers)
    stripes = fem.Laminate([1.0, 0.0], period=0.25)
    close(laminate_moments(stripes, -jnp.ones(1), jnp.ones(1), 9)[:, 0], exact, 1e-14)


def test_the_antiderivative_of_a_table_goes_on_straight_beyond_its_ends():
    extent = Extent(centre=jnp.zeros(()), spread=jnp.ones(()), span=jnp.ones(()))
    integral = antiderivative(fem.Table("u", [0, 2], [1, 5]), extent)  # u + u² between the two
    close(integral(jnp.array([-1, 0, 1, 2, 3.0])), [-1, 0, 2, 6, 11], 1e-15)


@pytest.mark.parametrize(("bound", "values"), [(3.0, [-2, 2]), (1.0, [-1, 1])])
def test_the_limiter_keeps_the_content_and_the_bounds(bound, values):
    contents, masses = jnp.array([[-1.0], [1.0]]), jnp.full((2, 1), 0.5)
    held = limited_contents(contents, masses, masses, (jnp.array(-bound), jnp.array(bound)))
    close(held / 0.5, values, 1e-15)
