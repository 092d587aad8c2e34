"""Parse the rows of data, and find those whose cells are out of place or cut short."""

import io
import itertools
import re

import pandas

from jaxfem.records.cells import ERROR, MISSING_WORDS, Kind, bare_name, kind_of
from jaxfem.records.header import length, uncommented
from jaxfem.records.layout import Layout, needed_width, split_line
from jaxfem.records.limits import require_size

_COMPARED = 20  # rows before the last, which show how a whole one looks
_MOST_QUOTED_LINES = 50  # of one cell: a note, and not the rest of the file
# Unless asked, older pandas misrounds 9.9e37, and drops digits after many leading zeros.
_MISROUNDS = tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1)
_EXACTLY = {"float_precision": "round_trip"} if _MISROUNDS else {}


def parse_rows(
    text: str, layout: Layout, decimal: str | None
) -> tuple[pandas.DataFrame, list[str]]:
    """The rows, by line number, and what is amiss. Columns of plain numbers are already so."""
    lines = text.split("\n")[layout.start :]
    _refuse_other_headers(lines, layout)
    is_comment = re.compile(rf"[ \t]*(?!#N/A|{ERROR})#").match
    lines = ["" if "#" in line and is_comment(line) else line for line in lines]
    lines, notes = _without_cut_end(lines, layout)
    if layout.lacks_names:
        fix = "The names are given to the first columns: check that they belong there."
        notes.insert(0, f"Line {layout.start + 1} has more cells than the header has names. {fix}")
    if layout.spaced:
        _refuse_short_rows(lines, layout)
    body = "\n".join(lines)
    # Beside a comma, a point may mark thousands, which only the text of a number shows.
    commas = re.search(r'"[-+\d.]+,\d+"' if layout.separator == "," else r",\d", body)
    width = max(len(layout.names), 1 + max(line.count(layout.separator) for line in lines))
    require_size(len(lines), width)
    if '"' in body:
        _refuse_open_quotes(lines, layout)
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


def with_quoted_lines_joined(text: str) -> str:
    """A cell in quotes may hold line ends. Empty lines take their place, to keep the count."""
    if '"' not in text:
        return text
    lines = text.split("\n")
    unpaired = [i for i, line in enumerate(lines) if line.count('"') % 2]
    for first, last in itertools.pairwise(unpaired):
        if last - first <= _MOST_QUOTED_LINES and _are_one_row(rest := lines[first : last + 1]):
            lines[first : last + 1] = [" ".join(rest)] + [""] * (last - first)
    return "\n".join(lines) if unpaired else text


def _are_one_row(lines: list[str]) -> bool:
    """The quotes must stand at a cell's ends, and two stray ones must swallow no measurements."""
    opening = re.search(r'(?:^|[,;\t|]) *"((?:[^"]|"")*+)$', lines[0])
    closing = re.match(r'((?:[^"]|"")*+)" *(?:[,;\t|]|$)', lines[-1])
    if not opening or not closing or not lines[0].count('"') % 2:
        return False
    cells = (re.split(r"[,;\t|]", line) for line in [*lines[1:-1], closing[1]])
    return all(sum(kind_of(cell).is_value for cell in row) < 2 for row in cells)


def _refuse_open_quotes(lines: list[str], layout: Layout) -> None:
    for number, line in enumerate(lines, start=layout.start + 1):
        if line.count('"') % 2:
            raise ValueError(f"line {number} has a quotation mark that is not closed. Remove it")


def _refuse_other_headers(lines: list[str], layout: Layout) -> None:
    """Files that were joined may repeat the header, but must not change it."""
    names = [name for name in layout.names if name not in ("", "row")]
    bare = {bare_name(name) for name in names}
    numeric = re.compile(r'[\s"]*[-+.]?\d').match
    last = next((i for i in reversed(range(len(lines))) if numeric(lines[i])), len(lines))
    for i, line in enumerate(lines[:last]):
        if numeric(line) or not any(name in line for name in bare):
            continue
        cells = uncommented(split_line(line, layout.separator), spaced=layout.spaced)
        header = [" ".join(cell.split()) for cell in cells if cell not in ("", "row")]
        shared = len(bare & {bare_name(name) for name in header})
        if header != names and 2 * shared >= max(len(header), len(bare)) and len(header) > 1:
            raise ValueError(
                f"line {layout.start + 1 + i} is a second header, {', '.join(header)}, that "
                f"differs from the first, {', '.join(names)}. Split the file there"
            )


def _refuse_short_rows(lines: list[str], layout: Layout) -> None:
    """Between spaces an empty cell leaves no trace, so the later ones would move left."""
    needed = needed_width(layout.kinds)
    for number, line in enumerate(lines, start=layout.start + 1):
        if 0 < line.count("\t") < needed - 1:
            cells = split_line(line, "\t")
            if sum(kind_of(cell).is_value for cell in cells) > 1 and not cells[0].isalpha():
                is_first = number == layout.start + 1 and not layout.names_line
                title = f"if it is a title, give the option skip={number}; " * is_first
                raise ValueError(
                    f"line {number}, {' '.join(cells)!r}, has {len(cells)} cells where others "
                    f"have {needed}, and spaces do not show which is missing. Write NaN in its "
                    f"place; {title}or, if tabs part the cells, give the option separator"
                )


def refuse_long_rows(table: pandas.DataFrame, layout: Layout) -> None:
    """A lost line end, or a decimal comma between commas, shifts every value after it."""
    width = len(layout.names)
    for line, cell in table[width].dropna().items() if width in table else ():
        if kind_of(str(cell)).is_value:
            raise ValueError(
                f"line {line} has more cells than the header or the other rows, from "
                f"{str(cell)!r} on. A line end may be lost, or a separator stray. Correct the "
                "line, or name the further columns in the header"
            )
    named = length(layout.names) or width
    extra = table.iloc[:, named:].notna().any(axis=1)
    whole = table.iloc[:, :width].select_dtypes("number").fillna(0) % 1 == 0
    if layout.separator == "," and extra.any() and whole.all(axis=None):
        raise ValueError(
            f"line {extra.idxmax()} has more cells than the header has names, and no number has "
            "a decimal point. If commas mark decimals too, save it again with semicolons"
        )


def _without_cut_end(lines: list[str], layout: Layout) -> tuple[list[str], list[str]]:
    """The lines, less a last one that a logger did not finish; and what to tell of it."""
    end = len(lines) - (not lines[-1])
    rows = [split_line(line, layout.separator) for line in lines[max(end - _COMPARED, 0) : end]]
    *earlier, last = [row for row in rows[:-1] if any(row)] + (rows[-1:] or [[]])
    if len(earlier) < 2 or not any(kind_of(cell).is_value for cell in last):
        return lines, []
    unended, short = bool(lines[-1]), len(last) < min(map(len, earlier))
    where = f"The last row, on line {layout.start + end},"
    if unended and short:
        return lines[:-1], [f"{where} is cut short at {last[-1]!r}, and is left out."]
    above = [row[len(last) - 1] for row in earlier if len(row) >= len(last)]
    if (unended or short) and _has_lost_digits(last[-1], above):
        return lines, [f"{where} may be cut short: {last[-1]!r} has fewer digits than those above."]
    return lines, []


def _has_lost_digits(cell: str, above: list[str]) -> bool:
    if len(above) < 3 or any(kind_of(other) is not Kind.NUMBER for other in [cell, *above]):
        return False

    def digits(number: str) -> tuple[int, int]:
        whole, _, fraction = number.lstrip("+-").replace(",", ".").partition(".")
        return len(whole), len(fraction)

    (whole, fraction), (wholes, fractions) = digits(cell), zip(*map(digits, above), strict=True)
    fixed = len(set(fractions)) == 1
    return (fixed and fraction < fractions[0]) or (not fraction and whole < min(wholes))
