"""The true error against rtol, on the reference problems that have exact solutions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.exact import CASES, FRONTS, MORE_CASES
from tests.problems import close, composite_rod

PI = np.pi


def attempt(problem, exact, rtol):
    """The solution, its true error, and the range of u."""
    times = None
    if problem.t_end is not None:
        times = problem.t_start + (problem.t_end - problem.t_start) * np.array([0.02, 0.1, 1])
    sol = fem.solve(problem, rtol=rtol, times=times, throw=False)
    truth = exact(np.asarray(sol.x)) if times is None else exact(np.asarray(sol.x), times[:, None])
    return sol, np.abs(sol.u - truth).max(), np.ptp(truth)


@pytest.mark.parametrize(
    "name", [*CASES, *(pytest.param(name, marks=pytest.mark.slow) for name in MORE_CASES)]
)
@pytest.mark.heavy
def test_the_error_is_within_three_rtol_or_the_solver_says_not(name):
    for rtol in (1e-3, 1e-5, 1e-7):
        sol, error, size = attempt(*(CASES | MORE_CASES)[name], rtol)
        if sol.ok:
            assert error <= 3 * rtol * size and error <= sol.estimated_error + 1e-12, rtol
        else:  # its square root would need cells thinner than round-off
            assert (name, rtol) == ("N2", 1e-7) and "could not be brought below" in sol.message


@pytest.mark.slow
def test_a_sharp_front_is_beyond_rtol_and_the_estimate_says_by_how_much():
    sol, error, size = attempt(*FRONTS["N3"], 1e-3)
    assert "could not be brought below" in sol.message
    assert error <= sol.estimated_error <= 0.02 * size


@pytest.mark.slow
def test_a_freezing_front_comes_within_a_few_hundredths():
    sol, error, size = attempt(*FRONTS["N4"], 3e-2)
    assert sol.ok and error <= sol.estimated_error <= 3e-2 * size


def test_by_default_both_are_chosen_and_the_mesh_can_be_used_again():
    sol = fem.solve(composite_rod(1 / 8))
    close(sol([0.25, 0.5]), [0.189535, 0.268251], 1e-5)
    assert np.all(np.diff(sol.t) > 0) and np.all(np.diff(sol.x) > 0)
    with pytest.raises(TypeError, match=r"pass \*\*sol\.discretisation"):
        jax.jit(lambda: fem.solve(composite_rod(1 / 8)).u)()
    again = fem.assemble(composite_rod(1 / 8), **sol.discretisation)
    assert len(again.load) == len(sol.x)


def pulsed(p):
    """One cell that stays uniform: u′ = pulse − rate u."""
    length, rate = p
    pulse = fem.Table("t", [0, 0.3, 0.3 + length, 9], [0, 1 / length, 0, 0], "previous")
    return fem.Heat((0, 1), source=pulse, reaction=rate, initial=0.0, t_end=2.0)


def after_the_pulse(p, t):
    length, rate = p
    return jnp.expm1(rate * length) / (rate * length) * jnp.exp(-rate * (t - 0.3))


def test_steps_land_on_jumps_and_are_accurate_between_levels():
    p, t = np.array([1e-4, 3.0]), np.linspace(0.4, 2, 50)
    sol = fem.solve(pulsed(p), cells=1, rtol=1e-7)
    assert {0.3, 0.3 + 1e-4} <= set(sol.t.tolist())
    close(sol(0.5, t), after_the_pulse(p, t), 3e-7)
    error = np.abs(sol.u[:, 0] - after_the_pulse(p, sol.t))[sol.t > 0.31].max()
    close(sol.estimated_error, error, rtol=0.1)
    close(sol.balance.residual, 0, 1e-13)
    with pytest.raises(ValueError, match="all of max_steps = 25"):
        fem.solve(pulsed(p), cells=1, rtol=1e-7, max_steps=25)


@pytest.mark.slow
def test_a_stopping_time_under_jit_vmap_and_both_modes():
    def found(p):
        ball = fem.Heat((0, 1), source=lambda u: -p[0] * u**2, initial=p[1], t_end=2.0)
        sol = fem.solve(ball, cells=1, rtol=1e-8, until=(0.0, 0.5), max_steps=1500)
        return sol.t_stop, sol.u[-1, 0]

    def everything(p):
        (t_stop, last), reverse = jax.value_and_grad(found, has_aux=True)(p)
        return t_stop, last, reverse, jax.jacfwd(found)(p)[0]

    points = np.array([[1.0, 2.0], [3.0, 1.0], [1.0, 2.2], [2.0, 2.0], [0.01, 1.0]])
    t_stop, last, reverse, forward = jax.jit(jax.vmap(everything))(points)
    rate, start = points[:-1].T
    exact = (2 - 1 / start) / rate
    close(t_stop, [*exact, np.inf], 1e-7)
    close(last, [0.5] * 4 + [1 / 1.02], 1e-8)
    close([reverse[:-1], forward[:-1]], [np.c_[-exact / rate, 1 / (rate * start**2)]] * 2, 2e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rtol": 0.0}, "rtol is 0, but must lie between"),
        ({"cells": 2, "steps": 2, "rtol": 1e-3}, "no mesh or steps left to choose"),
        ({"cells": 2, "theta": 1}, "`theta` has no meaning for a solve without `steps`"),
        ({"cells": 2, "steps": 2, "until": (0, 1)}, "`until` has no meaning"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(ValueError, match=message):
        fem.solve(composite_rod(0.5), **options)


def test_a_value_that_is_only_touched_within_a_step_stops_the_run():
    rod = fem.Heat((0, 1), source=lambda t: jnp.cos(t), initial=0.0, t_end=10.0)
    close(fem.solve(rod, cells=1, rtol=1e-6, until=(0.5, 0.9999)).t_stop, np.arcsin(0.9999), 1e-4)


@pytest.mark.slow
def test_a_derivative_at_rest_has_steps_enough():
    def reading(amplitude):
        rod = fem.Heat((0, 1), source=lambda t: amplitude * jnp.cos(300 * t), initial=2.0, t_end=1)
        return fem.solve(rod, cells=1, times=[1.0]).u[0, 0]

    close(jax.grad(reading)(0.0), np.sin(300) / 300, rtol=1e-4)


@pytest.mark.slow
def test_a_stepped_held_value_needs_few_cells_and_a_flow_is_not_wiped_out():
    held = fem.Dirichlet(fem.Table("t", [0, 0.3, 0.5, 1], [0, 1, -1, -1], "previous"))
    assert len(fem.solve(fem.Heat((0, 1), left=held, initial=0.0, t_end=1.0)).mesh) < 100
    flow = {"periodic": True, "conductivity": 1e-3, "advection": 1.0, "t_end": 20.0}
    ring = fem.Heat((0, 1), initial=lambda x: jnp.sin(2 * PI * x), **flow)
    sol = fem.solve(ring, rtol=1e-2, times=[20.0])
    close(sol.u[0], np.exp(-0.08 * PI**2) * np.sin(2 * PI * sol.x), 0.03)
