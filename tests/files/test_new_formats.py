"""A format of record, and a kind of result file, each need one entry in a table."""

import xarray

import jaxfem as fem
from jaxfem.files import outputs
from jaxfem.records import table_file
from jaxfem.records.source import Source


def test_a_format_of_record(tmp_path, monkeypatch):
    def backward(text):
        return Source(text[:1:-1], format="backward") if text.startswith("<<") else None

    monkeypatch.setattr(table_file, "FORMATS", [*table_file.FORMATS, backward])
    (tmp_path / "log").write_bytes(b"<<" + b"time (min)\tT\n0\t5\n1\t6\n"[::-1])
    record = fem.read_record(tmp_path / "log")
    assert (record.t.tolist(), record["T"].tolist()) == ([0, 60], [5, 6])


def test_a_kind_of_result_file(tmp_path, monkeypatch):
    monkeypatch.setitem(outputs.WRITERS, ".txt", lambda result, path: path.write_text(result.title))
    outputs.write_result(xarray.Dataset({"u": ("x", [1.0])}), tmp_path / "rod.nc", "A rod")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rod.nc", "rod.txt"]
    assert (tmp_path / "rod.txt").read_text() == "A rod"
