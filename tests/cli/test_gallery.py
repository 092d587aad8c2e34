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
from scipy import integrate, special

import jaxfem as fem
from jaxfem.cli.main import main
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.reference import reference_values
from jaxfem.solution.pictures import labelled
from tests.problems import close

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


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


def test_wall_in_fire(capsys):
    wall = solved("wall_in_fire")
    assert f"u(0.1) reaches 160 at t_stop = {wall.t_stop:.6g}." in capsys.readouterr().out
    assert np.all(np.diff(wall.t) > 0) and wall.t[-1] == wall.t_stop
    assert wall.estimated_error < 1e-4 * np.ptp(wall.u.values)
    close(wall.u[-1, -1], 160, 1e-9)
    # What the standard fire and the room exchange with the faces is what the concrete holds.
    gas, face = 293.15 + 345 * np.log10(1 + 8 * wall.t / 60), wall.u[:, 0] + 273.15
    from_fire = 25 * (gas - face) + 0.7 * 5.670374419e-8 * (gas**4 - face**4)
    taken_in = integrate.simpson(from_fire - 9 * (wall.u[:, -1] - 20), x=wall.t)
    close(2.3e6 * integrate.simpson(wall.u[-1] - 20, x=wall.x), taken_in, rtol=2e-3)


def test_n4_freezing_front():
    """Not through the command, whose heat balance would compile a second march."""
    file = ProblemFile(ROOT / "examples/freezing_front.toml")
    u = labelled(fem.solve(file.problem, **file.options))
    metal = u.to_dataset(name="u")
    metal["reference"] = reference_values(metal, file.reference()[1])
    final, points = metal.isel(t=-1), [0.005, 0.01, 0.02]
    close(final.reference.interp(x=points), [616.46, 651.86, 694.07], 0.01)
    close(np.interp(660, final.u, final.x), 0.011188, 1e-4)
    close(metal.u, metal.reference, 0.01 * (740 - 580))


def test_reaction_diffusion():
    found = script("reaction_diffusion")
    u, x, t = found["u"], found["x"], np.array(found["times"])[:, None]
    close(u[..., 1], special.expit(t / 2 - x / np.sqrt(2)), 2e-3)
    close(u.sum(axis=-1), 1, 1e-12)


def test_r3_food_migration():
    food = solved("food_migration").reservoir.sel(end="left", t=[10, 100, 365])
    close(food, [0.167440, 2.437815, 5.382772], 1e-4)


def test_r4_thermal_response_test():
    fluid = solved("thermal_response_test").reservoir.sel(end="left")
    close(fluid.interp(t=[1, 10, 72]), [4.951999, 10.248103, 13.689136], 1e-3)


def test_f1_wall_decrement():
    found, u_value = script("wall_decrement"), 1 / (0.13 + 0.2 / 1.8 + 0.04)
    daily = [found[curves]["200 mm of concrete"][found["day"]] for curves in ("decrements", "lags")]
    close(daily, [1.827071 / u_value, 5.675689], rtol=1e-5)


def test_f5_thermoreflectance():
    decades = script("thermoreflectance")["signals"]["sapphire"][::10]
    close(abs(decades), [1087.878, 768.651, 366.587, 154.984], rtol=1e-5)
    close(np.angle(decades, deg=True), [-8.8656, -21.0450, -32.6886, -36.7809], 1e-3)


def test_the_page_shows_every_picture_and_they_are_small():
    redraw = runpy.run_path(str(ROOT / "docs/gallery/redraw.py"))
    shown = re.findall(r"!\[.*\]\((.+)\)", (ROOT / "docs/gallery.md").read_text("utf-8"))
    assert {Path(name).stem for name in shown} == {*redraw["SCRIPTS"], *redraw["PROBLEM_FILES"]}
    for name in shown:
        assert (ROOT / "docs" / name).stat().st_size < (150e3 if name.endswith("gif") else 35e3)
