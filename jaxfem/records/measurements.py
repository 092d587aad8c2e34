"""Choose the rows and the columns that are measurements, and tell what is amiss in them."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas

from jaxfem.records.cells import Kind
from jaxfem.records.columns import Column, as_numbers, by_name, first_cell, suspected_sentinels
from jaxfem.records.names import is_counter
from jaxfem.records.record import Record, Times, lines_named


class Measurements:
    """The `values` of the columns that hold numbers, and which rows are `kept`."""

    def __init__(
        self, columns: list[Column], lines: np.ndarray, times: Times, missing: Sequence[float]
    ) -> None:
        self.lines, self.times, self.timed = lines, times, ~np.isnan(times.seconds)
        self.values: dict[Column, np.ndarray] = {}
        self.notes: list[str] = []
        has_words = np.zeros(len(lines), bool)
        for column in columns:
            numbers, unread = as_numbers(column.cells, column.decimal)
            numbers[np.isin(numbers, missing)] = np.nan
            unread = unread[unread.index.isin(lines[self.timed])]
            if np.isnan(numbers).all() and (len(unread) or not column.heading):
                has_words |= np.isin(lines, unread.index)
                self.notes += self._notes_on_words(column, unread)
            else:
                self.values[column] = numbers
                self.notes += self._notes_on_numbers(column, unread)
        measured = [v for column, v in self.values.items() if not is_counter(column.heading)]
        blank = np.all(np.isnan(measured), axis=0)
        events = has_words & blank  # what a logger notes between its measurements
        self.kept = self.timed & ~events
        if not measured or self.kept.sum() < 2:
            raise ValueError("it has fewer than two rows with a time and a value")
        self.notes += self._notes_on_rows(blank)

    def record(self, understood: dict[str, str]) -> Record:
        if len(left_out := self.lines[~self.kept]):
            understood = understood | {"left out": f"{lines_named(left_out)} (events, or no time)"}
        values = {column: numbers[self.kept] for column, numbers in self.values.items()}
        return Record(
            t=self.times.seconds[self.kept],
            names=tuple(column.name for column in values),
            units={column.name: column.unit for column in values},
            lines=self.lines[self.kept],
            start=self.times.start,
            warnings=(*self.times.doubts, *self.notes),
            _columns={name: values[column] for name, column in by_name(values).items()},
            _understood=understood,
        )

    def _notes_on_words(self, column: Column, unread: pandas.Series) -> Iterator[str]:
        most_rows = self.timed.sum() / 2
        if column.kind is Kind.TEXT and unread.str.match(r"[<>~]?[-+]?\d").sum() > most_rows:
            yield (
                f"The column {column.name!r} is left out, since cells such as "
                f"{first_cell(unread)} are not plain numbers."
            )

    def _notes_on_numbers(self, column: Column, unread: pandas.Series) -> Iterator[str]:
        if len(unread):
            where = f"{unread.iloc[0]!r} on {lines_named(unread.index)}"
            yield f"In {column.name!r}, text such as {where} is read as missing."
        numbers = self.values[column]
        if (coded := suspected_sentinels(numbers) & self.timed).any():
            yield (
                f"In {column.name!r}, {numbers[coded][0]:.10g} on {lines_named(self.lines[coded])} "
                "looks like a logger's code for no value. If it is, list it in the option missing."
            )

    def _notes_on_rows(self, blank: np.ndarray) -> Iterator[str]:
        if len(untimed := self.lines[~self.timed & ~blank]):
            yield f"Rows with values but no readable time are left out: {lines_named(untimed)}."
        for counts in (v for column, v in self.values.items() if is_counter(column.heading)):
            if len(repeats := self.lines[self.kept][1:][np.diff(counts[self.kept]) == 0]):
                yield (
                    f"The record number repeats on {lines_named(repeats)}. "
                    "Check that those rows are measurements."
                )
