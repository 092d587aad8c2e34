"""Steady problems with known answers."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.problems import close, orders


def test_s1_robin_end_is_exact_on_any_mesh(solver):
    rod = fem.Heat((0, 1), conductivity=5, left=fem.Robin(3, 2), right=fem.Dirichlet(0))
    sol = fem.solve(rod, mesh=[0, 0.1, 0.15, 0.7, 1], solver=solver)
    x = np.linspace(0, 1, 7)
    close(sol(x), 0.75 * (1 - x), 1e-14)
    close(sol.flux(x), 3.75, 1e-13)
    close(sol.inflow, [3.75, -3.75], 1e-13)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.heavy
def test_s2_orders_in_h(degree, solver):
    def rod():
        return fem.Heat((-1, 1), conductivity=lambda x: 1 + x**2, source=1, left=fem.Dirichlet(0))

    def exact(x):
        return jnp.log(2 / (1 + x**2)) / 2 + jnp.arctan(x) + jnp.pi / 4

    def errors(sol):
        x = jnp.linspace(-1, 1, 9)
        return {"L2": sol.error(exact), "H1": sol.error(exact, "H1"), "flux": sol.flux(x) + 1 - x}

    options = {"degree": degree, "solver": solver, "measure": errors}
    study = fem.sweep(rod, {"cells": [16, 32, 64]}, **options)
    close(orders(study.L2), degree + 1, 0.05)
    close(orders(study.H1), degree, 0.05)
    close(study.flux, 0, 1e-12)


def heated(source, points=()):
    ends = {"left": fem.Neumann(3.0), "right": fem.Dirichlet(7.0)}
    return fem.Heat((0, 2), conductivity=4, source=source, point_sources=points, **ends)


def test_s3_source_and_inflow(solver):
    def exact(x):
        return 7 + 3 * (2 - x) / 4 + 5 * (4 - x**2) / 8

    linear = fem.solve(heated(5.0), cells=2, solver=solver)
    close(linear.u, exact(linear.x), 1e-13)
    close(linear.inflow, [3, -13], 1e-13)
    x = np.linspace(0, 2, 7)
    close(fem.solve(heated(5.0), cells=1, degree=2, solver=solver)(x), exact(x), 1e-13)


@pytest.mark.parametrize("s", [0.5, 0.8, 0.0, 2.0])
def test_s4_point_source_on_or_off_a_node(s, solver):
    sol = fem.solve(heated(0.0, [(s, 1.0)]), cells=4, solver=solver)
    close(sol.u, 7 + (3 * (2 - sol.x) + 2 - np.maximum(sol.x, s)) / 4, 1e-13)
    close(sol.inflow, [3, -4], 1e-13)
    x = np.array([0.0, 0.3, 0.6, 0.79, 0.81, 1.9, 2.0])
    close(sol.flux(x), 3 + ((x > s) | (s == 0)), 1e-13)
    if 0 < s < 2:
        close([sol.flux(s, side="left"), sol.flux(s, side="right")], [3, 4], 1e-13)


def test_s5_variable_conductivity_and_its_mirror_image(solver):
    hot, cold = fem.Robin(100, 400), fem.Dirichlet(39.18)

    def solved(cells, k=lambda x: 40 + 200 * x, left=hot, right=cold, **options):
        wall = fem.Heat((0, 0.1), conductivity=k, left=left, right=right)
        return fem.solve(wall, cells=cells, solver=solver, **options).u

    close(solved(1)[0], 99.31667, 5e-6)
    close(solved(2)[:2], [99.82202, 66.46891], 5e-6)
    close(solved(2, lambda x: 60 - 200 * x, cold, hot), solved(2)[::-1], 1e-12)
    close(solved(2, right=None), 400, 1e-11)
    close(solved(4, degree=3)[0], 99.99981, 5e-6)


def test_s6_pipe(solver):
    ends = {"left": fem.Robin(50, 400), "right": fem.Dirichlet(39.18)}
    pipe = fem.Heat((0.2, 0.3), conductivity=20, geometry="cylinder", **ends)
    close(fem.solve(pipe, cells=2, solver=solver).u[:2], [99.82202, 66.46891], 5e-6)
    fine = fem.solve(pipe, cells=4, degree=3, solver=solver)
    close(fine.u[0], 99.99981, 5e-6)
    close(fine.balance.ends, [18849.57, -18849.57], 5e-3)
    close(2 * np.pi * fine.x * fine.flux(fine.x), 18849.57, 5e-3)


def test_s7_fin(solver):
    fin = fem.Heat((0, 1), reaction=3, right=fem.Dirichlet(1))
    five = [0.34028382, 0.36111752, 0.42616969, 0.54340591, 0.72718163, 1]
    close(fem.solve(fin, cells=5, solver=solver).u, five, 5e-9)
    close(fem.solve(fin, cells=5, degree=2, solver=solver).u[0], 0.34310853, 5e-9)
    study = fem.sweep(lambda: fin, {"cells": [9, 19, 99]}, probes=[0.0], solver=solver)
    close(study.u[:, 0], [0.34223883, 0.34290949, 0.34309579], 5e-9)


def test_s8_flux_end(solver):
    rod = fem.Heat((0, 1), source=-1, left=fem.Dirichlet(0), right=fem.Neumann(1))
    close(fem.solve(rod, cells=2, solver=solver).u, [0, 1 / 8, 1 / 2], 1e-14)


def test_s9_layered_pipe(solver):
    layers = [fem.Layer(d, conductivity=k) for d, k in [(0.02, 0.2), (0.01, 50), (0.02, 0.2)]]
    ends = {"left": fem.Robin(10, 20), "right": fem.Robin(10, 480)}
    pipe = fem.Heat(fem.Layers(*layers, start=0.01), geometry="cylinder", **ends)
    sol = fem.solve(pipe, cells=[8, 1, 4], degree=2, solver=solver)
    close(sol([0.01, 0.03, 0.04, 0.06]), [259.67, 391.33, 391.46, 440.05], 0.01)


@pytest.mark.parametrize("options", [{"cells": 2, "degree": 3}, {"mesh": [0, 0.03, 0.1, 0.3]}])
def test_s10_contact(options, solver):
    parts = fem.Layer(0.1), fem.Contact(0.05), fem.Layer(0.2, conductivity=4)
    wall = fem.Heat(fem.Layers(*parts), left=fem.Dirichlet(100), right=fem.Dirichlet(0))
    sol = fem.solve(wall, solver=solver, **options)
    close([sol(0.1, side="left"), sol(0.1, side="right"), sol(0.1)], [50, 25, 25], 1e-12)
    close(sol.flux([0, 0.05, 0.1, 0.3]), 500, 1e-10)
    close(sol.u[np.isclose(sol.x, 0.1)], [50, 25], 1e-12)


def test_pins_get_nodes_of_their_own(solver):
    pins = [(0.52, 3.0), (0.5, 1.0), (0.97, 2.0)]
    sol = fem.solve(fem.Heat((0, 1), left=fem.Dirichlet(0), pinned=pins), cells=6, solver=solver)
    close(sol.u, np.interp(sol.x, [0, 0.5, 0.52, 0.97], [0, 1, 3, 2]), 1e-13)
    close(sol.balance.pins, 2, 1e-12)


def test_negative_reaction_past_the_first_resonance(solver):
    rod = fem.Heat((0, 1), reaction=-25, left=fem.Dirichlet(0), right=fem.Dirichlet(1))
    sol = fem.solve(rod, cells=32, degree=3, solver=solver)
    close(sol.u, np.sin(5 * sol.x) / np.sin(5), 1e-7)


def test_extreme_contrast_loses_no_digits(solver):
    layers = fem.Layers(*(fem.Layer(1, conductivity=k) for k in (1e-9, 1e9, 1e-9)))
    wall = fem.Heat(layers, left=fem.Dirichlet(1), right=fem.Dirichlet(0))
    close(fem.solve(wall, cells=300, solver=solver)(1.5), 0.5, 1e-13)


def test_a_negative_reaction_whose_first_pivot_is_zero():
    """The cell matrices are [[0, −3], [−3, 0]], and each node's load is its share of 4."""
    rod = fem.Heat((0, 1), reaction=-12.0, source=lambda: 4.0, right=fem.Dirichlet(1.0))
    close(fem.solve(rod, cells=2).u, [-5 / 3, -1 / 3, 1], 1e-14)
