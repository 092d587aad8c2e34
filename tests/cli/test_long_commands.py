import shutil
import sys
from pathlib import Path

import pytest
from xarray import load_dataset
from xarray.testing import assert_equal

from jaxfem.cli import long_runs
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
