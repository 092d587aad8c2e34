"""Sweeps, fits and studies of waves and rectangles, from files."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray
from matplotlib import animation

from jaxfem.cli.main import main
from tests.problems import close

STRING = """[parameters]
c = 1
[problem]
type = "Wave"
domain = [0, 1]
stiffness = "c**2"
left = { type = "Dirichlet", value = 0 }
right = { type = "Dirichlet", value = 0 }
initial = "sin(pi*x)"
t_end = 0.5
"""
# u = y + (1 − x)/k, which bilinear elements hold exactly.
PLATE = """[parameters]
k = 1
[problem]
type = "Poisson2D"
domain = [[0, 1], [0, 2]]
conductivity = "k"
left = { type = "Neumann", flux = 1 }
right = { type = "Dirichlet", value = "y" }
bottom = { type = "Neumann", flux = "-k" }
top = { type = "Neumann", flux = "k" }
[solve]
cells = [4, 2]
"""


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*parts):
    Path("problem.toml").write_text("\n".join(parts), "utf-8")
    return main(["run", "problem.toml", "--out", "out"])


def test_a_sweep_of_waves():
    sweep = "[sweep]\ninflow = true\naxes.c = [1, 2]"
    assert run(STRING, "[solve]\ncells = 8\ndegree = 3\nsteps = 400", sweep) == 0
    study = xarray.load_dataset("out/sweep.nc").isel(t=0)
    close(study.u, np.cos(np.pi * study.c / 2) * np.sin(np.pi * study.x), 1e-4)
    close(study.inflow_left, [0, 4 * np.pi], 1e-3)  # −c² u_x


def test_a_sweep_of_rectangles(capsys):
    assert run(PLATE, '[sweep]\ninflow = true\naxes.k = [1, 2]\n[reference]\nu = "y + 1 - x"') == 0
    assert "u(0.5, 1)" in capsys.readouterr().out
    rows = pandas.read_csv("out/sweep.csv")
    close(rows.u, rows.y + (1 - rows.x) / rows.k, 1e-12)
    close(rows.reference, rows.y + 1 - rows.x, 1e-15)
    close([rows.inflow_right + 2, rows.inflow_top - rows.k], 0, 1e-12)


def test_a_fit_in_a_rectangle():
    observed = """observed = [
        { inflow = "top", value = 4 },
        { x = 0, y = 1, value = 1.25 },
        { x = 0.6, y = 0.3, value = 0.4 },
    ]"""
    options = "[calibrate]\ncheck_resolution = false\nparameters.k = { lower = 0 }"
    assert run(PLATE, options, observed) == 0
    close(json.loads(Path("out/fit.json").read_text())["values"]["k"], 4, 1e-6)
    assert list(pandas.read_csv("out/fit.csv").entry) == ["inflow(top)", "u(0, 1)", "u(0.6, 0.3)"]


def test_modes():
    assert run(STRING, "[modes]\ncount = 3") == 0
    close(xarray.load_dataset("out/modes.nc").frequency / np.pi, [1, 2, 3], 1e-8)


def test_convergence():
    fin = '[problem]\ntype = "Heat"\ndomain = [0, 1]\nreaction = 1'
    known = '[reference]\nu = "cosh(x)/cosh(1)"\n[convergence]\ncells = [8, 16, 32]'
    assert run(fin, 'right = { type = "Dirichlet", value = 1 }', known) == 0
    close(xarray.load_dataset("out/convergence.nc").s.sel(norm=["L2", "H1"]), [2, 1], 0.05)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ((PLATE, "[modes]\ncount = 1"), "for a Heat or a Wave"),
        ((PLATE, '[reference]\nu = "t"'), "may depend only on x and y"),
        (
            (PLATE, "[calibrate]\nparameters.k = {}\nobserved = [{x = 0, value = 1}]"),
            "both x and y",
        ),
        ((PLATE, "[calibrate]\nparameters.k = {}\nobserved = [{x=0, y=3, value=1}]"), "y = 3, out"),
        ((STRING, "[calibrate]"), "needs a [record]"),
        ((STRING, "[convergence]\ncells = [2, 4, 8]"), "convergence.steps is missing"),
        ((STRING, '[plot]\nanimate = "mp4"'), "MP4 needs ffmpeg"),
        ((STRING, "[plot]\nframes = 9"), 'Add animate = "gif"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files(parts, message, capsys, monkeypatch):
    monkeypatch.setattr(animation.writers, "is_available", lambda _: False)
    assert run(*parts) == 1
    assert message in capsys.readouterr().err
    assert not Path("out").exists()
