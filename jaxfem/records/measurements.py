"""Choose the rows and the columns that are measurements, and tell what is amiss in them."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas

from jaxfem.records.cells import MINUS, Kind
from jaxfem.records.columns import Column, first_cell, suspected_sentinels
from jaxfem.records.names import is_counter, mentions_time
from jaxfem.records.record import lines_named
from jaxfem.records.rows import refuse_long_rows
from jaxfem.records.table_file import TableFile


@dataclasses.dataclass(frozen=True, eq=False)
class Readings:
    name: str
    aliases: list[str]
    unit: str
    values: np.ndarray


@dataclasses.dataclass(frozen=True)
class Measurements:
    axis: np.ndarray  # each row's time or position
    lines: np.ndarray
    columns: list[Readings]
    notes: list[str]
    understood: dict[str, str]

    def fields(self) -> dict[str, Any]:
        """Those that a record and a profile share."""
        aliases = {alias: each.values for each in self.columns for alias in each.aliases}
        return {
            "names": tuple(each.name for each in self.columns),
            "units": {each.name: each.unit for each in self.columns},
            "lines": self.lines,
            "warnings": tuple(self.notes),
            "_columns": aliases | {each.name: each.values for each in self.columns},
            "_understood": self.understood,
        }


def measure(
    file: TableFile, columns: list[Column], axis: np.ndarray, noun: str, missing: Sequence[float]
) -> Measurements:
    """`axis` is NaN where a row has no time or position, which `noun` names."""
    lines, is_placed = file.lines, ~np.isnan(axis)
    codes = np.append(missing, file.source.missing)
    values, notes, has_words = {}, list(file.notes), np.zeros(len(lines), bool)
    for column in columns:
        numbers, unread = column.parsed
        code = file.source.missing_from.get(column.heading)
        numbers = np.where(np.isin(numbers, codes) | (numbers >= (code or np.inf)), np.nan, numbers)
        unread = unread[unread.index.isin(lines[is_placed])]
        if np.isnan(numbers).all() and (len(unread) or not column.heading):
            has_words |= np.isin(lines, unread.index)
            notes += _notes_on_words(column, unread, is_placed.sum()) if code is None else []
        else:
            values[column] = numbers
            notes += _notes_on_text(column, unread)
            if code is None:
                notes += _notes_on_codes(column, np.where(is_placed, numbers, np.nan), lines)
    measured = [numbers for column, numbers in values.items() if not is_counter(column.heading)]
    blank = np.all(np.isnan(measured), axis=0)
    events = has_words & blank  # what a logger notes between its measurements
    kept = is_placed & ~events
    if not measured or kept.sum() < 2:
        raise ValueError(f"it has fewer than two rows with a {noun} and a value")
    refuse_long_rows(file.table[kept], file.layout)

    if len(unplaced := lines[~is_placed & ~blank]):
        notes.append(
            f"Rows with values but no readable {noun} are left out: {lines_named(unplaced)}."
        )
    for counts in (numbers for column, numbers in values.items() if is_counter(column.heading)):
        notes += _notes_on_counts(counts[kept], lines[kept])
    understood = {"format": file.format}
    if len(left_out := lines[~kept]):
        understood["left out"] = f"{lines_named(left_out)} (events, or no {noun})"
    readings = [
        Readings(column.name, column.aliases, unit=column.unit, values=numbers[kept])
        for column, numbers in values.items()
    ]
    return Measurements(axis[kept], lines[kept], readings, notes=notes, understood=understood)


def _notes_on_words(column: Column, unread: pandas.Series, rows: int) -> Iterator[str]:
    is_words = column.kind is Kind.TEXT and not mentions_time(column.heading)
    if is_words and unread.str.match(rf"[<>~(]?[-+{MINUS}]? ?\d").sum() > rows / 2:
        yield (
            f"The column {column.name!r} is left out, since cells such as "
            f"{first_cell(unread)} are not plain numbers."
        )


def _notes_on_text(column: Column, unread: pandas.Series) -> Iterator[str]:
    if len(unread):
        where = f"{unread.iloc[0]!r} on {lines_named(unread.index)}"
        yield f"In {column.name!r}, text such as {where} is read as missing."


def _notes_on_codes(column: Column, numbers: np.ndarray, lines: np.ndarray) -> Iterator[str]:
    if (coded := suspected_sentinels(numbers)).any():
        yield (
            f"In {column.name!r}, {numbers[coded][0]:.10g} on {lines_named(lines[coded])} "
            "looks like a logger's code for no value. If it is, list it in the option missing."
        )


def _notes_on_counts(counts: np.ndarray, lines: np.ndarray) -> Iterator[str]:
    """One that never changes names a station or a borehole, and counts nothing."""
    if 0 < len(repeats := lines[1:][np.diff(counts) == 0]) < len(lines) - 1:
        yield (
            f"The record number repeats on {lines_named(repeats)}. "
            "Check that those rows are measurements."
        )
