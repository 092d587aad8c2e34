"""EnergyPlus weather files, whose columns have no heading but are fixed by the format."""

import math
import re

from jaxfem.records.source import Source

_HEADER_LINES = 20  # the format has eight, and people add a title
_UNCODED = math.inf
# From the format's data dictionary: a name, a unit, and the value from which on it is missing.
_COLUMNS = (
    *((part, "", _UNCODED) for part in ("Year", "Month", "Day", "Hour", "Minute")),
    ("Data Source and Uncertainty Flags", "", _UNCODED),
    ("Dry Bulb Temperature", "C", 99),  # the code is 99.9, which some write as 99
    ("Dew Point Temperature", "C", 99),
    ("Relative Humidity", "%", 999),
    ("Atmospheric Station Pressure", "Pa", 999999),
    ("Extraterrestrial Horizontal Radiation", "Wh/m2", 9999),
    ("Extraterrestrial Direct Normal Radiation", "Wh/m2", 9999),
    ("Horizontal Infrared Radiation Intensity", "Wh/m2", 9999),
    ("Global Horizontal Radiation", "Wh/m2", 9999),
    ("Direct Normal Radiation", "Wh/m2", 9999),
    ("Diffuse Horizontal Radiation", "Wh/m2", 9999),
    ("Global Horizontal Illuminance", "lux", 999900),
    ("Direct Normal Illuminance", "lux", 999900),
    ("Diffuse Horizontal Illuminance", "lux", 999900),
    ("Zenith Luminance", "Cd/m2", 9999),
    ("Wind Direction", "degrees", 999),
    ("Wind Speed", "m/s", 999),
    ("Total Sky Cover", "tenths", 99),
    ("Opaque Sky Cover", "tenths", 99),
    ("Visibility", "km", 9999),
    ("Ceiling Height", "m", 99999),
    ("Present Weather Observation", "", _UNCODED),
    ("Present Weather Codes", "", _UNCODED),
    ("Precipitable Water", "mm", 999),
    ("Aerosol Optical Depth", "thousandths", 0.999),
    ("Snow Depth", "cm", 999),
    ("Days Since Last Snowfall", "", 99),
    ("Albedo", "", 999),
    ("Liquid Precipitation Depth", "mm", 999),
    ("Liquid Precipitation Quantity", "hr", 99),
)


def weather_source(text: str) -> Source | None:
    """None if the text is of another kind. The names take the place of the header's last line."""
    top = re.match(rf"(?:.*\n){{1,{_HEADER_LINES}}}?[ \"]*DATA PERIODS[ \"]*([,;\t]).*", text, re.I)
    if not top or not re.search(r"(?im)^[ \"]*LOCATION", top[0]):
        return None
    separator, rows, lines = top[1], text[top.end() :], top[0].count("\n")
    first = re.search(r"\d.*", rows)
    columns = _COLUMNS[: first[0].count(separator) + 1] if first else _COLUMNS
    names, units, _ = zip(*columns, strict=True)
    return Source(
        text="\n" * lines + separator.join(names) + rows,
        format="EPW",
        separator=separator,
        header=lines + 1,
        units=units,
        missing_from={name: code for name, _, code in columns},
        is_typical_year=True,
    )
