"""The synthetic samples that lie beside the measured records."""

import numpy as np
import pytest

import jaxfem as fem

SAMPLES = [
    ("compact_yyyymmddhh.txt", {}, 16, 54000, "TE005", 12.0),
    ("compact_yyyymmdd.csv", {}, 14, 1123200, "SOIL_TEMP_5", 3.0),
    ("compact_colon.csv", {}, 16, 54000, "T2m", 12.0),
    ("compact_date_and_hhmm.txt", {"time": ["column 2", "column 3"]}, 14, 3900, "column 4", 3.0),
    ("split_ymdhm.csv", {}, 24, 41400, "Temperature", 12.0),
    ("split_ymdh.csv", {}, 16, 54000, "T5", 12.0),
    ("split_year_month.csv", {}, 12, 28857600, "T50", 12.0),
    ("split_year_doy_hhmm.csv", {}, 24, 41400, "Air Temp", 12.0),
    ("split_year_doy_hhmm.csv", {"time": ["Year", "DOY", "MST"]}, 24, 41400, "Air Temp", 12.0),
    ("split_doy_hhmm_outage.csv", {}, 20, 207000, "T5", 12.0),
    ("split_weather.epw", {}, 20, 68400, "Dry Bulb Temperature", 4.0),
    ("energyplus_no_year.csv", {}, 16, 54000, "WALL:Surface Inside Face Temperature", 19.0),
    ("labview_no_x.lvm", {}, 12, 5.5, "TC0", 20.0),
    ("labview_no_x_heating.lvm", {}, 12, 5.5, "TC0", 20.0),
    ("no_time_rising_sensor.csv", {"step": 2}, 15, 28, "TC1", 20.0),
    ("long_depth_column.csv", {"spread": "DEPTH_M"}, 8, 25200, "1", 4.0),
    ("title_with_numbers.dat", {}, 12, 660, "column 2", 12.0),
    ("title_with_numbers.dat", {"skip": 2}, 12, 660, "column 2", 12.0),
    ("spaces_time_unnamed.dat", {}, 16, 54000, "Temp", 12.0),
    ("trailing_minus.csv", {}, 12, 660, "flux", -6.5),
    ("quoted_line_break.csv", {}, 5, 240, "T", 20.0),
    ("units_from_description.csv", {}, 16, 54000, "1", 12.0),
    ("units_from_event.csv", {}, 16, 54000, "#1:oC", 12.0),
]


@pytest.fixture
def samples(data):
    if not (folder := data.parent / "records").is_dir():
        pytest.skip("the folder of samples is not beside the measured records")
    return folder


@pytest.mark.parametrize(("file", "options", "rows", "span", "column", "first"), SAMPLES)
def test_records(file, options, rows, span, column, first, samples):
    record = fem.read_record(samples / file, **options)
    assert (len(record), np.ptp(record.t), record[column][0]) == (rows, span, first)
    assert not (file.startswith("units") and any(record.units.values()))


@pytest.mark.parametrize(
    ("name", "x", "first"),
    [
        ("depth_header.csv", 2, 8.06),
        ("depth_brackets.csv", 2, 8.06),
        ("x_mm.csv", 0.002, 8.06),
        ("negative_depth.csv", -2, -1.96),
        ("no_header.txt", 0.4, -5.956),
    ],
)
def test_profiles(name, x, first, samples):
    profile = fem.read_profile(samples / f"profile_{name}")
    assert (len(profile), profile.x[0], profile[profile.names[0]][0]) == (10, x, first)
    with pytest.raises((ValueError, UserWarning), match="read_profile"):
        fem.read_record(samples / f"profile_{name}")
