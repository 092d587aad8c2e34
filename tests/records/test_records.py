"""One clean record, saved in many ways; and the files that must be refused."""

import datetime

import numpy as np
import openpyxl
import pytest

import jaxfem as fem
from jaxfem.cli.main import main
from tests.problems import close

T = 21600.0 * np.arange(8)
A = np.array([20.5, 21.25, 19.0, -3.125, 0.5, 18.75, 1234.5, 17.0])
B = A[::-1] / 2
WHEN = [datetime.datetime(2024, 3, 4, 12) + datetime.timedelta(seconds=t) for t in T]


def text(header="time,A,B", time=lambda i: f"{T[i]:g}", sep=",", decimal=".", row="{}"):
    def line(i):
        numbers = [f"{value}".replace(".", decimal) for value in (A[i], B[i])]
        return row.format(",".join([time(i), "{}", "{}"]).replace(",", sep).format(*numbers))

    return "\n".join([header.replace(",", sep), *map(line, range(len(T)))]).lstrip("\n") + "\n"


def dated(form, header="when,A,B", **more):
    return text(header, lambda i: WHEN[i].strftime(form), **more)


SAME = {
    "plain": text(),
    "semicolons and decimal commas": text(sep=";", decimal=","),
    "tabs and decimal commas": text(sep="\t", decimal=","),
    "spaces": text(sep="   ", row="  {} "),
    "spaces and decimal commas": text("time (s),A (°C),B", sep=" ", decimal=","),
    "thousands": text(sep=";", decimal=",").replace("1234,5", "1.234,5"),
    "declared separator": "sep=;\n" + text(sep=";"),
    "utf-16": text("time,A (°C),B").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-le"),
    "cp1252": text("time,A [°C],B").encode("cp1252"),
    "mark and crlf": text().replace("\n", "\r\n").encode("utf-8-sig"),
    "cr": text().replace("\n", "\r"),
    "titles": "Run 7, north wall, 3 March\n2024,,\n\n" + text(),
    "units row": text("time,A,B\n[h],[K],[K]", lambda i: f"{T[i] / 3600}"),
    "behind a hash": "# logger 7\n" + text("# time,A,B") + "# end\n",
    "behind a hash with spaces": text("# t,A,B", sep=" "),
    "padded": text(" time , A , B ", sep=" , ").replace("time  ,", "time,"),
    "empty rows": text(row="{}\n,,\n"),
    "unequal rows": text("time,A,B,note").replace("\n21600,", ",door open\n21600,"),
    "record numbers": text("No,Time,A,B", lambda i: f"{i + 1},{T[i]}"),
    "time last": "A,B,t\n" + "".join(f"{a},{b},{t}\n" for a, b, t in zip(A, B, T, strict=True)),
    "milliseconds": text("time_ms,A,B", lambda i: f"{1000 * T[i]}"),
    "minutes": text("Time (min),A,B", lambda i: f"{T[i] / 60}"),
    "days": text("days,A,B", lambda i: f"{T[i] / 86400}"),
    "elapsed clock": text(time=lambda i: f"{6 * i}:00:00"),
    "iso": dated("%Y-%m-%dT%H:%M:%S.%fZ"),
    "day first": dated("%d.%m.%Y %H:%M", sep=";"),
    "month first": dated("%m/%d/%y %I:%M:%S %p"),
    "year first": dated("%y/%m/%d %H:%M"),
    "month names": dated("%d-%b-%Y %H:%M"),
    "stamps": dated("%Y%m%d%H%M"),
    "date and time": dated("%d/%m/%Y,%I:%M %p", "Date,Time,A,B"),
    "date and time with spaces": dated("%Y-%m-%d %H:%M", sep=" "),
    "offsets that change": text(
        time=lambda i: (
            WHEN[i]
            .replace(tzinfo=datetime.UTC)
            .astimezone(datetime.timezone(datetime.timedelta(hours=1 + i // 4)))
            .isoformat()
        )
    ),
    "toa5": text(
        '"TOA5","site","CR1000","1","OS","CPU:a.CR1","2","Table1"\n"TIMESTAMP","RECORD","A","B"\n'
        '"TS","RN","Deg C","mV"\n"","","Avg","Smp"',
        lambda i: f'"{WHEN[i]}",{i}',
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_record(name, read):
    record = read(SAME[name])
    close(record.t, T, 1e-9)
    close([record["A"], record["B"]], [A, B], 1e-12)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("", ("column 2", "column 3")),
        ("t,T,T", ("T", "T_2")),
        (",,B", ("column 2", "B")),
        ("time,0.05,0.1", ("0.05", "0.1")),
    ],
)
def test_names(header, names, read):
    record = read(text(header))
    assert record.names == names
    close([record.t, *(record[name] for name in names)], [T, A, B])


def test_xlsx(tmp_path):
    book = openpyxl.Workbook()
    for row in [["My log"], [], ["Date", "Time", "A (K)"]]:
        book.active.append(row)
    for when, value in zip(WHEN, A, strict=True):
        book.active.append([when.date(), when.time(), value])
    book.save(tmp_path / "log.xlsx")
    record = fem.read_record(tmp_path / "log.xlsx")
    close([record.t, record["A"]], [T, A])
    assert (record.units, record.lines[0], record.start) == ({"A (K)": "K"}, 4, WHEN[0])


@pytest.mark.parametrize("mark", ["", "NAN", '"NAN"', "NA", "-9999", "-9999.0"])
def test_missing_values_and_gaps_are_told_by_line(mark, read):
    record = read(text().replace("-3.125", mark).replace("108000,18.75,9.5\n", ""))
    assert np.isnan(record["A"]).tolist() == [i == 3 for i in range(7)]
    with pytest.warns(UserWarning, match="no value on line 5 and a gap in time before line 7"):
        close(record.table("A")(T[3]), 9.75)


def test_faults_in_rows_are_told_by_line(read):
    with pytest.warns(UserWarning, match="'ERR' on line 5"):
        read(text().replace("-3.125", "ERR"))
    with pytest.warns(UserWarning, match="no readable time are left out: line 4"):
        read(text().replace("43200", "??"))
    with pytest.warns(UserWarning, match="repeats on line 4 and runs backward on line 7"):
        record = read(text().replace("43200", "21600").replace("108000", "5"))
    with pytest.raises(ValueError, match="repeats on line 4"):
        record.table("A")


@pytest.mark.parametrize(
    ("content", "option", "value", "step"),
    [
        (text(time=lambda i: f"0{i + 1}/01/2024"), "date_order", "dmy", 86400),
        (text(time=lambda i: f"0{i // 6}:{i % 6}0"), "time_unit", "min", 10),
        (text("time (m),A,B"), "time_unit", "min", 60 * 21600),
        (text("Date,A,B", lambda i: f"{45000 + i / 4}"), "time_unit", "days", 21600),
        ("t\tA\n0\t1,234\n2\t2,345\n", "decimal", ",", 2),
        (text("P,A,B", lambda i: f"{-i}"), "time", "P", -1),
        (text("time,A one,B two", sep=" "), "header", 0, 21600),
    ],
    ids=range(7),
)
@pytest.mark.filterwarnings("ignore:.*runs backward")
def test_what_is_ambiguous_names_the_option_that_settles_it(content, option, value, step, read):
    with pytest.raises(ValueError, match=rf"\b{option}\b"):
        read(content)
    close(np.diff(read(content, **{option: value}).t), step)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("time,A\n0,1\n", "fewer than two rows"),
        (b"\x89PNG\x00\x01\x02" * 9, "not a text file"),
        (b"PK\x03\x04 broken", "not a readable xlsx"),
        (text(decimal=","), "more cells than the header"),
        (text().replace("19.0", '"19.0'), "line 4 has a quotation mark"),
        (dated("%Y-%m-%d %H:%M").replace("03-06", "02-30"), "line 8 is not a date"),
        (dated("%Y-%m-%d %H:%M").replace("18:00", "18:00+01:00"), "no offset"),
    ],
    ids=range(8),
)
def test_refusals(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(500_000_001)
    with pytest.raises(ValueError, match="limit of 500 MB"):
        fem.read_record(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("file", "rows", "step", "column", "unit", "first"),
    [
        ("soil-utah/21031_Statistics_AmeriFlux37.dat", 977, 1800, "T_1_1_1", "", 13.77218),
        ("wall-gori/DataOWall.csv", 864, 300, "Q_in", "W/m2", 10.994),
        ("macfp-inert/Black-Insulation_q50_Temp.csv", 1201, 1, "Temperature_x_5-72mm", "K", 290.2),
        ("angstrom-brass/data.csv", 7200, 1, "Temp P", "", 22.4),
        ("streambed-hobo/point034_T_measures.csv", 1436, 900, "Temp._3", None, 13.858),
    ],
)
def test_measured_records(file, rows, step, column, unit, first, data):
    record = fem.read_record(data / file)
    assert (len(record), record[column][0], record.units.get(column)) == (rows, first, unit)
    close(np.diff(record.t), step)


def test_a_record_saved_again_from_a_spreadsheet(data):
    with pytest.warns(UserWarning, match="record number repeats on lines 1438"):
        record = fem.read_record(data / "streambed-hobo" / "point034_P_measures.csv")
    close(np.diff(record.t), 900)


def test_inspect(tmp_path, capsys):
    (tmp_path / "log.csv").write_text(SAME["toa5"].replace('"2024-03-05 06:00:00"', "#"))
    assert main(["inspect", str(tmp_path / "log.csv")]) == 0
    shown = capsys.readouterr().out
    assert all(fact in shown for fact in ("Deg C", "0 to 151200 s", "21600 s", "before line 9"))
