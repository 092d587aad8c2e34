"""Each error names the field, the value and the fix."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem


def rod(domain=(0, 1), **changes):
    return fem.Heat(domain, **{"right": fem.Dirichlet(0), "initial": 1, "t_end": 1} | changes)


def solved(problem=None, **options):
    return fem.solve(problem or rod(), **{"cells": 4, "steps": 4} | options)


def layers(thickness=1, resistance=1, **fields):
    return fem.Layers(fem.Layer(1), fem.Contact(resistance), fem.Layer(thickness, **fields))


def table(over, end=1, value=1):
    return fem.Table(over, [0, end], [1, value])


REFUSED = {
    r"conductivity is -1, but must be positive": lambda: solved(rod(conductivity=-1)),
    r"conductivity is nan": lambda: solved(rod(conductivity=np.nan)),
    r"capacity is 0,": lambda: solved(rod(capacity=0)),
    r"source is inf": lambda: solved(rod(source=np.inf)),
    r"conductivity is -0\.\d+ at x = 0\.\d+,": lambda: solved(rod(conductivity=lambda x: 0.5 - x)),
    r"capacity is -0.25 at x = 0.\d+ and t = 1,": lambda: solved(
        rod(capacity=lambda x, t: 0.875 - 1.125 * t + 0 * x)
    ),
    r"thickness of layer 2 is -1": lambda: solved(rod(layers(-1))),
    r"thickness of layer 2 is nan": lambda: solved(rod(layers(np.nan))),
    r"Contact after layer 1 is 0": lambda: solved(rod(layers(resistance=0))),
    r"domain is \(1, 0\)": lambda: solved(rod((1, 0))),
    r"t_end is -1": lambda: solved(rod(t_end=-1)),
    r"Robin coefficient is -2": lambda: solved(rod(left=fem.Robin(-2, 0))),
    r"0\.7 is followed by 0\.3": lambda: solved(cells=None, mesh=[0, 0.7, 0.3, 1]),
    r"must span the domain": lambda: solved(cells=None, mesh=[0, 0.3, 0.7, 0.9]),
    r"none at x = 1": lambda: solved(rod(layers()), cells=None, mesh=[0, 0.9, 2]),
    r"must run from t_start": lambda: solved(steps=[0, 0.5, 0.9]),
    r"no unique solution": lambda: fem.solve(fem.Heat((0, 1), left=fem.Robin(0, 1)), cells=4),
    r"0\.25 is past the stability limit 0\.0116": lambda: solved(theta=0),
    r"theta is 1\.5": lambda: solved(theta=1.5),
    r"too long for the growth": lambda: solved(rod(reaction=-100)),
    r"covers t from 0 to 0\.5, but is needed from 0 to 1": lambda: solved(
        rod(source=table("t", 0.5))
    ),
    r"0 is followed by 0": lambda: solved(rod(source=table("t", 0))),
    r"source is nan at t = 1": lambda: solved(rod(source=table("t", value=np.nan))),
    r"covers x from 0 to 1, but is needed from 1 to 2": lambda: solved(
        rod(layers(source=table("x")))
    ),
    r"probe x = 1\.5 is outside": lambda: solved(probes=[1.5]),
    r"output time 2 is outside": lambda: solved(times=[2]),
    r"x = 1\.5 is outside": lambda: solved()(1.5),
    r"pinned point x = 1 is not inside": lambda: solved(rod(pinned=[(1, 0)])),
    r"centre of the sphere": lambda: solved(rod(geometry="sphere", left=fem.Neumann(1))),
    r"range of radii": lambda: solved(rod((-1, 1), geometry="sphere", left=fem.Neumann(1))),
    r"Did you mean 'sphere'": lambda: rod(geometry="spherical"),
    r"initial was given without t_end": lambda: rod(t_end=None),
    r"depends on t, but the problem is steady": lambda: fem.Heat((0, 1), source=lambda t: t),
    r"cannot depend on 'z': the allowed names are x, t": lambda: rod(source=lambda z: z),
    r"left Dirichlet value cannot depend on 'x'": lambda: rod(left=fem.Dirichlet(jnp.sin)),
    r"between two Layers": lambda: fem.Layers(fem.Contact(1), fem.Layer(1)),
    r"cells must be a whole number": lambda: solved(cells=2.5),
    r"one of `cells`": lambda: solved(mesh=[0, 1]),
    r"is for degree 1": lambda: solved(degree=2, quadrature="trapezoid"),
    r"GB of memory": lambda: solved(cells=10**6, steps=10**7),
}
WRONG_KIND = {
    r"must be a number, a function": lambda: rod(conductivity=[1, 2]),
    r"left must be Dirichlet": lambda: rod(left=0),
    r"Use jnp\.where": lambda: solved(rod(source=lambda x: 1 if x < 0.5 else 0)),
    r"Use jax\.numpy": lambda: solved(rod(source=lambda x: np.sin(x))),
    r"function for initial passes": lambda: solved(rod(initial=lambda x: math.sin(x))),
    r"cannot be traced": lambda: jax.jit(lambda n: solved(cells=n).u)(4),
}


@pytest.mark.parametrize("message", [*REFUSED, *WRONG_KIND])
def test_refusal(message):
    with pytest.raises(ValueError if message in REFUSED else TypeError, match=message):
        (REFUSED | WRONG_KIND)[message]()


def reading(k):
    return solved(rod(conductivity=k)).u.sum()


@pytest.mark.parametrize("transform", [lambda f: f, jax.grad, jax.vmap])
def test_checks_hold_under_transformations(transform):
    function = transform(reading)
    good, bad = (jnp.array([1.0, k]) if transform is jax.vmap else k for k in (2.0, -3.0))
    with pytest.raises(ValueError, match="conductivity is -3"):
        function(bad)
    compiled = jax.jit(function)
    assert np.isfinite(compiled(good)).all()
    with pytest.raises(Exception, match="conductivity is -3"):
        jax.block_until_ready(compiled(bad))


def test_without_throw_bad_input_gives_a_status_and_no_numbers():
    sol = solved(rod(conductivity=-1), throw=False)
    assert sol.status == fem.Status.INVALID_FIELD and "conductivity is -1" in sol.message
    assert all(np.isnan(array).all() for array in (sol.u, sol(0.5), sol.inflow, sol.balance.stored))
