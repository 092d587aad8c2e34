"""What a file's sweep shows when members fail."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib import image, pyplot

import jaxfem as fem
from jaxfem.cli.main import main
from jaxfem.plots.sweeps import plot_sweep
from jaxfem.sweeps.tiles import NOMINAL_WORKERS
from tests.cli.test_reports import Report

EXAMPLES = Path(__file__).parents[2] / "examples"
# u = (length − x)/k, so that u(0) = length/k.
WALL = """
title = "Wall at 20 °C"
parameters = { k = 1, length = 1 }
labels = { k = "λ (W/(m K))", u = "T (°C)" }
reference = { name = "ambient", u = 0 }
solve = { cells = 1, probes = [0] }
[problem]
type = "Heat"
domain = [0, "length"]
conductivity = "k"
left = { type = "Neumann", flux = 1 }
right = { type = "Dirichlet", value = 0 }
[sweep]
"""


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def tables(text, capsys):
    """The rows that are printed, as lists of words, under each caption."""
    Path("file.toml").write_text(text, "utf-8")
    assert main(["run", "file.toml", "--out", "out"]) == 0
    printed = capsys.readouterr().out
    assert not re.search(r"\bnan\b", printed + Report().text)
    blocks = [block.splitlines() for block in printed.split("\n\n")]
    return {first: [row.split() for row in rows[1:]] for first, *rows in blocks}


def test_two_causes(capsys):
    shown = tables(f"{WALL}axes = {{ k = [1, 2, -1], length = [4, 8, -1] }}", capsys)
    failed = ["-1", "–", "–", "invalid"]
    assert shown["With length = 8:"] == [
        ["1", "8", "8", "ok"],
        ["2", "4", "4", "ok"],
        [*failed, "field"],
    ]
    assert shown["With k = 2:"][1:] == [["8", "4", "4", "ok"], [*failed, "geometry"]]
    members = [tuple(map(int, row[:2])) for row in shown["Failed members:"]]
    assert members == [(1, -1), (2, -1), (-1, 4), (-1, 8), (-1, -1)]
    for fact in ("5 failed", "It has|They have k = -1", "have length = -1", "conductivity is -1"):
        assert re.search(fact, Report().text)

    plot_sweep(xarray.load_dataset("out/sweep.nc")).savefig("again.png", dpi=110)
    assert np.array_equal(image.imread("again.png"), image.imread("out/sweep.png"))


def test_few_successes_and_a_rare_cause_are_not_thinned_away(capsys):
    k, length = [*range(-40, 0), 2, 4, 1], [1] * 42 + [-1]
    shown = tables(f"{WALL}paired = true\naxes = {{ k = {k}, length = {length} }}", capsys)
    assert shown["Those that succeeded:"] == [["2", "1", "0.5", "0.5"], ["4", "1", "0.25", "0.25"]]
    assert shown["Failed members, 12 of the 41:"][-1] == ["1", "-1", "invalid", "geometry"]
    assert "k from -40 to -1" in Report().text and Report().text.count(" invalid field") == 40


def test_the_first_of_each_cause_is_quoted_and_stored():
    def wall(k, length):
        return fem.Heat((0.0, length), conductivity=k, left=fem.Dirichlet(0.0))

    rest = [1.0] * 4 * NOMINAL_WORKERS  # so that the failures share a tile
    axes = {"k": [1.0, -2.0, 1.0, -3.0, *rest], "length": [1.0, 1.0, -5.0, 1.0, *rest]}
    quoted = "first has k=-2.0.*conductivity is -2.*invalid_geometry has k=1.0, length=-5.0: .*-5"
    for _ in ("solved", "resumed"):
        with pytest.warns(UserWarning, match=quoted):
            fem.sweep(wall, axes, paired=True, cells=1, probes=[0.0], store="store")


@pytest.mark.slow
def test_the_composite_rod_under_three_schemes(capsys):
    """Explicit steps are stable below about h²/6k, which only 10 cells and 200 steps meet."""
    rod = (EXAMPLES / "composite_rod.toml").read_text("utf-8")
    axes = "[sweep.axes]\ntheta = [1, 0.5, 0]\ncells = [10, 200]\nsteps = [10, 200]\n\n"
    shown = tables(re.sub(r"(?s)\[sweep\.axes\].*?\n\n", axes, rod), capsys)
    assert [" ".join(row) for row in shown["Failed members:"]] == [
        "0 10 10 unstable",
        "0 200 10 unstable",
        "0 200 200 unstable",
    ]
    slices = ["cells = 10, steps = 200", "theta = 0.5, steps = 200", "theta = 0.5, cells = 200"]
    assert [len(shown[f"With {held}, t = 0.1:"]) for held in slices] == [3, 2, 2]
