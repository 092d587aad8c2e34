"""Axes as a pandas DataFrame."""

import numpy as np
import pandas
import pytest
import xarray
from matplotlib import pyplot
from pandas import DataFrame
from xarray.testing import assert_identical

import jaxfem as fem
from jaxfem.plots.sweeps import plot_sweep
from tests.problems import close

ROWS = DataFrame({"a": [3.0, 1.0, 2.0], "b": [10, 30, 20]})


def product(a=1.0, b=1.0, kind="plain"):
    return {"value": a * b * len(kind) / 5}


def slab(k, length=1.0):
    """Heated evenly between cold ends, u = x (length − x)/2k, and it is exact at the nodes."""
    cold = fem.Dirichlet(0.0)
    return fem.Heat((0.0, length), conductivity=k, source=1.0, left=cold, right=cold)


@pytest.mark.parametrize("options", [{}, {"paired": False}, {"paired": True}])
def test_rows_are_members(options):
    study = fem.sweep(product, ROWS, **options)
    close(study.value, [30, 30, 40])
    assert_identical(study, fem.sweep(product, ROWS.to_dict("list"), paired=True))


@pytest.mark.parametrize("dtype", [int, float, "Int64", "category"])
def test_a_column_of_cells(dtype):
    """With one cell, u is 0 throughout."""
    rows = DataFrame({"k": [1.0, 2.0, 4.0], "cells": pandas.Series([2, 1, 2], dtype=dtype)})
    study = fem.sweep(slab, rows, probes=[0.5])
    assert study.cells.dtype.kind == "i"
    close(study.u.squeeze(), [1 / 8, 0, 1 / 32], 1e-14)


def test_counts_in_a_table_made_of_one_array():
    """A quadratic element holds the parabola."""
    rows = DataFrame(np.array([[0.5, 1, 1], [0.5, 1, 2]]), columns=["k", "cells", "degree"])
    close(fem.sweep(slab, rows, probes=[0.5]).u.squeeze(), [0, 1 / 4], 1e-14)


@pytest.mark.parametrize("dtype", [None, object, "string", "category"])
def test_a_column_of_words(dtype):
    rows = ROWS.assign(kind=pandas.Series(["plain", "twice over", "plain"], dtype=dtype))
    close(fem.sweep(product, rows).value, [30, 60, 40])


def test_a_column_of_lists():
    study = fem.sweep(product, DataFrame({"a": [[1, 2], [3, 4]], "b": [1, 10]}))
    close(study.value, [[1, 2], [30, 40]])


@pytest.mark.parametrize(
    "index",
    [[2, 0, 1], [7, 7, 8], ["oak", "ash", "elm"], pandas.date_range("2020-01-01", periods=3)],
    ids=["shuffled", "repeated", "words", "dates"],
)
def test_results_go_back_to_their_rows(index, tmp_path):
    rows = ROWS.set_axis(index)
    study = fem.sweep(product, rows)
    assert rows.assign(value=study.value.to_series()).value.tolist() == [30, 30, 40]
    study.to_netcdf(tmp_path / "study.nc")
    (ax,) = plot_sweep(xarray.load_dataset(tmp_path / "study.nc")).axes
    assert ax.get_xlabel() == "a"
    pyplot.close("all")


def test_an_index_of_several_levels_becomes_text():
    study = fem.sweep(product, ROWS.set_index(["a", "b"], drop=False))
    assert study.member.values.tolist() == ["(3.0, 10)", "(1.0, 30)", "(2.0, 20)"]


def test_the_result_does_not_follow_later_edits():
    rows = ROWS.copy()
    study = fem.sweep(product, rows)
    rows.loc[0, "a"] = 9.0
    close(study.a, [3, 1, 2])


def test_a_store_goes_by_the_values_alone(tmp_path):
    fem.sweep(product, ROWS.to_dict("list"), paired=True, store=tmp_path)
    tiles = {path: path.stat().st_mtime_ns for path in tmp_path.glob("tile*")}
    study = fem.sweep(product, ROWS.set_axis([5, 6, 7]), store=tmp_path)
    close(study.value.sel(member=7), 40)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.glob("tile*")} == tiles
    with pytest.raises(ValueError, match="another study"):
        fem.sweep(product, ROWS[::-1], store=tmp_path)


@pytest.mark.parametrize(
    ("axes", "error", "message"),
    [
        (np.ones((8, 2)), TypeError, r"shape \(8, 2\).*pandas.DataFrame\(samples, columns="),
        (ROWS.to_dict("records"), TypeError, "make a pandas.DataFrame"),
        (ROWS.to_records(index=False), TypeError, "make a pandas.DataFrame"),
        (ROWS.a, TypeError, "a dict of names and lists of values, or a pandas DataFrame"),
        (DataFrame(np.ones((8, 2))), TypeError, "column named 0.*columns="),
        ({0: [1.0]}, TypeError, "cannot be named 0"),
        (ROWS[["a", "a"]], ValueError, "several columns named 'a'"),
        (ROWS[:0], ValueError, "no rows"),
        (ROWS[[]], ValueError, "no columns"),
        (ROWS.set_index("b"), ValueError, r"'b' is in the DataFrame's index.*reset_index\(\)"),
        (ROWS.assign(a=[1, np.nan, 2]), ValueError, "'a' has no value in 1 of.*index 1.*dropna"),
        (ROWS.assign(kind=["a", "b", None]), ValueError, "'kind' has no value"),
        (ROWS.assign(b=pandas.array([None, 1, 2], "Int64")), ValueError, "'b' has no value"),
        (ROWS.assign(cells=2.5), ValueError, "cells must be a whole number, not 2.5"),
        (ROWS.assign(kinds=1), ValueError, "Did you mean 'kind'"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_refusals_name_the_fix(axes, error, message):
    with pytest.raises(error, match=message):
        fem.sweep(product, axes)
