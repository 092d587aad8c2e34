"""Parse the rows of data, and turn columns of text into numbers."""

import io
import re

import numpy as np
import pandas

from jaxfem.records.cells import MISSING_NUMBERS, MISSING_WORDS
from jaxfem.records.layout import MOST_COLUMNS, Layout

_MOST_CELLS = 100_000_000


def parse_rows(text: str, layout: Layout, decimal: str | None) -> pandas.DataFrame:
    """The rows, indexed by line number. Columns that are plainly numbers are already so."""
    body = text.split("\n", layout.start)[-1]
    if "#" in body:
        body = re.sub(r"(?m)^[ \t]*#(?!N/A).*$", "", body)
    lines = body.split("\n")
    width = max(len(layout.names), 1 + max(line.count(layout.separator) for line in lines))
    if width > MOST_COLUMNS or width * len(lines) > _MOST_CELLS:
        raise ValueError(
            f"it has more than the limit of {MOST_COLUMNS} columns or {_MOST_CELLS} cells"
        )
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
        dtype=str if decimal == "," else None,
    )
    table.index += layout.start + 1
    return table.dropna(how="all")


def as_text(column: pandas.Series) -> pandas.Series:
    """Trimmed cells, with "" for those that are missing."""
    text = column.astype("string").fillna("").str.strip()
    return text.mask(text.str.casefold().isin(MISSING_WORDS), "")


def decimal_mark(table: pandas.DataFrame, separator: str) -> str:
    """Decide from the whole table what a comma within a number means."""
    floats = table.select_dtypes("floating")
    points = bool(((floats % 1) > 0).any(axis=None))
    doubtful = None
    for _, column in table.select_dtypes(exclude="number").items():
        text = as_text(column)
        if not text.str.contains(",", regex=False).any():
            continue
        grouped = text.str.fullmatch(r"[-+−]?[1-9]\d{0,2},\d{3}")
        if (text.str.fullmatch(r"[-+−]?[\d.'\xa0\u202f]*,\d+([eE][-+]?\d+)?") & ~grouped).any():
            return ","
        points |= bool(text.str.fullmatch(r"[-+−]?[\d,]*\.\d+|[-+−]?\d+(,\d{3}){2,}").any())
        doubtful = (text[grouped].index[0], text[grouped].iloc[0]) if grouped.any() else doubtful
    if doubtful is None or points:
        return "."
    if separator == ";":
        return ","
    raise ValueError(
        f"in {doubtful[1]!r} on line {doubtful[0]} the comma may mark decimals or thousands. "
        "Settle it with the option decimal: ',' or '.'"
    )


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
        column = pandas.to_numeric(plain, errors="coerce")
        unread = text[column.isna() & (text != "")]
    values = column.to_numpy(float, na_value=np.nan)
    return np.where(np.isin(values, MISSING_NUMBERS) | np.isinf(values), np.nan, values), unread
