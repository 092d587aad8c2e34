"""Switches, pulses, trains and slugs at random places and widths deliver their heat."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxfem as fem
from jaxfem.adaptivity import steps
from tests.insulated import RTOL, XMESH, by_pdepe, rod, slug


def load(s, kind, place, width):
    """Each kind of load as one function, so that they share their compilation."""
    z = (s - place) / width
    switch, box, train = s < place, (z >= 0) & (z < 1), s % (place / 20) < width
    bump, decay = jnp.exp(-(z**2) * 16), jnp.exp(-s / width)
    return jnp.dot(jnp.eye(5)[kind], jnp.array([switch, box, train, bump, decay]))


def total(kind, place, width):
    whole, rest = divmod(1, place / 20)
    duty = min(width, place / 20)
    train = whole * duty + min(rest, duty)
    return [place, width, train, width * np.sqrt(np.pi) / 4, width][kind]


def loads(finest):
    widths = st.floats(np.log10(finest), -1.5).map(lambda power: 10**power)
    return given(st.integers(0, 4), st.floats(0.1, 0.9), widths)


@pytest.mark.slow
@settings(max_examples=40)
@loads(finest=1e-5)
def test_chosen_steps_deliver_the_heat_of_any_load(kind, place, width):
    shape, expected = (np.array(kind), place, width), total(kind, place, width)
    sol = fem.solve(rod(lambda t: load(t, *shape)), cells=20, times=[1.0])
    assert sol(0.0) == pytest.approx(expected, rel=RTOL)
    assert abs(sol(0.0) - expected) <= 3 * sol.estimated_error + 1e-8 * expected
    assert by_pdepe(lambda x, t: load(t, *shape))[-1, 0] == pytest.approx(expected, rel=3 * RTOL)


@pytest.mark.slow
@settings(max_examples=15)
@loads(finest=1e-4)
def test_a_chosen_mesh_delivers_the_heat_of_any_load(kind, place, width):
    shape, expected = (np.array(kind), place, width), total(kind, place, width)
    sol = fem.solve(fem.Heat((0, 1), source=lambda x: load(x, *shape), right=fem.Robin(1e-2, 0.0)))
    assert -sol.inflow[1] == pytest.approx(expected, rel=3 * RTOL)


@pytest.mark.slow
@settings(max_examples=100)
@loads(finest=1e-3)
def test_given_samples_deliver_the_heat_or_warn(kind, place, width):
    shape, expected = (np.array(kind), place, width), total(kind, place, width)
    for solve in [
        lambda: fem.solve(rod(lambda t: load(t, *shape)), cells=4, steps=300).u[-1, 0],
        lambda: fem.solve(rod(lambda x: load(x, *shape)), cells=60, steps=4).balance.stored[-1],
        lambda: fem.solve(rod(initial=lambda x: load(x, *shape), t_end=9.0), cells=300)(0.0),
        lambda: by_pdepe(lambda x, t: 0, [0.0, 9.0], lambda x: load(x, *shape))[-1, 0],
        lambda: np.trapezoid(by_pdepe(lambda x, t: load(x, *shape))[-1], XMESH),
    ]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            heat = solve()
        warned = any("changes faster than" in str(each.message) for each in caught)
        assert warned or heat == pytest.approx(expected, rel=0.02)


@given(st.floats(0.01, 0.9), st.floats(-9, -1.1))
def test_a_stepped_slug_of_any_width_keeps_its_heat(place, power):
    sol = fem.solve(rod(initial=slug(place, 10**power), t_end=5.0), cells=20, steps=50)
    assert np.trapezoid(sol.u[-1], sol.x) == pytest.approx(10**power, rel=1e-6)


@pytest.mark.slow
def test_a_long_noisy_record_raises_the_limit_on_steps(monkeypatch):
    """Each kink takes a dozen steps or more. All the heat that enters stays."""
    monkeypatch.setattr(steps, "_MAX_STEPS", 1000)
    t = np.arange(201.0)
    flux = np.random.default_rng(0).normal(size=len(t))
    rod = fem.Heat((0, 1), left=fem.Neumann(fem.Table("t", t, flux)), initial=0.0, t_end=t[-1])
    with pytest.raises(ValueError, match="took all of max_steps"):
        fem.solve(rod, cells=8, rtol=1e-6, max_steps=1300)
    assert abs(fem.solve(rod, cells=8, rtol=1e-6).mean(t[-1]) - np.trapezoid(flux, t)) < 1e-4
