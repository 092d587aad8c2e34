"""Files that invite a silent misreading: each is read rightly, doubted or refused."""

import numpy as np
import pytest

from tests.problems import close

A, B = [20.125, 21.375, 22.875, 24.625], [5.5, 4.5, 6.5, 3.5]
STEPS = [0, 600, 1200, 1800]


def log(header="time,A,B", times=STEPS, a=A, sep=","):
    rows = [sep.join(map(str, row)) for row in zip(times, a, B, strict=True)]
    return "\n".join([header.replace(",", sep), *rows]) + "\n"


def each(form, fields=("00", "10", "20", "30")):
    return [form.format(field) for field in fields]


INDEXED = [f"{i},{10 * i}" for i in range(4)]
READABLE = {
    "depths": log("time,A,B\ndepth,0.05,0.1"),
    "depths with units": log("time,A,B\ndepth,5 cm,10 cm\ns,K,K"),
    "serial numbers": log("time,A,B\nSN,X1234,X1235"),
    "unlabelled serial numbers": log("time,A,B\n,1234,1235"),
    "zone": log(times=each("2024-05-01 10:{}:00 CEST")),
    "unknown zone": log(times=each("2024-05-01 10:{}:00 IST")),
    "zone between spaces": log(times=each("2024-05-01 10:{}:00 CEST"), sep=" "),
    "end of summer time": log(
        times=each("2024-10-27 02:{}", ["40 CEST", "50 CEST", "00 CET", "10 CET"])
    ),
    "month name first": log(times=each('"May 1, 2024 10:{}"')),
    "ctime": log(times=each("Wed May  1 10:{}:00 2024")),
    "compact": log(times=each("20240501T10{}00")),
    "timedelta": log(times=["0 days 23:40:00", "0 days 23:50:00", *each("1 days 00:{}:00")[:2]]),
    "keysight": log(times=each("5/21/2024 10:{}:00:123")),
    "midnight": log(times=each("{}:00", ["23:40", "23:50", "00:00", "00:10"])),
    "minutes and seconds": log(times=each("{}:58.5", ["39", "49", "59", "09"])),
    "stopwatch": log(times=["40:00", "50:00", "1:00:00", "1:10:00"]),
    "stated clock": log("time (hh:mm),A,B", each("10:{}")),
    "stated hhmm": log("time (hhmm),A,B", [2340, 2350, 0, 10]),
    "hhmmss": log(times=[94000, 95000, 100000, 101000]),
    "date and hhmm": log("Date,Time,A,B", each("2024-05-0{}", ["1,2340", "1,2350", "2,0", "2,10"])),
    "date and elapsed": log("Date,Elapsed (s),A,B", each("2024-05-01,{}", STEPS)),
    "clock beside a duration": log("time,lap (s),A,B", each("10:{0}:00,{0}")),
    "factor in the units row": log("time,A,B\n10^-3 s,lux,lux", [1000 * t for t in STEPS]),
    "index": log(",t_min,A,B", INDEXED),
    "index and t_rel": log(",t_rel,A,B", [f"{i},{600 * i}" for i in range(4)]),
    "row names": log('"time","A","B"', [f'"{i + 1}" {600 * i}' for i in range(4)], sep=" "),
    "usec": log("time_uSec,A,B", [1e6 * t for t in STEPS]),
    "micros": log("micros,A,B", [1e6 * t for t in STEPS]),
    "timemin": log("timemin,A,B", each("{}")),
    "minutos": log("tiempo minutos,A,B", each("{}")),
    "power of ten": log("time (10^-3 s),A,B", [1000 * t for t in STEPS]),
    "seconds of day": log("seconds of day,A,B"),
    "units in cells": log(times=each("{} min"), a=each("{} °C", A)),
    "repeated header": log().replace("1200", "time,A,B\n1200"),
    "no last line end": log().rstrip(),
    "a note on two lines": log("time,A,B,note").replace("4.5\n", '4.5,"open,\nthen shut"\n'),
    "a name on two lines": log('time,"A\n(K)",B'),
    "dates with no heading": log("A,B", each("2024/05/01 10:{}:00"), sep=" "),
}


@pytest.mark.parametrize("name", READABLE)
def test_read_rightly(name, read):
    record = read(READABLE[name])
    close(record.t, STEPS, 1e-9)
    close([record["A"], record["B"]], [A, B], 1e-12)
    assert not record.warnings


@pytest.mark.filterwarnings("ignore:.*only because it rises")
@pytest.mark.parametrize("word", ["#DIV/0!", "ERR", "warming up"])
@pytest.mark.parametrize("header", ["time,A,B", "x,A,B"])
def test_text_in_the_first_row(word, header, read):
    with pytest.warns(UserWarning, match="on line 2 is read as missing"):
        record = read(log(header).replace("20.125,5.5", f"{word},{word}"))
    np.testing.assert_array_equal([record.t, record["A"]], [STEPS, [np.nan, *A[1:]]])


@pytest.mark.filterwarnings("ignore:.*only because it rises")
def test_text_in_the_first_row_with_no_header(read):
    with pytest.warns(UserWarning, match="'bad' on line 1"):
        close(read("0,bad\n1,20\n2,21\n").t, [0, 1, 2])


def test_a_date_and_an_hour(read):
    close(
        read("Date,Hour,A\n2024-05-01,22,1\n2024-05-01,23,2\n2024-05-02,0,3\n").t, [0, 3600, 7200]
    )


REFUSED = {
    "one reads 'May 1, 2024 10:30,1'": "time,A\n" + "".join(each("May 1, 2024 10:{},1\n")),
    "'1.v.24 10h00' on line 2.*option time": log(times=each("1.v.24 10h{}")),
    "'run 00' on line 2.*option time": log("x,A,B", each("run {}")),
    "'X_Value' is empty.*option time": log("X_Value,A,B", [""] * 4, sep="\t"),
    "'XYZT' on line 3": log(times=each("2024-05-01 10:{}", ["00 CET", "10 XYZT"] * 2)),
    "either may be the time": log(",z,A,B", [f"{i},{i * i}" for i in range(4)]),
    "line 3, '600 4.5', has 2 cells": log(sep=" ").replace("21.375", ""),
    "line 2 has a quotation mark": log().replace("20.1", '"20.1').replace("21.375", '21.375"'),
    "line 3 has more cells": log().replace("4.5\n", "4.5"),
    "line 4 is a second header": log().replace("1200", "time,B,A\n1200"),
    "line 4 is a second header, time .h.": log().replace("1200", "# time (h),A,B\n1200"),
    "first or the last column.*header=0": log(times=INDEXED),
    "'45413.0' on line 2.*days.*time_unit": log(times=[45413 + i / 144 for i in range(4)]),
    "'940' on line 2.*colons.*time_unit": log(times=[940, 950, 1000, 1010]),
    "factor in '1/100 s'.*time_unit": log("time (1/100 s),A,B"),
    "'21,4' on line 3.*decimal": log(sep=";").replace("21.375", "21,4"),
    "'21,375' on line 3.*decimal": log(sep="\t").replace("21.375", "21,375"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refused(message, read):
    with pytest.raises(ValueError, match=message):
        read(REFUSED[message])


DOUBTED = {
    "may only count the rows": log(",B,A", range(4), a=[3, 1, 2, 0]),
    "line 5, is cut short at '24.6'": log()[:-7],
    "line 5, may be cut short: '3'": log()[:-3],
    "'A' is left out.*'20.125 lux' on line 2": log(a=each("{} lux", A)),
    "'21.375 mV' on line 3": log(a=each("{} V", A)).replace("375 V", "375 mV"),
    "Line 2 has more cells": log("time,A"),
    "may be times of day .hhmm.": log(times=[1000, 1010, 1020, 1030]),
    "runs backward on line 4": log(times=each("{}:00", ["13:00", "13:10", "00:00", "00:10"])),
}


@pytest.mark.parametrize("message", DOUBTED)
def test_doubted(message, read):
    with pytest.warns(UserWarning, match=message):
        read(DOUBTED[message])


@pytest.mark.parametrize("code", ["9.9E37", "7999", "-7999", "-999", "-9999.9"])
def test_a_loggers_code_for_no_value(code, read):
    content = log().replace("21.375", code)
    with pytest.warns(UserWarning, match="on line 3 .* option missing"):
        read(content)
    assert np.isnan(read(content, missing=[float(code)])["A"][1])


@pytest.mark.parametrize("cell", ["9.9e37", "+9.91000000E+37", "0.00000000000000001234"])
@pytest.mark.parametrize("mark", [".", ","])
def test_numbers_are_read_to_the_last_digit(cell, mark, read):
    content = f"time (s);A\n0;1.5\n1;{cell}\n2;2.5\n".replace(".", mark)
    assert np.isnan(read(content, missing=[float(cell)])["A"]).tolist() == [False, True, False]


def test_a_value_that_only_passes_through_a_code(read):
    assert not read(log(a=[998, 999, 1000, 1001])).warnings


@pytest.mark.parametrize(
    ("option", "value"),
    [("time_unit", 60), ("header", "1"), ("header", -1), ("encoding", 8), ("missing", "NA")],
)
def test_options_are_checked(option, value, read):
    with pytest.raises(ValueError, match=f"{option} must be"):
        read(log(), **{option: value})


@pytest.mark.parametrize("form", ["{}-", "{} -", "−{}", "–{}", '"{}-"', "{}- °C"])
@pytest.mark.parametrize("mark", [".", ","])
@pytest.mark.parametrize("negatives", [1, 3])
def test_no_sign_is_lost(form, mark, negatives, read):
    plus = "{} °C" if "°" in form else "{}"
    cells = [(form if i < negatives else plus).format(b) for i, b in enumerate(B)]
    record = read(log(a=cells, sep=";").replace(".", mark))
    close(record["A"], np.where(np.arange(4) < negatives, -1, 1) * B)


def test_a_dash_for_no_unit_is_no_sign(read):
    close(read(log(a=each("{} -", B)))["A"], B)


@pytest.mark.parametrize(
    ("row", "unit"),
    [
        ("Description,Wall 1,Wall 2\nProperty,Temperature,Humidity", ""),
        ("(Parameter changed ('A1_2023'))", ""),
        (",north,south", ""),
        ("Description,north,south\n,lux,lux", "lux"),
        ("Units,furlongs,furlongs", "furlongs"),
    ],
)
def test_a_description_or_an_event_is_no_unit(row, unit, read):
    assert read(log(f"time,A,B\n{row}", each("2024-05-01 10:{}"))).units["A"] == unit


@pytest.mark.parametrize("skip", [0, 2])
def test_a_title_that_begins_like_a_row(skip, read):
    rows = "".join(f"{t} {a} 0 {a} 0 {a} 0\n" for t, a in zip(STEPS, A, strict=True))
    record = read(f" Somewhere\n 40.1 100.2 1500 m version 1\n{rows}", skip=skip)
    close([record.t, record["column 2"], record.lines], [STEPS, A, [3, 4, 5, 6]])


def test_tabs_outrank_the_space_within_a_date(read):
    rows = (f"USGS\t2024-05-01 10:{i}0\tEST\t{a}\tP\t{B[i]}\tP\n" for i, a in enumerate(A))
    record = read("# site 1 of 2\nagency\twhen\ttz\tA\tA_cd\tB\tB_cd\n" + "".join(rows))
    close([record.t, record["A"], record["B"]], [STEPS, A, B])
