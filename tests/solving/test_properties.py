"""What must hold for any data: heat balance, mirror symmetry and change of units."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxfem as fem
from tests.problems import close

draws = st.lists(st.floats(0.2, 5), min_size=12, max_size=12)
MILLENNIUM = 3.15576e10
# These laws hold on any mesh, and some of the draws are too wavy for theirs.
pytestmark = pytest.mark.filterwarnings("ignore:initial changes faster")


def everything(p, geometry="slab", metre=1.0, second=1.0):
    """A wall with every feature, whose lengths and times are counted in the given units."""
    k, c = metre**2 / second, 1.0
    flux = metre / second
    pulse = fem.Table("t", second * np.array([0, 0.13, 0.4, 1]), [0, p[0] * flux, 0, 0], "previous")
    layers = fem.Layers(
        fem.Layer(p[1] * metre, conductivity=fem.Laminate([k * p[2], k * p[3]], 0.37 * metre)),
        fem.Contact(p[4] / flux),
        fem.Layer(metre, capacity=c * p[5], source=lambda x, t: x / metre * t / second**2),
        start=0.5 * metre,
    )
    return fem.Heat(
        layers,
        geometry=geometry,
        conductivity=lambda t: k * (1 + p[6] * t / second),
        reaction=(p[7] - 1) / second,
        left=fem.Dirichlet(
            fem.Table("t", second * np.array([0, 0.55, 1]), [1, p[8], 0], "previous")
        ),
        right=fem.Robin(lambda t: flux * p[9] * t / second, 2.0, flux=pulse),
        point_sources=[(0.61 * metre, pulse)],
        pinned=[((1.0 + p[1]) * metre, lambda t: p[10] * t / second)],
        initial=lambda x: jnp.cos(p[11] * x / metre),
        t_end=second,
    )


@pytest.mark.parametrize(
    ("geometry", "options"),
    [
        ("cylinder", {"theta": 0.7, "mass": "lumped", "solver": "cyclic"}),
        ("slab", {"degree": 2}),
    ],
)
@given(draws)
@pytest.mark.slow
def test_heat_balance_closes(geometry, options, p):
    problem, steps = everything(p, geometry), options | {"cells": 8, "steps": 12}
    sol = fem.solve(problem, **steps)
    balance = sol.balance
    close(balance.residual, 0, 1e-12 * np.abs(balance.ends).max())
    space = {name: steps[name] for name in ("cells", "degree", "mass") if name in steps}
    weights = np.asarray(fem.assemble(problem, **space).mass).sum(axis=0)
    surface = {"slab": 1, "cylinder": 2 * np.pi, "sphere": 4 * np.pi}[geometry]
    close(balance.stored, surface * (sol.u - sol.u[0]) @ weights, 1e-10)


@pytest.mark.parametrize(("metre", "second"), [(1e-6, 1e-9), (1e3, MILLENNIUM), (1e6, 1e9)])
@given(draws)
@pytest.mark.heavy
def test_change_of_units(metre, second, p):
    options = {"cells": 8, "steps": 12, "degree": 2}
    plain = fem.solve(everything(p), **options)
    scaled = fem.solve(everything(p, metre=metre, second=second), **options)
    close(scaled.u, plain.u, 1e-11)
    close(scaled.inflow * second / metre, plain.inflow, 1e-9)
    close(scaled(0.66 * metre, 0.3 * second), plain(0.66, 0.3), 1e-11)


@given(draws)
def test_mirror_symmetry(p):
    def solved(way):
        """On (−1, 1), with x replaced by `way` × x."""
        parts = [fem.Layer(p[0] / 3, capacity=p[1]), fem.Contact(p[2]), fem.Layer(2 - p[0] / 3)]
        ends = [fem.Robin(p[3], lambda t: p[4] * t), fem.Dirichlet(p[5])][::way]
        problem = fem.Heat(
            fem.Layers(*parts[::way], start=-1),
            conductivity=lambda x: jnp.exp(way * x * p[6] / 5),
            source=lambda x: p[7] * way * x,
            point_sources=[(way * (p[8] / 5 - 0.5), p[9])],
            initial=lambda x: jnp.sin(way * p[10] * x),
            **{"left": ends[0], "right": ends[1], "t_end": p[11]},
        )
        return fem.solve(problem, cells=6, degree=2, steps=7)

    one, other = solved(1), solved(-1)
    close(one.u, other.u[:, ::-1], 1e-11)
    close(one.inflow, other.inflow[:, ::-1], 1e-9)
    close(one.flux(0.87), -other.flux(-0.87), 1e-9)


def sealed(p, geometry, capacity=None):
    """Three layers between two baths, each from a value of its own."""
    steps = fem.Table("x", [0, 1.8, 9], [p[0], 0, 0], "previous")
    layers = fem.Layers(
        fem.Layer(1.0, solubility=p[1], initial=p[2]),
        fem.Layer(p[3] / 5, solubility=10 ** (p[4] - 3), conductivity=p[5], initial=steps),
        fem.Contact(p[6]),
        fem.Layer(1.0, capacity=capacity),
        start=0.5,
    )
    left = fem.Reservoir(p[7], p[8], solubility=p[9])
    right = fem.Reservoir(p[10], 0.0, coefficient=lambda t: p[11] * (1 + t), solubility=0.3)
    return fem.Heat(layers, geometry=geometry, left=left, right=right, initial=1.0, t_end=2.0)


@pytest.mark.parametrize(
    ("geometry", "capacity", "options"),
    [
        ("sphere", None, {"degree": 2, "steps": 6}),
        pytest.param("cylinder", None, {"degree": 3, "solver": "cyclic"}, marks=pytest.mark.slow),
        pytest.param("slab", lambda u: 1 + 0 * u, {"steps": 6}, marks=pytest.mark.slow),
    ],
)
@given(draws)
def test_the_amount_in_a_sealed_system_stays_what_it_was_given(geometry, capacity, options, p):
    sol = fem.solve(sealed(p, geometry, capacity), cells=6, times=[0, 0.1, 1, 2], **options)
    m = ["slab", "cylinder", "sphere"].index(geometry)
    edges = np.cumsum([0.5, 1, p[3] / 5, 1])
    volumes = np.diff(edges ** (m + 1)) / (m + 1)
    baths = np.array([p[7], p[10]]) * edges[[0, -1]] ** m
    stepped = (min(1.8, edges[2]) ** (m + 1) - 1.5 ** (m + 1)) / (m + 1)
    given = volumes[0] * p[2] + stepped * p[0] + volumes[2] + baths[0] * p[8]
    in_body = sum(volume * sol.mean(sol.t, layer) for layer, volume in enumerate(volumes))
    close(in_body + sol.reservoir @ baths, given, rtol=1e-12)
    close(sol.reservoir[0], [p[8], 0], 1e-12)
    balance, surface = sol.balance, [1, 2 * np.pi, 4 * np.pi][m]
    close(balance.stored, surface * (in_body - in_body[0]), 1e-11 * given)
    close([balance.residual, *(balance.ends + balance.reservoirs).T], 0, 1e-11 * given)


@given(draws)
@pytest.mark.slow
def test_a_closed_column_keeps_its_content_in_any_drift(p):
    closed = fem.Neumann(0.0, total=True)
    problem = fem.Heat(
        (0, 1),
        conductivity=p[0] / 50,
        advection=lambda t: p[1] - p[2] * t,
        **{"left": closed, "right": closed, "initial": lambda x: 1 + p[3] * x, "t_end": 1.0},
    )
    sol = fem.solve(problem, cells=8, degree=2, steps=64)
    close(sol.mean(sol.t), 1 + p[3] / 2, rtol=1e-12)
