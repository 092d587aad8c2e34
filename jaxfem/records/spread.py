"""Long tables, with a row for each time and depth: turn the depths into columns."""

import dataclasses

import numpy as np
import pandas

from jaxfem.records.cells import Kind
from jaxfem.records.columns import Column, as_text
from jaxfem.records.limits import MOST_COLUMNS, require_size
from jaxfem.records.measurements import Measurements, Readings
from jaxfem.records.names import is_counter, names_position, part_named
from jaxfem.records.record import lines_named


def spread_out(long: Measurements, key: Column) -> Measurements:
    """A column for each value of `key`, named by it. With several quantities, as "T at 0.5"."""
    which, labels = _labels(key)
    which = which[np.searchsorted(key.cells.index, long.lines)]
    if len(labels) > MOST_COLUMNS:
        raise ValueError(
            f"{key.name!r} has {len(labels)} different values, and the limit is {MOST_COLUMNS} "
            "columns. Spread a column that names the sensors or their depths"
        )
    notes = list(long.notes)
    if len(unlabelled := long.lines[which < 0]):
        notes.append(f"Rows with no {key.name!r} are left out: {lines_named(unlabelled)}.")
    kept, which = which >= 0, which[which >= 0]
    axis, first, row = np.unique(long.axis[kept], return_index=True, return_inverse=True)
    if len(axis) < 2:
        raise ValueError(f"fewer than two rows are left when {key.name!r} is spread. Name another")
    measured = [each for each in long.columns if not is_counter(each.name)]
    # What is the same at every depth, such as a station's number, stays one column.
    shared = [each for each in measured if _is_shared(each.values[kept], first[row])]
    shared = shared if len(shared) < len(measured) else []
    spread = [each for each in measured if each not in shared]
    require_size(len(axis), len(spread) * len(labels))
    columns = []
    for each in spread:
        values = _grid(each.values[kept], row, which, long.lines[kept], key.name, len(labels))
        for label, at_label in zip(labels, values.T, strict=True):
            names = [f"{name} at {label}" for name in (each.name, *each.aliases)]
            names = [label, *names] if len(spread) == 1 else names
            columns.append(Readings(names[0], names[1:], unit=each.unit, values=at_label))
    columns += [dataclasses.replace(each, values=each.values[kept][first]) for each in shared]
    lines = long.lines[kept][first]
    return dataclasses.replace(long, axis=axis, lines=lines, columns=columns, notes=notes)


def restarted(seconds: np.ndarray, timing: list[Column], key: Column) -> np.ndarray:
    """In a table that is sorted by `key`, times with no date begin again for each of its values."""
    which, labels = _labels(key)
    if not timing or np.count_nonzero(np.diff(which[which >= 0])) >= len(labels):
        return seconds
    cells = [column.cells.to_numpy() for column in timing]
    times = pandas.Series(seconds)
    lap = times.groupby([which, *cells], dropna=False).cumcount().to_numpy()
    return times.groupby([lap, *cells], dropna=False).transform("first").to_numpy()


def column_to_spread(axis: np.ndarray, columns: list[Column]) -> Column | None:
    """The one that tells apart the rows at each time, if the table is a long one."""
    rows = np.flatnonzero(~np.isnan(axis))
    row, distinct = pandas.factorize(axis[rows])
    if len(distinct) < 2 or len(distinct) > 0.75 * len(rows):  # a clock set back repeats few
        return None
    candidates = []
    for column in (c for c in columns if "hour" not in map(part_named, c.heading.split())):
        which, labels = pandas.factorize(column.cells.iloc[rows], use_na_sentinel=False)
        if 1 < len(labels) <= min(len(rows) / 2, MOST_COLUMNS):
            cells = len(pandas.unique(row * len(labels) + which))
            if cells == len(rows):
                candidates.append((not names_position(column.heading), len(labels), column))
    return min(candidates, key=lambda rank: rank[:2])[2] if candidates else None


def _labels(key: Column) -> tuple[np.ndarray, list[str]]:
    """Each row's, or -1; and their names. Numbers are sorted, and words keep their order."""
    if key.kind is Kind.NUMBER and not len(key.parsed[1]):
        which, numbers = pandas.factorize(key.numbers() + 0.0, sort=True)  # -0 is 0
        return which, [f"{number:.15g}" for number in numbers]
    text = as_text(key.cells).str.replace(r"\s+", " ", regex=True)
    which, words = pandas.factorize(text.mask(text == ""))
    return which, list(words)


def _is_shared(values: np.ndarray, first_at_that_time: np.ndarray) -> bool:
    return np.array_equal(values, values[first_at_that_time], equal_nan=True)


def _grid(
    values: np.ndarray, row: np.ndarray, which: np.ndarray, lines: np.ndarray, key: str, width: int
) -> np.ndarray:
    grid, known = np.full((row.max() + 1, width), np.nan), ~np.isnan(values)
    grid[row[known], which[known]] = values[known]
    if len(lost := np.flatnonzero(known & (grid[row, which] != values))):
        rivals = lines[(row == row[lost[0]]) & (which == which[lost[0]])]
        raise ValueError(
            f"{lines_named(rivals)} give different values for one row at the same {key!r}. Keep "
            "one of them; or, if they are of different sites, split the file"
        )
    return grid
