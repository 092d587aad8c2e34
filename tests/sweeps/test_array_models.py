"""Sweeps of models that solve for themselves, and return arrays."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray

import jaxfem as fem
from tests.problems import close


def centre(k, source=2.0, **options):
    """source / 2k, which linear cells have exactly."""
    rod = fem.Heat((0, 1), conductivity=k, source=source, right=fem.Dirichlet(0.0))
    return fem.solve(rod, cells=2, **options).u[0]


def test_any_names_and_complex_numbers_come_back_whole(tmp_path):
    def model(a, b=2.0):
        return {"u": jnp.exp(1j * a * b * jnp.arange(3)), "x": a * jnp.ones((2, 2)), "t": a > 1}

    options = {"sensitivities": ["a", "b"], "store": tmp_path}
    study = fem.sweep(model, {"a": [0.5, 1.5]}, **options)
    n, a = np.arange(3), study.a.values[:, None]
    close(study.u, np.exp(2j * a * n), 1e-15)
    close(study.du_db, 1j * a * n * np.exp(2j * a * n), 1e-14)
    assert study.x.dims == ("a", "x_1", "x_2") and study.t.values.tolist() == [0, 1]
    assert study.identical(xarray.load_dataset(tmp_path / "result.nc", engine="h5netcdf"))
    assert study.identical(fem.sweep(model, {"a": [0.5, 1.5]}, **options))
    with pytest.raises(ValueError, match="another study"):
        fem.sweep(lambda a, b=3.0: model(a, b), {"a": [0.5, 1.5]}, **options)


WAYS = {
    "vmap": lambda k: jax.vmap(centre)(jnp.stack([1.0, k]))[1],
    "jit": jax.jit(centre),
    "grad": lambda k: -k * jax.grad(centre)(k),
    "map": lambda k: jax.lax.map(jax.jit(centre), jnp.stack([1.0, k]))[1],
}


@pytest.mark.parametrize("way", WAYS)
def test_a_failure_inside_the_model_is_that_members_alone(way):
    def model(k):
        return {"u": WAYS[way](k), "is_hot": WAYS[way](k) > 0.7}

    with pytest.warns(UserWarning, match=r"1 of 4 members.*k=-3.*conductivity.* -3"):
        study = fem.sweep(model, {"k": [1, -3, 2, 4]}, sensitivities=["k"])
    assert study.status.values.tolist() == [0, fem.Status.INVALID_FIELD, 0, 0]
    assert study[["u", "is_hot", "du_dk"]].isel(k=1).to_dataarray().isnull().all()
    good = study.drop_sel(k=-3)
    close([good.u, good.du_dk], [1 / good.k, -1 / good.k**2], 1e-14)


@pytest.mark.slow
def test_a_warning_comes_out_of_the_models_own_vmap():
    def model(width):
        def one(width):
            return centre(1.0, source=lambda x: jnp.exp(-(((x - 0.3) / width) ** 2)))

        return {"u": jax.vmap(one)(jnp.stack([100.0, width]))}

    assert not fem.sweep(model, {"width": [50, 60]}).status.any()
    with pytest.warns(UserWarning, match="source changes faster than the cells"):
        assert not fem.sweep(model, {"width": [50, 0.01]}).status.any()


@pytest.mark.slow
def test_pdepe_and_modes_on_a_worker():
    def model(d):
        equation = lambda x, t, u, dudx: (1, d * dudx, 0)  # noqa: E731
        ends = lambda xl, ul, xr, ur, t: (ul, 0, ur, 0)  # noqa: E731
        mesh, times = np.linspace(0, 1, 81), jnp.stack([0, 0.05, 0.1 * jnp.sign(d)])
        u = fem.pdepe(0, equation, lambda x: jnp.sin(np.pi * x), ends, mesh, times, rtol=1e-6)
        rod = fem.Heat((0, 1), conductivity=3 - d, left=fem.Dirichlet(0), right=fem.Dirichlet(0))
        return {"u": u[-1, 40, 0], "rate": fem.modes(rod, 1).values[0]}

    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.warns(UserWarning, match=r"2 of 4 members.*d=-1.*tspan"):
        study = fem.sweep(model, {"d": [-1, 1, 2, 4]}, executor=pool)
    assert study.status.values.tolist() == [4, 0, 0, 1]
    good = study.sel(d=[1, 2])
    close(good.u, np.exp(-0.1 * np.pi**2 * good.d), 1e-4)
    close(good.rate, np.pi**2 * (3 - good.d), 1e-8)


@pytest.mark.slow
def test_a_response_in_a_store(tmp_path):
    def model(k):
        soil = fem.Heat((0, np.inf), conductivity=k, left=fem.Dirichlet(1.0))
        return {"u": fem.response(soil, angular_frequencies=[1.0, 4.0], probes=[0.5]).u[:, 0]}

    for _ in range(2):
        with pytest.warns(UserWarning, match=r"1 of 3 members.*k=-1.*conductivity"):
            study = fem.sweep(model, {"k": [1, 2, -1]}, sensitivities=["k"], store=tmp_path)
    k = study.k.values[:2, None]
    depth = 0.5 * np.sqrt(1j * np.array([1.0, 4.0]) / k)
    close([study.u[:2], study.du_dk[:2]], [np.exp(-depth), np.exp(-depth) * depth / k / 2], 1e-4)


def test_a_member_with_no_number_has_failed():
    with pytest.warns(UserWarning, match="a=-1.*nothing but NaN"):
        study = fem.sweep(lambda a: {"root": jnp.sqrt(a), "none": np.nan}, {"a": [-1, 4]})
    assert study.status.values.tolist() == [fem.Status.NOT_FINITE, 0] and study.root[1] == 2


def branching(k):
    return {"u": jax.lax.cond(k > 0, centre, lambda k: k, k)}


@pytest.mark.parametrize(
    ("model", "axes", "options", "message"),
    [
        (None, {}, {"cells": 4}, "`cells` has no meaning for a model that returns a dict"),
        (None, {"cells": [2, 4]}, {}, "`cells` has no meaning"),
        (None, {"steps": [2, 4]}, {}, "`steps` has no meaning"),
        (None, {}, {"rtol": 1e-3}, "`rtol` has no meaning"),
        (None, {}, {"measure": dict}, "`measure` has no meaning"),
        (lambda k: {"k": k}, {}, {}, "The model cannot return the name 'k'"),
        (lambda k: {"status": k}, {}, {}, "The model cannot return the name 'status'"),
        (lambda k: {"a": k, "da_dk": k}, {}, {"sensitivities": ["k"]}, "a sensitivity is"),
        (lambda k: {"a": {"b": k}}, {}, {}, "'a' is a dict, but must be an array"),
        (lambda k: {}, {}, {}, "a dict of arrays such as"),
        (branching, {}, {}, "solves inside `cond`"),
    ],
)
def test_bad_models(model, axes, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fem.sweep(model or (lambda k: {"u": k}), {"k": [1, 2]} | axes, **options)


def test_a_model_of_a_problem_is_called_once():
    calls = []

    def model(k):
        calls.append(k)
        return fem.Heat((0, 1), conductivity=k, right=fem.Dirichlet(0.0))

    fem.sweep(model, {"k": [1, 2]}, cells=2)
    assert len(calls) == 1
