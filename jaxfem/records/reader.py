"""From a file to a `Record`."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas

from jaxfem.records.cells import Kind, split_unit
from jaxfem.records.columns import as_numbers, parse_rows, suspected_sentinels, without_units
from jaxfem.records.decimals import decimal_mark
from jaxfem.records.layout import (
    SEPARATORS,
    Layout,
    find_layout,
    find_separator,
    refuse_if_plainly_too_large,
    spaces_to_tabs,
)
from jaxfem.records.limits import LARGEST, require_size
from jaxfem.records.names import is_counter
from jaxfem.records.options import check_options
from jaxfem.records.record import Record, lines_named
from jaxfem.records.rows import refuse_long_rows
from jaxfem.records.spreadsheet import is_workbook, sheet_as_text
from jaxfem.records.text import decode, read_bytes
from jaxfem.records.time_column import choose_columns, unread_times, with_clock
from jaxfem.records.times import Times, read_times
from jaxfem.tracing.arguments import suggestion
from jaxfem.tracing.pytree import changed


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
    check_options(
        time=time,
        time_unit=time_unit,
        date_order=date_order,
        decimal=decimal,
        separator=separator,
        header=header,
        missing=missing,
        encoding=encoding,
        sheet=sheet,
    )
    path = Path(path)
    data = read_bytes(path, LARGEST)
    try:
        if is_workbook(data):
            text, encoding, separator = sheet_as_text(data, sheet), "xlsx", "\t"
        else:
            text, encoding = decode(data, "it", encoding)
        del data
        require_size(text.count("\n"), columns=2)  # at least a time and a value
        separator = separator or find_separator(text)
        refuse_if_plainly_too_large(text, separator)
        spaced = separator == " "
        text = spaces_to_tabs(text) if spaced else text
        layout = find_layout(text, "\t" if spaced else separator, header, spaced)
        table, notes = parse_rows(text, layout, decimal)
        table, layout = without_units(table, layout)
        decimal = decimal or decimal_mark(table, separator)
        columns = _time_columns(table, layout, time, decimal)
        clock = read_times(table, layout, columns, decimal, time_unit, date_order)
        form = f"{encoding}, {SEPARATORS.get(separator, separator)}-separated, decimal {decimal!r}"
        record = _record(
            table, layout, clock, decimal, missing, "xlsx" if encoding == "xlsx" else form
        )
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {str(error).rstrip('.')}.") from error
    record = changed(record, warnings=(*layout.doubts, *notes, *clock.doubts, *record.warnings))
    for warning in record.warnings:
        warnings.warn(f"{path.name}: {warning}", stacklevel=2)
    return record


def _names(layout: Layout) -> list[tuple[str, str]]:
    """Each column's name, and that without its unit. Repeats get _2, _3 and so on."""
    written = [name or f"column {i + 1}" for i, name in enumerate(layout.names)]

    def distinct(names: list[str]) -> list[str]:
        taken: dict[str, None] = {}
        for name in names:
            unique, count = name, 1
            while unique in taken or (count > 1 and unique in names):
                count += 1
                unique = f"{name}_{count}"
            taken[unique] = None
        return list(taken)

    bare = [split_unit(name)[0] for name in written]
    return list(zip(distinct(written), distinct(bare), strict=True))


def _time_columns(
    table: pandas.DataFrame, layout: Layout, time: str | Sequence[str] | None, decimal: str
) -> tuple[int, ...]:
    if time is None:
        return choose_columns(table, layout, decimal)
    names = _names(layout)
    places = {name: i for which in (1, 0) for i, name in enumerate(pair[which] for pair in names)}
    asked = list(time) if isinstance(time, list | tuple) else [time]
    for name in asked:
        if name not in places:
            raise ValueError(
                f"it has no column {name!r}. {suggestion(name, [n for n, _ in names])}"
            )
    columns = tuple(places[str(name)] for name in asked)
    kinds = [layout.kinds[i] for i in columns]
    if kinds in ([Kind.TEXT], [Kind.MISSING]):
        raise unread_times(table, layout, columns[0])
    if len(columns) == 1:
        return with_clock(table, layout, columns[0])
    if kinds not in ([Kind.DATE, Kind.CLOCK], [Kind.DATE, Kind.NUMBER]):
        raise ValueError("time must name one column, or one of dates and one of times of day")
    return columns


def _record(
    table: pandas.DataFrame,
    layout: Layout,
    clock: Times,
    decimal: str,
    missing: Sequence[float],
    form: str,
) -> Record:
    names, lines = _names(layout), table.index.to_numpy()
    timed = ~np.isnan(clock.seconds)
    values, notes, words = {}, [], np.zeros(len(table), bool)
    for i, (name, _) in enumerate(names):
        if i in clock.columns:
            continue
        numbers, unread = as_numbers(table[i], decimal)
        numbers[np.isin(numbers, missing)] = np.nan
        unread = unread[unread.index.isin(lines[timed])]
        if np.isnan(numbers).all() and (len(unread) or not layout.names[i]):
            words |= np.isin(lines, unread.index)
            if layout.kinds[i] is Kind.TEXT and unread.str.match(r"[<>~]?[-+]?\d").sum() > (
                timed.sum() / 2
            ):
                notes.append(
                    f"The column {name!r} is left out, since cells such as {unread.iloc[0]!r} on "
                    f"line {unread.index[0]} are not plain numbers."
                )
            continue
        values[i] = numbers
        if len(unread):
            notes.append(
                f"In {name!r}, text such as {unread.iloc[0]!r} on {lines_named(unread.index)} "
                "is read as missing."
            )
        if (coded := suspected_sentinels(numbers) & timed).any():
            notes.append(
                f"In {name!r}, {numbers[coded][0]:.10g} on {lines_named(lines[coded])} looks like "
                "a logger's code for no value. If it is, list it in the option missing."
            )
    measured = [v for i, v in values.items() if not is_counter(layout.names[i])]
    blank = np.all(np.isnan(measured), axis=0)
    events = words & blank  # what a logger notes between its measurements
    kept = timed & ~events
    if not measured or kept.sum() < 2:
        raise ValueError("it has fewer than two rows with a time and a value")
    refuse_long_rows(table[kept], layout)
    if (lost := ~timed & ~blank).any():
        notes.append(
            f"Rows with values but no readable time are left out: {lines_named(lines[lost])}."
        )
    for i, numbers in values.items():
        if is_counter(layout.names[i]) and (stuck := np.diff(numbers[kept]) == 0).any():
            notes.append(
                f"The record number repeats on {lines_named(lines[kept][1:][stuck])}. "
                "Check that those rows are measurements."
            )

    understood = {
        "format": form,
        "time": " and ".join(repr(names[i][0]) for i in clock.columns) + f": {clock.reading}",
    }
    if not kept.all():
        understood["left out"] = f"{lines_named(lines[~kept])} (events, or no time)"
    columns = {i: numbers[kept] for i, numbers in values.items()}
    record = Record(
        clock.seconds[kept],
        tuple(names[i][0] for i in columns),
        {names[i][0]: layout.units[i] for i in columns},
        lines[kept],
        clock.start,
        (),
        {names[i][which]: column for which in (1, 0) for i, column in columns.items()},
        understood,
    )
    return changed(record, warnings=tuple(filter(None, [*notes, record._disorder()])))
