import multiprocessing
import os
import sys
import threading
import types
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from distributed import Client, LocalCluster
from xarray import load_dataset
from xarray.testing import assert_allclose, assert_identical

from jaxfem.cli.main import main
from jaxfem.studies import devices, gather, workers
from tests.long_runs import FILE, study

pytestmark = pytest.mark.filterwarnings("ignore:1 of 31 members failed")
SOURCE = {"scale": 1.0}


def source_of_this_module(x):
    return SOURCE["scale"] * jnp.sin(x)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return study(store=tmp_path_factory.mktemp("local"))


@pytest.fixture(autouse=True, scope="module")
def _workers_compile_as_the_tests_do():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
        yield


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path_factory.mktemp("dask"),
    ) as running:
        yield running


def after_first_tile(monkeypatch, action):
    def add(self, tile, add=gather.Gathered.add):
        if not self.done.any():
            action()
        add(self, tile)

    monkeypatch.setattr(gather.Gathered, "add", add)


def test_threads(expected):
    with ThreadPoolExecutor(3) as threads:
        assert_identical(study(executor=threads), expected)
    assert_allclose(study(), expected, rtol=1e-14, atol=0)


def test_dask_loses_nothing_with_a_worker(cluster, expected, tmp_path, monkeypatch):
    victim = cluster.workers[0].process.process
    after_first_tile(monkeypatch, victim.kill)
    with Client(cluster) as client:
        with pytest.raises(TypeError, match="get_executor"):
            study(executor=client)
        assert_identical(study(executor=client.get_executor(), store=tmp_path), expected)
    assert not victim.is_alive()


def test_the_command_takes_a_scheduler(cluster, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delattr(devices, "run_tile")  # nothing may run here
    Path("fin.toml").write_text(FILE)
    assert main(["run", "fin.toml", "--scheduler", cluster.scheduler_address]) == 0
    assert_allclose(load_dataset("results/fin/sweep.nc").u, expected.u[:-1], rtol=1e-13, atol=0)


def test_spawned_processes(expected, monkeypatch):
    monkeypatch.setenv("JAX_ENABLE_X64", "0")  # the worker's own precision must not count
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_identical(study(executor=pool), expected)

        monkeypatch.setitem(SOURCE, "scale", 2.0)
        with pytest.raises(ValueError, match="something else on a worker"):
            study(executor=pool, source=source_of_this_module)

        monkeypatch.setitem(sys.modules, "only_here", module := types.ModuleType("only_here"))
        exec("def source(x): return x", vars(module))
        with pytest.raises(ValueError, match=r"cannot load .* 'only_here'"):
            study(executor=pool, source=module.source)

        with pytest.raises(TypeError, match="cannot be sent to a worker"):
            study(executor=pool, source=lambda x, lock=threading.Lock(): jnp.sin(x))  # noqa: B008

        with monkeypatch.context() as patch, pytest.raises(ValueError, match="Install the same"):
            patch.setattr(workers, "installation", lambda: "jaxfem 9 with JAX 9")
            study(executor=pool)

        pool.submit(os._exit, 1)
        with pytest.warns(UserWarning, match="remaining 31 members run in this process"):
            assert_identical(study(executor=pool), expected)


def test_threads_follow_the_precision_of_their_caller(expected):
    with jax.enable_x64(False):
        single = study()
    assert single.u.dtype == np.float32
    assert_allclose(single, expected, rtol=1e-5)
