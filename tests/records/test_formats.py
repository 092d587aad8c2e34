"""Weather files, EnergyPlus's results and LabVIEW's files. All are synthetic."""

import numpy as np
import pytest

from tests.problems import close

EPW_HEADER = """LOCATION,Nowhere,XX,XXX,TMY3,000000,40.0,10.0,1.0,50.0
DESIGN CONDITIONS,0
TYPICAL/EXTREME PERIODS,0
GROUND TEMPERATURES,1,.5,,,,5.1,5.2,6.3,8.4,11.5,14.6,16.7,16.8,14.9,12.1,9.2,6.3
HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0
COMMENTS 1,"synthetic
COMMENTS 2,
DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31
"""
REST = "80,100900,9999,0,300,0,0,0,999999,0,0,9999,340,6.7,99,6,20.0,420,9,"
REST += "999999999,0,.999,0,88,999,0,99"


def weather(minutes):
    hours = ["1996,2,28,23", "1996,2,28,24", "2003,3,1,1", "2003,3,1,2"]
    times = [f"{hour},{minute}" for hour in hours for minute in minutes]
    rows = (f"{time},?9?9E0,{i}.5,99.9,{REST}\n" for i, time in enumerate(times))
    return EPW_HEADER + "".join(rows)


@pytest.mark.parametrize(
    ("minutes", "start"), [([0], "23:00"), ([60], "23:00"), ([30, 60], "22:30"), ([30, 0], "22:30")]
)
@pytest.mark.parametrize("separator", [",", ";"])
def test_a_weather_file(minutes, start, separator, read):
    record, rows = read(weather(minutes).replace(",", separator)), np.arange(4 * len(minutes))
    close(record.t, 3600 / len(minutes) * rows)
    close([record["Dry Bulb Temperature"], record.lines], [rows + 0.5, rows + 9])
    assert record.start == np.datetime64(f"1996-02-28T{start}")
    assert (record.units["Wind Speed"], record["Wind Speed"][0]) == ("m/s", 6.7)
    assert [name for name in record.names if np.isnan(record[name]).all()] == [
        "Dew Point Temperature",
        "Extraterrestrial Horizontal Radiation",
        "Global Horizontal Illuminance",
        "Zenith Luminance",
        "Total Sky Cover",
        "Aerosol Optical Depth",
        "Albedo",
        "Liquid Precipitation Quantity",
    ]


def test_energyplus_names_and_units(read):
    record = read(
        "Date/Time,WALL:Face Temperature [C](TimeStep),Facility [J](Daily) \n"
        " 01/21  23:00:00,19.0\n 01/21  23:30:00,19.5\n 01/21  24:00:00,20.0,7.5\n"
    )
    close([record.t, record["WALL:Face Temperature"]], [[0, 1800, 3600], [19, 19.5, 20]])
    assert (list(record.units.values()), record["Facility"][-1]) == (["C", "J"], 7.5)


def segment(rows, clock="10:00:00", x0="0.0", steps="0.5\t0.5"):
    return (
        f"\t\nChannels\t2\t\nSamples\t3\t3\nDate\t2024/05/01\t2024/05/01\nTime\t{clock}\t{clock}\n"
        f"Y_Unit_Label\tDeg C\tVolts\nX_Dimension\tTime\tTime\nX0\t{x0}\t{x0}\nDelta_X\t{steps}\n"
        f"***End_of_Header***\t\nX_Value\tTC0\tTC1\tComment\n{rows}"
    )


LVM = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\n***End_of_Header***\t\n"
ROWS = "\t20.125\t1.5\n\t21.125\t1.5\n\t22.125\t1.5\n"
LABVIEW = {
    "plain": (LVM + segment(ROWS), [0, 0.5, 1]),
    "decimal commas": ((LVM + segment(ROWS)).replace(".", ","), [0, 0.5, 1]),
    "commas": ((LVM + segment(ROWS)).replace("\t", ","), [0, 0.5, 1]),
    "one channel": (LVM + segment(ROWS.replace("\t1.5", "")).replace("\tTC1", ""), [0, 0.5, 1]),
    "a later start": (LVM + segment(ROWS, x0="2.0"), [2, 2.5, 3]),
    "its own times": (LVM + segment(ROWS.replace("\t2", "{}\t2").format(0, 3, 4)), [0, 3, 4]),
    "segments that follow on": (LVM + 2 * segment(ROWS), [0, 0.5, 1, 1.5, 2, 2.5]),
    "segments by X0": (LVM + segment(ROWS) + segment(ROWS, x0="9.0"), [0, 0.5, 1, 9, 9.5, 10]),
    "segments by the clock": (
        LVM + segment(ROWS) + segment(ROWS, clock="10:01:00.2500000000000000001"),
        [0, 0.5, 1, 60.25, 60.75, 61.25],
    ),
}


@pytest.mark.parametrize("name", LABVIEW)
def test_labview(name, read):
    content, t = LABVIEW[name]
    record = read(content)
    close([record.t, record["TC0"]], [t, np.resize([20.125, 21.125, 22.125], len(t))], 1e-6)
    assert (record.names[0], record.units["TC0"], record.lines[0]) == ("TC0", "Deg C", 16)


@pytest.mark.parametrize(
    "content",
    [LVM + segment(ROWS, steps="0.5\t2.0"), LVM + segment(ROWS).replace("\tTime", "\tFrequency")],
)
def test_labview_with_no_single_step_in_time(content, read):
    with pytest.raises(ValueError, match="option step"):
        read(content)
    close(read(content, step=2).t, [0, 2, 4])
