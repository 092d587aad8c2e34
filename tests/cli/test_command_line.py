import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray

import jaxfem as fem
from jaxfem.cli.main import main
from jaxfem.files.formula import Formula
from tests.problems import close

EXAMPLES = Path(__file__).parents[2] / "examples"
WALL = """title = "Wall at 20 °C, $5 a_b^"
[parameters]
k = 5
[problem]
type = "Heat"
domain = [0, 1]
conductivity = "k"
left = { type = "Robin", coefficient = 3, ambient = 2 }
right = { type = "Dirichlet", value = 0 }
[solve]
cells = 4
"""
FIT = "[calibrate]\nparameters.k = {{ {} }}\nobserved = [{{ {} }}]\n[solve]"


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(text, encoding="utf-8"):
    Path("wall.toml").write_bytes(text.encode(encoding))
    return main(["run", "wall.toml", "--out", "out"])


def test_main_job(capsys):
    assert main(["example", "composite_rod"]) == main(["run", "composite_rod.toml"]) == 0
    assert "du_dk2(0.5)" in capsys.readouterr().out
    study = xarray.load_dataset("results/composite_rod/sweep.nc")
    finest = study.isel(cells=-1, steps=-1, t=0)
    expected = [[0.236523, 0.268934], [0.189535, 0.268251], [0.189626, 0.268222]]
    close(finest.u.sel(eps=[1 / 2, 1 / 8, 1 / 32], x=[0.25, 0.5]), expected, 3e-6)
    # In the limit u = exp(−π² t k̄) sin πx with k̄ = 2 k2/(1 + k2).
    close(finest.du_dk2[-1, -1], -0.26822 * np.pi**2 * 0.1 * 2 / 9, 2e-6)
    close(pandas.read_csv("results/composite_rod/sweep.csv").u, study.u.values.ravel(), 1e-15)
    assert Path("results/composite_rod/sweep.png").read_bytes().startswith(b"\x89PNG")


def test_layered_wall_starts_from_its_series_resistance():
    assert main(["run", str(EXAMPLES / "layered_wall.toml"), "--out", "out"]) == 0
    resistance = 1 / 7.7 + 0.015 / 0.5 + 0.2 / 0.77 + 0.15 + 0.06 / 0.04 + 1 / 25
    close(xarray.load_dataset("out/solution.nc").inflow[0, 0], 26 / resistance, 1e-10)


@pytest.mark.slow
def test_a_chosen_mesh_and_its_error_are_told(capsys):
    assert run(WALL.replace("cells = 4", "")) == 0
    assert "cells of degree 3.\nEstimated error in u, from the mesh:" in capsys.readouterr().out
    result = xarray.load_dataset("out/solution.nc")
    close([*(result.u - 0.75 * (1 - result.x)), result.estimated_error], 0, 1e-12)


@pytest.mark.slow
def test_a_sweep_keeps_its_stopping_times(capsys):
    """The body stays uniform, with u = exp(−k t)."""
    body = 'type = "Heat", domain = [0, "k"], reaction = "k", initial = 1, t_end = 1'
    study = "solve = { cells = 1, until = [0, 0.5] }\nsweep.axes.k = [0.1, 2]"
    assert run(f"parameters.k = 1\nproblem = {{ {body} }}\n{study}") == 0
    assert "t_stop" in capsys.readouterr().out
    close(pandas.read_csv("out/sweep.csv").t_stop, [np.inf, np.log(2) / 2], 1e-4)


def test_a_sweep_of_thickness_keeps_the_heat_loss(capsys):
    """The film and the wall are resistances in series, 1/3 + k/5, under a difference of 2."""
    wall = WALL.replace("[0, 1]", '[0, "k"]').replace('conductivity = "k"', "conductivity = 5")
    assert run(f"{wall}[sweep]\naxes.k = [1, 2]\ninflow = true\n[reference]\nu = 0") == 0
    assert "[reference] is unused" in capsys.readouterr().err
    rows = pandas.read_csv("out/sweep.csv")
    close([rows.inflow_left, -rows.inflow_right], 2 * [[30 / 8, 30 / 11]], 1e-12)


@pytest.mark.slow
def test_python_examples():
    worst = runpy.run_path(str(EXAMPLES / "sweep_insulation.py"))["worst"]
    close(worst, worst.conductivity / 8, 1e-4)
    slopes = runpy.run_path(str(EXAMPLES / "gradient_of_a_quench.py"))["slopes"]
    assert slopes["radius"] > 0 > slopes["film"] and slopes["conductivity"] < 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_saved_on_windows(encoding):
    assert run(WALL.replace("\n", "\r\n"), encoding) == 0
    result = xarray.load_dataset("out/solution.nc")
    close(result.u, 0.75 * (1 - result.x), 1e-14)
    assert result.title == "Wall at 20 °C, $5 a_b^"


def test_text_that_may_come_out_wrong_is_told_of_once(capsys):
    assert run(WALL.replace("Wall", "Стена"), "cp1251") == run(WALL.replace("Wall", "墙壁")) == 0
    told = capsys.readouterr().err
    assert told.count("Save it as UTF-8") == told.count("font lacks") == 1


def test_a_word_processors_signs():
    close(Formula("7 – 2 × 3 − 4", []).bind({}), -3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("conductivity", "conductivty", "'problem.conductivty'. Did you mean 'conductivity'?"),
        ("[solve]", "[slove]", "Did you mean 'solve'?"),
        ('"Robin"', '"robin"', "Did you mean 'Robin'?"),
        ('type = "Robin", ', "", "problem.left needs a type"),
        (", ambient = 2", "", "problem.left.ambient is missing"),
        ("k = 5", "k = -5", "conductivity is -5"),
        ("k = 5", "k = true", "parameters.k"),
        ("k = 5", "k = 5\nx = 1", "cannot be named 'x'"),
        ("k = 5", "k = ", "line 3"),
        ("k = 5", "k = " + "[" * 5000 + "]" * 5000, "deep"),
        ("k = 5", "k = 5 #" + "." * 10**6, "limit of 1 MB"),
        ("title", "format = 2\ntitle", "Upgrade jaxfem"),
        ('"k"', '"9**9**9"', "conductivity is inf"),
        ('"k"', "\"__import__('os').mkdir('out')\"", "not plain arithmetic"),
        ("cells = 4", "cells = 4\nprobes = [2]", "probe x = 2 is outside"),
        ("cells = 4", "cells = 100000000000", "GB of memory"),
        ("cells = 4", "cells = 4\n[sweep.axes]\nkk = [1]", "Did you mean 'k'?"),
        ("cells = 4", 'cells = "k"\n[sweep.axes]\nk = [1]', "[solve] uses 'k'"),
        ("k = 5", "k = 5\nh = 1\n[sweep.axes]\nh = [1]", "[problem] does not use it"),
        ('"k"', '"1 + (0 < x < 1)"', "as (a < x)*(x < b)"),
        ('"k"', '"z"', "Choose from: k, x, t, u, pi, e."),
        ('"k"', '"y"', "depends on y, but this entry may depend only on x and t"),
        ("value = 0", 'value = "2*x"', "right.value: The formula '2*x' depends on x, but"),
        ("value = 0", 'value = { type = "Laminate", values = [1], period = 1 }', "only on t."),
        ("[0, 1]", '[0, "x"]', "must be constant"),
        ("title", "```toml\ntitle", "Remove the lines that start with ```"),
        (WALL, "", "has no table [problem]"),
        ("k = 5", "k = 5,5", "decimals with a point"),
        ("[solve]", '[record]\nfile = "C:\\Users\\a.csv"\n[solve]', "in 'single quotes'"),
        ("[solve]", '[record]\nfile = "data\\test.csv"\n[solve]', "in 'single quotes'"),
        ("[solve]", FIT.format("start = 1", "x = 0, value = 1"), "value of k under [parameters]"),
        ("[solve]", FIT.format("", "x = 5, value = 1"), "observed[0], 'u(5)', has x = 5, outside"),
        ("[solve]", FIT.format("", "x = 0"), "calibrate.observed[0].value is missing"),
        ("[solve]", FIT.format("", 'inflow = "top", value = 1'), "Choose from: left, right."),
        ("[solve]", '[plot]\nkind = "map"\n[solve]', "Choose from: profiles."),
        ("[solve]", '[plot]\nanimate = "gif"\n[solve]', "changes in time"),
        ("[solve]", '[plot]\noverlay = "reference"\n[solve]', "needs a table [reference]"),
        ("[solve]", '[plot]\noverlay = "homogenize"\n[solve]', "nothing to homogenize"),
        ("[solve]", "[plot]\n[modes]\n[solve]", "[plot] is for a single solve"),
        ("cells = 4", "[sweep.axes]\ncells = [2, 4]", "Give solve.probes"),
        ("[solve]", "[sweep]\n[modes]\n[solve]", "Remove [sweep] or [modes]"),
        ("[solve]", FIT.format("", "x = 0, value = 1") + "\nuntil = [0, 1]", "until has no use"),
        ("cells = 4", "rtol = 1e-3\n[modes]\ncount = 1", "solve.rtol has no use"),
        ("[solve]", "[convergence]\ncells = [2, 4, 8]\n[solve]", "solve.cells has no use"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_files(old, new, message, capsys):
    assert run(WALL.replace(old, new)) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["wall.toml"]


@pytest.mark.parametrize(
    "text",
    ["x.real", "[1][0]", "'a'", "lambda: 1", "x^2", "2x", "1,5", "1j", "sin", "sin(x, x)", "2 # 3",
     "open(x)", "x if x else x", "-" * 500 + "1",
     "(" * 500 + "1" + ")" * 500, "1+" * 2000 + "1", ""],
    ids=lambda text: text[:12],
)  # fmt: skip
def test_formulas_that_are_refused(text):
    with pytest.raises(ValueError, match="formula"):
        Formula(text, [])


def test_a_formula_is_a_function_of_what_it_names():
    function = Formula("where(x < a, -2**2, max(t, 7 % 4)) + 1/2", ["a"]).bind({"a": 0.5})
    close(function(x=np.array([0.0, 1.0]), t=1.0), [-3.5, 3.5])


def test_examples_are_listed_and_never_overwrite(capsys):
    assert main(["example"]) == 0
    assert "layered_wall.toml" in capsys.readouterr().out
    Path("layered_wall.toml").write_text("mine")
    assert main(["example", "layered_wall"]) == 1
    assert Path("layered_wall.toml").read_text() == "mine"


def test_slips_in_running_an_example(capsys):
    Path("wall.toml").touch()
    Path("wall.py").touch()
    advice = {"wall": "wall.toml?", "wall.py": "python wall.py", "pipe_wall": "example pipe_wall"}
    for name, words in advice.items():
        assert main(["run", name]) == 1
        assert words in capsys.readouterr().err


def test_as_a_program():
    def jaxfem(*arguments):
        command = [sys.executable, "-m", "jaxfem", *arguments]
        return subprocess.run(command, capture_output=True, text=True, cwd=EXAMPLES.parent)

    assert jaxfem("--version").stdout == f"jaxfem {fem.__version__}\n"
    assert "example" in jaxfem("--help").stdout
    missing = jaxfem("run", "absent.toml")
    assert (missing.returncode, missing.stderr.count("\n")) == (1, 1)
