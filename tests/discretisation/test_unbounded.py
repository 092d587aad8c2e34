"""Bodies that run to infinity."""

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import special

import jaxfem as fem
from tests.diffusion import HOUR, borehole, check_derivatives
from tests.problems import close

HALF_SPACE = (0.0, jnp.inf)


@pytest.mark.slow
def test_r4_a_borehole():
    sol = fem.solve(borehole(), times=HOUR * np.array([0.1, 1, 10, 72]))
    close(sol.reservoir[:, 0], [0.803062, 4.951999, 10.248103, 13.689136], rtol=1e-5)
    balance = sol.balance
    close(balance.stored + balance.reservoirs[:, 0], 48 * sol.t, rtol=1e-11)


@pytest.mark.slow
def test_r5_a_hole():
    wall = fem.Neumann(1 / (2 * np.pi))
    hole = fem.Heat((1.0, jnp.inf), geometry="cylinder", left=wall, initial=0.0, t_end=1000.0)
    sol = fem.solve(hole, times=[0.1, 1, 10, 100, 1000], probes=[1.0], rtol=1e-6)
    close(sol.u[:, 0], [0.0500119, 0.1276654, 0.2627481, 0.4333621, 0.6144321], rtol=1e-5)


@pytest.mark.slow
def test_r6_a_flow():
    medium = {"conductivity": 0.1, "advection": 0.05, "initial": 0.1, "t_end": 100.0}
    sol = fem.solve(fem.Heat(HALF_SPACE, left=fem.Dirichlet(100.0), **medium))
    close(sol(np.array([5, 10, 20])), [65.47424, 19.16709, 0.16473], 1e-5, rtol=1e-6)


@pytest.mark.parametrize(("diffusivity", "t_end"), [(1.0, 1.0), (1e-19, 1e3), (1e-6, 3e15)])
def test_given_cells_are_graded_in_any_units(diffusivity, t_end):
    surface = fem.Dirichlet(3.0)
    problem = fem.Heat(HALF_SPACE, conductivity=diffusivity, left=surface, initial=1.0, t_end=t_end)
    sol, z = (
        fem.solve(problem, cells=32, degree=2, steps=128),
        np.array([0.1, 1, 2, 6, 1e9, np.inf]),
    )
    close(sol(2 * z * np.sqrt(diffusivity * t_end)), 1 + 2 * special.erfc(z), 2e-4)
    close(sol.balance.stored[-1], 4 * np.sqrt(diffusivity * t_end / np.pi), rtol=2e-5)
    assert sol.plot().lines[0].get_xdata().max() < sol.x[-1] / 2
    pyplot.close("all")
    with pytest.raises(ValueError, match="An unbounded body has no mean"):
        sol.mean()


@pytest.mark.slow
def test_a_start_far_from_the_surface_is_inside():
    def spot(x, t=0.0):
        return jnp.exp(-((x - 100) ** 2) / (4 * (t + 1))) / jnp.sqrt(t + 1)

    sol = fem.solve(fem.Heat(HALF_SPACE, initial=spot, t_end=3.0))
    x = np.array([0, 95, 100, 104, 1e4])
    close(sol(x), spot(x, 3.0), 1e-4)


@pytest.mark.parametrize("gradient", [lambda x: x / 30, fem.Table("x", [0, 3e9], [0, 1e8])])
@pytest.mark.slow
def test_a_gradient_goes_on_and_cannot_be_read_for_ever(gradient):
    surface = fem.Dirichlet(1.0)
    sol = fem.solve(fem.Heat(HALF_SPACE, left=surface, initial=gradient, t_end=1.0))
    close(sol.u[-1], sol.x / 30 + special.erfc(sol.x / 2), 1e-4)
    with pytest.raises(ValueError, match="does not level off there"):
        sol(1e3)


@pytest.mark.slow
def test_a_table_keeps_its_last_value():
    slug = fem.Table("x", [0, 1], [1.0, 0.0], "previous")
    sol = fem.solve(fem.Heat(HALF_SPACE, initial=slug, t_end=4.0))
    close(sol.u[-1], (special.erf((1 - sol.x) / 4) + special.erf((1 + sol.x) / 4)) / 2, 1e-4)


@pytest.mark.slow
def test_a_flux_into_a_conductivity_that_starts_from_nothing():
    """u_t = (u u_x)_x under a flux of 1000: by similarity, u(0) grows as the cube root of t."""
    problem = fem.Heat(
        HALF_SPACE, conductivity=lambda u: 1e-9 + u, left=fem.Neumann(1e3), initial=0.0, t_end=8.0
    )
    sol = fem.solve(problem, cells=200, steps=400, mass="lumped", theta=1.0, times=[1.0, 8.0])
    close(sol.u[1, 0] / sol.u[0, 0], 2, rtol=5e-3)
    close(sol.u[1, -1], 0, 1e-12)


STEADY = {
    "fin": ({"reaction": 4.0, "source": 2.0}, lambda x: 0.5 + 2.5 * np.exp(2 * (1 - x))),
    "sphere": ({"geometry": "sphere", "right": fem.Dirichlet(1.0)}, lambda x: 1 + 2 / x),
    "upwelling": ({"advection": -0.5}, lambda x: 3 * np.exp((1 - x) / 2)),
    "cylinder": ({"geometry": "cylinder"}, lambda x: 3 + 0 * x),
    "cylinder with loss": (
        {"geometry": "cylinder", "reaction": 1e-4},
        lambda x: 3 * special.k0(x / 100) / special.k0(0.01),
    ),
}


@pytest.mark.parametrize("name", STEADY)
@pytest.mark.slow
def test_steady(name):
    fields, exact = STEADY[name]
    sol = fem.solve(fem.Heat((1.0, jnp.inf), left=fem.Dirichlet(3.0), **fields), rtol=1e-7)
    close(sol.u, exact(np.asarray(sol.x)), 3e-7)


@pytest.mark.parametrize(
    "fields",
    [
        {"left": fem.Neumann(1.0)},
        {"left": fem.Neumann(1.0), "geometry": "cylinder"},
        {"left": fem.Dirichlet(1.0), "source": 1.0},
        {"left": fem.Dirichlet(1.0), "right": fem.Dirichlet(0.0)},
    ],
)
@pytest.mark.slow
def test_no_bounded_solution(fields):
    with pytest.raises(ValueError, match="no bounded solution"):
        fem.solve(fem.Heat((1.0, jnp.inf), **fields), cells=8)


@pytest.mark.slow
def test_a_field_that_fades_as_a_low_power_is_refused_at_rest():
    pumped = {"geometry": "sphere", "advection": lambda x: x**-2, "left": fem.Dirichlet(1.0)}
    with pytest.raises(ValueError, match="only as a low power of x"):
        fem.solve(fem.Heat((1.0, jnp.inf), **pumped), cells=8)


@pytest.mark.slow
def test_a_mesh_that_ends_too_soon_is_warned_of():
    problem = fem.Heat(HALF_SPACE, left=fem.Dirichlet(1.0), initial=0.0, t_end=1.0)
    fem.solve(problem, mesh=np.linspace(0, 8, 9), steps=4)
    with pytest.warns(UserWarning, match="cut off at x = 2,.* runs to x = 10"):
        fem.solve(problem, mesh=np.linspace(0, 2, 9), steps=4)


@pytest.mark.slow
def test_derivatives():
    def fluid(**values):
        return fem.solve(borehole(**values), cells=12, degree=2, steps=20).reservoir[-1, 0]

    values = {"k": 2.2, "resistance": 0.11, "power": 48.0, "ground": 11.0, "t_end": 72 * HOUR}
    check_derivatives(fluid, values)


def band(x):
    return jnp.where((x > 50.2) & (x < 51.2), 1.0, 0.0)


ELUSIVE = {  # the fields, a point, and u there at the end
    "a conductivity that soon fades": (
        {"conductivity": lambda t: 1e-9 + 200 * jnp.exp(-200 * t), "left": fem.Dirichlet(1.0)},
        *(1.0, special.erfc(0.5)),
    ),
    "a deep source that is soon over": (
        {"source": lambda x, t: jnp.exp(-x / 10) * jnp.where(t < 0.005, 200.0, 0.0)},
        *(20.0, np.exp(-2 + 0.009975)),
    ),
    "a narrow band far away": ({"initial": band}, 50.7, special.erf(0.25)),
}


@pytest.mark.parametrize("name", ELUSIVE)
@pytest.mark.slow
def test_the_reach_takes_in(name):
    fields, x, expected = ELUSIVE[name]
    sol = fem.solve(fem.Heat(HALF_SPACE, **{"initial": 0.0, "t_end": 1.0} | fields), times=[1.0])
    close([sol(x), sol(1e4)], [expected, 0], 2e-4)


@pytest.mark.slow
def test_a_front_that_its_own_tail_pulls_along():
    """Far ahead u = exp(−x/10 + 1.01 t), so the front is near x = 10.1 t."""
    growth = {"source": lambda u: u * (1 - u), "initial": lambda x: jnp.exp(-x / 10), "t_end": 60.0}
    sol = fem.solve(fem.Heat(HALF_SPACE, **growth), cells=1000, steps=600, times=[60.0])
    close(sol(np.array([500, 750, 1e4])), [1, 0, 0], 1e-3)


@pytest.mark.slow
def test_until_in_a_run_that_could_be_far_longer():
    problem = fem.Heat(HALF_SPACE, left=fem.Dirichlet(1.0), initial=0.0, t_end=1e6)
    close(
        fem.solve(problem, until=(1.0, 0.5)).t_stop, 1 / (2 * special.erfcinv(0.5)) ** 2, rtol=1e-3
    )
