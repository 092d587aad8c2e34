"""Times built from parts. The files are synthetic, and the right times come from `datetime`."""

import datetime

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.problems import close

HOUR, DAY = datetime.timedelta(hours=1), datetime.timedelta(days=1)


def series(start, step, count):
    return [datetime.datetime.fromisoformat(start) + i * step for i in range(count)]


def log(header, form, when):
    rows = (f"{form(w) if callable(form) else w.strftime(form)},{i}.5" for i, w in enumerate(when))
    return "\n".join([f"{header},T", *rows] if header else rows) + "\n"


def check(record, when, *, dated=True):
    close(record.t, [(w - when[0]).total_seconds() for w in when], 1e-3)
    close(record[record.names[-1]], np.arange(len(when)) + 0.5)
    assert record.start == (when[0] if dated else None)


def ending(form):
    """With midnight as hour 24 of the day before."""

    def written(when):
        day, hour = (when - DAY, 24) if when.time() == datetime.time() else (when, when.hour)
        return day.strftime(form).format(h=hour, m=when.minute, hhmm=100 * hour + when.minute)

    return written


HOURLY = {
    "Year,Month,Day,Hour": "%Y,%m,%d,%H",
    "YEAR,MO,DY,HR": "%Y,%m,%d,%H",
    "Jahr,Monat,Tag,Stunde": "%Y,%m,%d,%H",
    "Day,Month,Year,Hour (UTC)": "%d,%b,%y,%H",
    "y,m,d,h": "%Y,%m,%d,%H",
    "year,day,hour": "%Y,%j,%H",
    "id,YYYYMMDD,HH": ending("260,%Y%m%d,{h}"),
    "station,MESS_DATUM": "77,%Y%m%d%H",
    "station,when": "77,%Y%m%d%H",
    "MESS_DATUM": "%Y%m%d%H:00",
    "when": "%Y-%m-%dT%H",
}
BY_THE_MINUTE = {
    "Year,Month,Day,Hour,Minute": "%Y,%m,%d,%H,%M",
    "year,month,day,hour,min,sec": "%Y,%m,%d,%H,%M,%S",
    "#YY,MM,DD,hh,mm": "%Y,%m,%d,%H,%M",
    "Year,Month,Day,Time": "%Y,%m,%d,%H:%M",
    "Year,DOY,MST": ending("%Y,%j,{hhmm}"),
    "Year_RTM,Day_RTM,Hour_Minute_RTM": ending("%Y,%j,{hhmm}"),
    "Year,Day of Year,Hour": "%Y,%j,%H%M",
    "Year,DoY,Hour": lambda w: f"{w:%Y,%j},{w.hour + w.minute / 60}",
    "Year,DOY": lambda w: f"{w:%Y},{int(f'{w:%j}') + (w.hour + w.minute / 60) / 24!r}",
    "Date,Hour,Minute": "%Y-%m-%d,%H,%M",
    "Date,Hour (PST)": ending("%m/%d/%Y,{hhmm:04d}"),
    "Date,Time": ending("%m/%d/%Y,{h:02d}:{m:02d}"),
    "UTC_DATE,UTC_TIME": "%Y%m%d,%H%M",
    "date,clock": "%Y%m%d,%H:%M",
    "date,time": "%d%m%Y,%H%M%S",
    "time": "%Y%m%d:%H%M",
    "station,stamp": "77,%Y%m%d%H%M",
}
YEARLESS = {
    "Date/Time": ending(" %m/%d  {h:02d}:{m:02d}:00"),
    "when": "%b %d %H:%M",
    "Zeit": "%d.%m. %H:%M",
    "Month,Day,Hour,Minute": "%m,%d,%H,%M",
    "DOY,hhmm": "%j,%H%M",
}
STARTS = ["2023-12-31 20:00", "2024-02-28 20:00", "2023-02-28 20:00", "2024-12-31 20:00"]


@pytest.mark.parametrize("start", STARTS[:2])
@pytest.mark.parametrize("header", [*HOURLY, *BY_THE_MINUTE])
def test_dates_in_parts(header, start, read):
    when = series(start, HOUR if header in HOURLY else HOUR / 2, 62)
    del when[20:24]  # an outage
    check(read(log(header, (HOURLY | BY_THE_MINUTE)[header], when)), when)


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("header", YEARLESS)
def test_dates_with_no_year(header, start, read):
    when = series(start, HOUR / 2, 120)
    check(read(log(header, YEARLESS[header], when)), when, dated=False)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("site,LST_DATE", "11,%Y%m%d"),
        ("", "%Y%m%d"),
        ("Year,Month,Day", "%Y,%m,%d"),
        ("YEAR,DOY", "%Y,%j"),
        ("date", "%Y%j"),
        ("date", "%y%m%d"),
        ("@DATE", "%y%j"),
        ("Year,Month,Day,Max,Min,H,mm", "%Y,%m,%d,20,10,7,3"),
    ],
)
def test_days(header, form, read):
    when = series("2022-12-20", DAY, 50)
    check(read(log(header, form, when)), when)


@pytest.mark.parametrize(
    ("header", "form"), [("Year,Month", "%Y,%m"), ("TIMESTAMP", "%Y%m"), ("month", "%Y-%m")]
)
def test_months(header, form, read):
    when = [datetime.datetime(2019 + i // 12, i % 12 + 1, 1) for i in range(30)]
    check(read(log(header, form, when)), when)


def test_years(read):
    when = [datetime.datetime(year, 1, 1) for year in range(1998, 2003)]
    check(read(log("Year", "%Y", when)), when)
    close(read("year,T\n2021.0,1\n2021.2,2\n").t, [0, 73 * 86400], 1e-3)


def test_a_time_of_day_in_parts(read):
    when = series("2024-01-01 23:58", datetime.timedelta(seconds=20), 12)
    check(read(log("Hour,Minute,Second", "%H,%M,%S", when)), when, dated=False)


@pytest.mark.parametrize("start", ["2016-01-01 00:00", "2016-01-05 22:00", "2016-07-31 22:00"])
@pytest.mark.parametrize(
    "form", ["%Y,%m,%d,%H,%M", "%Y,%m,%d,%H%M", "%Y,%j,%H%M", "%Y,%j,%H,%M", "%Y%m%d,%H%M"]
)
def test_unnamed_parts_are_listed_from_the_year_down(form, start, read):
    when = series(start, HOUR / 6, 30)
    time = [f"column {i + 2}" for i in range(form.count(",") + 1)]
    check(read(log("", f"101,{form}", when), time=time), when)


@given(
    st.datetimes(datetime.datetime(1900, 1, 1), datetime.datetime(2100, 1, 1)),
    st.lists(st.integers(1, 10**7), min_size=3, max_size=12),
)
def test_any_dates_in_six_columns(read, start, steps):
    when = [start.replace(microsecond=0) + datetime.timedelta(0, int(s)) for s in np.cumsum(steps)]
    check(read(log("Year,Month,Day,Hour,Minute,Second", "%Y,%m,%d,%H,%M,%S", when)), when)


@pytest.mark.parametrize(
    ("header", "form"),
    [("Year,Month,Day,Hour", "{year},%m,%d,%H"), ("time", "{year}%m%d:%H00")],
)
def test_a_typical_year_runs_on(header, form, read):
    years = [2001, 2012, 2004, 1999, 2000, 2000, 2010, 2003, 2004, 2005, 2006, 1998]
    when = series("2001-01-01", 6 * HOUR, 4 * 365)
    check(read(log(header, lambda w: w.strftime(form).format(year=years[w.month - 1]), when)), when)


def test_an_outage_of_a_year_is_no_typical_year(read):
    when = series("2021-01-31 21:00", HOUR, 3) + series("2022-02-01", HOUR, 3)
    check(read(log("Year,Month,Day,Hour", "%Y,%m,%d,%H", when)), when)


@pytest.mark.parametrize(
    ("content", "t"),
    [
        ("Year,Month,Day,time (s),T\n2024,5,1,5,1\n2024,5,1,65,2\n", [5, 65]),
        ("batch,time,T\n20240501,0,1\n20240501,60,2\n", [0, 60]),
        ("batch,time (s),T\n2024-05,5,1\n2024-06,65,2\n", [5, 65]),
        ("day,hours,T\n0,12,1\n1,24,2\n1,36,3\n", [43200, 86400, 129600]),
        ("day,T\n1,1\n2,2\n", [86400, 172800]),
        ("millis,T\n20240501,1\n20240502,2\n", [20240.501, 20240.502]),
        ("time,T\n1701011200,1\n1701011201,2\n", [1701011200, 1701011201]),
    ],
)
def test_a_column_that_counts_time_keeps_its_claim(content, t, read):
    close(read(content).t, t, 1e-9)


def test_the_parts_can_still_be_looked_up(read):
    record = read("Year,Month,Day,T\n2024,5,31,1\n2024,6,1,2\n")
    assert record.names == ("T",)
    close(record["Month"], [5, 6])


@pytest.mark.parametrize(
    ("header", "form", "right", "wrong", "message"),
    [
        ("Year,Month,Day", "%Y,%m,%d", "02,25", "02,30", "'2023 2 30' on line 7 is not a date"),
        ("date", "%Y%m%d", "0225", "0230", "'20230230' on line 7 is not a date"),
        ("Year,DOY,Hour,Minute", "%Y,%j,5,0", "056,5,0", "056,5,75", "minute on line 7"),
    ],
)
def test_a_slip_is_told_by_its_line(header, form, right, wrong, message, read):
    content = log(header, form, series("2023-02-20", DAY, 12))
    with pytest.raises(ValueError, match=message):
        read(content.replace(right, wrong))


@pytest.mark.parametrize("time", [[], ["a", "a"], list("abcdefg"), 3])
def test_the_list_of_parts_is_checked(time, read):
    with pytest.raises(ValueError, match="time must be"):
        read("a,b\n1,2\n2,3\n", time=time)


@pytest.mark.parametrize("header", ["Year,DOY,MST", "Year,Month,Day,Hour,Minute"])
def test_a_row_of_totals_decides_nothing(header, read):
    when = series("2023-05-31 22:00", HOUR / 2, 12)
    totals = "Total" + ",9120" * (header.count(",") + 1)
    with pytest.warns(UserWarning, match="no readable time are left out: line 14"):
        check(read(log(header, BY_THE_MINUTE[header], when) + totals + "\n"), when)


def test_one_wild_time_of_day_decides_nothing(read):
    content = log("Year,DOY,MST", "%Y,%j,%H%M", series("2023-05-31 10:00", HOUR / 2, 12))
    with pytest.raises(ValueError, match="option time_unit"):
        read(content.replace("1530", "9120"))


CLOCK = ["10:00:00", "10:01:00", "10:02:00"]
LOOKALIKES = {
    "elements": (
        {"Annealing time (h)": [0, 3, 6], "Y (ppm)": [10, 11, 13], "Mo (ppm)": [2, 3, 5]},
        10800,
    ),
    "a position": ({"Time": CLOCK, "y": [2001, 2002, 2004]}, 60),
    "a serial number": ({"Time": CLOCK, "Serial": [20481203] * 3}, 60),
    "one beside seconds": ({"time": [5, 10, 15], "Serial": [20481203] * 3}, 5),
    "a tag": ({"Time": CLOCK, "Tag": [1, 2, 1]}, 60),
    "a diameter": ({"Time": CLOCK, "d (mm)": [12, 13, 15]}, 60),
    "a heat flux": (
        {"TIMESTAMP": [202401010000, 202401010030, 202401010100], "H": [1, 2, 4]},
        1800,
    ),
    "days of an experiment": ({"Time": [43200, 86400, 129600], "Day": [0, 1, 1]}, 43200),
    "days beside a stopwatch": (
        {"Day": [1, 2, 2], "Time": ["12:00:00", "24:00:00", "36:00:00"]},
        43200,
    ),
    "sunrise": (
        {"Year": [2024] * 3, "DOY": [1, 2, 3], "Sunrise": ["07:50", "07:48", "07:45"]},
        86400,
    ),
    "a minimum": (
        {"Year": [2024] * 3, "DOY": [9] * 3, "Hour": [1, 2, 3], "A": [5] * 3, "Min": [4, 1, 3]},
        3600,
    ),
    "one day of hhmm": ({"Date": ["7/13/2023"] * 3, "Hour (PST)": ["0100", "0200", "0300"]}, 3600),
    "a column of zones": (
        {"when": [f"2024-03-10 0{hour}:00" for hour in (0, 1, 3)], "tz": ["EST", "EST", "EDT"]},
        3600,
    ),
}


@pytest.mark.parametrize("name", LOOKALIKES)
def test_what_only_looks_like_a_part(name, read):
    columns, step = LOOKALIKES[name]
    record = read(pandas.DataFrame(columns | {"T": [0.5, 2.5, 1.5]}).to_csv(index=False))
    close(np.diff(record.t), step)
    assert record.start is None or record.start < np.datetime64("2025")


@pytest.mark.parametrize("first", [1965, 1969, 1996])
@pytest.mark.parametrize(
    ("header", "form"), [("Year,Month,Day", "%y,%m,%d"), ("date", "%d/%m/%y"), ("date", "%y%m%d")]
)
def test_years_of_two_digits_run_on(header, form, first, read):
    when = series(f"{first}-01-13", 10 * DAY, 300)
    check(read(log(header, form, when)), when)
