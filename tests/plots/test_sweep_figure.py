"""A sweep's figure, from labelled arrays alone."""

import inspect

import numpy as np
import pytest
import xarray
from matplotlib import pyplot

import jaxfem as fem
from jaxfem.plots.sweeps import plot_sweep
from jaxfem.sweeps.axes import Axes
from jaxfem.sweeps.netcdf import write_netcdf
from tests.problems import close

UNSTABLE, INVALID = fem.Status.UNSTABLE, fem.Status.INVALID_FIELD


@pytest.fixture(autouse=True)
def _figures_closed():
    yield
    pyplot.close("all")


def swept(axes, paired=False, model=lambda **_: None):
    """Laid out as `sweep` would, with no result yet. The model takes all but options."""
    grid = Axes(model, axes, paired)
    return xarray.Dataset({"status": (grid.dims, np.zeros(grid.shape, int))}, grid.coordinates())


def failing(study, where, status=UNSTABLE):
    results = {name: study[name].where(~where) for name in study if name != "status"}
    return study.assign(results).assign(status=study.status.where(~where, int(status)))


def wall():
    study = swept({"k": [1.0, 10.0, 100.0], "q": [1.0, 2.0]}).assign_coords(x=[0.0, 0.5], t=[1, 3])
    return study.assign(u=study.k * study.q * study.t * study.x)


def schemes():
    study = swept({"theta": [1, 0.5, 0], "cells": [10, 200], "steps": [10, 200]})
    study["peak"] = study.theta + study.cells + 1000 * study.steps
    return failing(study, (study.theta == 0) & ((study.cells > 10) | (study.steps < 200)))


def curves(ax):
    return [line.get_ydata() for line in ax.lines if "failed" not in line.get_label()]


def marks(ax):
    return {line.get_label(): line.get_xydata().tolist() for line in ax.lines}


def is_joined(ax):
    return any(line.get_linestyle() != "None" for line in ax.lines)


def titles(figure):
    return [ax.get_ylabel() for ax in figure.axes]


def ticks(axis):
    return [text.get_text() for text in axis.get_ticklabels()]


def notes(figure):
    return " ".join(figure.get_supxlabel().split())


def test_a_panel_for_each_result_at_the_last_values_of_the_other_axes():
    study = xarray.Dataset(coords={"k": [1.0, 10.0, 100.0], "q": [1.0, 2.0], "x": [0.0, 0.5]})
    k, q, x = study.k, study.q, study.x
    u, exact = (k * q * x).assign_attrs(long_name="T"), x.assign_attrs(long_name="exact")
    study = study.assign(status=0 * k * q, u=u, du_dk=q * x + 0 * k, inflow_left=-k * q)
    figure = plot_sweep(study.assign(reference=exact.variable).assign_attrs(title="Wall"))
    assert figure.get_suptitle() == "Wall\nq = 2" and figure.number in pyplot.get_fignums()
    assert titles(figure) == ["T", "largest |u − exact|", "inflow", "∂u/∂k"]
    u, distance, inflow, _ = map(curves, figure.axes)
    close(u, [0 * k, k, np.zeros(3), np.full(3, 0.5)])
    close(distance, [(k - 1) / 2, k - 0.5])
    close(inflow, [-2 * k])
    assert [ax.get_yscale() for ax in figure.axes] == ["linear", "log", "linear", "linear"]
    assert {ax.get_xscale() for ax in figure.axes} == {"log"}


@pytest.mark.parametrize(
    ("choose", "title", "axis", "expected"),
    [
        (lambda s: s, "q = 2, t = 3", "k", [3, 30, 300]),
        (lambda s: s.sel(q=1, t=1), "q = 1, t = 1", "k", [0.5, 5, 50]),
        (lambda s: s.sel(k=10), "k = 10, t = 3", "q", [15, 30]),
        (lambda s: s.sel(k=[10]), "k = 10, t = 3", "q", [15, 30]),
        (lambda s: s.sel(x=0.5), "q = 2, t = 3, x = 0.5", "k", [3, 30, 300]),
        (lambda s: s.isel(k=[2, 0, 1]), "q = 2, t = 3", "k", [3, 30, 300]),
        (lambda s: s.isel(k=1, q=0), "q = 1, t = 3", "k", [15]),
        (lambda s: s.isel(k=1, q=0, t=0, x=1), "q = 1, t = 1, x = 0.5", "k", [5]),
        (lambda s: s.transpose("x", "q", ...), "k = 100, t = 3", "q", [150, 300]),
        (lambda s: s.max(["t", "x"]), "q = 2", "k", [3, 30, 300]),
        (lambda s: s.where(s.u < 200), "q = 2, t = 3", "k", [3, 30, np.nan]),
        (lambda s: s.where(s.q < 2), "q = 1, t = 3", "k", [1.5, 15, 150]),
        (lambda s: s.stack(run=["k", "q"]), "t = 3", "k", [1.5, 3, 15, 30, 150, 300]),
        (lambda s: s.rename(q="y"), "y = 2, t = 3", "k", [3, 30, 300]),
        (lambda s: s.rename(k="y"), "q = 2, t = 3", "y", [3, 30, 300]),
    ],
)
def test_slices(choose, title, axis, expected):
    figure = plot_sweep(choose(wall()))
    (ax,) = figure.axes
    assert (figure.get_suptitle(), ax.get_xlabel(), notes(figure)) == (title, axis, "")
    np.testing.assert_allclose(curves(ax)[-1], expected)


def test_along_another_axis():
    close(curves(plot_sweep(wall(), along="q").axes[0]), [[0, 0], [150, 300]])


@pytest.mark.parametrize(
    ("study", "options", "error", "message"),
    [
        (wall(), {"along": "kk"}, ValueError, "Did you mean 'k'"),
        (wall().u, {}, TypeError, r'study\[\["u", "status"\]\]'),
        ("sweep.nc", {}, TypeError, "xarray.load_dataset"),
        (wall()[["u"]], {}, ValueError, r"study\[\['u', 'status'\]\]"),
        (wall().isel(q=[]), {}, ValueError, "no members left along 'q'"),
    ],
)
def test_refusals_name_the_fix(study, options, error, message):
    with pytest.raises(error, match=message):
        plot_sweep(study, **options)
    assert not pyplot.get_fignums()


def test_schemes_are_sliced_where_all_succeeded_and_are_not_joined():
    figure = plot_sweep(schemes())
    results, status = figure.axes
    assert figure.get_suptitle() == "cells = 10, steps = 200"
    close(curves(results), [[200011, 200010.5, 200010]])
    assert not is_joined(results) and ticks(results.xaxis) == ["1", "0.5", "0"]
    assert ticks(status.yaxis) == ["10, 10", "10, 200", "200, 10", "200, 200"]
    assert marks(status)["failed: unstable"] == [[2, 0], [2, 2], [2, 3]]
    assert len(marks(status)["succeeded"]) == 9
    assert notes(figure).startswith("3 of 12 members failed (unstable): the scheme is not stable")
    assert notes(figure).endswith("They have theta = 0.")
    figure = plot_sweep(schemes(), along="steps")
    assert figure.get_suptitle() == "theta = 0.5, cells = 200" and is_joined(figure.axes[0])


@pytest.mark.parametrize(
    ("axes", "joined"),
    [
        ({"degree": [1, 2, 3]}, False),
        ({"beta": np.linspace(0, 0.5, 30)}, False),
        ({"mass": ["lumped", "consistent"]}, False),
        ({"project_initial": [True, False]}, False),
        ({"k": [[1, 2], [3, 4]]}, False),
        ({"k": [1, 2, np.inf]}, False),
        ({"rtol": [1e-3, 1e-5]}, True),
        ({"cells": [8, 4, 16], "steps": [20, 10, 40], "theta": [1, 1, 1]}, True),
        ({"cells": [4, 8, 16], "theta": [0.5, 1, 1]}, False),
        ({"k": [1, 2, 3], "h": [5, 7, 6]}, False),
        ({"k": [1, 1, 3], "h": [5, 6, 7]}, False),
    ],
)
def test_only_a_scale_is_joined(axes, joined):
    study = swept(axes, paired=len(axes) > 1)
    assert is_joined(plot_sweep(study.assign(peak=study.status + 1.0)).axes[0]) == joined


@pytest.mark.parametrize("name", ["peak", "pic é"], ids=["NetCDF 3", "NetCDF 4"])
def test_a_file_keeps_the_order_of_paired_axes_and_whose_theta_it_is(name, tmp_path):
    axes = {"theta": [10, 20, 30], "angle": [1, 2, 3], "kind": ["same"] * 3}
    study = swept(axes, paired=True, model=lambda theta, angle, kind: None)
    write_netcdf(study.assign({name: 2.0 * study.theta}), tmp_path / "sweep.nc")
    (ax,) = plot_sweep(xarray.load_dataset(tmp_path / "sweep.nc")).axes
    assert ax.get_xlabel() == "theta" and is_joined(ax)
    close(curves(ax), [[20, 40, 60]])


def test_a_lone_success_between_failures_is_seen():
    study = swept({"k": np.arange(50.0)})
    figure = plot_sweep(failing(study.assign(peak=study.k), study.k != 7))
    (ax,) = figure.axes
    assert ax.lines[0].get_marker() != "None"
    assert [x for x, _ in marks(ax)["failed: unstable"]] == [k for k in range(50) if k != 7]


def test_a_sample_is_mapped_over_the_axes_that_explain_its_failures():
    columns = dict(zip("abcd", np.random.default_rng(1).uniform(size=(4, 400)), strict=True))
    study = swept(columns, paired=True)
    study = failing(study.assign(peak=study.a), study.d < 0.2, INVALID)
    figure = plot_sweep(failing(study, study.b > 0.9))
    results, status = figure.axes
    assert results.get_xscale() == "linear" and not is_joined(results)
    assert {status.get_xlabel(), status.get_ylabel()} == {"b", "d"}
    high = columns["b"][columns["b"] > 0.9]
    assert len(marks(status)["failed: unstable"]) == len(high)
    assert notes(figure).endswith(f"They have b from {high.min():.6g} to {high.max():.6g}.")
    assert "(invalid field)" in notes(figure) and "a from" not in notes(figure)


@pytest.mark.parametrize("place", [{}, {"q": 0}, {"k": 0, "q": 0}])
def test_all_failed(place):
    study = failing(wall(), wall().k > 0, INVALID).isel(place)
    figure, count = plot_sweep(study), study.status.size
    assert notes(figure).startswith(f"{count} of {count} members failed (invalid field)")
    assert [len(points) for ax in figure.axes for points in marks(ax).values()] == [count]


def test_a_complex_result_has_an_amplitude_and_a_continuous_phase():
    w = np.linspace(0, 10, 21)
    study = swept({"w": w}).assign(z=(("w", "z_1"), np.exp(-(1 + 1j) * w[:, None] * [1, 2])))
    figure = plot_sweep(study)
    assert titles(figure) == ["amplitude of z", "phase of z (degrees)"]
    close(curves(figure.axes[0]), np.exp([-w, -2 * w]), 1e-12)
    close(curves(figure.axes[1]), np.degrees([-w, -2 * w]), 1e-9)


def test_a_model_may_return_arrays_of_any_name_and_shape():
    k = np.array([1.0, 2.0])
    arrays = {
        "u": (("k", "u_1", "u_2"), k[:, None, None] * [[1, 2], [3, 4]]),
        "dx_dk": ("k", 0 * k + 3),
        "x": ("k", 3 * k),
        "reference": ("k", k),
        "nothing": (("k", "nothing_1"), np.zeros((2, 0))),
    }
    figure = plot_sweep(swept({"k": k}).assign(arrays))
    assert titles(figure) == ["u", "reference", "x", "∂x/∂k"]
    assert list(marks(figure.axes[0])) == ["[0, 0]", "[0, 1]", "[1, 0]", "[1, 1]"]
    close(curves(figure.axes[0]), np.outer([1, 2, 3, 4], k))


def test_results_that_find_no_room_are_named():
    study = swept({"k": [1, 2]})
    figure = plot_sweep(study.assign(dict.fromkeys("abcdefghijlmno", study.k)))
    assert len(figure.axes) == 12 and notes(figure) == "There is no room for n and o."


def test_a_rectangle_and_a_line_through_it():
    study = swept({"k": [1.0, 2.0]}).assign_coords(x=[0, 1, 2], y=[0, 10, 20])
    study["u"] = study.k * (study.x + study.y)
    assert marks(plot_sweep(study).axes[0])["1, 10"] == [[1, 11], [2, 22]]
    close(curves(plot_sweep(study.sel(x=2)).axes[0]), np.outer([2, 12, 22], [1, 2]))


@pytest.mark.parametrize("paired", [False, True])
def test_an_axis_of_lists(paired):
    study = swept({"a": [[1, 2], [3, 4.5]], "k": [1, 2]}, paired)
    study["peak"] = study.status + study.k
    assert ticks(plot_sweep(study).axes[0].xaxis) == ["[1, 2]", "[3, 4.5]"]
    figure = plot_sweep(study.isel({"member" if paired else "a": 1}))
    assert "[3, 4.5]" in (figure.get_suptitle() + ticks(figure.axes[0].xaxis)[0])


def test_words_stay_words():
    words = ["$a_^$", "_b"]
    study = swept({"$k_^$": words, "$q_^$": words}).assign_attrs(title=words[0])
    study = failing(study.assign({words[0]: study.status + 1.0}), study["$q_^$"] == words[0])
    plot_sweep(study).canvas.draw()  # as mathematics, it would not parse


@pytest.mark.parametrize("function", [fem.sweep, plot_sweep])
def test_help_shows_types_as_they_were_written(function):
    parameters = inspect.signature(function).parameters.values()
    assert all(isinstance(p.annotation, str) and len(p.annotation) < 40 for p in parameters)
