"""Advection, and ends that are joined."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.problems import close, orders


def test_a_boundary_layer_is_exact_at_the_nodes_at_any_speed():
    def channel(speed):
        return fem.Heat((0, 1), advection=speed, left=fem.Dirichlet(0.0), right=fem.Dirichlet(1.0))

    speeds = np.array([-30, 1e-3, 0.3, 5, 2000])
    study = fem.sweep(channel, {"speed": speeds}, cells=10, measure=lambda s: {"out": s.flux(1.0)})
    v, x = speeds[:, None], study.x.values
    close(study.u, np.exp(v * (x - 1)) * np.expm1(-v * x) / np.expm1(-v), 1e-13)
    close(study.out, speeds / np.expm1(-speeds), 1e-10)


@pytest.mark.parametrize(("degree", "conductivity"), [(1, 5e-5), (2, lambda u: 5e-5 + 0 * u)])
def test_a_front_at_a_cell_peclet_number_of_100_has_no_wiggles(degree, conductivity):
    flow = {"conductivity": conductivity, "advection": 1.0, "left": fem.Dirichlet(1.0)}
    front = fem.Heat((0, 1), initial=0.0, t_end=0.5, **flow)
    sol = fem.solve(front, cells=100, degree=degree, steps=200)
    assert np.diff(sol.u).max() < 1e-12 and sol.u.min() > -1e-12
    close(sol(0.5), 0.5, 0.06)


@pytest.mark.heavy
def test_a_wave_of_heat_goes_round_a_ring_at_second_order(solver):
    def exact(x, t):
        return jnp.exp(-0.4 * np.pi**2 * t) * jnp.sin(2 * np.pi * (x - t) + 1)

    flow = {"conductivity": 0.1, "advection": lambda t: 1 + 0 * t, "periodic": True}
    ring = fem.Heat((0, 1), initial=lambda x: exact(x, 0), t_end=0.3, **flow)

    def measure(sol):
        return {"error": sol.error(exact), "inflow": sol.inflow[0], "left": sol.balance.residual}

    axes = {"cells": [32, 64, 128], "steps": [32, 64, 128]}
    study = fem.sweep(lambda: ring, axes, paired=True, measure=measure, solver=solver)
    close(orders(study.error), 2, 0.05)
    close(study.left, 0, 1e-14)
    flux = -0.2 * np.pi * np.exp(-0.12 * np.pi**2) * np.cos(1 - 0.6 * np.pi)
    close(study.inflow[-1], [flux, -flux], 1e-3)


def test_leapfrog_carries_a_pulse_round_a_ring():
    def pulse(x):
        return jnp.exp(3 * jnp.cos(2 * np.pi * x))

    ring = fem.Wave((0, 1), initial=pulse, t_end=0.75, periodic=True)
    leapfrog = {"cells": 32, "beta": 0, "mass": "lumped"}
    sol = fem.solve(ring, steps=24, **leapfrog)
    close(sol.u[-1], (pulse(sol.x - 0.75) + pulse(sol.x + 0.75)) / 2, 1e-12)
    with pytest.raises(ValueError, match=r"stability limit 0\.03125"):
        fem.solve(fem.Wave((0, 1), initial=pulse, t_end=0.76, periodic=True), steps=24, **leapfrog)


def test_a_ring_has_no_ends_and_no_level_of_its_own():
    with pytest.raises(ValueError, match="Leave `left` and `right` out"):
        fem.Heat((0, 1), periodic=True, left=fem.Dirichlet(0.0))
    with pytest.raises(ValueError, match="no unique solution"):
        fem.solve(fem.Heat((0, 1), periodic=True), cells=4)
