"""jit, vmap and derivatives, in their nestings, against loops and differences."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from jaxfem.sweeps.member import Member
from jaxfem.tracing.members import TILE
from tests.problems import COLD_ENDS, close, composite_rod, differences


def readings(p):
    """A few outputs of a problem in which each real input is one of `p`."""
    thickness, t_end = p[0], p[1]
    layers = fem.Layers(
        fem.Layer(thickness, conductivity=fem.Laminate([p[2], 2.0], p[3], [p[4], 1 - p[4]])),
        fem.Contact(p[5]),
        fem.Layer(1.0, capacity=lambda x: p[6] + x, source=lambda x, t: p[7] * x * t),
        start=0.2,
    )
    problem = fem.Heat(
        layers,
        geometry="cylinder",
        reaction=p[8],
        left=fem.Dirichlet(lambda t: p[9] * t),
        right=fem.Robin(p[10], p[11], fem.Table("t", [0, p[12], 9], [p[13], 0, 0], "previous")),
        point_sources=[(p[14], p[15])],
        initial=lambda x: jnp.sin(p[16] * x),
        t_end=t_end,
    )
    mesh = 0.2 + jnp.array([0, p[17] * thickness, thickness, thickness + p[18], thickness + 1])
    sol = fem.solve(problem, mesh=mesh, steps=5, theta=p[19])
    return jnp.array([*sol([1.2, 0.4], [0.3, t_end]), sol.inflow[-1, 0]])


EVERY_INPUT = np.array(
    [0.7, 0.9, 1.3, 0.23, 0.4, 0.3, 1.1, 2, 0.5, 3, 2, 1.5, 0.31, 4, 1.5, 1, 2, 0.45, 0.4, 0.6]
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:initial changes faster")  # its mesh is coarse, to be quick
def test_first_and_second_derivatives_in_every_real_input():
    mix = np.array([1.0, 0.7, 0.3])

    def both(p):
        value, slope = jax.value_and_grad(lambda p: mix @ readings(p))(p)
        return (value, slope), (value, slope)

    compiled = jax.jit(jax.jacfwd(both, has_aux=True))
    (forward, hessian), (_, reverse) = compiled(EVERY_INPUT)
    expected = differences(lambda p: np.append(*compiled(p)[1]), EVERY_INPUT, 1e-6)
    assert np.abs(expected[0]).min() > 1e-4
    close(forward, expected[0], 2e-7)
    close(reverse, expected[0], 2e-7)
    close(hessian, expected[1:], 2e-7)


def test_derivatives_at_higher_degree(solver):
    def reading(p):
        ends = {"left": fem.Robin(p[0], 1), "right": fem.Dirichlet(0)}
        rod = fem.Heat(
            (0, 1), conductivity=fem.Laminate([1, 3], p[1]), initial=0, t_end=p[2], **ends
        )
        return fem.solve(rod, cells=3, degree=3, steps=4, solver=solver).u[-1, 1]

    compiled, point = jax.jit(jax.value_and_grad(reading)), np.array([2.0, 0.23, 0.4])
    close(compiled(point)[1], differences(lambda p: compiled(p)[0], point, 1e-6), 1e-8)


def small(p):
    rod = fem.Heat((0, 1), conductivity=p[0], initial=lambda x: p[1] * x, t_end=0.1, **COLD_ENDS)
    return fem.solve(rod, cells=2, steps=4, times=[0.1]).u[0, 1]


def closed_form(p):
    """The same: one free node, four half steps of backward Euler and two of Crank–Nicolson."""
    z = 12 * p[0] * 0.025 / 2
    return p[1] / 2 / (1 + z) ** 4 * ((1 - z) / (1 + z)) ** 2


def summed(function):
    return lambda p: jnp.sum(function(p) ** 2)


NESTINGS = {
    "vmap of vmap": (lambda f: jax.vmap(jax.vmap(f)), (2, 3)),
    "vmap in tiles": (jax.vmap, (2 * TILE + 3,)),
    "vmap of grad": (lambda f: jax.vmap(jax.grad(f)), (3,)),
    "grad of vmap of jit": (lambda f: jax.grad(summed(jax.vmap(jax.jit(f)))), (3,)),
    "grad of a shared input": (
        lambda f: jax.vmap(jax.grad(summed(lambda p: jax.vmap(lambda s: f([p[0], s]))(p)))),
        (3,),
    ),
    "jit of vmap of hessian": (lambda f: jax.jit(jax.vmap(jax.hessian(f))), (3,)),
    "reverse over reverse": (lambda f: jax.jacrev(jax.grad(f)), ()),
    "reverse over forward": (lambda f: jax.jacrev(jax.jacfwd(f)), ()),
}


@pytest.mark.parametrize("name", NESTINGS)
@pytest.mark.heavy
def test_nestings(name):
    transform, batch = NESTINGS[name]
    p = np.random.default_rng(0).uniform(0.5, 2, (*batch, 2))
    close(transform(small)(p), transform(closed_form)(p), 1e-13)


def test_h1_derivative_in_the_period():
    def quarter(eps):
        return fem.solve(composite_rod(eps), cells=256, steps=400, theta=0.5)(0.25, 0.1)

    value, slope = jax.value_and_grad(quarter)(0.13)
    close(value, 0.195162, 5e-7)
    close(slope, 1.11071, 5e-6)


def test_default_scheme_is_smooth_in_jumps_pins_and_levels():
    def reading(p):
        pulse = fem.Table("t", [0, p[0], 1], [1, 0, 0], "previous")
        rod = fem.Heat((0, 1), left=fem.Neumann(pulse), pinned=[(p[1], p[2])], initial=0, t_end=1)
        sol = fem.solve(rod, cells=5, steps=[0, 0.1, 0.2, 0.3, p[3], 0.6, 1], times=[p[4]])
        return jnp.array([sol(0.1), sol.balance.pins[0]])

    compiled, point = jax.jit(reading), np.array([0.35, 0.63, 0.2, 0.4, 0.7])
    close(jax.jit(jax.jacfwd(reading))(point), differences(compiled, point, 1e-6), 1e-8)
    either_side = [compiled(np.array([0.3 + nudge, *point[1:]])) for nudge in (-1e-8, 1e-8)]
    close(*either_side, 1e-6)


def test_a_stack_of_solutions_reads_like_one():
    def solved(k):
        return fem.solve(fem.Heat((0, 1), conductivity=k, source=2, **COLD_ENDS), cells=2)

    stack = jax.vmap(solved)(jnp.array([1.0, 2.0]))
    close(stack(0.5), [1 / 4, 1 / 8], 1e-15)
    close(stack.inflow, -np.ones((2, 2)), 1e-14)


def test_a_failed_member_spoils_no_gradient():
    def total(shared, periods):
        def member(eps):
            sol = fem.solve(composite_rod(eps, k2=shared), cells=8, steps=4, throw=False)
            return jnp.where(sol.ok, sol(0.5, 0.1) ** 2, 0.0)

        return jax.vmap(member)(periods).sum()

    slopes = jax.jit(jax.grad(total, (0, 1)))
    shared, own = slopes(2.0, jnp.array([0.3, 0.0, jnp.nan]))
    alone = slopes(2.0, jnp.full(3, 0.3))
    close(shared, alone[0] / 3, 1e-15)
    close(own, [alone[1][0], 0, 0], 1e-15)


def test_new_numbers_and_lambdas_do_not_compile_the_march(compilations):
    def solved(k, initial, held, theta=0.5):
        rod = fem.Heat((0, 1), conductivity=k, left=fem.Dirichlet(held), initial=initial, t_end=1)
        return fem.solve(rod, cells=3, steps=200, theta=theta)

    with compilations() as first:
        solved(1, lambda x: 2 * x, lambda t: 3 * t)
    with compilations() as new_numbers:
        sol = solved(jnp.asarray(2.5), lambda x: 4.0 * x, lambda t: 0.5 * t, theta=1)
    with compilations() as new_lambdas:
        solved(lambda x: 1 + x, lambda x: jnp.cos(x), lambda t: t**2, theta=0.2)
    assert "jit(_march)" in first and "jit(_march)" not in new_lambdas
    assert not {"jit(_march)", "jit(discretise)"} & set(new_numbers)
    close([sol.u[0, -1], sol.u[-1, 0]], [4, 0.5], 1e-14)


@pytest.mark.parametrize("probes", [None, [0.5]])
def test_memory_of_a_gradient_grows_as_the_root_of_the_steps(probes):
    cells, steps = 2000, 40000

    def final(eps):
        times = None if probes else [0.05, 0.1]
        return fem.solve(composite_rod(eps), cells=cells, steps=steps, times=times, probes=probes)

    compiled = jax.jit(jax.grad(lambda eps: jnp.sum(final(eps).u ** 2))).lower(0.13).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 12 * 8 * cells * steps**0.5


def test_vmap_puts_the_members_last():
    text = jax.jit(jax.vmap(small)).lower(np.ones((7, 2))).as_text()
    loops = [line for line in text.splitlines() if "stablehlo.while" in line]
    assert any("3x7xf64" in loop for loop in loops) and not any("<7x3" in loop for loop in loops)


def test_solve_sweep_kernel_and_gradient_lower_for_cuda():
    def reading(eps):
        return fem.solve(composite_rod(eps), cells=64, steps=9, throw=False)(0.25, 0.1)

    def loops(function, example, platform):
        exported = jax.export.export(jax.jit(function), platforms=[platform])(example)
        # Newer JAX spells out a cumulative sum as a loop, which XLA replaces.
        functions = exported.mlir_module().split("func.func")
        return sum(f.count("stablehlo.while") for f in functions if "chlo.scan" not in f[:30])

    # Two loops over steps remain, and none over nodes.
    assert loops(reading, 0.13, "cuda") == 2 < loops(reading, 0.13, "cpu")
    assert loops(jax.grad(reading), 0.13, "cuda") > 0
    sizes = {"cells": np.array([8, 64])}
    member = Member(
        composite_rod, {}, {"steps": 9}, frozenset(["eps"]), sizes, None, ("eps",), True
    )
    tile = {"eps": np.ones(4), "cells": np.full(4, 8)}
    assert loops(jax.vmap(lambda numbers: member(numbers).results), tile, "cuda") > 0


def test_single_precision_on_request_and_a_light_import():
    script = """
import sys
from tests.problems import composite_rod, fem
assert not {"pandas", "xarray", "matplotlib"} & set(sys.modules)
value = fem.solve(composite_rod(0.13), cells=256, steps=400, theta=0.5)(0.25, 0.1)
print(value.dtype, float(value))
"""
    environment = os.environ | {"JAX_ENABLE_X64": "0", "PYTHONWARNINGS": "error::UserWarning"}
    dtype, value = subprocess.check_output([sys.executable, "-c", script], env=environment).split()
    assert dtype == b"float32"
    close(float(value), 0.195162, 5e-6)
