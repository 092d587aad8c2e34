"""A store under several callers, several releases and any names."""

import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from xarray.testing import assert_identical

import jaxfem as fem
from jaxfem.sweeps import devices, store
from jaxfem.sweeps.tiles import Tile
from jaxfem.tracing.identity import identify
from tests.long_runs import study

pytestmark = pytest.mark.filterwarnings("ignore:1 of 31 members failed")


def rod(source):
    """Its insulated end is at source / 2."""
    return fem.Heat((0, 1), source=source, left=fem.Dirichlet(0.0))


def ends(sources=(2.0, 4.0), name="end", **options):
    options = {"measure": lambda sol: {name: sol.u[-1]}, "cells": 2, "progress": False} | options
    return fem.sweep(rod, {"source": sources}, **options)


def release(monkeypatch, number):
    monkeypatch.setattr(store, "installation", lambda: f"jaxfem {number} with JAX 9")


@pytest.mark.parametrize("upgraded", [False, True])
def test_a_measure_that_changes_for_three_of_2000_members(tmp_path, monkeypatch, upgraded):
    def sweep(difference):
        def measure(sol):
            a, b = sol.u[-1], sol.u[1]
            return {"fall": jnp.where(abs(a - 701) < 1.5, difference(a, b), a)}

        return ends(2.0 * np.arange(2000), measure=measure, store=tmp_path)

    assert sweep(lambda a, b: a - b).fall[700:703].values == pytest.approx([175, 175.25, 175.5])
    if upgraded:  # the first tile that a release adds puts its trace on record
        release(monkeypatch, 9)
        min(tmp_path.glob("tile-*")).unlink()
        sweep(lambda a, b: a - b)
    with pytest.raises(ValueError, match="a number or a formula"):
        sweep(lambda a, b: b - a)


@pytest.mark.slow
def test_a_later_release_may_trace_otherwise(tmp_path, monkeypatch):
    before = ends(store=tmp_path)
    max(tmp_path.glob("tile-*")).unlink()
    release(monkeypatch, 9)
    for _ in range(2):
        assert_identical(ends(store=tmp_path, measure=lambda s: {"end": s.u.max()}), before)


@pytest.fixture
def wrong_store(tmp_path, monkeypatch):
    """Begun by a release whose solver was 10% out."""
    with monkeypatch.context() as patch:
        release(patch, 0)
        run = devices.run_tile

        def wrongly(*inputs):
            tile = run(*inputs)
            tile.results.update({name: 1.1 * result for name, result in tile.results.items()})
            return tile

        patch.setattr(devices, "run_tile", wrongly)
        ends(store=tmp_path)
    return tmp_path


def stored_ends(folder):
    return [np.load(path)["results/end"].item() for path in sorted(folder.glob("tile-*"))]


def test_results_that_a_release_corrects_are_set_aside_and_solved_anew(wrong_store):
    with pytest.warns(UserWarning, match="solved anew, since .* by 0.091 .* kept in .*superseded-"):
        assert ends(store=wrong_store).end.values == pytest.approx([1, 2])
    (earlier,) = wrong_store.glob("superseded-*")
    for folder, expected in [(wrong_store, [1, 2]), (earlier, [1.1, 2.2])]:
        assert stored_ends(folder) == pytest.approx(expected)
        assert xarray.load_dataset(folder / "result.nc").end.values == pytest.approx(expected)
    assert ends(store=wrong_store).end.values == pytest.approx([1, 2])


def test_setting_aside_can_be_cut_short(wrong_store, monkeypatch):
    def write(path, arrays, write=store.write_arrays, **options):
        if path.name == "tile-000000001.npz":
            raise KeyboardInterrupt
        write(path, arrays, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(store, "write_arrays", write)
        ends(store=wrong_store)
    assert ends(store=wrong_store).end.values == pytest.approx([1, 2])
    assert stored_ends(*wrong_store.glob("superseded-*")) == pytest.approx([1.1, 2.2])


@pytest.mark.slow
def test_a_store_of_format_1_is_guarded_once_it_is_resumed(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "store_format_1", tmp_path / "store")
    study(store=folder)
    with pytest.raises(ValueError, match="a number or a formula"):
        study(store=folder, source=lambda x: jnp.sin(x) + (x == 0.123))


@pytest.mark.parametrize("name", ["T (°C)", "θ"])
def test_any_name_reaches_the_result_file(tmp_path, name):
    result = ends(name=name, store=tmp_path)
    assert_identical(xarray.load_dataset(tmp_path / "result.nc", engine="h5netcdf"), result)
    assert_identical(ends(name=name, store=tmp_path), result)


def test_a_name_that_no_file_can_hold_is_refused_before_the_run(tmp_path, monkeypatch):
    monkeypatch.delattr(devices, "run_tile")
    with pytest.raises(ValueError, match="cannot hold the name"):
        ends(name="a" * 256, store=tmp_path / "store")
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.parametrize("shape", [(2,), pytest.param((2, 1), marks=pytest.mark.slow)])
def test_a_result_shares_no_memory_with_the_caller(paired, shape):
    sources, probes = np.reshape([2.0, 4.0], shape), np.array([0.5, 1.0])
    axes, options = {"source": sources}, {"cells": 2, "probes": probes, "paired": paired}
    result = fem.sweep(lambda source: rod(source.sum()), axes, **options)
    before = result.copy(deep=True)
    sources[:], probes[:] = 0, 0
    assert_identical(result, before)


def begin_at_once(folder, studies):
    """For each caller, its store or its error."""
    barrier = threading.Barrier(len(studies))

    def begin(member):
        barrier.wait()
        opened = store.Store(folder, {"k": np.array(studies[member])}, identify())
        opened.add(Tile(np.array([member]), np.zeros(1), {}, {}, "", ""))
        return opened

    with ThreadPoolExecutor(len(studies)) as threads:
        futures = [threads.submit(begin, member) for member in range(len(studies))]
    return [future.exception() or future.result() for future in futures]


@pytest.mark.parametrize("has_links", [True, False])
def test_many_callers_begin_one_store(tmp_path, monkeypatch, has_links):
    def link(*_):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", link)
    for attempt in range(5):
        stores = begin_at_once(tmp_path / str(attempt), [1.0] * 8)
        assert all(len(list(each.tiles())) == 8 for each in stores)


def test_a_store_is_begun_between_two_looks_of_another_caller(tmp_path, monkeypatch):
    def iterdir(folder):
        monkeypatch.undo()
        begin_at_once(folder, [1.0])
        return folder.iterdir()

    monkeypatch.setattr(Path, "iterdir", iterdir)
    assert len(list(store.Store(tmp_path, {"k": np.array(1.0)}, identify()).tiles())) == 1


def test_of_different_studies_begun_at_once_one_wins(tmp_path):
    for attempt in range(5):
        outcomes = begin_at_once(tmp_path / str(attempt), [1.0, 2.0, 3.0, 4.0])
        (winner,) = [each for each in outcomes if isinstance(each, store.Store)]
        assert sum("holds another study" in str(each) for each in outcomes) == 3
        assert len(list(winner.tiles())) == 1
