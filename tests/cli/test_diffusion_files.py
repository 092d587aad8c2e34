"""Problem files with reservoirs, unbounded bodies, periodic starts and [response]."""

from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray

from jaxfem.cli.main import main
from jaxfem.files.problem_file import ProblemFile
from tests.problems import close

WALL = """
[problem]
type = "Heat"
domain = [0, 0.2]
conductivity = 1.8
capacity = 2.4e6
left = { type = "Robin", coefficient = "1/0.13", ambient = 1 }
right = { type = "Robin", coefficient = 25, ambient = 0 }
"""


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(text):
    Path("file.toml").write_text(text, "utf-8")
    return main(["run", "file.toml", "--out", "out"])


@pytest.mark.slow
def test_f1_as_a_response(capsys):
    assert run(WALL + "[response]\nperiods = [86400, inf]") == 0
    assert "5.70431" in capsys.readouterr().out
    inflow = pandas.read_csv("out/inflow.csv").set_index(["period", "end"])
    close(inflow.inflow_amplitude[86400], [5.704313, 1.827071], 1e-6)
    close(inflow.inflow_phase[86400, "left"] / 15, 0.948120, 1e-6)
    close(inflow.inflow_amplitude[np.inf], 1 / (0.13 + 0.2 / 1.8 + 0.04), 1e-12)
    result = xarray.load_dataset("out/response.nc")
    assert result.u_phase.dims == ("angular_frequency", "x") and result.estimated_error.max() < 1e-4
    assert Path("out/response.png").exists()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("[response]\nfrequencies = [1]", "Did you mean 'angular_frequencies'"),
        ("[response]", "Give one of `periods` and `angular_frequencies`"),
        ("[response]\nperiods = [1]\n[solve]\nsteps = 4", "solve.steps has no use with [response]"),
        ("[response]\nperiods = [1]\n[sweep.axes]\ncells = [2]", "Remove [sweep] or [response]"),
        ('[plot]\nkind = "reservoir"', "plot.kind cannot be 'reservoir'"),
    ],
)
def test_bad_files(extra, message, capsys):
    assert run(WALL + extra) == 1
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_a_periodic_bath_on_unbounded_ground():
    text = """
    [problem]
    type = "Heat"
    domain = [0, inf]
    reaction = 1
    left = { type = "Reservoir", capacity = 0.5, flux = "cos(t)" }
    initial = "periodic"
    t_end = "2*pi"
    [solve]
    cells = 16
    degree = 3
    steps = 400
    """
    assert run(text) == 0
    bath = pandas.read_csv("out/inflow.csv").query("end == 'left'")
    close(bath.reservoir, (np.exp(1j * bath.t.values) / (0.5j + np.sqrt(1 + 1j))).real, 2e-4)


def test_a_parameter_may_still_be_named_periodic():
    Path("file.toml").write_text(
        f'[parameters]\nperiodic = 3\n{WALL}initial = "periodic"\nt_end = 1', "utf-8"
    )
    problem = ProblemFile(Path("file.toml")).problem
    assert problem.initial == 3 and not problem.repeats


@pytest.mark.slow
def test_a_steady_reservoir_is_printed(capsys):
    text = '[problem]\ntype = "Heat"\ndomain = [0, inf]\nreaction = 4\n'
    assert run(text + 'left = { type = "Reservoir", capacity = 1, coefficient = 3, flux = 6 }') == 0
    assert "Inflow: 6 at the left.\nThe left reservoir is at 5." in capsys.readouterr().out
