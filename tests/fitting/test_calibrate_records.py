"""From a logger's file to an estimate: measured records, and the synthetic examples."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest

import jaxfem as fem
from jaxfem.cli.main import main
from tests import synthetic
from tests.diffusion import borehole
from tests.problems import close

SOIL = """
record.file = "elsewhere.dat"
parameters.diffusivity = 7.8e-6
solve = { cells = 22, degree = 2, steps_per_sample = 2 }
[problem]
type = "Heat"
domain = [0.05, 0.6]
conductivity = "diffusivity"
left = { type = "Dirichlet", value = { type = "Column", name = "T_1_1_1" } }
right = { type = "Dirichlet", value = { type = "Column", name = "T_1_7_1" } }
initial = { type = "Profile", points = DEPTHS, columns = NAMES }
[calibrate]
check_resolution = false
parameters.diffusivity = {}
"""
DEPTHS, NAMES = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6], [f"T_1_{i}_1" for i in range(1, 8)]


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fitted(text, record):
    Path("fit.toml").write_text(text, "utf-8")
    assert main(["run", "fit.toml", "--data", str(record), "--out", "out"]) == 0
    return json.loads(Path("out/fit.json").read_text())


def example(name, quick=True):
    text = (synthetic.EXAMPLES / f"{name}.toml").read_text("utf-8")
    return text.replace("[calibrate]", "[calibrate]\ncheck_resolution = false") if quick else text


@pytest.mark.filterwarnings("ignore:The residuals change so slowly")
@pytest.mark.slow
def test_measured_soil(data):
    path = data / "soil-utah" / "21031_Statistics_AmeriFlux37.dat"
    record = fem.read_record(path)

    def model(diffusivity):
        ends = [fem.Dirichlet(record.table(NAMES[i])) for i in (0, -1)]
        start = {"initial": fem.Table("x", DEPTHS, [record[name][0] for name in NAMES])}
        soil = fem.Heat(
            (0.05, 0.6),
            conductivity=diffusivity,
            left=ends[0],
            right=ends[1],
            t_end=record.t[-1],
            **start,
        )
        return fem.solve(
            soil, cells=22, degree=2, steps=1952, times=record.t, probes=DEPTHS[1:-1]
        ).u

    observed = np.stack([record[name] for name in NAMES[1:-1]], axis=1)
    parameters = {"diffusivity": fem.Parameter(7.8e-8)}
    fit = fem.calibrate(model, observed, parameters)
    close([fit.values["diffusivity"], fit.rms], [7.79e-7, 0.202], rtol=0.01)
    textbook = fem.calibrate(model, observed, parameters, noise="independent").stderr["diffusivity"]
    close(textbook, 3.3e-9, rtol=0.02)
    assert fit.stderr["diffusivity"] > 3 * textbook

    text = SOIL.replace("DEPTHS", str(DEPTHS)).replace("NAMES", str(NAMES))
    for name, depth in zip(NAMES[1:-1], DEPTHS[1:-1], strict=True):
        text += f'[[calibrate.observed]]\ncolumn = "{name}"\nx = {depth}\n'
    close(fitted(text, path)["values"]["diffusivity"], 7.79e-7, rtol=0.01)


@pytest.mark.filterwarnings("ignore:The residuals change so slowly")
@pytest.mark.slow
def test_measured_wall(data):
    path = data / "wall-gori" / "DataOWall.csv"
    record = fem.read_record(path)
    late = record.t >= 86400

    def model(R, C):
        faces = {
            "left": fem.Dirichlet(record.table("T_int")),
            "right": fem.Dirichlet(record.table("T_ext")),
        }
        wall = fem.Heat(
            (0, 1), conductivity=1 / R, capacity=C, initial="steady", t_end=record.t[-1], **faces
        )
        sol = fem.solve(wall, cells=40, degree=2, steps=8 * 863, times=record.t[late], probes=[0])
        return sol.inflow * np.array([1, -1])

    observed = np.stack([record["Q_in"], record["Q_out"]], axis=1)[late]
    fit = fem.calibrate(model, observed, {"R": fem.Parameter(4.0), "C": fem.Parameter(3e4)})
    close([*fit.values.values(), fit.rms], [0.442, 3.14e5, 2.61], rtol=0.01)
    text = example("wall_in_situ").replace('"T_in"', '"T_int"').replace('"T_out"', '"T_ext"')
    text = text.replace("hold_out", "# hold_out")
    close(list(fitted(text, path)["values"].values()), [0.442, 3.14e5], rtol=0.01)


@pytest.mark.slow
def test_measured_borehole(data):
    record = fem.read_record(data / "borehole-linz" / "Linz.csv")
    known = {"power": record["P"].mean() / 150, "ground": 11.7, "t_end": record.t[-1]}
    start = {"k": 1.5, "resistance": 0.2}
    pilot = fem.solve(borehole(**start, **known), times=record.t)

    def model(k, resistance):
        sol = fem.solve(borehole(k, resistance, **known), like=pilot, times=record.t)
        return sol.reservoir[:, 0]

    parameters = {name: fem.Parameter(value, lower=0) for name, value in start.items()}
    fit = fem.calibrate(model, record["Tf"], parameters)
    close([*fit.values.values(), fit.rms], [2.2147, 0.11016, 0.0166], rtol=0.005)


@pytest.mark.parametrize("name", synthetic.TRUTH)
@pytest.mark.slow
def test_examples_find_what_their_records_were_made_with(name):
    result = fitted(example(name), synthetic.EXAMPLES / f"{name}.csv")
    for parameter, truth in synthetic.TRUTH[name].items():
        low, high = result["interval"][parameter]
        assert low < truth < high < low + 0.05 * truth
    assert result["converged"] and not result["warnings"]


@pytest.mark.slow
def test_example_recovers_a_flux_history():
    flux = fitted(example("surface_flux"), synthetic.EXAMPLES / "surface_flux.csv")["values"][
        "flux"
    ]
    close(flux[2:-2], synthetic.true_flux(np.arange(2, 59)), 2500)


@pytest.mark.parametrize("record", synthetic.RECORDS)
def test_example_records_are_synthetic_and_say_so(record):
    stored = synthetic.EXAMPLES / f"{record.__name__}.csv"
    assert stored.read_text("utf-8").startswith("SYNTHETIC")
    made = pandas.DataFrame(record()).select_dtypes("number")
    close(pandas.read_csv(stored, skiprows=1)[made.columns], made, 1e-9, rtol=1e-5)


@pytest.mark.slow
def test_a_coarse_mesh_is_told_and_names_stay_text(capsys):
    name = "=$1_^(rear)$ x"
    record = (synthetic.EXAMPLES / "laser_flash.csv").read_text("utf-8")
    Path("flash.csv").write_text(record.replace("rear (K)", name))
    text = example("laser_flash", quick=False).replace("cells = 16\ndegree = 2", "cells = 3")
    fitted(text.replace('"rear"', f'"{name}"'), "flash.csv")
    assert "Halving the mesh and the step moves diffusivity" in capsys.readouterr().err
    assert set(pandas.read_csv("out/fit.csv")["column"]) == {"'" + name}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('column = "T15"', 'column = "T16"', "no column 'T16'"),
        ("x = 0.15 }", "x = 0.15, flux = 0.1 }", "exactly one of"),
        ("x = 0.15 }", "x = 0.15, sigma = 1 }", "for every entry"),
        ("parameters.diffusivity =", "parameters.difusivity =", "Did you mean 'diffusivity'"),
        ('"12*3600"', "1e9", "No rows"),
        ('[record]\nfile = "soil_diffusivity.csv"', "", "Add a table [record]"),
    ],
)
def test_bad_files(old, new, message, capsys):
    assert main(["example", "soil_diffusivity"]) == 0
    Path("soil_diffusivity.toml").write_text(example("soil_diffusivity").replace(old, new), "utf-8")
    assert main(["run", "soil_diffusivity.toml"]) == 1
    assert message in capsys.readouterr().err and not Path("results").exists()
