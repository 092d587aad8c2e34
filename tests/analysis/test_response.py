"""The steady oscillation, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import special

import jaxfem as fem
from tests.diffusion import DAY, check_derivatives, coated_substrate, concrete_wall, streambed
from tests.problems import close


def hours(amplitude):
    """By which it leads a daily wave."""
    return np.angle(amplitude) * 24 / (2 * np.pi)


def test_f1_iso_13786():
    (inside, passed), (_, outside) = (
        fem.response(concrete_wall(*airs), periods=DAY).inflow[0] for airs in [(1, 0), (0, 1)]
    )
    found = np.array([inside, outside, -passed])
    close(abs(found), [5.704313, 11.591877, 1.827071], 1e-6)
    close(hours(found), [0.948120, 1.872767, -5.675689], 1e-6)


@pytest.mark.parametrize(
    ("seepage", "amplitude", "lag"),
    [(-1e-6, 0.3686838, 3.235684), (0.0, 0.4262317, 3.257350), (5e-6, 0.7349304, 2.764931)],
)
@pytest.mark.slow
def test_f2_a_streambed(seepage, amplitude, lag):
    (u,) = fem.response(streambed(seepage), periods=[DAY], rtol=1e-7)(0.1)
    close([abs(u), -hours(u)], [amplitude, lag], rtol=5e-7)


@pytest.mark.parametrize("transform", [lambda f: f, jax.jit])
@pytest.mark.slow
def test_a_wave_that_a_flow_carries_far(transform):
    periods, x = DAY * np.geomspace(1, 365, 5), np.array([0.1, 2.0, 500.0])
    drawn = 2j * np.pi / periods[:, None] * 3e6
    rate = (np.sqrt(41.8**2 + 6 * drawn) - 41.8) / 3

    def readings(seepage):
        found = fem.response(streambed(seepage), periods=periods)
        return found(x), found.flux(x)

    u, flux = transform(readings)(1e-5)
    close([u, flux / (1.5 * rate)], [np.exp(-rate * x)] * 2, 1e-4)


@pytest.mark.slow
def test_a_half_space_over_twenty_decades():
    frequencies = np.geomspace(1, 1e20, 5)
    problem = fem.Heat((0, jnp.inf), source=2.0, left=fem.Neumann(1.0))
    found = fem.response(problem, angular_frequencies=frequencies, probes=[0, 1, np.inf])
    rate = np.sqrt(1j * frequencies)[:, None]
    close(found.u, 2 / rate**2 + np.exp(-rate * [0, 1, 1e3]) / rate, rtol=1e-4)


@pytest.mark.slow
def test_f3_angstrom():
    bar = fem.Heat((0, jnp.inf), conductivity=3.5e-5, reaction=2e-3, left=fem.Dirichlet(1.0))
    u, at_rest = fem.response(bar, periods=[200.0, np.inf], probes=[0.05], rtol=1e-7).u[:, 0]
    close([abs(u), -np.angle(u)], [0.3350487, 1.026080], rtol=5e-7)
    close(at_rest, np.exp(-0.05 * np.sqrt(2e-3 / 3.5e-5)), 1e-7)


def test_f5_thermoreflectance_with_no_mesh_under_vmap():
    points, weights = np.polynomial.legendre.leggauss(60)
    wavenumbers, periods = (points + 1) * 1e6, 1 / np.array([1e4, 1e5, 1e6, 1e7])

    def impedance(wavenumber):
        return fem.response(coated_substrate(wavenumber), periods=periods)(0.0)

    weights = weights * 1e6 * wavenumbers * np.exp(-((wavenumbers * 6e-6) ** 2) / 4) / (2 * np.pi)
    signal = weights @ jax.jit(jax.vmap(impedance))(wavenumbers)
    close(abs(signal), [1087.878, 768.651, 366.587, 154.984], 1e-3)
    close(np.angle(signal, deg=True), [-8.8656, -21.0450, -32.6886, -36.7809], 1e-4)


def test_layers_and_reservoirs_against_transfer_matrices(solver):
    """The state is (u/S, flux)."""
    frequencies, fluid = np.array([0.0, 0.5, 30.0]), {"coefficient": 4.0, "solubility": 0.5}
    layers = fem.Layers(
        fem.Layer(0.4, solubility=3.0), fem.Contact(0.2), fem.Layer(0.3), fem.Layer(0.1, capacity=0)
    )
    problem = fem.Heat(layers, left=fem.Reservoir(0.7, flux=2.0, **fluid), right=fem.Robin(5, 0))
    found = fem.response(
        problem, angular_frequencies=frequencies, cells=24, degree=3, solver=solver
    )

    def slab(thickness, solubility, s):
        z = np.sqrt(s + 1e-300) * thickness
        across = [np.cosh(z), thickness / solubility * np.sinh(z) / z]
        return np.array([across, [solubility * z / thickness * np.sinh(z), np.cosh(z)]])

    def resistance(value):
        return np.array([[1, value], [0, 1]])

    for i, s in enumerate(1j * frequencies):
        joint = slab(0.3, 1, s) @ resistance(0.1 + 0.2) @ [0, 1]
        surface = slab(0.4, 3, s) @ resistance(0.2) @ joint
        w = 0.5 * (resistance(1 / 2) @ surface)[0]
        outflow = 2 / (0.7 * s * w + surface[1])
        close(found.reservoir[i, 0], outflow * w, rtol=1e-8)
        close(found.inflow[i], outflow * np.array([surface[1], -1]), rtol=1e-8)
        close([found(0.4)[i], found.flux(0.4)[i]], outflow * joint, rtol=1e-7)
    assert found.to_xarray().reservoir.dims == ("angular_frequency", "end")


@pytest.mark.slow
def test_a_mesh_for_twelve_decades_in_a_cylinder():
    frequencies = np.geomspace(1e-4, 1e8, 13)
    problem = fem.Heat((0, 1), geometry="cylinder", right=fem.Dirichlet(1.0))
    found = fem.response(problem, angular_frequencies=frequencies, rtol=1e-6)
    rate, x = np.sqrt(1j * frequencies)[:, None], np.asarray(found.x)
    exact = special.ive(0, rate * x) / special.ive(0, rate) * np.exp(rate.real * (x - 1))
    assert np.all(abs(found.u - exact).max(axis=1) <= found.estimated_error + 1e-12)
    assert found.estimated_error.max() <= 1e-6
    amplitudes, phases = found.plot().axes
    assert amplitudes.get_xscale() == "log" and len(phases.lines) == 6
    pyplot.close("all")


@pytest.mark.slow
def test_a_string_through_its_resonances():
    frequencies = np.linspace(0, 40, 81)
    string = fem.Wave((0, 1), damping=0.1, left=fem.Dirichlet(1.0))
    found = fem.response(string, angular_frequencies=frequencies)
    k = np.sqrt(frequencies**2 - 0.1j * frequencies)
    close(found(1.0), 1 / np.cos(k), rtol=1e-5)
    close(found.inflow[:, 0], -k * np.tan(k), 1e-6, rtol=1e-5)


@pytest.mark.slow
def test_a_ring_with_a_source():
    source = {"source": lambda x: jnp.cos(2 * jnp.pi * x), "advection": 3.0, "periodic": True}
    found = fem.response(fem.Heat((0, 1), **source), angular_frequencies=5.0)
    k = 2 * np.pi * np.array([[1], [-1]])
    exact = np.mean(np.exp(1j * k * found.x) / (5j + k**2 + 3j * k), axis=0)
    close(found.u[0], exact, 1e-4 * abs(exact).max())


@pytest.mark.slow
def test_a_mesh_that_misses_the_skin_is_warned_of():
    fem.response(concrete_wall(1, 0), periods=DAY, cells=8)
    with pytest.warns(UserWarning, match="too coarse for the shortest period, 60"):
        fem.response(concrete_wall(1, 0), periods=60.0, cells=8)
    with pytest.warns(UserWarning, match="call response once outside"):
        jax.vmap(
            lambda w: (
                fem.response(
                    fem.Wave((0, 1), source=1.0, left=fem.Dirichlet(0.0)), angular_frequencies=w
                ).u
            )
        )(np.array([150.0]))


@pytest.mark.parametrize("mesh", [{"cells": [2, 24], "degree": 2}, {}])
@pytest.mark.slow
def test_derivatives(mesh):
    def phase(period, **values):
        found = fem.response(coated_substrate(**values), periods=[period, 1e-6], **mesh)
        return jnp.angle(found(0.0)).sum()

    check_derivatives(
        phase, {"period": 1e-7, "wavenumber": 2e5, "contact": 1e-8, "substrate": 35.0}
    )


@pytest.mark.slow
def test_a_fit_to_amplitudes_and_phases():
    def readings(conductivity):
        wall = concrete_wall(1, 0, conductivity)
        inflow = fem.response(wall, periods=DAY, cells=8, degree=3).inflow[0] * np.array([1, -1])
        return jnp.concatenate([jnp.abs(inflow), jnp.angle(inflow) * 12 / np.pi])

    observed = np.array([5.704313, 1.827071, 0.948120, -5.675689])
    fit = fem.calibrate(
        readings, observed, {"conductivity": fem.Parameter(1.0, lower=0.0)}, sigma=1e-3
    )
    close(fit.values["conductivity"], 1.8, 1e-5)
