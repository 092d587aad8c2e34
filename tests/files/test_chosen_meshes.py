"""Sweeps and fits from problem files that give no mesh."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray

from jaxfem.cli.main import main
from jaxfem.files import calibration
from tests.problems import close

FIN = """[parameters]
loss = 1.0
[problem]
type = "Heat"
domain = [0, 1]
reaction = "loss"
left = { type = "Dirichlet", value = 1 }
"""


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(text, *options):
    Path("study.toml").write_text(text)
    return main(["run", "study.toml", "--out", "out", *map(str, options)])


def fitted():
    return json.loads(Path("out/fit.json").read_text())


def in_fin(loss, x):
    return np.cosh(np.sqrt(loss) * (1 - x)) / np.cosh(np.sqrt(loss))


def fit_of_fin(loss, more=""):
    points = np.array([0.5, 1, 2]) / np.sqrt(loss)
    entries = ", ".join(f"{{ x = {x}, value = {in_fin(loss, x)}, sigma = 1e-3 }}" for x in points)
    return f"{FIN}[calibrate]\nparameters.loss = {{ lower = 0 }}\nobserved = [{entries}]\n{more}"


def test_a_sweep_prints_and_writes_its_error(capsys):
    assert run(FIN + "[sweep.axes]\nloss = [1, 30, 1000]") == 0
    study = xarray.load_dataset("out/sweep.nc")
    error = abs(study.u - in_fin(study.loss, study.x)).max("x")
    assert (error <= study.estimated_error).all() and (study.estimated_error < 1e-4).all()
    assert f"from the mesh: {float(study.estimated_error.max()):.2g}" in capsys.readouterr().out
    assert "estimated_error" in pandas.read_csv("out/sweep.csv")


@pytest.mark.slow
def test_a_fit_that_ends_far_from_its_start_gets_a_better_mesh(capsys):
    assert run(fit_of_fin(1e4)) == 0
    fit = fitted()
    close(fit["values"]["loss"], 1e4, rtol=1e-4)
    assert not fit["warnings"] and fit["estimated_error"] < 1e-4
    assert "cells of degree 3" in capsys.readouterr().out


@pytest.mark.slow
def test_a_fit_whose_mesh_stays_too_coarse_is_told(monkeypatch):
    monkeypatch.setattr(calibration, "_MOST_FITS", 1)
    assert run(fit_of_fin(1e4)) == 0
    assert "the error in u on the chosen mesh" in fitted()["warnings"][0]


@pytest.mark.slow
def test_data_that_are_finer_than_rtol_show_in_the_halved_fit():
    observed = f"observed = [{{ x = 0.3, value = {in_fin(9, 0.3)}, sigma = 1e-12 }}]"
    assert run(f"{FIN}[calibrate]\nparameters.loss = {{}}\n{observed}") == 0
    (halving,) = fitted()["warnings"]
    assert "Halving the mesh moves loss" in halving and "smaller rtol" in halving


def test_a_fit_that_cannot_start(capsys):
    assert run(fit_of_fin(9.0).replace("reaction =", 'conductivity = "-loss"\nreaction =')) == 1
    assert "where the fit starts. conductivity" in capsys.readouterr().err


BATH = """[parameters]
d = 0.5
[problem]
type = "Heat"
domain = [0, 1]
conductivity = "d"
initial = 0
t_end = 0.5
right = { type = "Reservoir", capacity = 1, initial = 1 }
"""
# At d = 1 and these times, a slab in a bath of its own capacity has this share of its final uptake.
TIMES, UPTAKE = [0.01, 0.1, 0.5], np.array([0.2070860, 0.5528407, 0.9164667])


@pytest.mark.slow
def test_a_sweep_keeps_the_reservoir_and_the_mean(capsys):
    solving = f"[solve]\ntimes = {TIMES}\nsteps = 2000\ncells = 32\ndegree = 3\n"
    assert run(f"{BATH}{solving}[sweep]\nreservoir = true\nmean = true\naxes.d = [0.2, 1]") == 0
    study = xarray.load_dataset("out/sweep.nc")
    assert study["mean"].dims == study.reservoir_right.dims == ("d", "t")
    close([study["mean"][1], study.reservoir_right[1]], [UPTAKE / 2, 1 - UPTAKE / 2], 1e-4)
    assert "reservoir_left" not in study and "reservoir_right" in capsys.readouterr().out


@pytest.mark.slow
def test_a_mean_is_kept_where_the_meshes_differ():
    text = FIN.replace('[0, 1]\nreaction = "loss"', '[0, "loss"]\nreaction = 1')
    assert run(text + "[sweep]\nmean = true\naxes.loss = [1, 2]") == 0
    study = xarray.load_dataset("out/sweep.nc")
    close(study["mean"], np.tanh(study.loss) / study.loss, 1e-6)
    assert "u" not in study


@pytest.mark.slow
def test_a_fit_observes_the_reservoir_and_the_mean():
    columns = {"t": TIMES, "bath": 1 - UPTAKE / 2, "slab": UPTAKE / 2, "face": 1 - UPTAKE / 2}
    pandas.DataFrame(columns).to_csv("uptake.csv", index=False)
    places = {"bath": 'reservoir = "right"', "slab": "mean = 0", "face": "x = 1"}
    entries = ", ".join(f'{{ column = "{name}", {place} }}' for name, place in places.items())
    rest = 't_start = 0\n[record]\nfile = "uptake.csv"\n[solve]\nsteps = 2000\ncells = 32\n'
    rest += "degree = 3\n[calibrate]\n"
    rest += f"check_resolution = false\nparameters.d = {{ lower = 0 }}\nobserved = [{entries}]"
    assert run(BATH + rest) == 0
    close(fitted()["values"]["d"], 1, 1e-4)


OBSERVE = "[calibrate]\nparameters.loss = {{}}\nobserved = [{{ value = 1, {} }}]"
UNBOUNDED = FIN.replace("[0, 1]", "[0, inf]")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FIN + OBSERVE.format('reservoir = "left"'), "problem.left is not a Reservoir"),
        (FIN + OBSERVE.format("mean = 1"), "the number of a layer from 0 to 0; not 1"),
        (FIN + OBSERVE.format("mean = false"), "must be true"),
        (UNBOUNDED + OBSERVE.format("mean = true"), "an unbounded body has no mean"),
        (UNBOUNDED + OBSERVE.format("x = -1"), "outside the domain"),
        (FIN + "[sweep]\nreservoir = true\naxes.loss = [1]", "neither end is a Reservoir"),
        (UNBOUNDED + "[sweep]\nmean = true\naxes.loss = [1]", "not an unbounded body"),
        (
            FIN + "[solve]\ncells = 4\nprobes = [0]\n[sweep]\nmean = true\naxes.loss = [1]",
            "Remove solve.probes",
        ),
    ],
    ids=lambda text: text[-20:],
)
def test_what_cannot_be_read_is_refused(text, message, capsys):
    assert run(text) == 1
    assert message in capsys.readouterr().err


BOREHOLE = """[parameters]
k = 1.5
resistance = 0.2
[record]
file = "Linz.csv"
[problem]
type = "Heat"
domain = [0.0665, inf]
geometry = "cylinder"
conductivity = "k"
capacity = 2.3e6
initial = 11.7
t_start = 0
[problem.left]
type = "Reservoir"
capacity = "2e4 / (2*pi*0.0665)"
coefficient = "1 / (resistance * 2*pi*0.0665)"
flux = "7191.38 / 150 / (2*pi*0.0665)"
[solve]
steps_per_sample = 1
[calibrate]
check_resolution = false
parameters = { k = { lower = 0 }, resistance = { lower = 0 } }
observed = [{ column = "Tf", reservoir = "left" }]
"""


@pytest.mark.slow
def test_the_borehole_record(data):
    assert run(BOREHOLE, "--data", data / "borehole-linz" / "Linz.csv") == 0
    fit = fitted()
    close([*fit["values"].values(), fit["rms"]], [2.2147, 0.11016, 0.0166], rtol=0.005)
    assert not fit["warnings"]
