"""N1 to N4, derivatives through Newton's method, and its failures."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special

import jaxfem as fem
from tests.exact import aluminium, barenblatt, porous
from tests.problems import close, differences, fibre_board, orders

SIGMA = 5.670374419e-8


def test_n1_in_celsius_and_its_derivatives():
    def surface(emissivity):
        space = fem.Robin(0, 26.85, emissivity=emissivity, absolute_zero=-273.15)
        bar = fem.Heat((0, 0.1), conductivity=55.6, left=fem.Dirichlet(726.85), right=space)
        u = fem.solve(bar, cells=2)(0.1) + 273.15
        return u, u

    def exact(p):
        def balance(u):
            return 556 * (1000 - u) - p[0] * SIGMA * (u**4 - 300.0**4)

        return optimize.brentq(balance, 300, 1000, xtol=1e-13)

    bend, u = jax.jit(jax.hessian(surface, has_aux=True))(0.98)
    close(u, 927.0, 0.01)
    close(bend, (exact([0.981]) - 2 * exact([0.98]) + exact([0.979])) / 1e-6, rtol=1e-5)


@pytest.mark.parametrize("law", [lambda u: 1 - u, fem.Table("u", [0, 1], [1, 0])])
def test_n2(law):
    ends = {"left": fem.Dirichlet(1.0), "right": fem.Dirichlet(0.0)}
    sol = fem.solve(fem.Heat((0, 50), conductivity=law, **ends), cells=50)
    close(sol.u, 1 - np.sqrt(sol.x / 50), 1e-12)
    close(sol.inflow, [0.01, -0.01], 1e-13)


def test_n3_conserves_heat_and_needs_a_lumped_mass():
    sol = fem.solve(porous(), cells=200, steps=100, mass="lumped")
    heat = np.trapezoid(sol.u, sol.x)
    close(heat, heat[0], rtol=1e-13)
    close(sol.u[-1], barenblatt(sol.x, 0.01), 0.04)
    assert sol.u.min() >= 0
    with pytest.raises(ValueError, match=r'conductivity is -.*mass="lumped"'):
        fem.solve(porous(), cells=200, steps=100)


@pytest.mark.slow
def test_n4_at_any_step_and_its_heat_balance():
    def measure(sol):
        balance = sol.balance
        return {
            "front": jnp.interp(660, sol.u[-1], sol.x),
            "values": sol(np.array([0.005, 0.01, 0.02])),
            "residual": balance.residual[-1] / balance.stored[-1],
            "lost": balance.ends[-1, 0],
        }

    axes = {"width": [1e-3, 0.5], "steps": [5, 400]}
    study = fem.sweep(aluminium, axes, paired=True, cells=1000, mass="lumped", measure=measure)
    close(study.residual, 0, 1e-12)
    fine = study.isel(member=-1)
    close(fine.front, 0.011188, 1e-4)
    close(fine["values"], [616.46, 651.86, 694.07], 0.15)
    lost = 2 * 80 * np.sqrt(210 * 3e6 * 6 / np.pi) / special.erf(0.27296)
    at_the_start = 0.1 / 1000 / 2 * (1.08048e9 + 80 * (3e6 + 2.58e6))  # the held node's half cell
    close(fine.lost, at_the_start - lost, rtol=3e-4)


def test_one_step_over_a_narrow_peak_of_capacity_keeps_its_heat():
    def layer(capacity):
        return [fem.Layer(1.0, capacity=capacity), fem.Contact(1e20)]

    layers = fem.Layers(
        *layer(lambda u: 1 + 50 * jnp.exp(-(((u - 30) / 0.2) ** 2)) / (0.2 * np.sqrt(np.pi))),
        *layer(lambda u: 1 + 50 * ((u > 30) & (u < 30.5)) / 0.5),
        *layer(fem.Table("u", [30, 30.1, 30.2], [1, 501, 1])),
        fem.Layer(1.0, capacity=lambda x, u: 0.08 * u + 0 * x + 0.5),
    )
    sol = fem.solve(fem.Heat(layers, source=100.0, initial=0.0, t_end=1), cells=4, steps=1, theta=1)
    close(sol.u[-1], [50] * 6 + [(np.sqrt(16.25) - 0.5) / 0.08] * 2, 1e-5)


def wall(p):
    """With every kind of dependence on u."""
    layers = fem.Layers(
        fem.Layer(
            p[0],
            conductivity=lambda x, u: 1 + p[1] * u**2 + x,
            capacity=lambda u: 2 + p[2] * jnp.tanh(u),
        ),
        fem.Layer(
            1.0, conductivity=fem.Table("u", [-1, 0.3, 2], [1, p[3], 2]), reaction=lambda u: u**2
        ),
        start=0.5,
    )
    return fem.Heat(
        layers,
        geometry="cylinder",
        source=lambda t, u: p[4] * t * jnp.cos(u),
        left=fem.Neumann(lambda u: p[5] - u**3),
        right=fem.Robin(lambda u: 1 + u**2, p[6], emissivity=0.5, absolute_zero=-100.0),
        initial=lambda x: jnp.sin(x),
        t_end=p[7],
    )


@pytest.mark.slow
def test_both_modes_of_derivative_against_differences():
    def reading(p):
        return fem.solve(wall(p), cells=4, degree=2, steps=4).u[-1] @ np.arange(9.0)

    def both(p, direction):
        return jax.value_and_grad(reading)(p), jax.jvp(reading, (p,), (direction,))[1]

    point, direction = np.array([0.7, 0.5, 0.4, 1.7, 2.0, 1.5, 0.2, 0.6]), np.arange(1.0, 9)
    compiled = jax.jit(both)
    (_, reverse), forward = compiled(point, direction)
    expected = differences(lambda p: compiled(p, direction)[0][0], point)
    close([*reverse, forward], [*expected, expected @ direction], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("mass", ["consistent", "lumped"])
@pytest.mark.parametrize("options", [{"degree": 2}, {"quadrature": "trapezoid"}])
def test_members_of_a_batch_match_their_own_solves(options, mass):
    """As many members as cells, so that a confusion of the two axes would not raise."""
    points = np.array([0.7, 0.5, 0.4, 1.7, 2.0, 1.5, 0.2, 0.6]) * np.linspace(1, 1.3, 4)[:, None]

    def final(p):
        return fem.solve(wall(p), cells=4, steps=4, mass=mass, **options).u[-1]

    close(jax.jit(jax.vmap(final))(points), [final(p) for p in points], 1e-12)


@pytest.mark.slow
def test_a_manufactured_solution_has_the_order_of_its_elements():
    def exact(x, t):
        return 1 + x**2 * jnp.cos(x) * t

    def source(x, t, u):
        spread = jax.grad(lambda x: x**2 * exact(x, t) * jax.grad(exact)(x, t))(x) / x**2
        return (1 + u) * jax.grad(exact, 1)(x, t) - spread

    held = fem.Dirichlet(lambda t: exact(1.0, t))
    laws = {"conductivity": lambda u: u, "capacity": lambda u: 1 + u, "source": source}
    ball = fem.Heat((0, 1), geometry="sphere", right=held, initial=1.0, t_end=1.0, **laws)

    def errors(sol):
        flux = sol.flux(1.0) + exact(1.0, 1.0) * jax.grad(exact)(1.0, 1.0)
        return {"error": sol.error(exact), "flux": flux}

    options = {"degree": 2, "steps": 400, "measure": errors, "solver": "cyclic"}
    study = fem.sweep(lambda: ball, {"cells": [4, 8, 16]}, **options)
    close(orders(study.error), 3, 0.15)
    close(study.flux[-1], 0, 1e-5)


def test_failures_are_told_with_their_time_and_spoil_only_their_member():
    def hot(gain=0.0, slope=0.0, drain=0.0):
        return fem.Heat(
            (0, 1),
            conductivity=lambda u: 1 - slope * u,
            source=lambda u: gain * u**2 + 1,
            left=fem.Robin(0, 0.0, -drain, emissivity=0.1, absolute_zero=0.0),
            initial=1.0,
            t_end=1.0,
        )

    def solved(**changes):
        return fem.solve(hot(**changes), cells=4, steps=100, throw=False)

    blown = solved(gain=1.0)
    assert "source grows with u" in blown.message
    close(blown.t[np.isnan(blown.u[:, 0])][0], np.pi / 4, 0.03)
    assert "conductivity is -" in solved(slope=0.6).message
    assert "below absolute_zero" in solved(drain=10.0).message
    with pytest.warns(UserWarning, match="1 of 2 members failed"):
        study = fem.sweep(hot, {"gain": [0.0, 1.0]}, cells=4, steps=100, sensitivities=["slope"])
    assert study.status.values.tolist() == [0, fem.Status.NOT_CONVERGED]
    close([study.u[0] - 2, study.du_dslope[0]], 0, 1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fem.Robin(1, 0, emissivity=0.9), "needs both emissivity and absolute_zero"),
        (lambda: fem.Heat((0, 1), left=fem.Dirichlet(lambda u: u)), "cannot depend on 'u'"),
        (lambda: fem.Wave((0, 1), stiffness=lambda u: u), "cannot depend on 'u'"),
        (lambda: fem.Heat((0, 1), latent_heat=3e8), "must be LatentHeat"),
        (lambda: fem.assemble(aluminium(1.0), cells=2), "is for linear problems"),
        (lambda: fem.solve(aluminium(0.0), cells=2, steps=2, theta=1), "melting_range of 0"),
        (lambda: fem.solve(aluminium(1.0), cells=2, steps=2, theta=0), "below 0.5"),
    ],
    ids=range(7),
)
def test_bad_laws(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.filterwarnings("ignore:The residuals change")
@pytest.mark.slow
def test_measured_fibre_board(data):
    model, measured = fibre_board(data)
    start = fem.Parameter(0.1, lower=0)
    fit = fem.calibrate(model, measured, {"cold": start, "hot": start})
    close([*fit.values.values(), fit.rms], [0.0445, 0.0716, 1.80], rtol=0.01)


def test_natural_convection_from_the_ambient_temperature():
    """A good conductor, which ends where 1.3 ΔT^(5/4) carries off the source."""

    def rise(source):
        film = fem.Robin(lambda u: 1.3 * jnp.abs(u - 20) ** 0.25, 20.0)
        plate = fem.Heat(
            (0, 1), conductivity=1e3, source=source, right=film, initial=20.0, t_end=20
        )
        return fem.solve(plate, cells=1, steps=40).u[-1, -1] - 20

    close(jax.jvp(rise, (1.3,), (1.0,)), [1, 0.8 / 1.3], 1e-6)
