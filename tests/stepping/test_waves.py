"""W1 and W2, and waves under the transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, optimize

import jaxfem as fem
from tests.problems import COLD_ENDS, close, differences, orders

LEAPFROG = {"beta": 0.0, "mass": "lumped"}


def string(t_end=1.0, stiffness=1.0):
    start = {"initial": lambda x: jnp.sin(jnp.pi * x), "t_end": t_end}
    return fem.Wave((0, 1), stiffness=stiffness, **start, **COLD_ENDS)


def on_springs(spring=3.0, tension=2.0):
    ends = dict.fromkeys(["left", "right"], fem.Robin(spring, 0.0))
    start = {"initial": lambda x: x**2, "velocity": 1.0, "t_end": 500.0}
    return fem.Wave((0, 1.5), stiffness=tension, density=0.5, **start, **ends)


def test_w1_leapfrog_is_exact_at_its_limit_and_refused_past_it(solver):
    sol = fem.solve(string(), cells=20, steps=20, solver=solver, **LEAPFROG)
    close(sol.u, np.outer(np.cos(np.pi * sol.t), np.sin(np.pi * sol.x)), 1e-13)
    limit = 0.05 / np.cos(np.pi / 40)
    with pytest.raises(ValueError, match=f"stability limit {limit:.7g}"):
        fem.solve(string(1.01), cells=20, steps=20, solver=solver, **LEAPFROG)


def test_stability_limit():
    close(fem.stability_limit(string(), cells=20, **LEAPFROG), 0.05 / np.cos(np.pi / 40), 1e-13)
    assert fem.stability_limit(string(), beta=0.25, cells=20, mass="lumped") == np.inf


@pytest.mark.slow
def test_second_order_with_damping_a_source_and_driven_ends():
    """u = exp(x) sin(t + 1), with stiffness 1 + x and density 2."""

    def exact(x, t):
        return jnp.exp(x) * jnp.sin(t + 1)

    problem = fem.Wave(
        (0, 1),
        stiffness=lambda x: 1 + x,
        density=2.0,
        damping=lambda t: t,
        source=lambda x, t: t * jnp.exp(x) * jnp.cos(t + 1) - (4 + x) * exact(x, t),
        left=fem.Dirichlet(lambda t: exact(0, t)),
        right=fem.Robin(3.0, lambda t: exact(1, t), lambda t: 2 * exact(1, t)),
        initial=lambda x: exact(x, 0),
        velocity=lambda x: jnp.exp(x) * jnp.cos(1),
        t_end=2.0,
    )

    def errors(sol):
        velocity = sol.velocity[0, 1] - np.exp(0.6) * np.cos(3)
        found = sol.u[0, 1] - exact(0.6, 2), velocity, sol.inflow[0, 0] + exact(0, 2)
        return {"errors": jnp.stack([*found, sol.flux(0.6) + 1.6 * exact(0.6, 2)])}

    options = {"cells": 10, "degree": 3, "probes": [0, 0.6], "measure": errors}
    found = fem.sweep(lambda: problem, {"steps": [40, 80, 160]}, **options).errors.T
    assert np.abs(found[:, -1]).max() < 1e-4
    close(orders(found[0]), 2, 0.1)


def test_w2_energy_is_conserved_over_100000_steps():
    sol = fem.solve(on_springs(), cells=12, degree=2, steps=100_000, times=np.linspace(0, 500, 6))
    # ∫ρv²/2 + ∫τ(2x)²/2 + κu(L)²/2
    close(sol.energy, 0.5 * 1.5 / 2 + 4 * 1.5**3 / 3 + 1.5 * 1.5**4, rtol=2e-12)


@pytest.mark.heavy
def test_w2_frequencies_and_their_derivatives(solver):
    def exact(p):
        spring, tension = p

        def equation(q):
            return np.sin(1.5 * q) * ((tension * q) ** 2 - spring**2) - np.cos(1.5 * q) * (
                2 * spring * tension * q
            )

        ranges = (np.arange(4)[:, None] + [1e-6, 1]) * np.pi / 1.5
        roots = [optimize.brentq(equation, *ends, xtol=1e-14) for ends in ranges]
        return np.array(roots) * np.sqrt(tension / 0.5)

    def found(p):
        frequencies = fem.modes(on_springs(*p), 4, solver=solver).frequencies
        return frequencies, frequencies

    point = np.array([3.0, 2.0])
    slopes, frequencies = jax.jit(jax.jacrev(found, has_aux=True))(point)
    close(frequencies, exact(point), rtol=1e-9)
    close(slopes, differences(exact, point), 1e-7)


def test_modes_of_heat_match_a_dense_solver_and_include_a_zero():
    def rod(k):
        layers = fem.Layers(
            fem.Layer(1, conductivity=k), fem.Contact(0.5), fem.Layer(1, capacity=3)
        )
        return fem.Heat(layers, geometry="sphere")

    def dense(p):
        mass, stiffness, _ = fem.assemble(rod(p[0]), cells=8, degree=2)
        values, vectors = linalg.eigh(np.asarray(stiffness), np.asarray(mass))
        return np.c_[values, vectors.T * np.sign(vectors[:1].T)][:5]

    def found(k):
        return jnp.column_stack(list(fem.modes(rod(k), 5, cells=8, degree=2)))

    values, slopes = jax.jvp(found, (2.0,), (1.0,))
    close(values, dense([2.0]), 1e-10)
    close(slopes, differences(dense, np.array([2.0]))[..., 0], 1e-6)


def test_a_pulse_is_split_at_an_interface_as_the_impedances_say():
    layers = fem.Layers(fem.Layer(1.0), fem.Layer(1.0, density=4.0))
    pulse = fem.Dirichlet(lambda t: jnp.exp(-(((t - 0.5) / 0.1) ** 2)))
    sol = fem.solve(fem.Wave(layers, left=pulse, t_end=2.0), cells=200, degree=3, steps=8000)
    close(sol([0.5, 1.25]), [-1 / 3, 2 / 3], 1e-4)


@pytest.mark.slow
def test_a_wave_speed_is_recovered():
    t = np.linspace(0, 1, 21)

    def model(speed):
        return fem.solve(string(stiffness=speed**2), cells=8, degree=3, steps=400)(0.5, t)

    fit = fem.calibrate(
        model,
        np.cos(1.3 * np.pi * t),
        {"speed": fem.Parameter(1.0)},
        sigma=0.01,
        noise="independent",
    )
    close(fit.values["speed"], 1.3, 1e-4)
    close(jax.grad(lambda c: model(c)[-1])(1.3), -np.pi * np.sin(1.3 * np.pi), 1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fem.solve(string(), cells=2, steps=2, theta=0.5), "`beta` for a Wave"),
        (lambda: fem.solve(string(), cells=20, steps=20, mass="lumped", beta=0.6), "beta is 0.6"),
        (lambda: fem.solve(string(None), cells=2), "needs t_end"),
        (lambda: fem.Wave(fem.Layer(1, conductivity=2)), "cannot be 'conductivity'"),
        (lambda: fem.Wave((0, 1), density=lambda t: t), "density cannot depend on 't'"),
    ],
)
def test_bad_waves(call, message):
    with pytest.raises(ValueError, match=message):
        call()
