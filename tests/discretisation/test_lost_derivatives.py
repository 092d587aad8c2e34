"""A derivative in the place of a jump is right, or it warns."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.insulated import rod

pytestmark = pytest.mark.slow


def switched_on(s, held=lambda t, s: jnp.where(t < s, 1, 0), **options):
    def ends(xl, ul, xr, ur, t):
        return ul - held(t, s), 0, 0, 1

    mesh = np.linspace(0, 1, 81)
    u = fem.pdepe(0, lambda x, t, u, d: (1, d, 0), lambda x: 0, ends, mesh, [0, 0.6], **options)
    return u[-1, -1, 0]


def rise_rate(t):
    """Of the insulated end of a unit rod, whose other end was raised by 1 at t = 0."""
    n = np.arange(50)
    return np.sum((-1) ** n * (2 * n + 1) * np.pi * np.exp(-(((n + 0.5) * np.pi) ** 2) * t))


@pytest.mark.parametrize("declared", [False, True])
def test_the_derivative_in_the_time_of_a_jump_is_right(declared):
    slope = jax.grad(lambda s: switched_on(s, jumps=[s] * declared))(0.33)
    assert slope == pytest.approx(rise_rate(0.27), rel=2e-3)


def test_a_jump_hidden_in_a_search_warns_until_it_is_declared():
    def held(t, s):
        return jnp.array([1.0, 0.0, 0.0])[jnp.searchsorted(jnp.array([s, 9.0]), t)]

    with pytest.warns(UserWarning, match="bcfun jumps at t = 0.33.* `jumps`"):
        jax.jacfwd(switched_on)(0.33, held)
    slope = jax.jacfwd(lambda s: switched_on(s, held, jumps=[s]))(0.33)
    assert slope == pytest.approx(rise_rate(0.27), rel=2e-3)


def test_chosen_steps_follow_moving_jumps_under_every_transformation():
    def heat(period):
        train = rod(lambda t: jnp.where(t % period < 0.01, t, 0.0))
        return fem.solve(train, cells=4, times=[0.5, 1.0], max_steps=400).u[-1, 0]

    # Pulses start at 0 to 3 periods, and each gives 0.01 times its mean t.
    periods = jnp.array([0.25 + 1e-3, 0.3])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(heat)))(periods)
    np.testing.assert_allclose(values, 0.01 * (6 * periods + 0.02), rtol=1e-8)
    np.testing.assert_allclose(slopes, 0.06, rtol=1e-6)
    late = jax.grad(lambda s: fem.solve(rod(lambda t: t < s), cells=4, times=[0.5, 1.0])(0.0))
    assert late(0.5) == pytest.approx(1)


def test_a_jump_that_is_tied_to_another_warns():
    def heat(s):
        inflow = fem.Neumann(fem.Table("t", [0, 0.5, 1], [3, 0, 0], "previous"))
        sol = fem.solve(rod(lambda t: t < s, left=inflow), cells=4, times=[1.0])
        return jnp.trapezoid(sol.u[0], sol.x)

    assert jax.jacfwd(heat)(0.501) == pytest.approx(1)
    with pytest.warns(UserWarning, match="Two fields jump together at t = 0.5"):
        jax.jacfwd(heat)(0.5)


def test_given_samples_warn_of_a_derivative_in_a_jump_and_of_no_other():
    def final(source):
        return fem.solve(rod(source), cells=200, steps=200)(0.0)

    with pytest.warns(UserWarning, match="source jumps at t = 0.7.* leaves out"):
        jax.grad(lambda s: final(lambda t: t < s))(0.7)
    with pytest.warns(UserWarning, match="source jumps at x = 0.7.* leaves out"):
        jax.jit(jax.grad(lambda s: final(lambda x: x < s)))(0.7).block_until_ready()
    assert jax.grad(lambda a: final(lambda t: a * (t < 0.7)))(2.0) == pytest.approx(0.7, rel=0.01)
    ramp = jax.grad(lambda s: final(lambda t: jnp.where(t < s, t / s, 1.0)))
    assert ramp(0.7) == pytest.approx(-0.5, rel=0.01)


def test_a_sweep_warns_only_of_the_sensitivity_that_moves_a_jump():
    def heater(power, off):
        return rod(lambda t: power * (t < off))

    axes, options = {"power": [1.0, 2.0], "off": [0.7, 0.8]}, {"cells": 2, "steps": 400}
    study = fem.sweep(heater, axes, sensitivities=["power"], progress=False, **options)
    np.testing.assert_allclose(study.du_dpower.sel(off=0.8), 0.8, rtol=0.01)
    with pytest.warns(UserWarning, match="source jumps at t = 0.7"):
        fem.sweep(heater, axes, sensitivities=["off"], progress=False, **options)


def final(problem):
    """Of a rod that stays uniform."""
    return fem.solve(problem, cells=2, steps=400).u[-1, 0]


@pytest.mark.parametrize(
    "law",
    [
        lambda level: lambda u: jnp.where(u < level, 1.0, 3.0),
        lambda level: fem.Table("u", jnp.array([0, level, 9]), [1, 3, 3], "previous"),
    ],
)
def test_a_source_that_jumps_in_u_warns_only_if_u_gets_there(law):
    slope = jax.jit(jax.grad(lambda level: final(rod(law(level)))))
    assert slope(1.5) == 0
    with pytest.warns(UserWarning, match="source jumps at u = 0.4.* ramp"):
        slope(0.4).block_until_ready()
        jax.effects_barrier()


def test_the_fixes_for_a_jump_in_u_give_the_true_derivative():
    def ramp(level):
        return final(rod(lambda u: 1 + 2 * jnp.clip((u - level) / 0.05, 0, 1)))

    def table(level):
        capacity = fem.Table("u", jnp.array([0, level, 9]), [1, 3, 3], "previous")
        return final(rod(1.0, capacity=capacity))

    assert jax.jacfwd(ramp)(0.4) == pytest.approx(-2, rel=0.02)
    assert jax.jacfwd(table)(0.4) == pytest.approx(2 / 3, rel=1e-6)


def test_a_capacity_that_jumps_in_u_warns_only_of_its_threshold():
    def stored(level, power):
        return final(rod(power, capacity=lambda u: jnp.where(u < level, 1.0, 3.0)))

    assert jax.jacfwd(stored, 1)(0.4, 1.0) == pytest.approx(1 / 3, rel=1e-6)
    with pytest.warns(UserWarning, match="capacity jumps at u = 0.4.* Table"):
        jax.jacfwd(stored)(0.4, 1.0)


def test_pdepe_warns_of_a_jump_in_u_that_it_crosses():
    def second(level):
        def equation(x, t, u, dudx):
            return [1, 1], dudx, [1, jnp.where(u[0] < level, 0.0, 1.0)]

        def ends(xl, ul, xr, ur, t):
            return [0, 0], [1, 1], [0, 0], [1, 1]

        return fem.pdepe(0, equation, lambda x: [0, 0], ends, [0, 0.5, 1], [0, 1])[-1, 0, 1]

    assert jax.jacfwd(second)(1.5) == 0
    with pytest.warns(UserWarning, match="pdefun jumps as u changes"):
        jax.jacfwd(second)(0.4)


def test_a_rectangle_warns_of_an_edge_that_moves():
    def middle(edge):
        plate = fem.Poisson2D(((0, 1), (0, 1)), source=lambda x: x < edge, left=fem.Dirichlet(0.0))
        return fem.solve(plate, cells=(100, 2))(0.5, 0.5)

    with pytest.warns(UserWarning, match="source jumps at x = 0.7"):
        jax.jacfwd(middle)(0.7)
