"""Reduced stepping against the full march."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.problems import close
from tests.synthetic import noise

HOURS = 3600.0 * np.arange(201)


def wall(k=0.77, source=0.0):
    """With every kind of load, and synthetic weather that is rough."""
    layers = fem.Layers(
        fem.Layer(0.2, conductivity=k, capacity=1.4e6, source=source),
        fem.Contact(0.1),
        fem.Layer(0.06, conductivity=0.04, capacity=1e5),
    )
    return fem.Heat(
        layers,
        left=fem.Dirichlet(fem.Table("t", HOURS[::50] * 1.001, [20, 15, 22, 18, 18], "previous")),
        right=fem.Robin(25.0, fem.Table("t", HOURS, noise(HOURS.shape, 3.0))),
        point_sources=[(0.15, lambda t: 5 * jnp.sin(t / 1e4))],
        initial=lambda x: 10 + jnp.cos(30 * x),
        t_end=HOURS[-1],
    )


@pytest.mark.parametrize("theta", [None, 1.0])
@pytest.mark.heavy
def test_the_tolerance_is_met_and_the_estimate_is_safe(theta):
    options = {"cells": 300, "steps": 200, "theta": theta}
    full, small = (fem.solve(wall(), reduce=tolerance, **options) for tolerance in (None, 1e-4))
    assert np.abs(small.u - full.u).max() <= small.estimated_error <= 1e-4 * np.ptp(full.u)


@pytest.mark.parametrize(("cells", "probes"), [(20, [0.1]), (300, [0.1]), (300, None)])
@pytest.mark.slow
def test_derivatives_agree_with_full_stepping_even_in_a_load_that_is_zero(cells, probes):
    def slopes(reduce):
        def reading(p):
            options = {"cells": cells, "steps": 200, "theta": 1, "probes": probes, "reduce": reduce}
            return fem.solve(wall(*p), **options)(0.1, HOURS[5::60]).sum()

        return jax.jit(jax.grad(reading))(np.array([0.77, 0.0]))

    close(slopes(1e-6), slopes(None), rtol=1e-6)


def test_a_basis_that_is_too_small_is_reported(monkeypatch):
    monkeypatch.setattr("jaxfem.solving.reduction._SHIFTS_A_DIGIT", {True: 0, False: 0})
    with pytest.warns(UserWarning, match="did not meet reduce = 1e-09"):
        study = fem.sweep(wall, {"k": [0.77]}, cells=300, steps=200, reduce=1e-9)
    assert study.status == fem.Status.NOT_CONVERGED


def test_problems_that_are_not_suited():
    rod = fem.Heat((0, 1), conductivity=lambda t: 1 + t, initial=0.0, t_end=1)
    with pytest.raises(ValueError, match="changes in time"):
        fem.solve(rod, cells=2, steps=2, reduce=1e-3)
    with pytest.raises(ValueError, match="without both a mesh and `steps`"):
        fem.solve(rod, cells=2, reduce=1e-3)
