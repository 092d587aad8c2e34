"""From a file to a `Record`."""

import os
import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path

import numpy as np

from jaxfem.records.cells import SEPARATORS
from jaxfem.records.columns import columns_of, decimal_mark, without_units
from jaxfem.records.dates import DATE_ORDERS
from jaxfem.records.formats import format_of
from jaxfem.records.layout import find_layout, find_separator, require_few_cells, spaces_to_tabs
from jaxfem.records.limits import LARGEST, require_size
from jaxfem.records.measurements import Measurements
from jaxfem.records.names import unit_seconds
from jaxfem.records.record import Record
from jaxfem.records.rows import parse_rows, refuse_long_rows
from jaxfem.records.text import decode, read_bytes
from jaxfem.records.time_column import choose_columns, named_columns
from jaxfem.records.times import CLOCK_FORMS, UNIT_CHOICES, read_times
from jaxfem.tracing.arguments import brief, require_choice
from jaxfem.tracing.pytree import changed

_CHOICES = {"date_order": list(DATE_ORDERS), "decimal": [".", ","]}


def read_record(
    path: str | os.PathLike[str],
    time: str | Sequence[str] | None = None,
    *,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    header: int | None = None,
    missing: Sequence[float] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> Record:
    """Read a logger's or a spreadsheet's file. The options settle what the file leaves open.

    Args:
        time: The name of the time column, or those of a date and a time-of-day column.
        time_unit: Of times that are numbers: "ms", "s", "min", "h" or "days"; or "hhmm" or
            "hhmmss" for times of day without colons.
        date_order: "dmy", "mdy" or "ymd".
        decimal: "." or ",".
        separator: Between cells; " " stands for any run of blanks.
        header: The line that holds the names, from 1; or 0 if none does.
        missing: Numbers that stand for no value, besides -9999 and -99999.
        encoding: Of the text, if not UTF-8, UTF-16 or Windows-1252.
        sheet: Of an xlsx workbook that has several.

    >>> _ = Path("log.csv").write_text("time (min);T (K)\\n0;290,5\\n1;291,25\\n")
    >>> record = fem.read_record("log.csv")
    >>> print(record.t, record["T"])
    [ 0. 60.] [290.5  291.25]
    """
    _check_options(locals())
    path = Path(path)
    data = read_bytes(path, LARGEST)
    try:
        if form := format_of(data):
            text, separator = form.as_text(data, sheet), "\t"
        else:
            text, encoding = decode(data, "it", encoding)
        del data

        require_size(text.count("\n"), columns=2)  # at least a time and a value
        separator = separator or find_separator(text)
        require_few_cells(text, separator)
        spaced = separator == " "
        text = spaces_to_tabs(text) if spaced else text
        layout = find_layout(text, "\t" if spaced else separator, header, spaced=spaced)
        table, notes = parse_rows(text, layout, decimal)
        table, layout = without_units(table, layout)
        decimal = decimal or decimal_mark(table, separator)

        columns = columns_of(table, layout, decimal)
        timing = choose_columns(columns) if time is None else named_columns(columns, time)
        times = read_times(timing, unit=time_unit, order=date_order)
        others = [column for column in columns if column not in timing]
        measurements = Measurements(others, table.index.to_numpy(), times, missing)
        refuse_long_rows(table[measurements.kept], layout)
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {str(error).rstrip('.')}.") from error
    dialect = f"{encoding}, {SEPARATORS.get(separator, separator)}-separated, decimal {decimal!r}"
    reading = " and ".join(repr(column.name) for column in timing) + f": {times.reading}"
    record = measurements.record({"format": form.name if form else dialect, "time": reading})
    notes = [*notes, *record.warnings, *filter(None, [record._disorder()])]
    for note in notes:
        warnings.warn(f"{path.name}: {note}", stacklevel=2)
    return changed(record, warnings=tuple(notes))


def _check_options(arguments: Mapping[str, object]) -> None:
    """They may come from a problem file, and so be of any type."""
    for name, value in arguments.items():
        if name in _CHOICES and value is not None:
            require_choice(name, value, _CHOICES[name])
        elif value is not None and (wanted := _wanted_instead(name, value)):
            raise ValueError(f"{name} must be {wanted}, not {brief(value)}.")


def _wanted_instead(name: str, value: object) -> str | None:
    entries = value if isinstance(value, list | tuple) else [value]
    text = value if isinstance(value, str) else ""
    match name:
        case "time" if not all(isinstance(entry, str) for entry in entries):
            return "a column's name, or a list of two"
        case "time_unit" if text not in CLOCK_FORMS and not unit_seconds(text):
            return UNIT_CHOICES
        case "separator" if len(text) != 1 or text in '"\r\n':
            return "one character"
        case "header" if not isinstance(value, Integral) or isinstance(value, bool) or value < 0:
            return "the number of a line, or 0 for none"
        case "missing" if any(np.asarray(entry).dtype.kind not in "iuf" for entry in entries):
            return "a list of numbers"
        case "encoding" | "sheet" if not isinstance(value, str):
            return "a name such as 'cp1252'" if name == "encoding" else "a sheet's name"
    return None
