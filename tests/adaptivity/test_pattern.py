"""A mesh that is taken from an earlier solution."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.problems import close


def fin(length, pin=0.5):
    layers = fem.Layers(fem.Layer(length), fem.Contact(0.1), fem.Layer(1.0))
    bath = fem.Reservoir(1.0, coefficient=1.0)
    return fem.Heat(layers, reaction=100.0, left=bath, pinned=[(pin * length, 1.0)])


def test_it_is_stretched_between_the_edges_and_the_pins():
    first = fem.solve(fin(1.0), mesh=[0, 0.25, 0.5, 0.6, 1, 1.1, 2], degree=2, mass="lumped")
    second = fem.solve(fin(2.0, pin=0.25), like=first)
    close(second.mesh, [0, 0.25, 0.5, 0.8, 2, 2.1, 3], 1e-15)
    assert second.discretisation["degree"] == 2 and second.discretisation["mass"] == "lumped"
    for options, message in [
        ({"cells": 4}, "Leave `cells` out"),
        ({"degree": 1}, "Leave `degree` out"),
        ({"rtol": 1e-3}, "`rtol` has no meaning"),
    ]:
        with pytest.raises(ValueError, match=message):
            fem.solve(fin(2.0), like=first, **options)
    with pytest.raises(ValueError, match="another number of layers"):
        fem.solve(fem.Heat((0, 1), reaction=1.0), like=first)


@pytest.mark.slow
def test_it_follows_a_thickness_under_transformations():
    def reading(length, first):
        return fem.solve(fin(length), like=first)(0.5 * length - 0.1)

    first, lengths = fem.solve(fin(4.0), rtol=1e-7), np.array([3.5, 4.4])
    close(jax.jit(jax.vmap(reading, (0, None)))(lengths, first), np.exp(-1), 1e-6)
    slope = jax.grad(lambda length: fem.solve(fin(length), like=first)(1.9))(4.0)
    close(slope, -5 * np.exp(-1), 1e-4)


@pytest.mark.slow
def test_it_follows_the_reach_of_an_unbounded_body():
    def heated(conductivity):
        surface = fem.Neumann(1.0)
        return fem.Heat((0, jnp.inf), conductivity=conductivity, left=surface, initial=0, t_end=1)

    first = fem.solve(heated(1.0))
    close(fem.solve(heated(400.0), like=first)(0.0), 2 / np.sqrt(400 * np.pi), rtol=1e-4)
