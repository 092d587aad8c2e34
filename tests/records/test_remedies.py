"""Each message offers a remedy, and the remedy gives the right reading with no further warning."""

import ast
import datetime
import re
import warnings

import numpy as np
import pytest

import jaxfem as fem
from tests.problems import close
from tests.records.test_parts import DAY, HOUR, log, series
from tests.records.test_steps_and_spread import long

HALF_HOURS = series("2023-01-31 22:00", HOUR / 2, 8)
DAYS = series("2023-01-28", DAY, 8)
DESIGN = series("2023-01-21", HOUR, 24) + series("2023-07-21", HOUR, 24)
RISING = "20.0,1\n21.4,2\n22.5,1\n23.4,2\n"


def told(path, **options):
    """The warnings, or the refusal."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return " ".join(fem.read_record(path, **options).warnings)
        except ValueError as error:
            return str(error)


def by_sensor(header, form, times):
    """Each sensor's times end where the next one's could follow on. The second lacks its first."""
    rows = [f"{form.format(t)},{sensor},{t}.5\n" for sensor in (1, 2, 5) for t in times]
    del rows[len(times)]
    return f"{header},T\n" + "".join(rows)


SPELT_OUT = {
    "a time of day with no name": (log("", "7,%Y%m%d,%H%M", HALF_HOURS), 1800),
    "an hour in an unknown language": (log("Date,godzina", "%F,%H", DESIGN[:24]), 3600),
    "a long table": (long(), 3600),
    "a long table with no header": (long(header="").lstrip(), 3600),
    "a long table of days": (long(row="202405{h}1,{z},{T}"), 864000),
    "a long table of times of day": (by_sensor("time,depth", "{:02d}:00:00", range(24)), 3600),
    "a long table of hours": (by_sensor("Hour,Minute,probe", "{},0", range(24)), 3600),
    "a long table with no year": (by_sensor("DOY,Sensor ID", "{}", range(1, 366)), 86400),
    "design days": (log("Date/Time", "%m/%d %H:%M", DESIGN + series("2023-01-01", HOUR, 50)), 3600),
    "a title of numbers": ("40.1 100.2\n0 1 2\n60 2 1\n120 1 2\n", 60),
    "a time in an unknown language": ("czas,T\n0,1\n60,2\n120,1\n", 60),
}


@pytest.mark.parametrize("name", SPELT_OUT)
def test_options_that_a_message_spells_out(name, write):
    content, step = SPELT_OUT[name]
    offered = re.findall(r"(\w+)=(\[.*?\]|'.*?'|\d+)", told(path := write(content)))
    assert offered
    record = fem.read_record(path, **{key: ast.literal_eval(value) for key, value in offered})
    close(np.diff(record.t), step)


NAMED = {
    "a sensor that rises": ("TC1,TC2\n" + RISING, {"step": 5}, 5),
    "one with a unit": ("TC1 (K),TC2 (K)\n" + RISING, {"step": 5}, 5),
    "one with no name": (RISING, {"step": 5}, 5),
    "values alone": ("20.5\n21.5\n", {"step": 5}, 5),
    "an unknown spelling": (log("time", "%Hh%M", HALF_HOURS), {"step": 1800}, 1800),
    "split, with no names": (
        log("", "%Y,%j,%H%M", HALF_HOURS),
        {"time": ["column 1", "column 2", "column 3"]},
        1800,
    ),
    "hhmm within an hour": (
        log("date,time", "%F,%H%M", series("2023-01-31 16:00", HOUR / 12, 4)),
        {"time_unit": "hhmm"},
        300,
    ),
    "minutes of the day": (
        log("date,time", "%F,%M", series("2023-01-31", HOUR / 12, 4)),
        {"time_unit": "min"},
        300,
    ),
    "two digits each": (log("date", "%y%m%d", DAYS[:3]), {"date_order": "ymd"}, 86400),
    "no year": (
        log("when", "%m/%d %H:%M", series("2023-01-01", 31 * DAY, 2)),
        {"date_order": "mdy"},
        31 * 86400,
    ),
    "milliseconds": ("time,T\n20009000,1\n20009500,2\n", {"time_unit": "ms"}, 0.5),
}


@pytest.mark.parametrize("name", NAMED)
def test_options_that_a_message_names(name, write):
    content, options, step = NAMED[name]
    path = write(content)
    assert all(re.search(rf"option {option}\b", told(path)) for option in options)
    close(np.diff(fem.read_record(path, **options).t), step, 1e-6)


@pytest.mark.parametrize("header", ["depth,T", "Depth (m),T", "x [mm],c", "z_cm,T", "x,T", ""])
def test_a_position_is_never_silently_the_time(header, write):
    path = write(f"{header}\n2,8.5\n4,8.75\n6,9.0\n")
    assert "read_profile" in told(path) and "time_unit" not in told(path)
    assert fem.read_profile(path).table(fem.read_profile(path).names[0]).values[0] == 8.5


def test_dates_that_are_given_a_unit(write):
    path = write(log("date", "%Y%m%d", DAYS))
    assert "Leave out the option time_unit" in told(path, time_unit="days")
    assert fem.read_record(path).start == datetime.datetime(2023, 1, 28)
