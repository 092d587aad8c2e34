import importlib
import multiprocessing
import os
import sys
import threading
import types
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import dask
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from distributed import Client, LocalCluster
from xarray import load_dataset
from xarray.testing import assert_allclose, assert_identical

from jaxfem.cli.main import main
from jaxfem.sweeps import devices, executors, gather, workers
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


def local_cluster(folder, **options):
    return LocalCluster(
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=folder,
        **options,
    )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with local_cluster(tmp_path_factory.mktemp("dask"), n_workers=2) as running:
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


@pytest.mark.heavy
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


@pytest.mark.slow
def test_a_lost_scheduler_leaves_the_finished_work(expected, tmp_path, monkeypatch):
    folder, lost, run = tmp_path / "store", threading.Event(), workers.run_tile

    def run_one_until_lost(program, numbers, members):
        if not first.acquire(blocking=False):
            lost.wait(60)
        return run(program, numbers, members)

    def lose_scheduler():
        cluster.loop.add_callback(cluster.scheduler.close)
        threading.Timer(1, lost.set).start()

    first = threading.Lock()
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        local_cluster(tmp_path, n_workers=1, processes=False, protocol="tcp") as cluster,
        Client(cluster.scheduler_address) as client,
        monkeypatch.context() as patch,
    ):
        patch.setattr(workers, "run_tile", run_one_until_lost)
        after_first_tile(patch, lose_scheduler)
        for _ in range(2):  # during the sweep, and before it
            with pytest.raises(ConnectionError, match=r"scheduler is lost .* kept in .*store"):
                study(executor=client.get_executor(), store=folder)
    assert 1 <= len(list(folder.glob("tile-*"))) < 16
    assert_identical(study(store=folder), expected)


class Mortal(Executor):
    """Runs some calls at once, and then fails in the given way."""

    def __init__(self, calls, failure):
        self.calls, self.failure = calls, failure

    def submit(self, function, *arguments):
        future, self.calls = Future(), self.calls - 1
        if self.calls >= 0:
            future.set_result(function(*arguments))
        elif self.failure == "refuses" or function is int:
            raise RuntimeError("cannot schedule new futures after shutdown")
        elif self.failure == "cancels":
            future.cancel()
        elif self.failure == "raises":
            future.set_exception(OSError("Stream is closed"))
        return future


@pytest.mark.parametrize("failure", ["refuses", "cancels", "raises", "falls silent"])
def test_no_failure_of_an_executor_loses_finished_work(expected, tmp_path, monkeypatch, failure):
    monkeypatch.setattr(executors, "_FIRST_PATIENCE", 0.01)
    with pytest.raises(ConnectionError, match=r"executor stopped working.* Finished work is kept"):
        study(executor=Mortal(3, failure), store=tmp_path)
    assert len(list(tmp_path.glob("tile-*"))) == 3
    with pytest.warns(UserWarning, match="remaining 25 members run in this process"):
        assert_identical(study(executor=Mortal(3, failure)), expected)
    with pytest.raises(ConnectionError, match=r"\)\. Make the same call again"):
        study(executor=Mortal(0, failure))


def test_threads_that_are_shut_down(expected, monkeypatch):
    threads, gate, run = ThreadPoolExecutor(1), threading.Semaphore(), devices.run_tile

    def shut_down():
        threads.shutdown(wait=False, cancel_futures=True)
        gate.release(16)

    monkeypatch.setattr(devices, "run_tile", lambda *inputs: gate.acquire() and run(*inputs))
    after_first_tile(monkeypatch, shut_down)
    with pytest.warns(UserWarning, match="CancelledError.* run in this process"):
        assert_identical(study(executor=threads), expected)


MODULE = """
import jax, numpy as np
h, k = 2.0, 4.0
def traced(x): return (h + x) / (k + x)
def on_host(x): return np.asarray(x + h / k)
def called_back(x): return jax.pure_callback(on_host, x, x, vmap_method="expand_dims")
def kept(x): return jax.pure_callback(np.sin, x, x, vmap_method="expand_dims")
"""


@pytest.mark.slow
def test_a_module_that_is_edited_after_its_import(expected, tmp_path, monkeypatch):
    (path := tmp_path / "edited_model.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("edited_model")
    path.write_text(MODULE.replace("(h + x) / (k + x)", "(k+x) / (h+x)").replace("h / k", "k / h"))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for source in module.traced, module.called_back:
            with pytest.raises(ValueError, match="something else on a worker"):
                study(executor=pool, source=source)
        assert_allclose(study(executor=pool, source=module.kept), expected, rtol=1e-13)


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
