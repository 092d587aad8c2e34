import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from xarray.testing import assert_allclose, assert_identical

from jaxfem.sweeps import devices, store
from tests.long_runs import LOSSES, study

pytestmark = pytest.mark.filterwarnings("ignore:1 of 31 members failed")
ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    return folder, study(store=folder)


@pytest.fixture
def expected(finished):
    return finished[1]


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "store")


@pytest.fixture
def solved(monkeypatch):
    """The members of each tile that is run."""
    tiles, run = [], devices.run_tile
    monkeypatch.setattr(devices, "run_tile", lambda *a: tiles.append(a[-1].tolist()) or run(*a))
    return tiles


@pytest.fixture
def later_release(monkeypatch):
    monkeypatch.setattr(store, "installation", lambda: "jaxfem 9 with JAX 9")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_finished_store_is_read_with_or_without_the_model(folder, expected, solved):
    before = contents(folder)
    with pytest.warns(UserWarning, match="1 of 31 members failed.*loss=nan: .*reaction"):
        assert_identical(study(store=str(folder)), expected)
    assert len(solved) == 1 and contents(folder) == before
    assert_identical(xarray.load_dataset(folder / "result.nc"), expected)


KILLED = """
import os, signal, sys
from jaxfem.sweeps import store, tiles
from tests.long_runs import study

mapped, add, used, added = tiles._mapped, store.Store.add, set(), []

def watched(*inputs):
    outcome = mapped(*inputs)
    used.update(outcome.results["u"].devices())
    return outcome

def add_or_die(self, tile):
    added.append(add(self, tile))
    if len(added) >= 5 and len(used) == 2:
        os.kill(os.getpid(), signal.SIGKILL)

tiles._mapped, store.Store.add = watched, add_or_die
study(store=sys.argv[1])
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGKILL")
def test_a_run_killed_on_two_devices_resumes_on_one(tmp_path, expected, solved):
    settings = {"JAX_NUM_CPU_DEVICES": "2", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    command = [sys.executable, "-c", KILLED, tmp_path]
    killed = subprocess.run(command, cwd=ROOT, env=os.environ | settings, timeout=200)
    assert killed.returncode == -signal.SIGKILL
    stored = len(list(tmp_path.glob("tile-*")))
    assert_identical(study(store=tmp_path), expected)
    assert stored >= 5 and len(solved) == 1 + 16 - stored


@pytest.mark.parametrize("mishap", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_write_that_is_cut_short_leaves_whole_tiles(tmp_path, expected, monkeypatch, mishap):
    def save(file, savez=np.savez, **arrays):
        if len(list(tmp_path.glob("tile-*"))) == 3:
            file.write(b"PK")
            raise mishap
        savez(file, **arrays)

    with monkeypatch.context() as patch, pytest.raises(type(mishap)) as raised:
        patch.setattr(np, "savez", save)
        study(store=tmp_path)
    assert raised.value is mishap or "No space left. Finished tiles are safe" in str(raised.value)
    assert len(contents(tmp_path)) == 1 + 3
    monkeypatch.setattr(devices, "_cores", lambda: 5)
    assert_identical(study(store=tmp_path), expected)


def test_damaged_tiles_are_computed_again(folder, expected, solved):
    cut, flipped, empty = sorted(folder.glob("tile-*"))[:3]
    cut.write_bytes(cut.read_bytes()[:-30])
    flipped.write_bytes(flipped.read_bytes().replace(expected.near[2].values.tobytes(), bytes(8)))
    empty.write_bytes(b"")
    assert_identical(study(store=folder), expected)
    assert sorted(solved[1:]) == [[0, 1], [2, 3], [4, 5]]


def refused(folder, message, **changes):
    before = contents(folder)
    with pytest.raises(ValueError, match=message):
        study(store=folder, **changes)
    return contents(folder) == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"losses": LOSSES * (1 + 1e-12)}, "axes/loss"),
        ({"mass": "lumped"}, "options/mass"),
        ({"film": 2.000001}, "members/0/right/coefficient"),
        ({"source": lambda x: jnp.tanh(x)}, "members/0/source/samples"),
        ({"measure": None}, "results/near"),
        ({"end": 1}, "again moves near by"),
    ],
)
def test_any_release_refuses_another_study(folder, later_release, changes, message):
    assert refused(folder, f"holds another study: .*{message}", **changes)


def test_another_precision_is_refused(folder):
    with jax.enable_x64(False):
        assert refused(folder, "differs in precision")


def test_a_change_that_no_sample_meets_is_refused(folder):
    assert refused(folder, "a number or a formula", source=lambda x: jnp.sin(x) + (x == 0.123))


def test_a_later_release_tells_of_a_small_drift(folder, expected, later_release):
    with pytest.warns(UserWarning, match="is resumed, but .* moves near by 1e-06"):
        resumed = study(store=folder, measure=lambda sol: {"near": sol.u[1] * (1 + 1e-6)})
    assert_identical(resumed, expected)


def test_folders_that_are_not_this_store(folder, tmp_path):
    tile = folder / "tile-000000000.npz"
    np.savez(tile, **dict(np.load(tile)) | {"id": "another"})
    assert refused(folder, "belongs to another store")
    np.savez(folder / "study.npz", format=2)
    assert refused(folder, "has format 2.*Upgrade")
    (folder / "study.npz").write_text("notes")
    assert refused(folder, "is damaged")
    (folder / "study.npz").unlink()
    assert refused(folder, "is not a store: it holds result.nc")
    with pytest.raises(ValueError, match="is a file"):
        study(store=tile)
    with pytest.raises(TypeError, match="path of a folder"):
        study(store=True)


def test_format_1_resumes(tmp_path, expected, solved):
    """The fixture is what users hold. If this fails, mend the code: never write it again."""
    folder = shutil.copytree(ROOT / "tests" / "store_format_1", tmp_path / "store")
    assert_allclose(study(store=folder), expected, rtol=1e-13, atol=0)
    assert len(solved) == 1 + 16 - 2
