"""Parse the rows of data, and turn columns of text into numbers."""

import dataclasses
import io
import re
from typing import Any

import numpy as np
import pandas

from jaxfem.records import rows
from jaxfem.records.cells import ERROR, MISSING_NUMBERS, MISSING_WORDS, QUANTITY, Kind
from jaxfem.records.layout import Layout
from jaxfem.records.limits import require_size

# What some loggers write for a failed reading, though each could be a measurement.
_SENTINELS = (
    *(sign * n for n in (999, 999.9, 999.99, 6999, 7999, 9999.9, 9999.99) for sign in (1, -1)),
    *(-99, -99.9, -99.99, -127, -888.8, -8888, 9999, 99999, -999999, -32768, 32767, 65535),
)
_OVERLOAD = 1e30  # SCPI instruments write 9.9E37
# Unless asked, older pandas misrounds 9.9e37, and drops digits after many leading zeros.
_EXACTLY: dict[str, Any] = {}
if tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1):
    _EXACTLY["float_precision"] = "round_trip"


def parse_rows(
    text: str, layout: Layout, decimal: str | None
) -> tuple[pandas.DataFrame, list[str]]:
    """The rows, by line number, and what is amiss. Columns of plain numbers are already so."""
    lines = text.split("\n")[layout.start :]
    rows.refuse_other_headers(lines, layout)
    is_comment = re.compile(rf"[ \t]*(?!#N/A|{ERROR})#").match
    lines = ["" if "#" in line and is_comment(line) else line for line in lines]
    lines, notes = rows.without_cut_end(lines, layout)
    if layout.spaced:
        rows.refuse_short_rows(lines, layout)
    body = "\n".join(lines)
    # Beside a comma, a point may mark thousands, which only the text of a number shows.
    commas = re.search(r'"[-+\d.]+,\d+"' if layout.separator == "," else r",\d", body)
    width = max(len(layout.names), 1 + max(line.count(layout.separator) for line in lines))
    require_size(len(lines), width)
    if '"' in body:
        for number, line in enumerate(lines, start=layout.start + 1):
            if line.count('"') % 2:
                raise ValueError(
                    f"line {number} has a quotation mark that is not closed. Remove it"
                )
    del lines
    table = pandas.read_csv(
        io.BytesIO(body.encode()),
        sep=layout.separator,
        header=None,
        names=range(width),
        index_col=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        keep_default_na=False,
        na_values=[case for word in MISSING_WORDS for case in (word, word.upper())] + ["NaN"],
        low_memory=False,
        dtype=str if decimal == "," or commas else None,
        **_EXACTLY,
    )
    table.index += layout.start + 1
    return table.dropna(how="all"), notes


def without_units(table: pandas.DataFrame, layout: Layout) -> tuple[pandas.DataFrame, Layout]:
    """Move a unit that stands in each cell to the layout. Cells with another unit stay text."""
    kinds, units, table = list(layout.kinds), list(layout.units), table.copy(deep=False)
    for i in (i for i, kind in enumerate(layout.kinds) if kind is Kind.QUANTITY):
        text = as_text(table[i])
        parts = text.str.extract(rf"^{QUANTITY}$")
        if parts[1].notna().any():
            kinds[i], units[i] = Kind.NUMBER, parts[1].mode()[0]
            table[i] = text.mask(parts[1].isin([units[i]]), parts[0])
    return table, dataclasses.replace(layout, kinds=kinds, units=units)


def as_text(column: pandas.Series) -> pandas.Series:
    """Trimmed cells, with "" for those that are missing."""
    text = column.astype("string").fillna("").str.strip()
    return text.mask(text.str.casefold().isin(MISSING_WORDS), "")


def as_numbers(column: pandas.Series, decimal: str) -> tuple[np.ndarray, pandas.Series]:
    """The values, with NaN for those missing; and the cells that are not numbers."""
    unread = column[:0]
    if column.dtype.kind not in "iuf":
        text, group = as_text(column), "." if decimal == "," else ","
        plain = text.str.replace(r"[\xa0\u202f']", "", regex=True).str.replace("−", "-")
        whole = plain.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{group}\d{{3}})+(\{decimal}\d*)?")
        plain = plain.mask(whole, plain[whole].str.replace(group, ""))
        plain = plain.str.replace(decimal, ".").str.replace(
            r"(?<=\d)[dD](?=[-+\d])", "e", regex=True
        )
        is_number = pandas.to_numeric(plain, errors="coerce").notna()
        # Its values may be off in the last digit, and then match no code for a missing one.
        digits = plain.str.replace(" ", "").where(is_number, "nan")
        column = pandas.Series(digits.to_numpy(object).astype(float))
        unread = text[~is_number & (text != "")]
    values = column.to_numpy(float, na_value=np.nan)
    return np.where(np.isin(values, MISSING_NUMBERS) | np.isinf(values), np.nan, values), unread


def suspected_sentinels(values: np.ndarray) -> np.ndarray:
    """Where a logger's code for no value stands well clear of the other values."""
    overloaded = np.abs(values) >= _OVERLOAD
    coded = np.isin(values, _SENTINELS)
    others = values[~coded & ~overloaded & ~np.isnan(values)]
    if coded.any() and len(others):
        steps = np.abs(np.diff(others))
        margin = 3 * np.median(steps[steps > 0]) if steps.any() else 0.0
        coded &= (values < others.min() - margin) | (values > others.max() + margin)
    return coded | overloaded
