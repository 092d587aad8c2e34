"""A file's fit, carried through to its answer; and the report of a fit or a sweep."""

import base64
import hashlib
import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy import stats

from jaxfem.cli.main import main
from tests import synthetic
from tests.problems import close

MARKUP = "<script>alert('x')</script> & <img src=x> $a_^$"
# u = 20 + power (1 − x)/k, and power/h more where the end is cooled.
ROD = """
parameters = { k = 1.0, h = 5.0, power = 100, length = 2 }
solve.cells = 2
[problem]
type = "Heat"
domain = [0, 1]
conductivity = "k"
left = { type = "Neumann", flux = "power" }
right = { type = "Dirichlet", value = 20 }
"""
EXPERIMENTS = f"""
title = "{MARKUP}"
labels = {{ k = "k <b> (W/(m K))", resistance = "R ({MARKUP})" }}
{ROD}
[calibrate]
check_resolution = false
parameters.k = {{ lower = 0 }}
parameters.h = {{ lower = 0 }}
parameters.length = {{ type = "Uncertain", deviation = 0.02 }}
derived = {{ resistance = "length/k", twice = "2*resistance" }}
[experiments."{MARKUP}"]
calibrate.observed = [{{ x = 0, value = 70, sigma = 0.5 }}]
[experiments.cooled]
problem.right = {{ type = "Robin", coefficient = "h", ambient = 20 }}
calibrate.observed = [{{ x = 1, value = 30, sigma = 0.1 }}]
"""
BRASS = """
record.file = "elsewhere.csv"
parameters = { diffusivity = 1e-5, loss = 1e-3, ambient = 22, spacing = 0.06 }
solve = { cells = 50, degree = 2, steps_per_sample = 1 }
[problem]
type = "Heat"
domain = [0, 1]
conductivity = "diffusivity"
reaction = "loss"
source = "loss*ambient"
left = { type = "Dirichlet", value = { type = "Column", name = "Temp Q" } }
initial = 22
[calibrate]
skip = 1600
check_resolution = false
parameters.diffusivity = { lower = 0 }
parameters.loss = { lower = 0 }
parameters.ambient = {}
parameters.spacing = { type = "Uncertain", deviation = 0.001 }
observed = [{ column = "Temp P", x = "spacing" }]
"""


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(text, *flags):
    Path("file.toml").write_text(text, "utf-8")
    return main(["run", "file.toml", "--out", "out", *map(str, flags)])


def facts():
    return json.loads(Path("out/fit.json").read_text(), parse_constant=pytest.fail)


class Report(HTMLParser):
    """The page's text, once it is shown to stand alone."""

    def __init__(self):
        super().__init__()
        self.text, self.pictures = "", []
        self.feed(Path("out/report.html").read_text("utf-8"))
        assert str(Path.cwd()) not in self.text and "url(" not in self.text

    def handle_starttag(self, tag, attributes):
        assert tag not in ("script", "link", "a", "b", "iframe")
        if tag == "img":
            self.pictures.append(base64.b64decode(dict(attributes)["src"].split(";base64,")[1]))

    def handle_data(self, data):
        self.text += f" {data}"


def wall_example():
    return (synthetic.EXAMPLES / "wall_in_situ.toml").read_text("utf-8")


def test_experiments_share_parameters_and_text_stays_text():
    assert run(EXPERIMENTS) == 0
    found, report = facts(), Report()
    close([found["values"]["k"], found["values"]["h"]], [2, 10], rtol=1e-6)
    close([found["stderr"]["k"], found["stderr"]["h"]], [0.02, 0.1], rtol=1e-5)
    resistance, twice = found["derived"].values()
    close(resistance["interval"], stats.norm.interval(0.95, 1, 0.01 * np.sqrt(2)), 1e-3)
    close(twice["interval"], 2 * np.array(resistance["interval"]), rtol=1e-9)
    assert resistance["budget"] == pytest.approx({"noise": 0.5, "priors": 0, "length": 0.5}, 1e-4)
    assert found["units"]["k"] == "W/(m K)" and list(found["experiments"]) == [MARKUP, "cooled"]
    assert list(pandas.read_csv("out/fit.csv").experiment) == [MARKUP, "cooled"]
    assert report.pictures == [Path("out/fit.png").read_bytes()] and report.text.count(MARKUP) > 3
    checksum = hashlib.sha256(Path("file.toml").read_bytes()).hexdigest()
    assert "start = 1, lower = 0" in report.text and " sigma " in report.text
    for fact in ("1.961 to 2.039", "W/(m K)", "50.0%", "length/k", "Robin", "jaxfem 0.", checksum):
        assert fact in report.text


def test_the_report_of_a_sweep():
    assert run(f'title = "{MARKUP}"\n{ROD}[sweep.axes]\nk = [-1, 2, 4]') == 0
    report = Report()
    assert report.pictures == [Path("out/sweep.png").read_bytes()]
    for fact in (
        MARKUP,
        "depend on k",
        "3 members, 1 failed",
        "conductivity is -1",
        " 70 ",
        " 45 ",
    ):
        assert fact in report.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('type = "Uncertain", ', "", 'add type = "Uncertain"'),
        (", deviation = 0.02", "", "length.deviation is missing"),
        ('"length/k"', '"length/K"', "Did you mean 'k'"),
        ('"length/k"', '"1/k"', "varies 'length', but"),
        ("0.02 }", '"2%" }', "as 0.02*a"),
        ("twice =", "k =", "name of a parameter"),
        ("[experiments.cooled]", "[experiments.cooled]\nparameters.k = 3", "all experiments share"),
        ("[experiments.cooled]", "[experiments.cooled]\ncalibrate.starts = 3", "the whole fit's"),
        ("[experiments.cooled]", "[experiments.cooled]\ncalibrate.hold_out = 3", "is steady"),
        ("[experiments.cooled]", "[experiments.cooled]\nparameters.Power = 3", "mean 'power'"),
        ("{ x = 1,", "{ x = 2,", "In the experiment 'cooled': calibrate.observed[0]"),
        (", sigma = 0.1", "", "Give its sigma"),
    ],
)
def test_bad_experiments(old, new, message, capsys):
    assert old in EXPERIMENTS and run(EXPERIMENTS.replace(old, new)) == 1
    assert message in capsys.readouterr().err and not Path("out").exists()


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ("1e9", "takes 433 of the 433"),
        ("0.25", "takes 1 of"),
        ("[1]", "[from, to]"),
        ("[2e5, 1e5]", "ends before it begins"),
        ("[2025-05-01, 2025-05-02]", "a record with dates"),
    ],
)
def test_bad_spans(span, message, capsys):
    text = wall_example().replace('hold_out = "24*3600"', f"hold_out = {span}")
    assert run(text, "--data", synthetic.EXAMPLES / "wall_in_situ.csv") == 1
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_what_is_held_out_is_scored_and_moves_nothing():
    record = (synthetic.EXAMPLES / "wall_in_situ.csv").read_text("utf-8").splitlines()
    rows = [row.split(",") for row in record[-144:]]
    spoiled = [",".join([*row[:-1], str(float(row[-1]) + 10)]) for row in rows]
    results = []
    for lines in (record, record[:-144] + spoiled):
        Path("wall_in_situ.csv").write_text("\n".join(lines), "utf-8")
        assert run(wall_example()) == 0
        results.append(facts())
    sound, spoilt = ([sensor["held_out"] for sensor in each["sensors"]] for each in results)
    assert not results[0]["warnings"] and "misses the held-out" in results[1]["warnings"][0]
    assert results[0]["interval"] == results[1]["interval"] and sound[0] == spoilt[0]
    close([sound[1]["rms"], spoilt[1]["mean"]], [0.8, 10], 0.3)
    assert sound[1]["count"] == 144 and sound[1]["within_interval"] > 0.9
    assert (
        spoilt[1]["within_interval"] == 0 and pandas.read_csv("out/fit.csv").held_out.sum() == 288
    )


@pytest.mark.slow
def test_the_london_wall(data):
    path = data / "wall-gori" / "DataOWall.csv"
    text = wall_example().replace('"T_in"', '"T_int"').replace('"T_out"', '"T_ext"')
    assert run(text, "--data", path) == 0
    found, report = facts(), Report().text
    u_value = found["derived"]["U"]
    close(u_value["value"], 1 / (0.17 + 0.442), rtol=0.02)  # that R is from one day more
    close(u_value["interval"][::-1], 1 / (0.17 + np.array(found["interval"]["R"])), rtol=1e-3)
    for sensor in found["sensors"]:
        assert sensor["held_out"]["count"] == 288 and sensor["held_out"]["rms"] < 1.2 * 2.61
    assert f"{u_value['value']:.2f} W/m²K" in report and "to 2014-10-08 16:25:00" in report
    assert "DataOWall.csv" in report and hashlib.sha256(path.read_bytes()).hexdigest() in report


@pytest.mark.slow
def test_the_brass_bar(data):
    assert run(BRASS, "--data", data / "angstrom-brass" / "data.csv") == 0
    found = facts()
    value, error = found["values"]["diffusivity"], found["stderr"]["diffusivity"]
    close(value, 3.1e-5, rtol=0.02)
    close(error * np.sqrt(found["budget"]["diffusivity"]["spacing"]) / value, 2 / 60, rtol=0.02)
    assert "held at 0.06 ± 0.001" in Report().text


def test_a_derived_value_cannot_use_what_an_experiment_sets_for_itself(capsys):
    assert run(EXPERIMENTS.replace("2*resistance", "2*power") + "parameters.power = 50") == 1
    assert "the experiment 'cooled' has its own value" in capsys.readouterr().err


@pytest.mark.slow
def test_a_day_held_out_by_its_dates():
    text = (synthetic.EXAMPLES / "soil_diffusivity.toml").read_text("utf-8")
    text = text.replace("[calibrate]", '[calibrate]\nhold_out = [2025-05-04, "2025-05-04 23:59"]')
    assert run(text, "--data", synthetic.EXAMPLES / "soil_diffusivity.csv") == 0
    assert facts()["held_out"] == [3 * 86400, 4 * 86400 - 1800]


def test_a_derived_value_has_no_budget_if_its_slopes_miss_its_scatter():
    assert run(EXPERIMENTS.replace("2*resistance", "k*cos(20*(length - 2))")) == 0
    assert set(facts()["derived"]["twice"]["budget"].values()) == {None}


WARMING = """
record.file = "warming.csv"
parameters.rate = 1.0
solve = { cells = 2, steps_per_sample = 1 }
problem = { type = "Heat", domain = [0, 1], source = "rate", initial = 0 }
labels.u = "temperature"
[calibrate]
check_resolution = false
hold_out = 10
parameters.rate = {}
observed = [
    { column = "T", x = 0 },
    { column = "check", flux = 0.5, weight = 0 },
    { column = "dead", x = 1 },
]
"""


@pytest.fixture
def warming():
    t, errors = np.arange(50.0), synthetic.noise((50, 2), 0.01)
    columns = {"t": t, "T": 2 * t + errors[:, 0], "check": 100 * errors[:, 1]}
    pandas.DataFrame(columns | {"dead": np.where(t < 1, 0, np.nan)}).to_csv(
        "warming.csv", index=False
    )
    return WARMING.replace("hold_out", "skip = 1\nhold_out")


def test_sensors_that_were_not_fitted(warming, monkeypatch):
    labels = []
    monkeypatch.setattr("matplotlib.axes.Axes.set_ylabel", lambda _, text: labels.append(text))
    assert run(warming) == 0
    found, (_, check, _) = facts(), facts()["sensors"]
    assert [sensor["fitted"]["count"] for sensor in found["sensors"]] == [39, 0, 0]
    assert check["held_out"]["count"] == 10 and check["held_out"]["within_interval"] is None
    assert "'dead' has no readings" in found["warnings"][0]
    assert found["settings"]["options"]["skip"] == "1"
    assert {"temperature", "flux"} <= set(labels)


@pytest.mark.slow
def test_a_record_that_two_experiments_both_fit_is_told(warming):
    assert run(warming + "[experiments.a]\n[experiments.b]") == 0
    assert "'T' in the experiment 'b' has the same readings as in 'a'" in Report().text
