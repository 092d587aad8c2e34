"""Nonlinear problems in any units, and the choice among their steady states."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxfem as fem
from tests.problems import close

SIZES = np.array([1e-20, 1e-7, 1.0, 1e9, 1e25])


def in_all_sizes(model, **options):
    """u in units of each size."""
    return jax.jit(jax.vmap(lambda size: fem.solve(model(size), **options).u / size))(SIZES)


def membrane(inflow=1e17, recombination=1e-28):
    ends = {"left": fem.Neumann(inflow), "right": fem.Neumann(lambda u: -recombination * u**2)}
    return fem.Heat((0, 1e-3), conductivity=1e-9, **ends)


def test_hydrogen_counted_in_atoms_or_in_any_other_unit():
    for unit in 1e22 / SIZES:
        sol = fem.solve(membrane(1e17 / unit, 1e-28 * unit), cells=4)
        close(sol.u[np.array([0, -1])] * unit, [1e23 + 1e45**0.5, 1e45**0.5], rtol=1e-12)
    drained = fem.solve(membrane(-1e17), cells=4, throw=False)
    assert "pseudo-time settle on one. There may be none" in drained.message


@pytest.mark.slow
def test_its_derivative_and_a_chosen_mesh():
    def outlet(inflow):
        return fem.solve(membrane(inflow), cells=4).u[-1]

    inflows = np.array([1e-25, 1e17])
    close(jax.jit(jax.vmap(jax.grad(outlet)))(inflows), 0.5 / np.sqrt(1e-28 * inflows), rtol=1e-10)
    close(fem.solve(membrane())(1e-3), 1e45**0.5, rtol=1e-10)


def reactor(size, rates):
    """Well mixed, with a polynomial and a saturating term in its source."""

    def source(u):
        c = u / size
        return size * (jnp.polyval(rates[:4], c) - rates[4] * c / (0.1 + c))

    return fem.Heat((0, 1), source=source, right=fem.Robin(rates[5], size))


@pytest.mark.parametrize(
    ("rates", "balance", "bracket"),
    [
        ([0, -1, 1, 0.1, 0, 0], lambda c: 0.1 + c - c**2, (0, 2)),
        ([0.1, -1, 0, 0.5, 0, 0], lambda c: 0.5 - c**2 + 0.1 * c**3, (0, 2)),
        ([0, 0, 0, 0, 5e-9, 1e-9], lambda c: 1 - c - 5 * c / (0.1 + c), (0, 1)),
    ],
    ids=["logistic", "cubic", "saturating"],
)
def test_the_root_is_the_stable_and_positive_one(rates, balance, bracket):
    for size in SIZES:
        sol = fem.solve(reactor(size, np.array(rates, float)), cells=4)
        close(sol.u / size, optimize.brentq(balance, *bracket), rtol=1e-6)


@pytest.mark.slow
def test_conductivities_that_vanish_or_jump():
    def rod(law):
        ends = {"right": fem.Dirichlet(0.0)}
        return lambda size: fem.Heat(
            (0, 1), conductivity=lambda u: law(u / size), left=fem.Neumann(4 * size), **ends
        )

    potential = np.broadcast_to(np.linspace(4, 0, 9), (len(SIZES), 9))  # Kirchhoff's
    close(in_all_sizes(rod(lambda c: c**3), cells=8), (4 * potential) ** 0.25, 1e-10)
    stepped = in_all_sizes(rod(lambda c: jnp.where(c < 1, 1.0, 3.0)), cells=8)
    close(stepped, np.minimum(potential, 1 + (potential - 1) / 3), 1e-5)


@pytest.mark.slow
def test_a_law_with_an_infinite_slope_at_the_start():
    def tank(size):
        return fem.Heat((0, 1), source=size, right=fem.Neumann(lambda u: -jnp.sqrt(u * size)))

    close(in_all_sizes(tank, cells=2)[:, -1], 1, 1e-10)


@pytest.mark.slow
def test_a_capacity_of_u_under_a_load_that_no_datum_hints_at():
    def body(size):
        laws = {"capacity": lambda u: 1 + (u / size) ** 2, "source": 12 * size}
        return fem.Heat((0, 1), initial=0.0, t_end=1.0, **laws)

    close(in_all_sizes(body, cells=1, steps=4)[:, -1], 3, 1e-5)  # 3 + 3³/3 = 12


@pytest.mark.slow
def test_a_capacity_that_overflows_far_away_has_a_derivative():
    def rise(scale):
        laws = {"capacity": lambda u: 1 / (1 + jnp.exp(u / scale)), "source": 10.0}
        body = fem.Heat((0, 1), initial=0.0, t_end=1.0, **laws)
        return fem.solve(body, cells=1, steps=1, theta=1).u[-1, 0]

    def exact(scale):
        return -scale * np.log(2 * np.exp(-10 / scale) - 1)

    close(jax.jit(jax.grad(rise))(100.0), (exact(100.01) - exact(99.99)) / 0.02, rtol=1e-4)
