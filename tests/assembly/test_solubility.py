"""Layers that differ in solubility, start from their own values or store nothing; closed ends."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.diffusion import check_derivatives, column, membrane
from tests.problems import close


@pytest.mark.slow
def test_r1_outflow():
    sol = fem.solve(membrane(), times=[0.02, 0.05, 0.1, 0.2], rtol=1e-6)
    close(-sol.inflow[:, 1], [0.7996079, 6.0668022, 9.3624941, 9.9845350], rtol=1e-5)


def test_r1_at_rest_shows_both_sides_of_the_jump():
    sol = fem.solve(membrane(t_end=None), cells=4)
    close(sol.x, [0, 0.25, 0.5, 0.5, 0.75, 1], 1e-15)
    close(sol.u, [3, 1.75, 0.5, 1, 0.5, 0], 1e-14)
    close([sol(0.5, side="left"), sol(0.5)], [0.5, 1], 1e-14)
    close([*sol.inflow, sol.flux(0.5)], [10, -10, 10], 1e-13)
    close([sol.mean(layer=0), sol.mean(layer=1), sol.mean()], [1.75, 0.5, 1.125], 1e-14)


def test_a_contact_drops_u_over_the_solubility():
    layers = fem.Layers(
        fem.Layer(1, solubility=2.0), fem.Contact(0.25), fem.Layer(1, solubility=4.0)
    )
    problem = fem.Heat(layers, left=fem.Dirichlet(4.0), right=fem.Robin(1.0, 1.0))
    # Resistances to u/S of 1/2, 1/4, 1/4 and 1/4, from 2 down to 1/4.
    sol, flux = fem.solve(problem, cells=2, degree=2, probes=[0.5, 1.0, 2.0]), 1.75 / 1.25
    close(sol.u, [4 - flux / 2, 4 * (2 - 0.75 * flux), 1 + flux], 1e-13)
    close(sol.inflow, [flux, -flux], 1e-13)


@pytest.mark.slow
def test_laws_and_pins_are_in_u():
    """With k = u on both sides, u²/2 is linear in each layer; and u/S is continuous."""
    layers = fem.Layers(fem.Layer(1, solubility=2.0), fem.Layer(2, solubility=0.5))
    problem = fem.Heat(
        layers,
        conductivity=lambda u: u,
        left=fem.Neumann(lambda u: 12.0 / u),
        pinned=[(2.0, 0.0 + np.sqrt(0.5))],
    )
    sol = fem.solve(problem, rtol=1e-7)
    surface, before, after = sol(0.0), sol(1.0, side="left"), sol(1.0)
    close(before / 2, after / 0.5, 1e-12)
    close([(surface**2 - before**2) / 2, (after**2 - 0.5) / 2], [12 / surface] * 2, rtol=1e-6)


@pytest.mark.slow
def test_two_half_spaces_meet_at_their_contact_values():
    layers = fem.Layers(
        fem.Layer(10.0, solubility=3.0, initial=6.0),
        fem.Layer(jnp.inf, conductivity=4.0, initial=0.0),
    )
    sol = fem.solve(fem.Heat(layers, t_end=1.0), times=[0.0, 0.5, 1.0])
    potential = 6 / (3 + 2)  # the start of each, weighted by S √k
    close(sol(10.0, sol.t, side="left"), [6, 3 * potential, 3 * potential], 1e-4)
    close(sol(10.0, sol.t), [0, potential, potential], 1e-4)
    close(sol.mean(sol.t, layer=0), 6 - 4 * potential * np.sqrt(sol.t / np.pi) / 10, 1e-5)


@pytest.mark.slow
def test_until_waits_for_u():
    problem = fem.Heat(fem.Layer(1, solubility=5.0), source=2.0, initial=0.0, t_end=3.0)
    close(fem.solve(problem, cells=2, until=(0.5, 3.0)).t_stop, 1.5, 1e-9)


@pytest.mark.parametrize(
    ("options", "conductivity"),
    [
        pytest.param(
            {"steps": 20, "theta": 0.5},
            0.2,
            marks=pytest.mark.filterwarnings("ignore:The solution rings"),
        ),
        pytest.param({"steps": 20}, lambda u: 0.2 + 0 * u, marks=pytest.mark.slow),
        pytest.param({"rtol": 1e-7, "times": [0, 0.01, 1]}, 0.2, marks=pytest.mark.slow),
    ],
)
def test_a_layer_that_stores_nothing_is_a_resistance(options, conductivity):
    def solved(middle, cells):
        layers = fem.Layers(fem.Layer(1, initial=3.0), middle, fem.Layer(1, initial=0.0))
        problem = fem.Heat(layers, right=fem.Robin(2.0, 1.0), initial=7.0, t_end=1.0)
        return fem.solve(problem, cells=cells, **options)

    gap = solved(fem.Layer(0.1, conductivity=conductivity, capacity=0), [4, 2, 4])
    contact = solved(fem.Contact(0.5), [4, 4])
    close(np.delete(gap.u, 5, axis=1), contact.u, 1e-6 if "rtol" in options else 1e-12)
    close(gap.u[:, 5], (gap.u[:, 4] + gap.u[:, 6]) / 2, 1e-9)


@pytest.mark.slow
def test_a_traced_capacity_may_be_0_but_not_where_it_would_ring():
    def solved(capacity, **scheme):
        layers = fem.Layers(fem.Layer(1), fem.Layer(1, capacity=capacity))
        problem = fem.Heat(layers, right=fem.Dirichlet(1.0), initial=0.0, t_end=1.0)
        return fem.solve(problem, cells=4, steps=10, throw=False, **scheme)

    close(jax.jit(solved)(0.0).u[-1], solved(0.0).u[-1], 1e-12)
    assert "Leave `theta` out" in jax.jit(lambda c: solved(c, theta=0.5))(0.0).message


@pytest.mark.slow
def test_r7_a_closed_column():
    sol = fem.solve(column())
    close(sol.mean(sol.t), 1, 1e-12)
    close(sol.u[-1], 5 * np.exp(5 * sol.x) / np.expm1(5), 1e-5)


@pytest.mark.parametrize(
    "advection", [2.0, pytest.param(lambda x, t: 2 + 0 * x * t, marks=pytest.mark.slow)]
)
def test_danckwerts_inlet(advection):
    """A total flux v × 3 brings a free column to 3. It stays linear."""
    inlet = fem.Neumann(6.0, total=True)
    problem = fem.Heat((0, 1), advection=advection, left=inlet, initial=0.0, t_end=40.0)
    assert not problem.is_nonlinear
    close(fem.solve(problem, cells=8, steps=40, theta=1.0).u[-1], 3, 1e-12)


@pytest.mark.slow
def test_derivatives():
    def reading(solubility, own, advection, flux):
        layers = fem.Layers(
            fem.Layer(0.5, advection=advection, solubility=solubility),
            fem.Layer(0.2, solubility=solubility, capacity=0),
            fem.Layer(0.5, initial=lambda x: own * x),
        )
        left = fem.Neumann(flux, total=True)
        problem = fem.Heat(layers, left=left, right=fem.Dirichlet(1.0), initial=0.5, t_end=0.2)
        sol = fem.solve(problem, cells=9, steps=10)
        return sol(0.7, side="left") + sol.mean() + sol.inflow[-1, 1]

    check_derivatives(reading, {"solubility": 3.0, "own": 2.0, "advection": 0.7, "flux": 0.4})
