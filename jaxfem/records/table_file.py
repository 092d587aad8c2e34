"""From a file to its columns, whatever they are measured against."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path

from jaxfem.records.cells import SEPARATORS
from jaxfem.records.columns import columns_of, decimal_mark, without_units
from jaxfem.records.epw import weather_source
from jaxfem.records.labview import labview_source
from jaxfem.records.las import log_source
from jaxfem.records.layout import find_layout, find_separator, require_few_cells, spaces_to_tabs
from jaxfem.records.limits import LARGEST, require_size
from jaxfem.records.options import Dialect
from jaxfem.records.rows import parse_rows, with_quoted_lines_joined
from jaxfem.records.source import Source
from jaxfem.records.text import decode, read_bytes
from jaxfem.records.workbook import SIGNATURE, sheet_as_text

FORMATS = [weather_source, labview_source, log_source]  # each gives None for another's text


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Say in which file an error lies."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {str(error).rstrip('.')}.") from error


class TableFile:
    """Its `columns`, on these `lines`. If `is_stepped`, a row need hold no more than one value."""

    def __init__(self, path: Path, dialect: Dialect, *, is_stepped: bool = False) -> None:
        data = read_bytes(path, LARGEST)
        with reading(path):
            source, encoding = _source(data, dialect)
            del data
            self.source = source
            header = source.header if dialect.header is None else dialect.header
            text, decimal = _skipped(source.text, dialect.skip, header), dialect.decimal
            decimal = decimal or source.decimal
            fewest = 1 if is_stepped or not source.has_times else 2

            separator = dialect.separator or source.separator
            separator = separator or find_separator(text, fewest, decimal)
            require_few_cells(text, separator)
            spaced = separator == " "
            self.text = spaces_to_tabs(text) if spaced else text
            between = "\t" if spaced else separator
            layout = find_layout(self.text, between, header, spaced=spaced, fewest=fewest)
            stated = dict(enumerate(source.units))
            units = [stated.get(i) or unit for i, unit in enumerate(layout.units)]
            layout = dataclasses.replace(layout, units=units)

            table, self.notes = parse_rows(self.text, layout, decimal)
            self.table, self.layout = without_units(table, layout)
            decimal = decimal or decimal_mark(self.table, separator)
        self.columns = columns_of(self.table, self.layout, decimal)
        self.lines = self.table.index.to_numpy()
        plain = f"{encoding}, {SEPARATORS.get(separator, separator)}-separated, decimal {decimal!r}"
        self.format = source.format or plain


def _source(data: bytes, dialect: Dialect) -> tuple[Source, str]:
    """And the encoding."""
    if data.startswith(SIGNATURE):
        text, encoding = sheet_as_text(data, dialect.sheet), ""
    else:
        text, encoding = decode(data, "it", dialect.encoding)
    require_size(text.count("\n"), columns=2)  # at least a time and a value
    if source := next(filter(None, (recognise(text) for recognise in FORMATS)), None):
        return source, encoding
    if not encoding:
        return Source(text, format="xlsx", separator="\t"), encoding
    return Source(with_quoted_lines_joined(text)), encoding


def _skipped(text: str, count: int, header: int | None) -> str:
    """With its first lines empty, but for the one that holds the names."""
    if not count:
        return text
    if count > text.rstrip().count("\n"):
        raise ValueError(f"skip={count} passes over all of its lines. Skip fewer")
    *top, rest = text.split("\n", count)
    return "\n".join([*(line * (number == header) for number, line in enumerate(top, 1)), rest])
