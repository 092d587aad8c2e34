"""Runs that start from the state to which they return."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from jaxfem.linalg.acceleration import Correction, fixed_point
from tests.diffusion import DAY, check_derivatives, roof, streambed
from tests.problems import close


def outflow_of_the_roof(t, conductivity=0.023, capacity=1121.0 * 1465):
    rate = np.sqrt(2j * np.pi / DAY * capacity / conductivity)
    passed = 2 * rate * np.exp(-rate * 0.3048) / (1 - np.exp(-2 * rate * 0.3048))
    return conductivity * (20 / 0.3048 + 10 * np.real(passed * np.exp(2j * np.pi * t / DAY)))


def test_f4_on_given_steps():
    sol = fem.solve(roof(), cells=32, degree=2, steps=96)
    close(-sol.inflow[0, 1], 1.509, 5e-4)
    close(-sol.inflow[:, 1], outflow_of_the_roof(np.asarray(sol.t)), 5e-5)
    close(sol.u[-1], sol.u[0], 1e-9)


@pytest.mark.parametrize("capacity", [1e4, 1121.0 * 1465, 1e10])
@pytest.mark.slow
def test_f4_with_the_defaults_however_slow(capacity):
    sol = fem.solve(roof(capacity=capacity), times=np.linspace(0, DAY, 5))
    close(-sol.inflow[:, 1], outflow_of_the_roof(np.asarray(sol.t), capacity=capacity), rtol=1e-4)


@pytest.mark.slow
def test_a_slow_body_settles_at_the_mean_that_the_coefficient_weighs():
    """It is too well mixed and too heavy to follow a cycle, so mean(h (ambient − u)) = 0."""

    def wave(t):
        return jnp.sin(2 * jnp.pi * t)

    surface = fem.Robin(lambda t: 1 + 0.8 * wave(t), lambda t: 20 + 10 * wave(t))
    body = {"conductivity": 1e6, "capacity": 1e7, "initial": "periodic", "t_end": 1.0}
    sol = fem.solve(fem.Heat((0, 1), left=surface, **body), cells=4, rtol=1e-6)
    close(sol.u, 24, 1e-4)
    assert sol.estimated_error < 1e-4


@pytest.mark.slow
def test_a_heavy_radiator_gives_off_the_mean_of_its_sunshine():
    sun = fem.Table("t", [0, 0.3, 1], [1000.0, 0, 0], "previous")
    surface = fem.Robin(0.0, 0.0, flux=sun, emissivity=1.0, absolute_zero=0.0)
    body = {"conductivity": 1e9, "capacity": 1e7, "initial": "periodic", "t_end": 1.0}
    sol = fem.solve(fem.Heat((0, 1), left=surface, **body), cells=2, steps=10)
    close(sol.u, (300 / 5.670374419e-8) ** 0.25, 1e-4)


@pytest.mark.slow
def test_ground_that_freezes_each_winter_passes_the_geothermal_flux():
    year = 365 * DAY
    ground = fem.Heat(
        (0, 15),
        conductivity=1.5,
        capacity=2e6,
        latent_heat=fem.LatentHeat(0.0, 0.1, 1e8),
        left=fem.Dirichlet(lambda t: 0.5 + 12 * jnp.sin(2 * jnp.pi * t / year)),
        right=fem.Neumann(0.05),
        initial="periodic",
        t_end=year,
    )
    sol = fem.solve(ground, cells=60, steps=100, mass="lumped")
    close(sol.u[-1], sol.u[0], 1e-7)
    close(sol.u[1:].mean(axis=0), 0.5 + 0.05 / 1.5 * sol.x, 0.01)


@pytest.mark.slow
def test_f2_over_a_mean_that_tends_to_a_far_value():
    top = lambda t: 15 + jnp.cos(2 * jnp.pi * t / DAY)  # noqa: E731
    start = {"initial": "periodic", "t_end": DAY, "right": fem.Dirichlet(10.0)}
    t = np.linspace(0, DAY, 9)
    sol = fem.solve(
        streambed(-1e-6, top, **start), cells=80, degree=3, times=t, probes=[0.1, 50.0], rtol=1e-5
    )
    wave = 0.3686838 * np.cos(2 * np.pi * (t / DAY - 3.235684 / 24))
    close(sol.u[:, 0], 10 + 5 * np.exp(-4.18 / 1.5 * 0.1) + wave, 1e-4)
    close(sol.u[:, 1], 10, 1e-6)


@pytest.mark.parametrize("is_linear", [True, False])
@pytest.mark.slow
def test_derivatives(is_linear):
    def reading(conductivity, swing, period, bath):
        sun = lambda t: swing * jnp.cos(2 * jnp.pi * t / period)  # noqa: E731
        problem = fem.Heat(
            (0, 1),
            conductivity=conductivity if is_linear else lambda u: conductivity * (1 + u**2),
            left=fem.Reservoir(bath, coefficient=3.0, flux=sun),
            right=fem.Dirichlet(1.0),
            initial="periodic",
            t_end=period,
        )
        return fem.solve(problem, cells=4, steps=32).u[5, 1]

    values = {"conductivity": 0.3, "swing": 2.0, "period": 1.5, "bath": 0.2}
    check_derivatives(reading, values, rtol=1e-5)


@pytest.mark.slow
def test_a_fit_on_chosen_steps():
    t = np.linspace(0, DAY, 13)

    def outflow(conductivity):
        problem = roof(conductivity, capacity=1e5)
        return -fem.solve(problem, cells=12, degree=3, times=t, max_steps=200).inflow[:, 1]

    observed = outflow_of_the_roof(t, 0.05, capacity=1e5) + 1e-4 * (-1) ** np.arange(13)
    fit = fem.calibrate(outflow, observed, {"conductivity": fem.Parameter(0.03, lower=0.0)})
    close(fit.values["conductivity"], 0.05, rtol=1e-4)


def test_the_iteration_takes_a_dozen_periods_for_rates_over_twelve_decades():
    rates, calls = np.geomspace(1e-9, 1e3, 200), []

    def correct(u):
        jax.debug.callback(lambda: calls.append(1))
        gain = -jnp.expm1(-rates) * (1 - u)
        return Correction(gain * (1 + 1 / rates), scale=jnp.ones(()))

    u, found = fixed_point(correct, jnp.zeros(200))
    close(u, 1, 1e-11)
    jax.effects_barrier()
    assert found and len(calls) <= 12
