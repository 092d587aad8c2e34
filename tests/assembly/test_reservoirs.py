"""Ends that meet a well-mixed volume."""

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import integrate

import jaxfem as fem
from tests.diffusion import DAY, bath, check_derivatives, migration
from tests.problems import close


@pytest.mark.parametrize(
    ("geometry", "uptake"),
    [
        ("slab", [0.2070860, 0.5528407, 0.9164667]),
        ("cylinder", [0.3665608, 0.7930101, 0.9938176]),
        ("sphere", [0.4908461, 0.9039165, 0.9996367]),
    ],
)
@pytest.mark.slow
def test_r2_uptake_from_a_bath(geometry, uptake):
    sol = fem.solve(bath(geometry), times=[0, 0.01, 0.1, 0.5], rtol=1e-5)
    close(sol.mean(sol.t) / 0.5, [0, *uptake], rtol=1e-5)
    close(sol.reservoir[:, 1], 1 - sol.mean(sol.t), 1e-13)
    assert np.isnan(sol.reservoir[:, 0]).all()


@pytest.mark.slow
def test_r3_migration_with_the_defaults():
    sol = fem.solve(migration(), times=DAY * np.array([10, 100, 365, 3650]))
    close(sol.reservoir[:, 0], [0.167440, 2.437815, 5.382772, 6.451613], rtol=1e-5)


def test_two_films_at_rest():
    left = fem.Reservoir(1.0, coefficient=2.0, solubility=3.0, flux=6.0)
    right = fem.Reservoir(1.0, coefficient=4.0, solubility=0.5, flux=lambda u: -3 * u)
    sol = fem.solve(fem.Heat(fem.Layer(1, solubility=2.0), left=left, right=right), cells=2)
    # The right one rests at 2, so 6 = 4 (0.5 u/2 − 2); and the left has 6 = 2 (w − 3 u/2).
    close(sol.u, [20, 17, 14], 1e-12)
    close([sol.reservoir, sol.inflow], [[33, 2], [6, -6]], 1e-12)


@pytest.mark.parametrize("film", [None, 50.0])
@pytest.mark.slow
def test_a_radiating_mass_on_a_thin_plate(film):
    """The plate conducts so well, and holds so little, that the two cool as one equation says."""
    mass = fem.Reservoir(2.0, 3.0, coefficient=film, flux=lambda t, u: jnp.sin(t) - 0.01 * u**4)
    plate = {"conductivity": 1e8, "capacity": 1e-8, "initial": 3.0, "t_end": 5.0}
    problem = fem.Heat((0, 1), left=fem.Robin(1.0, 0.0), right=mass, **plate)
    loss, t = 1.0 if film is None else 1 / (1 + 1 / film), np.linspace(1, 5, 5)
    exact = integrate.solve_ivp(
        lambda t, w: (np.sin(t) - 0.01 * w**4 - loss * w) / 2, (0, 5), [3.0], t_eval=t, rtol=1e-10
    ).y[0]
    sol = fem.solve(problem, cells=2, rtol=1e-7, times=t, probes=[0.5])
    close(sol.reservoir[:, 1], exact, 1e-5)
    close(sol.balance.reservoirs[:, 1], 2 * (exact - 3), 2e-5)
    close(sol.inflow[:, 0], -loss * exact, 1e-5)


def test_it_starts_in_equilibrium_unless_told_and_is_drawn():
    left, right = fem.Reservoir(1.0, solubility=3.0), fem.Reservoir(2.0, 7.0, coefficient=0.5)
    body = fem.Layer(1, solubility=2.0)
    problem = fem.Heat(body, left=left, right=right, initial=lambda x: 4 + x, t_end=1.0)
    sol = fem.solve(problem, cells=4, steps=5)
    close(sol.reservoir[0], [6, 7], 1e-11)
    close(sol.reservoir[:, 0], 1.5 * sol.u[:, 0], 1e-11)
    close(sol.inflow[:, 1], 0.5 * (sol.reservoir[:, 1] - sol.u[:, -1] / 2), 1e-13)
    close(
        sol.to_xarray().heat_in_reservoirs,
        np.array([1, 2]) * (sol.reservoir - sol.reservoir[0]),
        1e-13,
    )
    close(sol.plot("reservoir").lines[1].get_ydata(), sol.reservoir[:, 1])
    pyplot.close("all")


@pytest.mark.slow
def test_derivatives_in_r3():
    def food(**values):
        return fem.solve(migration(**values), cells=[6, 4], degree=2, steps=200).reservoir[6, 0]

    values = {"volume": 0.01, "start": 0.5, "film": 1e-10, "in_food": 0.1, "in_core": 5.0}
    check_derivatives(food, values | {"core": 1000.0})


@pytest.mark.slow
def test_derivatives_through_a_start_that_mixes_enthalpies():
    def reading(capacity, start, flux):
        right = fem.Reservoir(capacity, start, flux=flux)
        problem = fem.Heat((0, 1), capacity=lambda u: 1 + u**2, right=right, initial=0.2, t_end=0.1)
        return fem.solve(problem, cells=4, steps=4).reservoir[-1, 1]

    check_derivatives(reading, {"capacity": 0.3, "start": 2.0, "flux": 1.0}, rtol=1e-5)
