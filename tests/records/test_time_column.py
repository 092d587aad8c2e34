"""The choice of the time column, from columns alone."""

import pytest

from jaxfem.records.columns import columns_of
from jaxfem.records.layout import find_layout
from jaxfem.records.rows import parse_rows
from jaxfem.records.time_column import choose_columns, named_columns

CELLS = {
    "count": [1, 2, 3],
    "rising": [0, 10, 30],
    "falling": [7, 5, 3],
    "hours": [22, 23, 0],
    "clock": ["10:00:00", "10:10:00", "10:20:00"],
    "days": ["2024-05-01", "2024-05-02", "2024-05-03"],
    "two days": ["2024-05-01", "2024-05-01", "2024-05-02"],
}


def columns(**cells):
    rows = [list(cells), *zip(*(CELLS[name] for name in cells.values()), strict=True)]
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    layout = find_layout(text, ",", 1, spaced=False)
    table, _ = parse_rows(text, layout, ".")
    return columns_of(table, layout, ".")


@pytest.mark.parametrize(
    ("cells", "chosen"),
    [
        ({"time": "rising", "when": "days"}, ["when"]),
        ({"when": "two days", "at": "clock"}, ["when", "at"]),
        ({"when": "two days", "time": "hours"}, ["when", "time"]),
        ({"when": "two days", "elapsed": "rising"}, ["elapsed"]),
        ({"at": "clock", "time": "rising"}, ["time"]),
        ({"at": "clock", "time": "falling"}, ["at"]),
        ({"record": "count", "a": "rising", "b": "falling"}, ["a"]),
    ],
)
def test_which_column_has_the_better_claim(cells, chosen):
    assert [column.name for column in choose_columns(columns(**cells))] == chosen


def test_a_named_clock_takes_its_dates_along():
    chosen = named_columns(columns(at="clock", when="two days"), "at")
    assert [column.name for column in chosen] == ["when", "at"]
