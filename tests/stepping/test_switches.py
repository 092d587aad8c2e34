"""Laws that switch on u, as a thermostat does; and a start inside a melting range."""

import re
import warnings

import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.problems import close

# From the series for a flux of 2 until the end reaches 1, and for a held end after that.
THERMOSTAT_ENDS = [1, 0.8717]


def as_advised(run):
    """`run(on)` must fail with a switch for `on`. It is run again with the ramp that it names."""
    with pytest.raises(ValueError, match="sticks on that switch") as failure:
        run(lambda u, point: u < point)
    ramp = re.search(r"jnp.clip\(\((\S+) - u\) / (\S+), 0, 1\)", str(failure.value))
    return run(lambda u, _: jnp.clip((float(ramp[1]) - u) / float(ramp[2]), 0, 1))


@pytest.mark.parametrize(
    ("steps", "size"),
    [(100, 1.0), (100, 1e-20), pytest.param(None, 1.0, marks=pytest.mark.slow)],
)
def test_a_thermostat_fails_with_advice_that_works(steps, size):
    def run(on):
        heater = fem.Neumann(lambda u: 2 * size * on(u, size))
        rod = fem.Heat((0, 1), left=heater, initial=0.0, t_end=1.0)
        return fem.solve(rod, cells=40, steps=steps, max_steps=None if steps else 1000).u[-1]

    close(as_advised(run)[::40] / size, THERMOSTAT_ENDS, 5e-4)


@pytest.mark.slow
def test_the_same_in_pdepe():
    def run(on):
        return fem.pdepe(
            0,
            lambda x, t, u, dudx: (1, dudx, 0),
            lambda x: 0.0,
            lambda xl, ul, xr, ur, t: (2 * on(ul, 1.0), 1, 0, 1),
            np.linspace(0, 1, 41),
            [0, 1],
            max_steps=1000,
        )

    close(as_advised(run)[-1, ::40, 0], THERMOSTAT_ENDS, 5e-4)


@pytest.mark.slow
def test_a_steady_source_that_cuts_out():
    def run(on):
        rod = fem.Heat((0, 1), source=lambda u: 8.0 * on(u, 1.0), right=fem.Dirichlet(0.0))
        return fem.solve(rod, cells=40)

    sol = as_advised(run)
    close(sol.u, 1 - 4 * np.maximum(sol.x - 0.5, 0) ** 2, 2e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("above", "final"), [(0.0, 1.0), (1.0, 1.5), (4.0, 3.0)])
def test_a_switch_that_u_passes_or_rests_on_is_solved(above, final):
    body = fem.Heat((0, 1), source=lambda u: jnp.where(u < 1, 2.0, above), initial=0.0, t_end=1.0)
    close(fem.solve(body, cells=20).u[-1], final, 1e-3)


def bar(initial=0.0, width=1e-3, wall=1.0):
    ice = fem.LatentHeat(0.0, width, 10.0)
    return fem.Heat((0, 1), latent_heat=ice, left=fem.Dirichlet(wall), initial=initial, t_end=1.0)


def melt(problem):
    return fem.solve(problem, cells=200, steps=100, mass="lumped")


def test_a_start_at_the_melting_point_warns_of_a_fix_that_works():
    with pytest.warns(UserWarning, match="starts 50% melted") as caught:
        melt(bar())
    solid = float(re.search(r"To start solid, give initial = (\S+)", str(caught[0].message))[1])
    with warnings.catch_warnings(action="error"):
        sol = melt(bar(solid))
    melted = np.clip(sol.u[-1] / 1e-3 + 0.5, 0, 1)
    close(np.trapezoid(melted, sol.x), 0.440, 2e-3)  # Neumann's front at a Stefan number of 0.1


@pytest.mark.parametrize("changes", [{"initial": -1e-4}, {"width": 0.1}, {"wall": 0.0}], ids=str)
def test_other_starts_that_are_partly_melted(changes):
    with pytest.warns(UserWarning, match="inside the melting range"):
        melt(bar(**changes))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("changes", [{"width": 1.0}, {"width": 0.1, "initial": 0.02}], ids=str)
def test_a_wide_range_may_be_entered(changes):
    assert melt(bar(**changes)).ok


@pytest.mark.slow
def test_a_stretch_at_the_melting_point_warns_but_a_crossing_does_not():
    def profile(*values):
        return bar(fem.Table("x", [0, 0.4, 0.6, 1], values))

    with pytest.warns(UserWarning, match="inside the melting range"):
        melt(profile(1, 0, 0, -1))
    with warnings.catch_warnings(action="error"):
        melt(profile(1, 0.2, -0.2, -1))
        melt(profile(1, 1e-3, -1e-3, -1))


@pytest.mark.slow
def test_a_thin_layer_at_its_melting_point_warns_in_a_sweep():
    def wall(initial):
        wax = fem.Layer(1e-3, latent_heat=fem.LatentHeat(28.0, 0.1, 100.0))
        layers = fem.Layers(fem.Layer(1.0), wax)
        return fem.Heat(layers, left=fem.Neumann(1.0), initial=initial, t_end=1.0)

    with pytest.warns(UserWarning, match="melting range of the latent_heat of layer 2"):
        fem.sweep(wall, {"initial": [20.0, 28.0]}, cells=4, steps=2)
