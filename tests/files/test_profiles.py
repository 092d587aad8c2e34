"""Measured profiles in problem files, and problem files in Python. The data are synthetic."""

import json
import re

import numpy as np
import pandas
import pytest

import jaxfem as fem
from jaxfem.cli.main import main
from tests.problems import close

DEPTHS = np.linspace(0, 50, 11)
HOLE = """
parameters = { k = 1.0, surface = 5.0 }
profile.file = "hole.csv"
solve.cells = 4
[problem]
type = "Heat"
domain = [0, 40]
conductivity = "k"
left = { type = "Dirichlet", value = "surface" }
right = { type = "Neumann", flux = 0.06 }
"""
FIT = """
[calibrate]
parameters = { k = { lower = 0 }, surface = {} }
observed = [{ column = "T" }]
check_resolution = false
"""
RUN = HOLE.split("left =")[0] + 'initial = { type = "Profile", name = "T" }\nt_end = 1e5\n'


def measured(depths=DEPTHS):
    return 8 + 0.03 * depths + 0.01 * np.cos(2.1 * depths)


@pytest.fixture(autouse=True)
def _with_a_profile(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pandas.DataFrame({"depth (cm)": 100 * DEPTHS, "T (C)": measured()})[::-1].to_csv(
        "hole.csv", index=False
    )


@pytest.fixture
def file(tmp_path):
    def file(text):
        (tmp_path / "hole.toml").write_text(text)
        return "hole.toml"

    return file


def test_a_steady_fit_to_a_profile(file, tmp_path, capsys):
    assert main(["run", file(HOLE + FIT), "--out", "out"]) == 0
    inside = DEPTHS[DEPTHS <= 40]
    slope, surface = np.polyfit(inside, measured(inside), 1)
    facts = json.loads((tmp_path / "out/fit.json").read_text())
    close([facts["values"]["k"], facts["values"]["surface"]], [0.06 / slope, surface], 1e-5)
    assert (facts["profile_file"]["name"], facts["sensors"][0]["unit"]) == ("hole.csv", "C")
    assert facts["rows_outside_domain"] == 2 and "not fitted: 2" in capsys.readouterr().out
    close(pandas.read_csv("out/fit.csv")[["x", "observed"]].T, [inside, measured(inside)], 1e-9)
    assert facts["profile_file"]["sha256"] in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_profile_as_the_initial_state(file):
    loaded = fem.load(file(RUN))
    solution = fem.solve(loaded.model(), cells=8, steps=50)
    inside = DEPTHS[DEPTHS <= 40]
    close(solution(20.0), np.trapezoid(measured(inside), inside) / 40, 1e-6)  # heat is conserved


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RUN.replace('profile.file = "hole.csv"', ""), r"Add a table \[profile\]"),
        (RUN.replace('"Profile"', '"Column"'), 'write type = "Profile"'),
        (RUN.replace('name = "T"', 'name = "Temp"'), "profile has no column 'Temp'"),
        (RUN.replace('name = "T"', "points = [0, 1]"), "both points and columns"),
        (RUN.replace("profile.", "record."), r"under \[profile\]"),
        ((HOLE + FIT).replace('profile.file = "hole.csv"', ""), r"of a table \[profile\]"),
        (HOLE + FIT.replace('"T" }', '"T" }, { x = 1, value = 8 }'), r"\[experiments"),
        ((HOLE + FIT).replace("[0, 40]", "[-40, -1]"), "x = 0 to 50.*position_unit"),
    ],
    ids=range(8),
)
def test_refusals(text, message, file, capsys):
    assert main(["run", file(text)]) == 1
    assert re.search(message, capsys.readouterr().err)


def test_a_loaded_model_takes_its_parameters(file):
    loaded = fem.load(file(HOLE + FIT))
    assert (loaded.parameters, loaded.options) == ({"k": 1.0, "surface": 5.0}, {"cells": 4})
    assert loaded.record is None and len(loaded.profile) == 11 and len(repr(loaded)) < 200
    close(fem.solve(loaded.model(), **loaded.options)(40.0), 5 + 0.06 * 40, 1e-9)
    study = fem.sweep(loaded.model, {"k": [2.0, 3.0]}, probes=[40.0], **loaded.options)
    close(study.u.squeeze(), [6.2, 5.8], 1e-9)
    with pytest.raises(TypeError, match="Did you mean 'surface'"):
        loaded.model(surfac=1.0)


def test_a_loaded_record_sets_the_span_and_the_steps(file, tmp_path):
    (tmp_path / "other.csv").write_text("T\n1\n2\n4\n")
    record = 'record = { file = "absent.csv", step = 60 }\n'
    loaded = fem.load(file(record + RUN.replace("t_end = 1e5", "")), data="other.csv")
    close([loaded.record.t, loaded.record["T"]], [[0, 60, 120], [1, 2, 4]])
    assert (loaded.model().t_end, loaded.options["steps"]) == (120, 16)


def test_one_of_several_experiments_is_loaded(file):
    path = file(HOLE + FIT + "[experiments.a]\n[experiments.b]\nsolve.cells = 9\n")
    with pytest.raises(ValueError, match=r"experiment=.*a, b"):
        fem.load(path)
    assert fem.load(path, experiment="b").options == {"cells": 9}
