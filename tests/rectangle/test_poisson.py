"""P1 to P3, and the solvers for rectangles."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.problems import close, differences

SQUARE, QUARTERS = ((0, 1), (0, 1)), np.array([0.25, 0.5, 0.75])
FIVE = {"quadrature": "trapezoid"}


def p1(scale=1.0):
    values = {"left": -10.0, "right": 10.0, "bottom": 0.0, "top": 20.0}
    sides = {side: fem.Dirichlet(value) for side, value in values.items()}
    return fem.Poisson2D(SQUARE, source=lambda x, y: -scale * x * (y - 1), **sides)


@pytest.mark.parametrize("method", ["auto", "sor", "jacobi"])
def test_p1_on_five_points(method):
    sol = fem.solve(p1(), cells=(4, 4), solver=method, **FIVE)
    expected = [
        [-2.133092, -0.525391, 5.006138],
        [1.981306, 5.017578, 10.546038],
        [5.017299, 8.052734, 12.152623],
    ]
    close(sol.u[1:-1, 1:-1], expected, 1e-6)
    close(sol.u[::4, ::4], [[-5, 5], [5, 15]])
    if method != "auto":
        assert len(sol.residuals) == sol.iterations + 1 and sol.residuals[-1] < 1e-10


def test_p1_limits():
    study = fem.sweep(p1, {"scale": [1, -36 * np.pi]}, cells=400, sensitivities=["scale"])
    close(study.u[0] - (1 + 36 * np.pi) * study.du_dscale[0], study.u[1], 1e-10)
    expected = [
        [[-2.2710, -0.7998, 5.0064], [1.9262, 5.0184, 10.8214], [5.0185, 8.1096, 12.2913]],
        [[-3.4314, -2.0292, 4.2759], [-0.1153, 2.9170, 9.5919], [2.9029, 6.0682, 11.1309]],
    ]
    close(study.u.sel(x=QUARTERS, y=QUARTERS, method="nearest"), expected, 1.5e-4)


def test_p2_and_its_heat_flows():
    cooled = dict.fromkeys(["right", "top"], fem.Robin(750.0, 0.0))
    plate = fem.Poisson2D(((0, 0.6), (0, 1)), conductivity=52, bottom=fem.Dirichlet(100), **cooled)
    sol = fem.solve(plate, cells=(240, 400))
    close(sol(0.6, 0.2), 18.254, 1e-3)
    close(sol.inflow[3], -750 * np.trapezoid(sol.u[:, -1], sol.x), rtol=1e-12)
    close([sol.inflow[0], sol.inflow.sum()], 0, 1e-7)


def test_p3():
    cold = dict.fromkeys(["left", "bottom"], fem.Dirichlet(0.0))
    sol = fem.solve(
        fem.Poisson2D(((0, 1), (0, 2)), top=fem.Dirichlet(20.0), **cold), cells=(32, 64)
    )
    expected = [[9.7, 13.4, 14.7, 15.1], [2.0, 3.6, 4.7, 5.0], [0.3, 0.6, 0.8, 0.9]]
    close(sol(np.array([0.25, 0.5, 0.75, 1]), np.array([[1.75], [1], [0.25]])), expected, 0.1)
    with pytest.raises(ValueError, match="y = 3 is outside"):
        sol(np.array([0.25, 0.5, 0.75, 1]), np.array([[3.0], [1], [0.25]]))


def exact(x, y):
    return jnp.exp(x) * jnp.sin(y + 1)


def manufactured(slope=1.0, film=2.0, width=1.0):
    return fem.Poisson2D(
        ((0, width), (0, 1)),
        conductivity=lambda x: 1 + slope * x,
        source=lambda x, y: -exact(x, y),
        left=fem.Dirichlet(exact),
        bottom=fem.Dirichlet(exact),
        right=fem.Robin(film, exact, lambda x, y: 2 * exact(x, y)),
        top=fem.Neumann(lambda x: (1 + x) * jnp.exp(x) * jnp.cos(2)),
    )


def test_second_order_with_every_kind_of_side():
    study = fem.convergence(manufactured(), [5, 10], exact=exact)
    close([study.s["L2"], study.s["H1"]], [2, 1], 0.05)


@pytest.mark.parametrize("method", ["auto", "sor"])
@pytest.mark.slow
def test_derivatives_and_flows_on_a_given_mesh(method):
    def found(p):
        mesh = p[2] * np.linspace(0, 1, 10) ** 1.3, np.linspace(0, 1, 8)
        options = {"tolerance": 1e-14} if method == "sor" else {}
        sol = fem.solve(manufactured(*p), mesh=mesh, solver=method, **options)
        return jnp.append(sol.inflow, sol(0.4, 0.6))

    point, found = np.array([1.0, 2.0, 1.0]), jax.jit(found)
    close(jax.jacrev(found)(point), differences(found, point), 1e-7)
    across = np.cos(1) - np.cos(2)
    close(found(point)[:4], [-across, 2 * np.e * across, -np.e * np.cos(1), np.e * np.cos(2)], 0.01)


def test_a_contrast_of_ten_thousand_is_exact_for_layers_in_series():
    ends = {"left": fem.Dirichlet(1.0), "right": fem.Dirichlet(0.0)}
    layered = fem.Poisson2D(SQUARE, conductivity=fem.Laminate([1, 1e4], period=0.2), **ends)
    close(fem.solve(layered, cells=(23, 17)).inflow[0], 2 / (1 + 1e-4), rtol=1e-11)


def test_the_best_omega_is_that_of_the_formula():
    omegas = np.arange(1.5, 1.95, 0.005)
    options = {"cells": 20, "solver": "sor", **FIVE}
    study = fem.sweep(p1, {"omega": omegas}, measure=lambda sol: {"n": sol.iterations}, **options)
    close(study.n.idxmin(), 1.729454, 0.012)
    close(fem.solve(p1(), **options).omega, 1.729454, 1e-6)


def test_iterations_that_fail_say_so():
    with pytest.raises(ValueError, match=r"jacobi diverged .* omega = 1.5"):
        fem.solve(p1(), cells=4, solver="jacobi", omega=1.5, **FIVE)
    with pytest.raises(ValueError, match="did not converge in 3 iterations"):
        fem.solve(p1(), cells=4, solver="sor", max_iterations=3, **FIVE)
    with pytest.raises(ValueError, match="no unique solution"):
        fem.solve(fem.Poisson2D(SQUARE), cells=2)
    with pytest.raises(ValueError, match="`steps` has no meaning"):
        fem.solve(p1(), cells=2, steps=2)
