import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from xarray import load_dataset
from xarray.testing import assert_equal

from jaxfem.cli import cache, long_runs
from jaxfem.cli.main import main
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.staging import staged
from jaxfem.sweeps.store import Store
from tests.long_runs import FILE

RUN = ["run", "fin.toml", "--out", "out"]


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fin.toml").write_text(FILE)


def test_a_large_sweep_resumes_unasked(monkeypatch, capsys):
    def add_and_stop(self, tile, add=Store.add):
        add(self, tile)
        raise KeyboardInterrupt

    monkeypatch.setattr(long_runs, "_LARGE_MEMBERS", 30)
    with monkeypatch.context() as patch:
        patch.setattr(Store, "add", add_and_stop)
        assert main(RUN) == 130
    (store,) = Path("out").iterdir()
    assert f"Interrupted. Finished work is kept in {store}. Run the same" in capsys.readouterr().err
    Path("fin.toml").write_text(f'title = "Another title, the same study"\n{FILE}')
    assert main(RUN) == 0
    assert f"resuming from {store}" in capsys.readouterr().err and not store.exists()

    assert main(["run", "fin.toml", "--store", "kept"]) == 0
    assert_equal(load_dataset("kept/result.nc"), load_dataset("out/sweep.nc"))
    Path("fin.toml").write_text(FILE.replace("sin(x)", "cos(x)"))
    assert main([*RUN, "--store", "kept"]) == 1
    assert "holds another study" in capsys.readouterr().err


@pytest.mark.parametrize(("cells", "large"), [(4, False), (10**8, True)])
def test_which_sweeps_are_large(cells, large):
    Path("fin.toml").write_text(FILE.replace("cells = 4", f"cells = {cells}"))
    with long_runs.placement(ProblemFile(Path("fin.toml")), Path("out"), None, None) as places:
        assert (places["store"] is not None) == large


def test_only_a_sweep_has_a_store(capsys):
    Path("fin.toml").write_text(FILE.split("[sweep")[0])
    assert main([*RUN, "--store", "kept"]) == 1
    assert "for a file with [sweep]" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="needs flock")
def test_only_the_scratch_folder_of_a_dead_run_is_cleared():
    with staged(Path("results/fin")) as files:
        dead = files.parent
        (files / "sweep.csv").touch()
        shutil.copytree(dead, ".jaxfem-copy")
    shutil.copytree(".jaxfem-copy", dead)  # as a kill leaves it: signed, and not locked
    Path(".jaxfem-mine/files").mkdir(parents=True)
    Path(".jaxfem-link").symlink_to(".jaxfem-copy")
    with staged(Path("results/fin")) as live, staged(Path("results/fin")):
        assert live.exists() and not dead.exists()
    assert len(list(Path().glob(".jaxfem-*/files"))) == 3
    assert Path(".jaxfem-copy/files/sweep.csv").exists()


def test_the_compilation_cache_keeps_what_was_used_last(monkeypatch):
    times = {"read-cache": (9, 1), "old-cache": (2, 2), "new-cache": (3, 8), "notes": (0, 0)}
    for name, read_and_written in times.items():
        Path(name).write_bytes(bytes(10))
        os.utime(name, read_and_written)
    monkeypatch.setattr(cache, "_MOST_BYTES", 25)
    cache._prune(Path())
    assert [name for name in times if not Path(name).exists()] == ["old-cache"]


CACHES = """
import os, jax
from jaxfem.cli.cache import use_compilation_cache

def run(caches):
    os.environ["XDG_CACHE_HOME"] = caches
    use_compilation_cache()
    return jax.config.jax_compilation_cache_dir

assert run("fin.toml") is None  # nobody can make a folder in a file
assert run("caches") == run("others") == os.path.join("caches", "jaxfem")
jax.numpy.sin(1.0)
assert os.listdir("caches/jaxfem")
os.rename("caches", "gone")
jax.numpy.cos(1.0)
"""


def test_the_compilation_cache_is_used_where_it_can_be_and_is_silent():
    settings = {k: value for k, value in os.environ.items() if "COMPILATION_CACHE" not in k}
    settings["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    settings["PYTHONPATH"] = str(Path(__file__).parents[2])
    done = subprocess.run([sys.executable, "-c", CACHES], env=settings, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
