"""Matrices against formulas and against quadrature done another way."""

import jax
import numpy as np
import pytest
import scipy.linalg

import jaxfem as fem
from tests.problems import COLD_ENDS, close, differences


def test_linear_cell():
    rod = fem.Heat((0, 0.5), conductivity=lambda x: 2 + 8 * x, right=fem.Robin(3, 10, flux=1))
    mass, stiffness, load = fem.assemble(rod, cells=1)
    close(mass.todense(), np.array([[2, 1], [1, 2]]) / 12, 1e-15)
    close(np.asarray(stiffness), [[8, -8], [-8, 11]], 1e-14)
    close(stiffness @ [1.0, 2.0], [-8, 14], 1e-14)
    close(load, [0, 31], 1e-14)


def test_quadratic_cell_keeps_its_dirichlet_rows():
    rod = fem.Heat((0, 2), conductivity=5, source=3, **COLD_ENDS)
    matrices = fem.assemble(rod, cells=1, degree=2)
    close(matrices.stiffness, 5 / 6 * np.array([[7, -8, 1], [-8, 16, -8], [1, -8, 7]]), 1e-13)
    close(matrices.load, [1, 4, 1], 1e-14)


def test_fin_cell_includes_reaction():
    close(
        fem.assemble(fem.Heat((0, 0.2), reaction=3), cells=1)[1], [[5.2, -4.9], [-4.9, 5.2]], 1e-14
    )


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize(("geometry", "volume"), [("cylinder", 1 / 2), ("sphere", 1 / 3)])
def test_lumped_mass_is_positive_at_a_centre(degree, geometry, volume):
    ball = fem.Heat((0, 1), geometry=geometry)
    mass = np.asarray(fem.assemble(ball, cells=3, degree=degree, mass="lumped").mass)
    assert np.diag(mass).min() > 1e-5
    close(mass, np.diag(np.diag(mass)), 1e-17)
    close(mass.sum(), volume, 1e-14)


VALUES, FRACTIONS = np.array([1.0, 50.0, 3.0]), np.array([0.2, 0.5, 0.3])


def as_steps(period):
    starts = period * (np.arange(1 / period + 1)[:, None] + np.cumsum(FRACTIONS) - FRACTIONS)
    return starts.ravel(), np.resize(VALUES, starts.size)


@pytest.mark.parametrize("period", [1e-3, 0.037, 0.25, 0.9, 1e4])
def test_laminate_moments_are_exact(period):
    """uᵀ M u = ∫ c u² x² dx for u = x³, which degree 3 holds."""
    ball = fem.Heat((0, 1), capacity=fem.Laminate(VALUES, period, FRACTIONS), geometry="sphere")
    lobatto = np.array([0, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5])
    u = np.append((np.arange(4)[:, None] + lobatto) / 4, 1) ** 3
    starts, values = as_steps(period)
    exact = np.sum(values[:-1] * np.diff(np.minimum(starts, 1) ** 9)) / 9
    close(u @ (fem.assemble(ball, cells=4, degree=3).mass @ u), exact, rtol=1e-11)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_stepped_conductivity_is_a_resistance_at_every_degree(degree):
    starts, values = as_steps(0.037)
    resistance = np.append(0, np.cumsum(np.diff(starts) / values[:-1]))
    exact = np.interp(np.linspace(0, 1, 6), starts, resistance)
    for k in fem.Laminate(VALUES, 0.037, FRACTIONS), fem.Table("x", starts, values, "previous"):
        wall = fem.Heat((0, 1), conductivity=k, left=fem.Dirichlet(0), right=fem.Neumann(1))
        close(fem.solve(wall, cells=5, degree=degree).u[::degree], exact, 1e-13)


def test_a_linear_table_is_integrated_through_its_kinks():
    spike = fem.Table("x", [-1, 0.3, 0.31, 0.32, 2], [0, 0, 100, 0, 0])
    close(fem.assemble(fem.Heat((0, 1), source=spike), cells=1).load, [0.69, 0.31], 1e-13)


def test_a_layer_field_is_used_only_in_its_layer():
    layers = fem.Layers(fem.Layer(1), fem.Layer(1, source=lambda x: jax.numpy.sqrt(x - 1) ** 2))
    close(fem.assemble(fem.Heat(layers, source=2), cells=2).load, [1, 7 / 6, 1 / 3], 1e-14)


@pytest.mark.heavy
def test_stability_limit_and_its_derivatives(solver):
    def problem(k, film):
        layers = fem.Layers(fem.Layer(0.4, conductivity=k), fem.Contact(0.01), fem.Layer(0.6))
        return fem.Heat(layers, geometry="sphere", right=fem.Robin(film, 0))

    def dense(inputs):
        mass, stiffness, _ = map(np.asarray, fem.assemble(problem(*inputs), cells=5, degree=2))
        return 2 / (0.6 * scipy.linalg.eigvalsh(stiffness, mass)[-1])

    def limit(inputs):
        return fem.stability_limit(problem(*inputs), 0.2, cells=5, degree=2, solver=solver)

    point = np.array([0.3, 90.0])
    close(limit(point), dense(point), rtol=1e-12)
    close(jax.grad(limit)(point), differences(dense, point, 1e-4), 1e-13, rtol=1e-6)


def test_stability_limit_follows_a_conductivity_that_changes():
    spike = fem.Table("t", [0, 0.5001, 0.5002, 1], [1, 4, 1, 1], "previous")
    rod = fem.Heat((0, 1), conductivity=spike, initial=0, t_end=1)
    close(fem.stability_limit(rod, 0, cells=10, mass="lumped"), 0.01 / 8, rtol=1e-12)
