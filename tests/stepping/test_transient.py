"""Transient problems with known answers."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import jaxfem as fem
from tests.problems import COLD_ENDS, close, composite_rod, orders


def test_h1_composite_rod(solver):
    options = {"cells": 256, "degree": 2, "steps": 2000, "probes": [0.25, 0.5], "solver": solver}
    study = fem.sweep(composite_rod, {"eps": [1 / 2, 1 / 8, 1 / 32, 2.0**-20]}, **options)
    expected = [
        [0.236523, 0.268934],
        [0.189535, 0.268251],
        [0.189626, 0.268222],
        [0.18966, 0.26822],
    ]
    close(study.u[:, 0], expected, 6e-7)


def test_h1_on_a_mesh_that_does_not_resolve_it():
    rod, options = composite_rod(2.0**-10), {"cells": 32, "steps": 400, "theta": 0.5}
    close(fem.solve(rod, **options)(0.5, 0.1), 0.267936, 5e-7)
    with pytest.warns(UserWarning, match="do not resolve"):
        close(fem.solve(rod, quadrature="trapezoid", **options)(0.5, 0.1), 0.372412, 5e-7)


@pytest.mark.filterwarnings("ignore:The Laminate")
def test_h2_stability_table(solver):
    def rod():
        return composite_rod(1 / 8, t_end=1.0)

    runs = [(9, 9), (199, 9), (9, 199), (9, 999)]
    cells, steps = np.repeat(runs, 3, axis=0).T
    axes = {"cells": cells, "steps": steps, "theta": [1, 0.5, 0] * 4}
    options = {"quadrature": "trapezoid", "solver": solver}
    with pytest.warns(UserWarning, match=r"3 unstable.*limit 0\.001294797"):
        peak = {"measure": lambda sol: {"peak": jnp.abs(sol.u).max()}}
        study = fem.sweep(rod, axes, paired=True, **peak, **options)
    expected = [
        [2.572243e-4, 1.982092e-2, np.nan],
        [2.912289e-4, 3.826527e-2, np.nan],
        [2.063362e-6, 1.322724e-6, np.nan],
        [1.455804e-6, 1.329350e-6, 1.212378e-6],
    ]
    np.testing.assert_allclose(study.peak, np.ravel(expected), rtol=5e-7)
    close(study.status, fem.Status.UNSTABLE * np.isnan(np.ravel(expected)))
    close(fem.stability_limit(rod(), 0, cells=9, **options), 1.294797e-3, rtol=5e-7)
    close(fem.stability_limit(rod(), 0.25, cells=199, **options), 2 * 2.172915e-6, rtol=5e-7)
    assert fem.stability_limit(rod(), 0.5, cells=9, **options) == np.inf


def quenched(t_end, **more):
    ends = {"left": fem.Dirichlet(273), "right": fem.Dirichlet(273)}
    return fem.Heat((0, 2), conductivity=1.172e-5, initial=473, t_end=t_end, **ends, **more)


def test_h3_quench(solver):
    study = fem.sweep(
        lambda t_end: quenched(t_end),
        {"t_end": [1e3, 1e5]},
        **{"cells": 200, "degree": 3, "steps": 4000, "probes": [0.1, 1.0], "solver": solver},
    )
    close([study.u[0, 0, 0], study.u[1, 0, 1]], [370.26969, 287.12700], 1e-5)


def test_h3_the_default_scheme_does_not_ring(solver):
    options = {"cells": 200, "steps": 100, "solver": solver}
    with pytest.warns(UserWarning, match="rings"):
        close(fem.solve(quenched(1e5), theta=0.5, **options).u.min(), 121, 1)
    assert fem.solve(quenched(1e5), **options).u.min() > 272.9


def test_h3_pinned_centre_ends_as_two_lines():
    sol = fem.solve(quenched(1e6, pinned=[(1, 473)]), cells=20, steps=100, theta=1)
    close(sol.u[-1], 473 - 200 * np.abs(sol.x - 1), 1e-9)


def test_h3_explicit_differences_blow_up_past_one_half():
    options = {"cells": 200, "steps": 200, "quadrature": "trapezoid", "mass": "lumped"}
    unstable = fem.solve(quenched(1000), theta=0, throw=False, **options)
    assert unstable.status == fem.Status.UNSTABLE and not unstable.ok
    assert 1e6 < np.abs(unstable.u[-1]).max() < np.inf
    at_one_half = 200 * 0.5 * 0.01**2 / 1.172e-5
    assert fem.solve(quenched(at_one_half), theta=0, **options).u.max() <= 473 + 1e-9
    assert fem.solve(quenched(1000), theta=0.5, **options).u.max() <= 473 + 1e-9


def test_h4_steel_against_wood(solver):
    def bar(diffusivity):
        ends = {"left": fem.Dirichlet(300), "right": fem.Dirichlet(373)}
        return fem.Heat((0, 0.05), conductivity=diffusivity, initial=300, t_end=500, **ends)

    options = {"cells": 200, "degree": 3, "steps": 50000, "solver": solver}
    axes = {"diffusivity": [1.172e-5, 8.2e-8]}
    study = fem.sweep(bar, axes, probes=[0.025], times=[10, 50, 500], **options)
    close(study.u[..., 0], [[307.48161, 331.90283, 336.5], [300, 300, 300.42093]], 1e-5)


def test_h5_nafems_t3(solver):
    ends = {
        "left": fem.Dirichlet(0),
        "right": fem.Dirichlet(lambda t: 100 * jnp.sin(jnp.pi * t / 40)),
    }
    bar = fem.Heat((0, 0.1), conductivity=35, capacity=7200 * 440.5, initial=0, t_end=32, **ends)
    close(fem.solve(bar, cells=40, degree=2, steps=320, solver=solver)(0.08, 32), 36.60, 5e-3)


@pytest.mark.parametrize("options", [{"degree": 2}, {"quadrature": "trapezoid", "mass": "lumped"}])
def test_h6_sphere(options, solver):
    surface = fem.Dirichlet(lambda t: 1 + 6 * t)
    ball = fem.Heat((0, 1), geometry="sphere", right=surface, initial=lambda x: x**2, t_end=1)
    sol = fem.solve(ball, cells=5, steps=4, solver=solver, **options)
    close(sol.u, sol.x**2 + 6 * sol.t[:, None], 1e-13)
    close(sol.inflow, np.tile([0, 2], (5, 1)), 1e-12)
    close(sol.flux(sol.x, 0.6), -2 * sol.x, 1e-12)
    close(sol.balance.stored, 8 * np.pi * sol.t, 1e-12)


@pytest.mark.parametrize(
    ("degree", "mass"), [(1, "consistent"), (2, "consistent"), (3, "consistent"), (2, "lumped")]
)
@pytest.mark.heavy
def test_h6_cylinder_orders_in_h(degree, mass):
    j = 2.404825557695773
    series = [(-((j / 2) ** 2)) ** n / special.factorial(n) ** 2 for n in range(20)]

    def bessel(x):
        return jnp.polyval(np.array(series[::-1]), x**2)

    rod = fem.Heat((0, 1), geometry="cylinder", right=fem.Dirichlet(0), initial=bessel, t_end=0.05)
    study = fem.sweep(
        lambda: rod,
        {"cells": [4, 8, 16]},
        measure=lambda sol: {"L2": sol.error(lambda x, t: bessel(x) * jnp.exp(-(j**2) * t))},
        **{"degree": degree, "mass": mass, "steps": 10000},
    )
    close(orders(study.L2), degree + 1, 0.15)


def manufactured():
    """u = (1 + x²) cos 2t, which degree 2 holds exactly, with every field changing in time."""

    def u(x, t):
        return (1 + x**2) * jnp.cos(2 * t)

    def source(x, t):
        storing = (2 + jnp.sin(t)) * -2 * (1 + x**2) * jnp.sin(2 * t)
        return storing - (2 + 4 * x * t) * jnp.cos(2 * t) + t * u(x, t)

    return u, fem.Heat(
        (0, 1),
        conductivity=lambda t, x: 1 + x * t,
        capacity=lambda t: 2 + jnp.sin(t),
        reaction=fem.Table("t", [0, 1], [0, 1]),
        source=source,
        left=fem.Dirichlet(lambda t: u(0, t)),
        right=fem.Robin(lambda t: 1 + t, lambda t: u(1, t) + 2 * jnp.cos(2 * t)),
        initial=lambda x: u(x, 0),
        t_end=1,
    )


@pytest.mark.parametrize(
    ("theta", "order", "solver"), [(1.0, 1, "cyclic"), (0.5, 2, "cyclic"), (None, 2, "thomas")]
)
@pytest.mark.slow
def test_orders_in_k_with_every_field_changing(theta, order, solver):
    exact, problem = manufactured()

    def errors(sol):
        flux = sol.flux(0.3) + 1.3 * 0.6 * jnp.cos(2.0)
        return {"L2": sol.error(exact), "flux": flux, "inflow": sol.inflow[-1, 0]}

    options = {"cells": 2, "degree": 2, "theta": theta, "solver": solver}
    study = fem.sweep(lambda: problem, {"steps": [80, 160, 320]}, measure=errors, **options)
    for name in ("L2", "flux", "inflow"):
        close(orders(study[name]), order, 0.1)


def test_given_levels_follow_the_amplification_factor(solver):
    rod = fem.Heat((0, 1), initial=lambda x: jnp.sin(jnp.pi * x), t_start=1, t_end=1.1, **COLD_ENDS)
    levels, theta = 1 + 0.1 * np.linspace(0, 1, 31) ** 2, 0.3
    sol = fem.solve(rod, cells=8, steps=levels, theta=theta, solver=solver)
    z = np.diff(levels) * 6 * 64 * (1 - np.cos(np.pi / 8)) / (2 + np.cos(np.pi / 8))
    close(sol.u[1:, 4], np.cumprod((1 - (1 - theta) * z) / (1 + theta * z)), 1e-14)


@pytest.mark.filterwarnings("ignore:The solution rings with theta = 0.5")  # and still conserves
@pytest.mark.parametrize("theta", [None, 0.5, 1.0])
@pytest.mark.parametrize(("start", "end"), [(0, 1e-9), (0.131, 0.132), (0.2, 0.4), (0.47, 0.93)])
def test_a_pulse_delivers_exactly_its_heat(theta, start, end):
    pulse = fem.Table("t", [-1, start, end, 1], [0, 1 / (end - start), 0, 0], "previous")
    places = {"left": fem.Neumann(pulse), "source": pulse, "point_sources": [(0.3, pulse)]}
    sol = fem.solve(fem.Heat((0, 1), initial=0, t_end=1, **places), cells=8, steps=10, theta=theta)
    close(np.trapezoid(sol.u[-1], sol.x), 3, 1e-13)


def test_a_jump_in_a_held_value_neither_rings_nor_costs_the_order():
    jump = fem.Dirichlet(fem.Table("t", [0, 1 / 30, 0.1], [0, 1, 1], "previous"))
    rod = fem.Heat((0, 1), left=jump, right=fem.Dirichlet(0), initial=0, t_end=0.1)
    sol = fem.solve(rod, cells=400, steps=20)
    assert sol.u.max() < 1 + 1e-3 and np.diff(sol.u[:, 1]).min() > -1e-3
    n = np.pi * np.arange(1, 50)
    exact = 0.75 - np.sum(2 / n * np.sin(n / 4) * np.exp(-(n**2) / 15))
    study = fem.sweep(lambda: rod, {"steps": [40, 160]}, cells=64, degree=3, probes=[0.25])
    close(orders(study.u[:, 0, 0] - exact) / 2, 2, 0.15)


def test_a_steady_start_stays_steady():
    ends = {"left": fem.Robin(2, 10), "right": fem.Dirichlet(fem.Table("t", [0, 1], [1, 1]))}
    sol = fem.solve(fem.Heat((0, 1), initial="steady", t_end=1, **ends), cells=4, steps=3)
    close(sol.u - (7 - 6 * sol.x), 0, 1e-13)
    close(sol.inflow - np.array([6, -6]), 0, 1e-12)


def test_projected_initial_data():
    step = fem.Table("x", [0, 0.3, 1], [1, 0, 0], "previous")
    rod = fem.Heat((0, 1), initial=step, t_end=1)
    sol = fem.solve(rod, cells=2, steps=1, project_initial=True)
    gram = np.array([[2, 1, 0], [1, 4, 1], [0, 1, 2]]) / 12
    close(sol.u[0], np.linalg.solve(gram, [0.21, 0.09, 0]), 1e-14)


def test_two_bodies_in_contact_start_from_their_own_values():
    lumps = fem.Layers(fem.Layer(0.1), fem.Contact(20), fem.Layer(0.1))
    initial = fem.Table("x", [0, 0.1, 0.2], [1, -1, -1], "previous")
    sol = fem.solve(fem.Heat(lumps, conductivity=1e6, initial=initial, t_end=1), cells=4, steps=500)
    close(sol.u[0], [1, 1, 1, -1, -1, -1])
    close(sol(0.05, 1), np.exp(-1), 1e-5)


def test_kept_output_is_that_of_the_whole_run():
    problem = fem.Heat((0, 1), left=fem.Dirichlet(lambda t: t**2), initial=0, t_end=1)
    times, probes = np.array([0.9, 0.0, 0.3, 0.333, 1.0]), np.array([0.7, 0.0, 0.25])
    whole = fem.solve(problem, cells=4, steps=40)
    part = fem.solve(problem, cells=4, steps=40, times=times, probes=probes)
    close(part.u, whole(probes, times[:, None]), 1e-14)
    close(part.flux(probes, times[:, None]), whole.flux(probes, times[:, None]), 1e-12)
    close(part.inflow[np.array([0, 1, 4])], whole.inflow[np.array([36, 0, 40])], 1e-12)
    close(part.balance.stored[2], whole.balance.stored[12], 1e-14)
    with pytest.raises(ValueError, match=r"x = 0\.5 was not kept"):
        part(0.5, 1.0)
    with pytest.raises(ValueError, match=r"t = 0\.5 was not kept"):
        part.flux(0.7, 0.5)
    with pytest.raises(ValueError, match=r"t = 1\.1 is outside"):
        whole(0.5, 1.1)


def test_a_film_and_its_ambient_that_jump_within_one_step_deliver_their_product():
    def jump(first, second):
        return fem.Table("t", [0, 0.3, 1e15], [first, second, second], "previous")

    lump = fem.Heat(
        (0, 1), capacity=1e12, left=fem.Robin(jump(5, 1), jump(10, 0)), initial=0, t_end=1
    )
    sol = fem.solve(lump, cells=1, steps=1, theta=1)
    close(sol.balance.stored[-1], 0.3 * 5 * 10, 1e-9)
    close(sol.flux(0.0, np.array([0.2, 0.4])), [50, 0], 1e-9)
