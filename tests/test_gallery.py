"""Each example in the gallery, against a known value."""

import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib import pyplot
from PIL import Image
from scipy import special

import jaxfem as fem
from jaxfem.cli.main import main
from tests.problems import close

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def script(name):
    names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert Path(f"{name}.png").exists()
    return names


def solved(name):
    assert main(["run", str(ROOT / "examples" / f"{name}.toml"), "--out", "out"]) == 0
    return xarray.load_dataset("out/solution.nc")


def test_h2_stability_table():
    found = script("stability_table")
    expected = [
        [2.572243e-4, 1.982092e-2, np.nan],
        [2.912289e-4, 3.826527e-2, np.nan],
        [2.063362e-6, 1.322724e-6, np.nan],
        [1.455804e-6, 1.329350e-6, 1.212378e-6],
    ]
    np.testing.assert_allclose(found["peaks"], expected, rtol=1e-6)
    assert (found["unstable"] == np.isnan(expected)).all()
    close(found["limits"][:2], [1.294797e-3, 2.172915e-6], rtol=1e-6)


def test_h1_beside_its_limit():
    final = solved("composite_animation").isel(t=-1).sel(x=[0.25, 0.5])
    close([final.u, final.homogenized], [[0.236523, 0.268934], [0.189660, 0.268220]], 1e-5)
    with Image.open("out/solution.gif") as film:
        assert film.n_frames == 26


def test_h3_quenched_rod():
    found = script("quenched_rod")
    stable, unstable = found["stable"], found["unstable"]
    close(stable.u[-1, 10], 273 + 200 * special.erf(0.1 / np.sqrt(4 * 1.172e-5 * 400)), 0.3)
    assert unstable.status == fem.Status.UNSTABLE and unstable.u.max() > 1e6
    close(found["crank_nicolson"].u.min(), 121, 0.5)
    assert found["default"].u.min() > 272.9
    close(found["default"].u[-1, 100], 287.127, 0.01)


def test_h4_steel_and_wood():
    middle = script("steel_and_wood")["study"].u.isel(x=100).sel(t=[10, 50, 500])
    close(middle, [[307.48161, 331.90283, 336.5], [300, 300, 300.42093]], 1e-4)


def test_s7_fin():
    found = script("fin_elements")
    tips = {name: u[:, 0] for name, u in found["profiles"].items()}
    cells = found["NODES"] - 1
    # Both three-point schemes are solved by cosh(iθ) at node i.
    for name, cosh_theta in [
        ("differences", 1 + 1.5 / cells**2),
        ("linear elements", (cells**2 + 1) / (cells**2 - 0.5)),
    ]:
        close(tips[name], 1 / np.cosh(cells * np.arccosh(cosh_theta)), 1e-11)
    close(tips["quadratic elements"][2], 0.34310853, 1e-8)


def test_s6_pipe():
    pipe = solved("pipe_wall")
    close([*pipe.u[:2], pipe.reference[0]], [99.82202, 66.46891, 99.99981], 1e-5)


def test_plucked_string():
    string = solved("plucked_string")
    close(string.u, string.reference, 1e-13)
    close(string.u.sel(x=0.5), 1 - 2 * string.t, 1e-13)


def test_p2_plate():
    close(solved("cooled_plate").u[0], 18.254, 1e-3)


def test_sor_is_quickest_where_the_formula_says():
    iterations = script("sor_iterations")["iterations"]
    close(iterations.idxmin("omega"), 2 / (1 + np.sin(np.pi / iterations.cells)), 0.012)


def test_wave_speed(capsys):
    assert main(["example", "wave_speed"]) == 0
    path = Path("wave_speed.toml")
    text = path.read_text("utf-8").replace("[calibrate]", "[calibrate]\ncheck_resolution = false")
    path.write_text(text.replace("x = 0.15", "x = 15"), "utf-8")
    assert main(["run", path.name]) == 1
    assert "'pickup', has x = 15, outside the domain" in capsys.readouterr().err
    path.write_text(text, "utf-8")
    assert main(["run", path.name]) == 0
    fit = json.loads(Path("results/wave_speed/fit.json").read_text())
    for name, truth in {"speed": 143, "damping": 60}.items():
        assert abs(fit["values"][name] - truth) < 3 * fit["stderr"][name] < 0.05 * truth


def test_the_page_shows_every_picture_and_they_are_small():
    redraw = runpy.run_path(str(ROOT / "docs/gallery/redraw.py"))
    shown = re.findall(r"!\[.*\]\((.+)\)", (ROOT / "docs/gallery.md").read_text("utf-8"))
    assert {Path(name).stem for name in shown} == {*redraw["SCRIPTS"], *redraw["PROBLEM_FILES"]}
    for name in shown:
        assert (ROOT / "docs" / name).stat().st_size < (150e3 if name.endswith("gif") else 35e3)
