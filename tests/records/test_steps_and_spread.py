"""Rows at a stated step, and long tables."""

import numpy as np
import pytest

from tests.problems import close

STEPPED = {
    "two columns": "A,B\n20.5,1\n21.5,1\n22.5,1\n",
    "one column": "A\n20.5\n21.5\n22.5\n",
    "a title and a unit": "Run 7 of the wall\nA\n[K]\n20.5\n21.5\n22.5\n",
    "one column and semicolons": "A;\n20,5;\n21,5;\n22,5;\n",
    "words beside it": "A,state\n20.5,ok\n21.5,ok\n22.5,ok\n",
    "double spaced": "A,B\n\n20.5,1\n\n21.5,1\n\n22.5,1\n\n",
    "a comment and a repeated header": "A,B\n20.5,1\n# door\n21.5,1\nA,B\n22.5,1\n",
    "dates too coarse to use": "day,A\n2024-05-01,20.5\n2024-05-01,21.5\n2024-05-01,22.5\n",
}


@pytest.mark.parametrize("name", STEPPED)
def test_rows_at_a_step(name, read):
    record = read(STEPPED[name], step=0.5)
    close([record.t, record["A"]], [[0, 0.5, 1], [20.5, 21.5, 22.5]])


def test_one_column_with_decimal_commas_or_no_name(read):
    close(read("A\n20,5\n21,5\n", step=1, decimal=",")["A"], [20.5, 21.5])
    close(read("20.5\n21.5\n", step=2, time_unit="min").t, [0, 120])


@pytest.mark.filterwarnings("ignore:.*read as missing")
@pytest.mark.parametrize("failed", ["NaN,NaN", "-9999,-9999", "ERR,ERR", "NA,"])
def test_a_failed_reading_takes_its_step(failed, read):
    assert read(f"A,B\n1,2\n2,3\n{failed}\n4,5\n", step=10).t[-1] == 30


@pytest.mark.parametrize("line", ["", ",", "sensor unplugged"])
def test_a_line_that_may_be_a_lost_reading(line, read):
    with pytest.warns(UserWarning, match="No time passes on line 4"):
        assert read(f"A,B\n1,2\n2,3\n{line}\n4,5\n", step=10).t[-1] == 20


@pytest.mark.parametrize(
    "options", [{"step": 0}, {"step": "1"}, {"step": np.inf}, {"step": 1, "time": "A"}]
)
def test_the_step_is_checked(options, read):
    with pytest.raises(ValueError, match="step"):
        read(STEPPED["two columns"], **options)


HOURS, DEPTHS = [0, 1, 2, 3], [0.5, 2, 10]
CELLS = [(hour, depth) for hour in HOURS for depth in DEPTHS]


def long(cells=CELLS, header="when,depth,T (K)", row="2024-05-01 {h:02d}:00,{z},{T}"):
    return "\n".join([header, *(row.format(h=h, z=z, T=100 * h + z) for h, z in cells)]) + "\n"


LONG = {
    "by time": long(),
    "by depth": long(sorted(CELLS, key=lambda cell: cell[1])),
    "backward": long(CELLS[::-1]),
    "a row twice": long([*CELLS, CELLS[4]]),
    "split dates": long(header="year,doy,hour,depth,T (K)", row="2024,122,{h},{z},{T}"),
    "a station": long(header="site,when,depth,T (K)", row="7,2024-05-01 {h:02d}:00,{z},{T}"),
}


@pytest.mark.parametrize("name", LONG)
def test_a_long_table(name, read):
    record = read(LONG[name], spread="depth")
    assert (record.names[:3], record.units["2"]) == (("0.5", "2", "10"), "K")
    assert record.start == np.datetime64("2024-05-01")
    close(record.t, 3600 * np.array(HOURS))
    for depth in DEPTHS:
        right = 100 * np.array(HOURS) + depth
        close([record[depth], record[f"T at {depth}"]], [right, right])


def test_a_long_table_of_two_quantities_and_named_sensors(read):
    record = read(long(CELLS[1:], "t,probe,T,q", "{h},P{z},{T},-{T}"), spread="probe")
    assert record.names[:3] == ("T at P2", "T at P10", "T at P0.5")
    np.testing.assert_array_equal(record["q at P0.5"], [np.nan, -100.5, -200.5, -300.5])


def test_two_values_for_one_cell_are_refused(read):
    with pytest.raises(ValueError, match="lines 3, 14 give different values"):
        read(long() + "2024-05-01 00:00,2,55\n", spread="depth")


def test_a_record_prints_in_a_few_lines(read):
    names = [f"T{i}" for i in range(300)]
    rows = (f"2024-05-01 0{hour}:00" + ",1.5" * 300 for hour in HOURS)
    shown = repr(read("\n".join([",".join(["when", *names]), *rows])))
    assert shown.startswith("Record of 4 rows, t from 0 to 10800 s, counted from 2024-05-01T00")
    assert shown.endswith("'T11' and 288 more") and len(shown) < 250


@pytest.mark.parametrize(("header", "form"), [("time", "{:02d}:00:00"), ("DOY", "{}")])
def test_times_with_no_date_begin_again_at_each_depth(header, form, read):
    times = range(24) if header == "time" else range(1, 366)
    rows = (f"{form.format(t)},{depth},{t + depth}\n" for depth in DEPTHS for t in times)
    close(read(f"{header},depth,T\n" + "".join(rows), spread="depth")["10"], np.array(times) + 10)


@pytest.mark.parametrize(
    ("name", "label"),
    [("weekday", "Day{day}"), ("rain", "{day}"), ("depth", "2"), ("snow depth", "{noons}")],
)
def test_a_clock_that_passes_midnight_is_no_long_table(name, label, read):
    labels = (label.format(day=hour // 24, noons=(hour + 12) // 24) for hour in range(72))
    rows = (f"{hour % 24:02d}:00:00,{each},{hour}.5\n" for hour, each in enumerate(labels))
    close(read(f"time,{name},T\n" + "".join(rows)).t, 3600 * np.arange(72))
