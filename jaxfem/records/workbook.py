"""A sheet of an xlsx workbook as tab-separated text, which the rest of the reader takes."""

import csv
import datetime
import io
import zipfile

from jaxfem.records.limits import LARGEST, SAMPLE_LINES, require_size

SIGNATURE = b"PK\x03\x04"  # what its files start with


def sheet_as_text(data: bytes, sheet: str | None) -> str:
    """With a line for each row of the sheet."""
    try:
        import openpyxl
    except ImportError:
        raise ValueError(
            "reading xlsx needs openpyxl. Install it (pip install openpyxl), or save as CSV"
        ) from None
    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > LARGEST:
            raise ValueError(f"it unpacks to more than the limit of {LARGEST / 1e6:g} MB")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError):
        raise ValueError("it is not a readable xlsx workbook. Save it as xlsx or CSV") from None
    tops = {s.title: s.iter_rows(max_row=SAMPLE_LINES, values_only=True) for s in book.worksheets}
    filled = [title for title, rows in tops.items() if any(map(any, rows))]
    if sheet is None and len(filled) == 1:
        sheet = filled[0]
    if sheet not in filled:
        raise ValueError(f"its sheets with data are {filled}. Name one with the option sheet")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    book[sheet].reset_dimensions()  # some programs state them wrongly
    width = 0
    for count, row in enumerate(book[sheet].iter_rows(values_only=True), start=1):
        width = max(width, len(row))
        require_size(count, width)  # a few cells far apart stand for a great many empty ones
        writer.writerow(map(_as_cell, row))
    return text.getvalue()


def _as_cell(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else " ".join(str(value).split())
