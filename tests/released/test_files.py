"""Files that the first release wrote. If one of these fails, mend the code: see write.py."""

import json
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray
from matplotlib import pyplot
from xarray.testing import assert_equal, assert_identical

from jaxfem.cli.main import main
from tests.problems import close
from tests.released.cases import CONDUCTIVITIES, PINNED, slab_sweep


class CountingPool(ThreadPoolExecutor):
    tasks = 0

    def submit(self, *arguments, **keywords):
        self.tasks += 1
        return super().submit(*arguments, **keywords)


def stamps(store):
    return {path.name: (path.stat().st_mtime_ns, path.read_bytes()) for path in store.glob("tile*")}


def assert_exact(study):
    k, x = CONDUCTIVITIES[:, None], np.linspace(0, 1, 5)
    u = 3 * x * (1 - x) / (2 * k)
    for suffix, exact in {"": u, "_dconductivity": -u / k, "_dsource": u / 3}.items():
        prefix = "d" if suffix else ""
        close(study[f"{prefix}u{suffix}"], exact, atol=1e-14)
        close(study[f"{prefix}peak{suffix}"], exact[:, 2], atol=1e-14)
    assert not study.status.any()


def test_a_store_with_sensitivities_resumes(tmp_path):
    store = shutil.copytree(PINNED / "store", tmp_path / "store")
    before = stamps(store)
    with CountingPool(1) as pool:
        study = slab_sweep(store, executor=pool)
    assert pool.tasks <= 1  # the one tile of the four that shows it to be the same study
    assert stamps(store) == before
    assert_exact(study)
    assert_equal(study, xarray.load_dataset(PINNED / "store" / "result.nc"))


def test_an_unfinished_store_gains_only_what_it_lacks(tmp_path):
    store = shutil.copytree(PINNED / "store", tmp_path / "store")
    for name in ("result.nc", "tile-000000002.npz"):
        (store / name).unlink()
    before = stamps(store)
    with CountingPool(1) as pool:
        assert_exact(slab_sweep(store, executor=pool))
    assert 1 <= pool.tasks <= 2
    assert before.items() < stamps(store).items()
    assert_exact(xarray.load_dataset(store / "result.nc"))


@pytest.mark.parametrize("name", ["solution.nc", "store/result.nc"])
def test_a_result_opens_whole(name):
    result = xarray.load_dataset(PINNED / name)
    assert "u" in result and all(np.isfinite(array).all() for array in result.values())
    assert_identical(xarray.load_dataset(PINNED / name, engine="scipy"), result)


def test_a_problem_file_gives_the_result_that_it_gave(tmp_path):
    assert main(["run", str(PINNED / "wall.toml"), "--out", str(tmp_path)]) == 0
    old, new = (xarray.load_dataset(folder / "solution.nc") for folder in (PINNED, tmp_path))
    for name, variable in old.variables.items():
        assert new[name].dims == variable.dims and variable.attrs.items() <= new[name].attrs.items()
        if variable.dtype.kind == "f":
            close(new[name], variable, rtol=1e-9, atol=1e-9)
        else:
            assert new[name].values.tolist() == variable.values.tolist()
    del old.attrs["jaxfem_version"]
    assert old.attrs.items() <= new.attrs.items()
    assert {"inflow.csv", "solution.csv", "solution.png"} <= {p.name for p in tmp_path.iterdir()}


def test_the_file_of_a_fit_gives_the_estimate_that_it_gave(tmp_path):
    assert main(["run", str(PINNED / "logger.toml"), "--out", str(tmp_path)]) == 0
    old, new = (json.loads((folder / "fit.json").read_text()) for folder in (PINNED, tmp_path))
    assert old.keys() <= new.keys()
    for key in ("jaxfem_format", "title", "record", "labels", "level", "converged", "warnings"):
        assert new[key] == old[key]
    for key in ("values", "stderr", "interval"):
        close(new[key]["k"], old[key]["k"], rtol=1e-4)
    assert {"estimates.csv", "fit.csv", "fit.png"} <= {p.name for p in tmp_path.iterdir()}


@pytest.mark.parametrize("pickled_again", [False, True])
def test_fits_of_every_kind_work_whole(pickled_again):
    """Each is stored with its attributes, its 90% intervals and its text, as they were then."""
    stored = pickle.loads((PINNED / "fits.pickle").read_bytes())
    for name, (fit, attributes, intervals, text) in stored.items():
        fit = pickle.loads(pickle.dumps(fit)) if pickled_again else fit
        np.testing.assert_equal({key: getattr(fit, key) for key in attributes}, attributes, name)
        assert fit.interval(0.9).keys() == intervals.keys() and repr(fit) == text
        for parameter, limits in fit.interval(0.9).items():
            close(limits, intervals[parameter], rtol=1e-9)
        figure = fit.plot()
        assert len(figure.axes) == 2 + sum(np.ndim(value) > 0 for value in fit.values.values())
        pyplot.close(figure)
