"""The fused march and its adjoint, against JAX's own derivatives of the plain march."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from jaxfem.stepping import heat
from jaxfem.tracing.members import across_members
from tests.problems import COLD_ENDS, close, differences

POINT = np.linspace(0.8, 1.3, 12)


def driven(p):
    """Every kind of load and of held node, with a stepped table that jumps inside a step."""
    wall = fem.Layers(
        fem.Layer(0.4 * p[0], conductivity=p[1], capacity=p[2]),
        fem.Contact(0.1 * p[3]),
        fem.Layer(0.6, conductivity=2.0, reaction=p[4]),
    )
    return fem.Heat(
        wall,
        source=lambda x, t: p[5] * x * (1 + t),
        left=fem.Dirichlet(fem.Table("t", [0, 0.111 * p[6], 1], [1.0, p[7], 0.0], "previous")),
        right=fem.Robin(p[8], lambda t: p[9] * t),
        pinned=[(0.7, lambda t: p[9] + t)],
        point_sources=[(0.2 * p[3], p[10])],
        initial=lambda x: p[11] * (1 + x),
        t_end=0.3 * p[10],
    )


def carried(p):
    ends = {"left": fem.Dirichlet(lambda t: p[0] + t * p[1]), "right": fem.Neumann(p[2])}
    fields = {"conductivity": 0.1 * p[3], "advection": lambda x: p[4] + x, "capacity": p[5]}
    return fem.Heat((0.0, p[6]), **fields, **ends, initial="steady", t_end=0.3 * p[7])


def ring(p):
    fields = {"conductivity": lambda x: p[0] + x, "advection": p[1], "source": lambda x: p[2] * x}
    start = {"initial": lambda x: p[3] * jnp.cos(2 * jnp.pi * x), "t_end": 0.1 * p[4]}
    return fem.Heat((0.0, 1.0), **fields, **start, periodic=True)


def ball(p):
    right, start = fem.Dirichlet(p[0]), {"initial": p[1], "t_end": 0.1}
    return fem.Heat((0.0, p[2]), geometry="sphere", conductivity=p[3], right=right, **start)


CASES = {
    "driven": (driven, lambda p: {"probes": [0.1, 0.8], "times": [0.0, 0.05, 0.2]}),
    "theta": (driven, lambda p: {"theta": 0.6 * p[0], "mass": "lumped"}),
    "levels": (ball, lambda p: {"steps": 0.1 * jnp.linspace(0, 1, 12) ** p[4], "degree": 2}),
    "uneven": (ball, lambda p: {"steps": 0.1 * jnp.linspace(0, 1, 12) ** p[4]}),
    "carried": (carried, lambda p: {"times": [0.2 * p[8]], "probes": [0.5 * p[9]]}),
    "cyclic": (carried, lambda p: {"solver": "cyclic", "degree": 3}),
    "ring": (ring, lambda p: {"project_initial": True}),
}


def plain(discrete, solver):
    return across_members(heat.march, solver, *discrete.operands)


def misfit_of(case):
    problem, options = CASES[case]

    def misfit(p):
        u = fem.solve(problem(p), **{"cells": 8, "steps": 23} | options(p), throw=False).u
        return jnp.sum(jnp.sin(u + np.arange(u.size).reshape(u.shape)))

    return misfit


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=pytest.mark.slow if case != "driven" else ()) for case in CASES],
)
@pytest.mark.heavy
def test_every_input_has_the_gradient_of_the_plain_march(monkeypatch, case):
    """The members differ in their times and probes too, so they keep other rows."""
    points = POINT * np.array([[1.0], [0.83]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(misfit_of(case))))(points)
    forward = jax.jit(jax.jacfwd(misfit_of(case)))(POINT)
    monkeypatch.setattr("jaxfem.solving.given.theta_method", plain)
    expected = jax.jit(jax.vmap(jax.value_and_grad(misfit_of(case))))(points)
    assert np.count_nonzero(expected[1][0]) >= 4
    close(values, expected[0], atol=1e-12)
    close(slopes, expected[1], atol=1e-10)
    close(forward, expected[1][0], atol=1e-10)


@pytest.mark.slow
def test_a_gradient_against_differences():
    misfit = jax.jit(misfit_of("driven"))
    close(jax.grad(misfit)(POINT), differences(misfit, POINT, 1e-6), atol=1e-7)


def mode_decay(k, cells, steps):
    """Under Crank–Nicolson a sine is an exact mode of the mesh."""
    cosine = jnp.cos(jnp.pi / cells)
    rate = k * 6 * cells**2 * (1 - cosine) / (2 + cosine) * 0.1 / steps
    return ((1 - rate / 2) / (1 + rate / 2)) ** steps


def middle(k, cells, steps):
    start = {"initial": lambda x: jnp.sin(jnp.pi * x), "t_end": 0.1}
    rod = fem.Heat((0.0, 1.0), conductivity=k, **start, **COLD_ENDS)
    return fem.solve(rod, cells=cells, steps=steps, theta=0.5, throw=False).u[-1, cells // 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cells", "steps", "members"),
    [(2, 1, 1), (2, 9000, 1), (4, 300, 130), (1000, 400, 2), (600, 20, 128), (40_000, 3, 1)],
)
def test_marches_of_every_size(cells, steps, members):
    """XLA treats loops of one turn and large arrays in ways of its own."""

    def with_slopes(function):
        def each(k):
            value, tangent = jax.jvp(lambda k: function(k, cells, steps), (k,), (1.0,))
            return value, tangent, jax.grad(function)(k, cells, steps)

        return jax.jit(jax.vmap(each))(np.linspace(1.0, 2.0, members))

    close(with_slopes(middle), with_slopes(mode_decay), atol=1e-7 if cells > 1000 else 1e-10)


@pytest.mark.slow
def test_second_derivatives_in_every_order():
    expected = jax.grad(jax.grad(mode_decay))(1.0, 4, 5)
    for outer, inner in [(jax.jacfwd, jax.grad), (jax.grad, jax.grad), (jax.grad, jax.jacfwd)]:
        close(jax.jit(outer(inner(lambda k: middle(k, 4, 5))))(1.0), expected, atol=1e-12)
