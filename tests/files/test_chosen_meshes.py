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
