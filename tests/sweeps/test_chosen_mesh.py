"""Sweeps with no mesh given, against closed forms."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from scipy import special

import jaxfem as fem
from jaxfem.assembly.forms import Elements
from jaxfem.sweeps import controlled, kinds, pilots
from jaxfem.sweeps import rounds as sweep_rounds
from jaxfem.sweeps.axes import Axes
from jaxfem.sweeps.patterns import Need, merged, pattern_with
from tests import diffusion
from tests.problems import close

LOSSES = {"loss": np.geomspace(1, 1e4, 12)}


def fin(loss, length=1.0):
    return fem.Heat((0, length), reaction=loss, left=fem.Dirichlet(1.0))


def in_fin(loss, x, length=1.0):
    m = np.sqrt(loss)
    return np.cosh(m * (length - x)) / np.cosh(m * length)


def quench(k):
    return fem.Heat((0, 1), conductivity=k, right=fem.Dirichlet(0.0), initial=1.0, t_end=0.1)


def in_quench(k, t, x):
    roots = xarray.DataArray(np.pi * (np.arange(2000) + 0.5), dims="n")
    return (2 * np.sin(roots) / roots * np.cos(roots * x) * np.exp(-(roots**2) * k * t)).sum("n")


def require_honest(study, exact, rtol):
    """For u whose range is at most 1."""
    error = abs(study.u - exact).max([d for d in ("t", "x") if d in study.u.dims])
    assert not study.status.any() and (study.estimated_error <= rtol).all()
    assert (error <= study.estimated_error + 1e-11).all()


@pytest.fixture
def poor_pilots(monkeypatch):
    """Only the first member is a pilot, so that the others need further rounds."""
    monkeypatch.setattr(pilots, "_pilots", lambda axes, members: [int(members[0])])


def test_the_estimate_is_honest_and_a_failed_pilot_is_passed_over():
    with pytest.warns(UserWarning, match=r"1 of 13 members failed.*loss=nan.*reaction"):
        study = fem.sweep(fin, {"loss": [np.nan, *LOSSES["loss"]]})
    assert study.status[0] == fem.Status.INVALID_FIELD and np.isnan(study.estimated_error[0])
    study = study.isel(loss=slice(1, None))
    require_honest(study, in_fin(study.loss, study.x), 1e-4)
    assert len(study.x) < 500


@pytest.mark.slow
def test_single_precision():
    with jax.enable_x64(False):
        study = fem.sweep(fin, {"loss": [1.0, 10.0, 100.0]}, rtol=1e-3)
    close(study.u, in_fin(study.loss, study.x.astype(float)), 1e-3)
    assert not study.status.any()


def test_pilots_hold_the_corners_and_the_extremes():
    def chosen(axes, paired=False):
        grid = Axes(lambda **_: None, axes, paired)
        members = pilots._pilots(grid, np.arange(grid.count))
        return {tuple(grid.values(axis, m) for axis in grid.all) for m in members}

    assert chosen({"a": [2, 1, 3], "b": [5, 6, 7]}) >= {(1, 5), (1, 7), (3, 5), (3, 7), (2, 6)}
    many = np.array(list(chosen({name: [0, 1, 2] for name in "abcdef"})))
    assert len(many) <= 10 and not many.min(axis=0).any() and (many.max(axis=0) == 2).all()
    draws = np.random.default_rng(0).random((3, 200))
    found = np.array(list(chosen(dict(zip("abc", draws, strict=True)), paired=True)))
    close([found.min(axis=0), found.max(axis=0)], [draws.min(axis=1), draws.max(axis=1)], 0)


def test_a_merged_mesh_is_as_fine_as_each_and_keeps_knots_and_kinks():
    def need(nodes, kinks=()):
        return Need(pattern_with(np.array(nodes), np.arange(3.0), Elements(3)), np.array(kinks))

    left, right = [0, 0.01, 0.02, 0.1, 0.37, 1, 2], [0, 0.5, 1, 1.9, 1.95, 2]
    nodes = merged([need(left, [0.37]), need(right)]).nodes
    assert {0, 0.37, 1, 2} <= set(nodes) and len(nodes) < len(left) + len(right)
    assert nodes[1] < 0.011 and nodes[-2] > 1.94 and (np.diff(nodes) > 0.005).all()
    close(merged([need(left)] * 2).nodes, left, 0)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lambda k: fem.Wave((0, 1), stiffness=k, t_end=1), {}, "steps of a Wave. Give `steps`"),
        (quench, {"times": None}, "cannot keep every level"),
        (quench, {"steps": 5, "reduce": 1e-6}, "`reduce` has no meaning"),
        (quench, {"rtol": 2.0}, "rtol is 2"),
    ],
)
def test_what_cannot_be_chosen_is_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        fem.sweep(model, {"k": [1, 2]}, **options)


@pytest.mark.slow
def test_time_is_covered_along_an_axis_of_rtol():
    axes = {"k": np.geomspace(0.01, 10, 7), "rtol": [1e-3, 1e-6]}
    study = fem.sweep(quench, axes, times=[0.01, 0.1])
    require_honest(study, in_quench(study.k, study.t, study.x), study.rtol)


@pytest.mark.slow
def test_thicknesses_vary_and_members_that_miss_are_solved_again(poor_pilots, monkeypatch):
    def wall(loss, thickness):
        layers = fem.Layers(fem.Layer(0.5), fem.Contact(0.25), fem.Layer(thickness, reaction=loss))
        return fem.Heat(layers, left=fem.Dirichlet(1.0))

    def heat(loss, thickness):
        return 1 / (0.75 + 1 / (np.sqrt(loss) * np.tanh(np.sqrt(loss) * thickness)))

    def measure(sol):
        return {"heat": sol.inflow[0], "points": sol.x, "values": sol.u}

    rounds, again = [], sweep_rounds.jobs_again
    monkeypatch.setattr(sweep_rounds, "jobs_again", lambda *a: rounds.append(a[1]) or again(*a))
    axes = {"loss": [1.0, 30.0, 20.0], "thickness": [0.5, 0.3, 1.0]}
    options = {"measure": measure, "sensitivities": ["thickness"], "rtol": 1e-5}
    study = fem.sweep(wall, axes, paired=True, **options)
    loss, thickness, x = study.loss, study.thickness, study.points.rename(points_1="x")
    q, beyond = heat(loss, thickness), (x > 0.5) | (x == x.shift(x=1))
    exact = xarray.where(beyond, (1 - 0.75 * q) * in_fin(loss, x - 0.5, thickness), 1 - q * x)
    require_honest(study.assign(u=study["values"].rename(values_1="x")), exact, 1e-5)
    assert rounds and 0 not in rounds[0]
    assert "u" not in study and "destimated_error_dthickness" not in study
    close(x[2].where(x[2] <= 0.5, 0.25 + x[2] / 2), x[0], 1e-14)
    slope = (heat(loss, thickness + 1e-6) - heat(loss, thickness - 1e-6)) / 2e-6
    close(study.dheat_dthickness, slope, 1e-6)


@pytest.mark.slow
def test_members_that_still_miss_are_flagged(poor_pilots, monkeypatch):
    monkeypatch.setattr(controlled, "_MOST_HALVINGS", 1)
    axes, options = {"loss": [1.0, 1e5]}, {"probes": [0.004]}
    with pytest.warns(UserWarning, match=r"1 of 2 members.*rtol = 0.0001.*loss=100000"):
        warned = fem.sweep(fin, axes, **options)
    with pytest.warns(UserWarning, match=r"1 of 2 members.*hold NaN"):
        failed = fem.sweep(fin, axes, rtol=1e-4, **options)
    assert not warned.status.any() and failed.status.values.tolist() == [0, 10]
    assert np.isnan(failed.u[1]).all() and failed.estimated_error.equals(warned.estimated_error)
    assert 1e-4 < abs(warned.u[1, 0] - in_fin(1e5, 0.004)) < warned.estimated_error[1]
    with pytest.raises(ValueError, match="probe x = 3 is outside"):
        fem.sweep(fin, axes, probes=[3.0])


@pytest.mark.slow
def test_a_narrow_source_that_no_pilot_has_is_not_overlooked(poor_pilots, monkeypatch):
    monkeypatch.setattr(controlled, "_MOST_HALVINGS", 0)

    def spot(at):
        def source(x):
            return jnp.exp(-(((x - at) / 1e-3) ** 2)) / (1e-3 * np.sqrt(np.pi))

        return fem.Heat((0, 1), source=source, left=fem.Dirichlet(0.0))

    with pytest.warns(UserWarning) as caught:
        study = fem.sweep(spot, {"at": [0.2, 0.7071]}, probes=[1.0])
    assert any("could not be brought below" in str(each.message) for each in caught)
    assert (abs(study.u[:, 0] - study["at"]) <= study.estimated_error).all()


@pytest.mark.slow
def test_nodes_follow_each_members_kinks():
    def rod(a):
        """A point source at a/2, a jump in a function at a, and a laminate beyond x = 1."""
        first = fem.Layer(1, conductivity=lambda x: jnp.where(x < a, 1.0, 5.0))
        second = fem.Layer(1, conductivity=fem.Laminate([1.0, 5.0], period=a))
        ends = {"left": fem.Dirichlet(0.0), "right": fem.Neumann(0.25)}
        return fem.Heat(fem.Layers(first, second), point_sources=[(a / 2, 0.25)], **ends)

    def resistance(x, a):
        return 0.6 * a * (x // a) + np.minimum(x % a, a / 2) + np.maximum(x % a - a / 2, 0) / 5

    study = fem.sweep(rod, {"a": np.linspace(0.3, 0.9, 301)})
    a, near, far = study.a, np.minimum(study.x, 1), np.maximum(study.x, 1)
    u = np.minimum(near, a / 2) + np.minimum(near, a) + np.maximum(near - a, 0) / 5
    require_honest(study, (u + resistance(far, a) - resistance(1, a)) / 4, 1e-4)


@pytest.mark.slow
def test_food_behind_layers_of_other_solubilities():
    axes, days = {"in_core": [5.0, 1.0], "film": [1e-8, 1e-10]}, np.array([10, 100, 365, 3650])
    options = {"times": days * diffusion.DAY, "measure": lambda sol: {"food": sol.reservoir[:, 0]}}
    study = fem.sweep(diffusion.migration, axes, **options)
    close(study.food[0, 0], [0.167440, 2.437815, 5.382772, 6.451613], 1e-5)
    at_jump = study.u.isel(x=np.flatnonzero(abs(study.x - 50e-6) < 1e-15))
    close(at_jump[..., 1], at_jump[..., 0] * study.in_core, rtol=1e-9)


@pytest.mark.slow
def test_an_unbounded_body_in_a_store(tmp_path):
    def ground(k):
        surface = {"left": fem.Dirichlet(1.0), "reaction": 1.0, "source": lambda x: 0 * x}
        return fem.Heat((0, np.inf), conductivity=k, **surface)

    study = fem.sweep(ground, {"k": [1e-3, 0.1, 10]}, probes=[0.02, 1, 50], store=tmp_path)
    require_honest(study, np.exp(-study.x / np.sqrt(study.k)), 1e-4)
    with np.load(tmp_path / "study.npz") as stored:
        assert np.isfinite(stored["fingerprint/members/0/source/samples"]).all()


@pytest.mark.slow
def test_a_wave_along_an_axis_of_steps():
    def string(c):
        ends = {"left": fem.Dirichlet(0.0), "right": fem.Dirichlet(0.0)}
        return fem.Wave(
            (0, 1), stiffness=c**2, initial=lambda x: jnp.sin(np.pi * x), t_end=1, **ends
        )

    axes = {"c": [0.25, 0.6], "steps": [200, 400]}
    study = fem.sweep(string, axes, rtol=1e-5, probes=[0.3], measure=lambda s: {"v": s.velocity})
    # Newmark's scheme turns a mode by this angle, and the estimate is of the mesh alone.
    angle = 2 * study.steps * np.arctan(np.pi * study.c / study.steps / 2)
    require_honest(study, np.cos(angle) * np.sin(0.3 * np.pi), 1e-5)
    speed = -np.pi * study.c * np.sin(angle) * np.sin(0.3 * np.pi)
    close(study.v.squeeze(), speed.transpose("c", "steps"), 1e-4)


@pytest.mark.slow
def test_a_run_that_stops():
    options = {"until": (0.98, 0.2), "measure": lambda sol: {"t_stop": sol.t_stop}}
    study = fem.sweep(quench, {"k": [0.1, 0.2]}, **options)
    close(study.t_stop * study.k, (0.01 / special.erfinv(0.2)) ** 2, rtol=1e-3)
    require_honest(study, in_quench(study.k, study.t_stop, study.x), 1e-4)


@pytest.mark.slow
def test_a_store_keeps_the_mesh_and_the_rounds(poor_pilots, monkeypatch, tmp_path):
    axes = {"loss": np.geomspace(1, 100, 40)}
    whole = fem.sweep(fin, axes, store=tmp_path)
    require_honest(whole, in_fin(whole.loss, whole.x), 1e-4)
    assert whole.identical(xarray.load_dataset(tmp_path / "result.nc"))
    for tile in sorted(tmp_path.glob("tile-*"))[::2]:
        tile.unlink()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        close(fem.sweep(lambda loss: fin(loss), axes, executor=pool).u, whole.u, 1e-12)
    monkeypatch.setattr(kinds, "patterns_for", None)
    assert fem.sweep(fin, axes, store=tmp_path).identical(whole)
    with pytest.raises(ValueError, match="differs in options/rtol"):
        fem.sweep(fin, axes, store=tmp_path, rtol=1e-3)


@pytest.mark.slow
def test_like_as_an_option(tmp_path):
    axes, like = {"loss": [50.0], "length": [1.0, 1.5]}, fem.solve(fin(100.0), rtol=1e-6)
    study = fem.sweep(fin, axes, like=like, probes=[0.1], store=tmp_path)
    close(study.u, in_fin(study.loss, study.x, study.length).transpose(*study.u.dims), 1e-6)
    assert "estimated_error" not in study
    assert fem.sweep(fin, axes, like=like, probes=[0.1], store=tmp_path).identical(study)
    with pytest.raises(ValueError, match="differs in options/like/nodes"):
        fem.sweep(fin, axes, like=fem.solve(fin(1.0)), probes=[0.1], store=tmp_path)
