"""A file's run that is solved is also written, whatever its names and sizes."""

import errno
import os
from pathlib import Path

import netCDF4
import numpy as np
import pandas
import pytest
import xarray

from jaxfem.cli import sweeps
from jaxfem.cli.main import main
from jaxfem.files import outputs
from jaxfem.files.staging import staged
from tests.problems import close

NAMES = ("a.csv", "b.csv", "c.csv")
TABLE = '{ type = "Table", over = "x", points = [0, 1], values = "a" }'


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(name, sweep="", values=(1, 2), solve="steps = 2", t_end=0.5, capacity=1):
    """An insulated body with a source `name`, so that u = source × t / capacity."""
    Path("body.toml").write_text(f"""
        parameters = {{ {name} = 1, a = [1, 1] }}
        reference.u = "t"
        solve = {{ cells = 1, {solve} }}
        [problem]
        type = "Heat"
        domain = [0, 1]
        source = "{name}"
        capacity = {capacity}
        initial = 0
        t_end = {t_end!r}
        [sweep]
        axes.{name} = {list(values)}
        {sweep}""")
    return main(["run", "body.toml", "--out", "out"])


def contents(folder):
    return {path.name: path.read_text() for path in Path(folder).iterdir() if path.is_file()}


def test_large_integers_under_the_name_reference():
    assert run("reference", values=[1_000_000_000, 3_000_000_000]) == 0
    with netCDF4.Dataset("out/sweep.nc") as file:
        assert file["reference"][:].tolist() == [1_000_000_000, 3_000_000_000]
    rows = pandas.read_csv("out/sweep.csv")
    close([rows.u / rows.reference, rows.reference_], 0.5, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sweep"),
    [("reference", "paired = true"), ("time", ""), ("t_stop", ""), ("distance", ""), ("self", "")],
)
def test_a_parameter_may_have_a_name_that_is_used_in_passing(name, sweep, capsys):
    assert run(name, sweep) == 0
    study = xarray.load_dataset("out/sweep.nc")
    close(study.u / study[name], 0.5, 1e-12)
    close(study["reference_" if name == "reference" else "reference"], 0.5)
    last = next(
        line
        for line in capsys.readouterr().out.splitlines()
        if line.endswith(" 0.5") and "=" not in line
    )
    assert last.split() == ["2", "1", "1", "0.5"]


@pytest.mark.slow
def test_a_reference_follows_each_members_own_time():
    for name in ("span", "time"):
        assert run(name, t_end=name) == 0
        close(pandas.read_csv("out/sweep.csv").reference, [1, 1, 2, 2])
    assert run("time", t_end="2*time") == 0
    close(pandas.read_csv("out/sweep.csv").reference, [2, 2, 4, 4])


@pytest.mark.slow
@pytest.mark.parametrize("paired", ["true", "false"])
def test_lists_as_an_axis_and_in_sensitivities(paired):
    sweep = f'axes.a = [[2, 2], [4, 4]]\npaired = {paired}\nsensitivities = ["a"]\ninflow = true'
    assert run("q", sweep, capacity=TABLE) == 0
    rows = pandas.read_csv("out/sweep.csv")
    capacity = rows["a[0]" if paired == "true" else "a_values[0]"]
    close(rows.u, rows.q * 0.5 / capacity, 1e-12)
    close(rows["du_da[0]"] + rows["du_da[1]"], -rows.u / capacity, 1e-12)
    close(rows["dinflow_left_da[1]"], 0, 1e-12)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("t_stop", {"solve": "until = [0, 1]"}),
        ("inflow_left", {"sweep": "inflow = true"}),
        ("inflow_left_1", {"sweep": "inflow = true"}),
        ("du_da", {"sweep": 'sensitivities = ["a"]', "capacity": TABLE}),
        ("du_da_3", {"sweep": 'sensitivities = ["a"]', "capacity": TABLE}),
        ("a_1", {"sweep": "axes.a = [[1, 2]]", "capacity": TABLE}),
        ("a_values", {"sweep": "axes.a = [[1, 2]]", "capacity": TABLE}),
        ("q" * 256, {}),
    ],
    ids=lambda value: value[:13] if isinstance(value, str) else "",
)
def test_a_name_that_cannot_be_written_is_refused_before_the_run(
    name, options, capsys, monkeypatch
):
    monkeypatch.delattr(sweeps, "sweep")
    assert run(name, **options) == 1
    assert repr(name)[:50] in capsys.readouterr().err


def test_a_result_that_has_no_place_is_refused_before_the_run(capsys, monkeypatch):
    monkeypatch.delattr(sweeps, "sweep")
    Path("out/sweep.png").mkdir(parents=True)
    assert run("q") == 1
    assert "would replace" in capsys.readouterr().err


@pytest.mark.parametrize("rows", [1, 5, 13, 24])
def test_a_table_is_the_same_in_pieces(rows, monkeypatch):
    u = np.arange(24.0).reshape(2, 3, 4)
    variables = {"u": (("word", "member", "x"), u), "status": ("member", [0, 1, 0])}
    dataset = xarray.Dataset(variables, {"word": ["=θ", "b"], "x": [0, 0.5, 0.5, 1]})
    outputs.write_csv(outputs.long_table(dataset), Path("whole.csv"))
    monkeypatch.setattr(outputs, "_ROWS_AT_ONCE", rows)
    outputs.write_long_csv(dataset, Path("pieces.csv"))
    assert Path("pieces.csv").read_bytes() == Path("whole.csv").read_bytes()


def test_a_table_too_long_to_write_leaves_no_old_one_in_its_place():
    zeros = xarray.Dataset({"u": (("k", "x"), np.broadcast_to(0.0, (2**14, 2**14)))})
    write("old")
    with pytest.warns(UserWarning, match="a.csv is left out"), staged(Path("out"), NAMES) as new:
        outputs.write_long_csv(zeros, new / "a.csv")
        (new / "b.csv").write_text("new")
    assert contents("out") == {"b.csv": "new"}


def write(text, names=NAMES):
    with staged(Path("out")) as scratch:
        for name in names:
            (scratch / name).write_text(text)


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("held", NAMES[1:])
def test_a_file_that_is_open_elsewhere_keeps_old_and_new_apart(held, has_links, monkeypatch):
    """As on Windows, where such a file can be neither moved nor replaced."""
    write("old", NAMES[1:])
    replace = os.replace

    def unless_held(source, target):
        if Path("out", held).absolute() in (Path(source).absolute(), Path(target).absolute()):
            raise PermissionError(errno.EACCES, "Access is denied", source, None, target)
        replace(source, target)

    def no_link(source, target):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "replace", unless_held)
    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    with pytest.raises(ValueError, match=f"Cannot replace {held}: Access is denied") as refusal:
        write("new")
    (kept,) = (path for path in Path("out").iterdir() if path.is_dir())
    assert str(kept) in str(refusal.value)
    assert contents("out") == dict.fromkeys(NAMES[1:], "old")
    assert contents(kept) == dict.fromkeys(NAMES, "new")
