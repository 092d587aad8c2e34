"""The columns of data: their names, and their cells as numbers."""

import dataclasses
import functools
from collections.abc import Collection

import numpy as np
import pandas

from jaxfem.records.cells import (
    MINUS,
    MISSING_NUMBERS,
    MISSING_WORDS,
    QUANTITY,
    Kind,
    bare_name,
    respelled,
)
from jaxfem.records.layout import Layout
from jaxfem.records.limits import SAMPLE_LINES
from jaxfem.tracing.arguments import suggestion

# What some loggers write for a failed reading, though each could be a measurement.
_SENTINELS = (
    *(sign * n for n in (999, 999.9, 999.99, 6999, 7999, 9999.9, 9999.99) for sign in (1, -1)),
    *(-99, -99.9, -99.99, -127, -888.8, -8888, 9999, 99999, -999999, -32768, 32767, 65535),
)
_OVERLOAD = 1e30  # SCPI instruments write 9.9E37
_OTHER_MARK = {",": ".", ".": ","}
_MOST = 0.8
_CLEARANCE = 3  # median steps from the other values, so that a signal may pass through a code


class Column:
    """The `cells` of one column by line number, and what the top of the file says of them."""

    def __init__(self, cells: pandas.Series, layout: Layout, index: int, decimal: str) -> None:
        self.cells, self.decimal, self.number = cells, decimal, index + 1
        self.heading, self.has_header = layout.names[index], any(layout.names)
        self.name = self.heading or f"column {self.number}"
        self.bare_name = bare_name(self.name)
        self.unit, self.kind = layout.units[index], layout.kinds[index]
        self.example, self.first_line = layout.first_row[index], layout.start + 1
        self.label, self.names_line = f"{self.heading} {self.unit}", layout.names_line

    @property
    def aliases(self) -> list[str]:
        return [f"column {self.number}", self.bare_name]

    @functools.cached_property
    def parsed(self) -> tuple[np.ndarray, pandas.Series]:
        return as_numbers(self.cells, self.decimal)

    def numbers(self) -> np.ndarray:
        return self.parsed[0]

    def sample(self) -> np.ndarray:
        """The numbers in its first rows."""
        return without_nan(self.numbers()[:SAMPLE_LINES])

    def steps(self) -> np.ndarray:
        return np.diff(without_nan(self.numbers()))


def columns_of(table: pandas.DataFrame, layout: Layout, decimal: str) -> list[Column]:
    columns = [Column(table[i], layout, i, decimal) for i in range(len(layout.names))]
    names, bare = _distinct([c.name for c in columns]), _distinct([c.bare_name for c in columns])
    for i, column in enumerate(columns):
        column.name, column.bare_name = names[i], bare[i]
    return columns


def _distinct(names: list[str]) -> list[str]:
    """Repeats get _2, _3 and so on."""
    taken: dict[str, None] = {}
    for name in names:
        unique, count = name, 1
        while unique in taken or (count > 1 and unique in names):
            count += 1
            unique = f"{name}_{count}"
        taken[unique] = None
    return list(taken)


def by_name(columns: Collection[Column]) -> dict[str, Column]:
    """With the unit, without it, or by number."""
    return {alias: c for c in columns for alias in c.aliases} | {c.name: c for c in columns}


def column_named(name: str, columns: Collection[Column]) -> Column:
    if (column := by_name(columns).get(name)) is None:
        hint = suggestion(name, [column.name for column in columns])
        raise ValueError(f"it has no column {name!r}. {hint}")
    return column


def without_units(table: pandas.DataFrame, layout: Layout) -> tuple[pandas.DataFrame, Layout]:
    """Move a unit that stands in each cell to the layout. Cells with another unit stay text."""
    kinds, units, table = list(layout.kinds), list(layout.units), table.copy(deep=False)
    for i in (i for i, kind in enumerate(layout.kinds) if kind is Kind.QUANTITY):
        text = as_text(table[i])
        parts = text.str.extract(rf"^{QUANTITY}$")
        # A dash after a number is its sign, unless every number has one, set apart.
        is_dash = parts[1].isin(["-"])
        if is_dash.any() and not text[text != ""].str.endswith(" -").all():
            text = text.mask(is_dash, parts[0] + "-")
            table[i], kinds[i], parts[1] = text, Kind.NUMBER, parts[1].mask(is_dash)
        if parts[1].notna().any():
            kinds[i], units[i] = Kind.NUMBER, parts[1].mode()[0]
            table[i] = text.mask(parts[1].isin([units[i]]), parts[0])
    return table, dataclasses.replace(layout, kinds=kinds, units=units)


def as_text(column: pandas.Series) -> pandas.Series:
    """Trimmed cells, with "" for those that are missing."""
    text = column.astype("string").fillna("").str.strip()
    return text.mask(text.str.casefold().isin(MISSING_WORDS), "")


def fields_of(cells: pandas.Series, form: str) -> pandas.DataFrame:
    """The groups of `form` in each cell, which is spelt anew if it must be."""
    which, distinct = pandas.factorize(cells)
    texts = pandas.Series(distinct, dtype="string")
    fields = texts.str.extract(rf"^{form}$")
    if (other := fields[0].isna() & (texts != "")).any():
        fields.loc[other] = texts[other].map(respelled).astype("string").str.extract(rf"^{form}$")
    return (fields if len(texts) == len(cells) else fields.take(which)).set_axis(cells.index)


def first_cell(cells: pandas.Series) -> str:
    return f"{cells.iloc[0]!r} on line {cells.index[0]}"


def as_numbers(column: pandas.Series, decimal: str) -> tuple[np.ndarray, pandas.Series]:
    """The values, with NaN for those missing; and the cells that are not numbers."""
    unread = column[:0]
    if column.dtype.kind not in "iuf":
        # Measurements repeat, so each different cell is read once.
        which, distinct = pandas.factorize(column, use_na_sentinel=False)
        text, group = as_text(pandas.Series(distinct)), _OTHER_MARK[decimal]
        plain = _sign_first(text).str.replace(r"[\xa0\u202f']", "", regex=True)
        grouped = plain.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{decimal}\d*)?")
        plain = plain.mask(grouped, plain[grouped].str.replace(group, ""))
        plain = plain.str.replace(decimal, ".")
        plain = plain.str.replace(r"(?<=\d)[dD](?=[-+\d])", "e", regex=True)  # Fortran's exponent
        is_number = pandas.to_numeric(plain, errors="coerce").notna()
        # Its values may be off in the last digit, and then match no code for a missing one.
        digits = plain.str.replace(" ", "").where(is_number, "nan")
        is_unread = (~is_number & (text != "")).to_numpy(bool)[which]
        unread = text.take(which[is_unread]).set_axis(column.index[is_unread])
        column = pandas.Series(digits.to_numpy(object).astype(float)[which])
    values = column.to_numpy(float, na_value=np.nan)
    return np.where(np.isin(values, MISSING_NUMBERS) | np.isinf(values), np.nan, values), unread


def _sign_first(text: pandas.Series) -> pandas.Series:
    """With a plain hyphen for any minus."""
    text = text.str.replace(f"[{MINUS}]", "-", regex=True)
    is_last = text.str.endswith(("-", "+"))
    return text.mask(is_last, text[is_last].str.replace(r"^([\d.,].*?) ?(.)$", r"\2\1", regex=True))


def mostly(holds: np.ndarray) -> bool:
    """Whether it holds for nearly all rows. A slip, or a row of totals, must decide nothing."""
    return bool(len(holds) and np.mean(holds) >= _MOST)


def without_nan(values: np.ndarray) -> np.ndarray:
    return values[~np.isnan(values)]


def suspected_sentinels(values: np.ndarray) -> np.ndarray:
    """Where a logger's code for no value stands well clear of the other values."""
    overloaded = np.abs(values) >= _OVERLOAD
    coded = np.isin(values, _SENTINELS)
    others = values[~coded & ~overloaded & ~np.isnan(values)]
    if coded.any() and len(others):
        steps = np.abs(np.diff(others))
        margin = _CLEARANCE * np.median(steps[steps > 0]) if steps.any() else 0.0
        coded &= (values < others.min() - margin) | (values > others.max() + margin)
    return coded | overloaded


def decimal_mark(table: pandas.DataFrame, separator: str) -> str:
    """From the whole table. A wrong choice would make 1,234 or 1.234 a thousand times off."""
    texts = [as_text(column) for _, column in table.select_dtypes(exclude="number").items()]
    if not any(text.str.contains(",", regex=False).any() for text in texts):
        return "."
    columns = [_examples(text) for text in texts]
    examples = {use: cell for column in reversed(columns) for use, cell in column.items()}
    commas = examples.get(("decimal", ",")) or examples.get(("thousands", "."))
    points = examples.get(("decimal", ".")) or examples.get(("thousands", ","))
    doubtful = examples.get(("either", ","))
    if commas:
        unproven = None if ("thousands", ".") in examples else examples.get(("either", "."))
        if rival := (points and doubtful) or unproven:
            raise _unsettled(f"it has both {commas} and {rival}")
        return ","
    if points or not doubtful:
        return "."
    if separator == ";" and ("either", ".") not in examples:
        return ","
    raise _unsettled(f"in {doubtful} the comma may mark decimals or thousands")


def _examples(text: pandas.Series) -> dict[tuple[str, str], str]:
    """The first cell in which each mark is surely decimal, surely of thousands, or either."""
    examples: dict[tuple[str, str], str] = {}
    for mark, other in _OTHER_MARK.items():
        cells = _sign_first(text[text.str.contains(mark, regex=False)].drop_duplicates())
        group = rf"[-+]?[1-9]\d{{0,2}}\{mark}\d{{3}}"
        either = cells.str.fullmatch(group)
        decimal = cells.str.fullmatch(rf"[-+]?[\d'\xa0\u202f]*\{mark}\d+([eE][-+]?\d+)?")
        thousands = cells.str.fullmatch(rf"{group}(\{mark}\d{{3}})*(\{other}\d*)?")
        uses = {"either": either, "decimal": decimal & ~either, "thousands": thousands & ~either}
        for use, where in uses.items():
            if where.any():
                examples[use, mark] = first_cell(cells[where])
    for mark, other in _OTHER_MARK.items():
        rival = examples.get(("decimal", other)) or examples.get(("either", other))
        if rival and ("either", mark) in examples and ("thousands", mark) not in examples:
            raise _unsettled(f"one column has both {examples['either', mark]} and {rival}")
    return examples


def _unsettled(reason: str) -> ValueError:
    return ValueError(f"{reason}. Correct it, or settle it with the option decimal: ',' or '.'")
