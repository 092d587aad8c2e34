"""Data that fall between the levels or the nodes. Expected values follow from conservation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.insulated import RTOL, by_pdepe, insulated, rod, slug

PLATE = {"domain": (0.0, 0.01), "conductivity": 15.0, "capacity": 4e6}


@pytest.mark.slow
def test_a_heater_is_switched_off_on_time():
    for s in np.random.default_rng(0).uniform(10, 90, 40):
        heater = rod(lambda t, s=s: 0.1 * (t < s), t_end=100.0)
        sol = fem.solve(heater, cells=20, times=[0, 50, 100])
        assert sol.u[1:, 0] == pytest.approx([0.1 * min(s, 50), 0.1 * s], rel=1e-10)
        u = by_pdepe(lambda x, t, s=s: 0.1 * (t < s), [0.0, 50.0, 100.0])
        assert u[1:, 0] == pytest.approx([0.1 * min(s, 50), 0.1 * s], rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "heat"),
    [
        (lambda t: jnp.maximum(t - 0.413, 0.0), 0.587**2 / 2),
        (lambda t: jnp.interp(t, jnp.array([0.4, 0.401, 0.402]), jnp.array([0, 1.0, 0])), 1e-3),
        (lambda t: jnp.exp(-(((t - 0.413) / 0.01) ** 2)), 0.01 * np.sqrt(np.pi)),
    ],
)
def test_a_load_may_creep_up_from_nothing(source, heat):
    sol = fem.solve(rod(source), cells=4, max_steps=600)
    assert sol(0.0) == pytest.approx(heat, rel=RTOL)


@pytest.mark.slow
@pytest.mark.parametrize(("width", "t_end"), [(1e-6, 5.0), (1e-4, 5e4)])
def test_a_narrow_slug_is_followed_down_to_what_it_spreads_into(width, t_end):
    sol = fem.solve(rod(initial=slug(0.41, width), t_end=t_end), times=[0.25, t_end])
    n = np.arange(1, 9) * np.pi
    series = 1 + 2 * np.sum(np.cos(n * 0.41) * np.cos(n * (0.41 + width / 2)) * np.exp(-(n**2) / 4))
    assert sol(0.41, 0.25) == pytest.approx(width * series, rel=3 * RTOL)
    assert sol(0.41, t_end) == pytest.approx(width, rel=3 * RTOL)


@pytest.mark.slow
def test_matrices_and_modes_warn_of_what_they_miss():
    def thin(x):
        return jnp.abs(x - 0.413) < 0.002

    with pytest.warns(UserWarning, match="source changes faster than the cells.* Table"):
        fem.assemble(fem.Heat((0, 1), source=thin), cells=20)
    with pytest.warns(UserWarning, match="conductivity changes faster than the cells"):
        fem.modes(fem.Heat((0, 1), conductivity=lambda x: 1 - 0.999 * thin(x)), 2, cells=20)


def laser(x, t):
    sigma, depth = 1e-13 / np.sqrt(8 * np.log(2)), 1.2e-8
    in_time = jnp.exp(-(((t - 2e-13) / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))
    return 20 * jnp.exp(-x / depth) / depth * in_time


@pytest.mark.slow
def test_a_laser_pulse_at_the_very_start_heats_the_film():
    film = fem.Heat(
        (0, 1e-7), conductivity=318.0, capacity=2.5e6, source=laser, initial=0.0, t_end=1e-10
    )
    sol = fem.solve(film)
    assert sol.balance.stored[-1] / 0.25 == pytest.approx(79.98, rel=2e-4)
    assert 2e-13 < sol.t[np.argmax(sol.u[:, 0])] < 4e-13

    x = np.linspace(0, 1e-7, 401)
    u = fem.pdepe(
        0,
        lambda x, t, u, dudx: (2.5e6, 318 * dudx, laser(x, t)),
        lambda x: 0,
        insulated,
        x,
        [0, 1e-10],
    )
    assert np.trapezoid(u[-1, :, 0], x) / 1e-7 == pytest.approx(79.98, rel=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("t_end", "mean", "options"),
    [(4.0, 21.0, {}), (60.0, 35.0, {"cells": 16, "degree": 3, "rtol": 1e-5})],
)
def test_a_periodic_load_is_not_aliased(t_end, mean, options):
    mains = fem.Neumann(lambda t: 2e4 * jnp.sin(100 * jnp.pi * t) ** 2)
    sol = fem.solve(
        fem.Heat(**PLATE, left=mains, initial=20.0, t_end=t_end), times=[0, t_end], **options
    )
    assert sol.balance.stored[-1] / 4e4 == pytest.approx(mean - 20, rel=3 * RTOL)


@pytest.mark.parametrize("width", [1e-4, 1e-2])
def test_a_chosen_mesh_finds_a_narrow_source(width):
    def source(x):
        return jnp.exp(-(((x - 0.6129) / width) ** 2)) / (width * np.sqrt(np.pi))

    sol = fem.solve(fem.Heat((0, 1), source=source, right=fem.Dirichlet(0.0)))
    assert abs(sol(0.0) - 0.3871) <= min(RTOL * 0.3871, 3 * sol.estimated_error + 1e-9)


@pytest.mark.slow
def test_a_chosen_mesh_finds_a_thin_barrier_and_a_thin_slug():
    def thin(x):
        return jnp.abs(x - 0.3717) < 5e-5

    ends = {"left": fem.Dirichlet(1.0), "right": fem.Dirichlet(0.0)}
    wall = fem.Heat((0, 1), conductivity=lambda x: jnp.where(thin(x), 1e-4, 1.0), **ends)
    assert fem.solve(wall).inflow[0] == pytest.approx(1 / (2 - 1e-4), rel=RTOL)
    sol = fem.solve(rod(initial=thin, t_end=5.0), times=[5.0])
    assert sol(0.0) == pytest.approx(1e-4, rel=1e-3)


@pytest.mark.parametrize("options", [{}, pytest.param({"degree": 3}, marks=pytest.mark.slow)])
def test_a_stepped_start_keeps_its_content_and_has_a_derivative(options):
    def final(width):
        sol = fem.solve(rod(initial=slug(0.41, width), t_end=5.0), cells=20, steps=50, **options)
        return sol(0.0), sol.u[0]

    for width in (0.03, 0.04, 0.2):
        (value, start), (slope, _) = jax.jvp(final, (width,), (1.0,))
        assert (value, slope) == pytest.approx((width, 1), rel=1e-4)
        assert start.min() >= -1e-12 and start.max() <= 1 + 1e-12


def test_a_thin_loaded_layer_gives_up_only_what_it_holds():
    layers = fem.Layers(fem.Layer(0.02, conductivity=1e-3), fem.Layer(4e-4, conductivity=1e-13))
    start = fem.Table("x", [0, 0.02, 0.0204], [0, 1, 1], "previous")
    sol = fem.solve(fem.Heat(layers, initial=start, t_end=864000.0), cells=[4, 40], steps=200)
    assert sol(0.0) == pytest.approx(0.01552, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("geometry", "m"), [("slab", 0), ("cylinder", 1), ("sphere", 2)])
@pytest.mark.parametrize("options", [{"mass": "lumped"}, {"degree": 2}, {"project_initial": True}])
def test_content_is_weighted_by_capacity_and_radius(geometry, m, options):
    start = fem.Laminate([1.0, 5.0], period=0.25, fractions=[0.3, 0.7])
    capacity = fem.Table("x", [0, 0.37, 1], [3.0, 1.0, 1.0], "previous")
    problem = rod(initial=start, t_end=100.0, capacity=capacity, geometry=geometry)
    sol = fem.solve(problem, cells=7, steps=10, theta=1, **options)
    edges = np.unique([0.37, 1, *(np.arange(4) / 4), *(np.arange(4) / 4 + 0.075)])
    middles = (edges[1:] + edges[:-1]) / 2
    weights = np.diff(edges ** (m + 1)) * np.where(middles < 0.37, 3, 1)
    expected = np.average(np.where(middles % 0.25 < 0.075, 1, 5), weights=weights)
    assert sol(0.5) == pytest.approx(expected, rel=1e-9)
    if "project_initial" not in options:
        assert sol.u[0].min() >= 1 - 1e-9 and sol.u[0].max() <= 5 + 1e-9


@pytest.mark.slow
def test_a_molten_slug_keeps_its_latent_heat():
    start = fem.Table("x", [0, 0.41, 0.44, 1], [-1, 1, -1, -1], "previous")
    problem = rod(initial=start, t_end=50.0, latent_heat=fem.LatentHeat(0.0, 0.1, 10.0))
    sol = fem.solve(problem, cells=20, steps=50, theta=1)
    assert sol(0.0) == pytest.approx(-1 + 0.03 * (2 + 10), rel=1e-8)


SPIKE = fem.Table("t", [0, 100, 110, 120, 3600], [0, 0, 1e4, 0, 0])


@pytest.mark.parametrize("steps", [60, 100])
def test_a_linear_table_delivers_exactly_its_heat(steps):
    plate = fem.Heat(**PLATE, left=fem.Neumann(SPIKE), initial=0.0, t_end=3600.0)
    balance = fem.solve(plate, cells=10, steps=steps).balance
    assert balance.stored[-1] / 4e4 == pytest.approx(2.5, rel=1e-11)
    assert abs(balance.residual).max() < 1e-6


def test_a_table_whose_points_are_all_levels_warns_of_nothing():
    t = np.linspace(0, 1, 25)
    wave = fem.Table("t", t, np.sin(8 * np.pi * t))
    sol = fem.solve(rod(left=fem.Dirichlet(wave)), cells=4, steps=24)
    np.testing.assert_allclose(sol.u[:, 0], wave.values, atol=1e-12)
    with pytest.warns(UserWarning, match="left Dirichlet value changes faster than the steps"):
        fem.solve(rod(left=fem.Dirichlet(wave)), cells=4, steps=4)


def test_the_plain_scheme_stays_plain_and_warns():
    plate = fem.Heat(**PLATE, left=fem.Neumann(SPIKE), initial=0.0, t_end=3600.0)
    with pytest.warns(UserWarning, match=r"left Neumann flux .* steps .* near t = 1[01]"):
        assert fem.solve(plate, cells=10, steps=60, theta=0.5)(0.0) == 0
    with pytest.warns(UserWarning, match=r'initial .* cells .* quadrature="gauss"'):
        sol = fem.solve(rod(initial=slug(0.41, 0.03)), cells=20, steps=5, quadrature="trapezoid")
    assert not sol.u.any()


@pytest.mark.slow
def test_the_end_of_a_pulse_is_shown_and_controlled():
    pulse = fem.Table("t", [0, 1e-3, 10], [1e8, 0, 0], "previous")
    peak = 2e8 * np.sqrt(1e-3 / (np.pi * 15 * 4e6))
    for flux in (pulse, lambda t: 1e8 * (t < 1e-3)):
        wall = PLATE | {"domain": (0, 0.05), "left": fem.Neumann(flux)}
        sol = fem.solve(fem.Heat(**wall, initial=0.0, t_end=10.0))
        assert sol.u.max() == pytest.approx(peak, rel=3 * RTOL)
        assert abs(sol(0.0, 1e-3) - peak) <= 3 * sol.estimated_error


@pytest.mark.slow
def test_a_run_of_many_jumps_is_shown_whole_and_warns_just_after_one():
    stairs = fem.Table("t", np.linspace(0, 1, 121), np.arange(121) % 7, "previous")
    sol = fem.solve(rod(left=fem.Dirichlet(stairs)), rtol=1e-3)
    assert np.diff(sol.t).max() <= 1.001 / 120
    assert sol(0.0, 0.504) == pytest.approx(4)
    with pytest.warns(UserWarning, match="so soon after .* `times`"):
        sol(1e-4, 0.5 + 1e-8)


@pytest.mark.slow
def test_a_smooth_start_can_be_read_at_once():
    sol = fem.solve(rod(initial=lambda x: jnp.cos(jnp.pi * x)))
    assert sol(0.0, 1e-5) == pytest.approx(np.exp(-(np.pi**2) * 1e-5), abs=2 * RTOL)


@pytest.mark.slow
def test_pdepe_controls_values_of_any_size():
    def wave(size, **options):
        def ends(xl, ul, xr, ur, t):
            return ul - size * jnp.sin(60 * jnp.pi * t), 0, ur, 0

        parts = lambda x, t, u, d: (1, d, 0), lambda x: 0, ends
        return (
            fem.pdepe(0, *parts, np.linspace(0, 1, 201), [0, 0.5, 1], **options)[-1, 20, 0] / size
        )

    depth = 0.1 * np.sqrt(30 * np.pi)
    for size in (1.0, 1e-9, 1e-20):
        assert wave(size) == pytest.approx(-np.exp(-depth) * np.sin(depth), abs=1e-3)
    with pytest.warns(UserWarning, match="atol = 1e-07 leaves its error uncontrolled"):
        wave(1e-9, atol=1e-7)


@pytest.mark.slow
def test_a_chosen_wave_feels_a_brief_blow():
    def blow(t):
        return jnp.exp(-(((t - 0.3137) / 1e-3) ** 2)) / (1e-3 * np.sqrt(np.pi))

    sol = fem.solve(fem.Wave((0, 1), source=blow, t_end=1.0), cells=4, times=[1.0], rtol=1e-3)
    assert sol(0.5) == pytest.approx(1 - 0.3137, rel=1e-3)


@pytest.mark.slow
def test_a_rectangle_warns_of_a_spot_that_its_cells_miss():
    def heat(width, cells):
        def spot(x, y):
            return jnp.exp(-((x - 0.613) ** 2 + (y - 0.287) ** 2) / width**2) / (np.pi * width**2)

        plate = fem.Poisson2D(((0, 1), (0, 1)), source=spot, left=fem.Dirichlet(0.0))
        return -fem.solve(plate, cells=cells).inflow[0]

    assert heat(0.08, 20) == pytest.approx(1, rel=1e-3)
    for width in (1e-2, 1e-3):
        with pytest.warns(UserWarning, match="source changes faster than the cells.* x = 0.6"):
            heat(width, 20)


def brief(width):
    return rod(lambda t: jnp.exp(-(((t - 0.513) / width) ** 2)))


@pytest.mark.slow
def test_sweeps_and_fits_warn_too(compilations):
    options = {"cells": 4, "steps": 50}
    with pytest.warns(UserWarning, match="source changes faster than the steps"):
        fem.sweep(brief, {"width": [0.2, 0.002]}, progress=False, **options)
    fem.sweep(brief, {"width": [0.2, 0.1]}, progress=False, **options)

    def fitted(width):
        def model(gain):
            return gain * fem.solve(brief(width), **options, times=[0.6, 0.8, 1.0]).u[:, 0]

        return fem.calibrate(model, [1.0, 1.1, 1.05], {"gain": fem.Parameter(1.0)})

    with pytest.warns(UserWarning, match="source changes faster than the steps"):
        assert any("source" in message for message in fitted(0.005).warnings)
    with compilations() as compiled:
        assert not fitted(0.1).warnings
    assert not compiled
