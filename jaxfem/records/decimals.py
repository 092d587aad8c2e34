"""Decide whether the comma or the point marks decimals."""

import pandas

from jaxfem.records.columns import as_text

_OTHER = {",": ".", ".": ","}


def decimal_mark(table: pandas.DataFrame, separator: str) -> str:
    """From the whole table. A wrong choice would make 1,234 or 1.234 a thousand times off."""
    texts = [as_text(column) for _, column in table.select_dtypes(exclude="number").items()]
    if not any(text.str.contains(",", regex=False).any() for text in texts):
        return "."
    columns = [_examples(text) for text in texts]
    for found in columns:
        for mark, other in _OTHER.items():
            rival = found.get(("decimal", other)) or found.get(("either", other))
            if rival and ("either", mark) in found and ("thousands", mark) not in found:
                raise _unsettled(f"one column has both {found['either', mark]} and {rival}")
    found = {use: cell for column in reversed(columns) for use, cell in column.items()}
    commas = found.get(("decimal", ",")) or found.get(("thousands", "."))
    points = found.get(("decimal", ".")) or found.get(("thousands", ","))
    doubtful = found.get(("either", ","))
    if commas:
        unproven = None if ("thousands", ".") in found else found.get(("either", "."))
        if rival := (points and doubtful) or unproven:
            raise _unsettled(f"it has both {commas} and {rival}")
        return ","
    if points or not doubtful:
        return "."
    if separator == ";" and ("either", ".") not in found:
        return ","
    raise _unsettled(f"in {doubtful} the comma may mark decimals or thousands")


def _examples(text: pandas.Series) -> dict[tuple[str, str], str]:
    """The first cell in which each mark is surely decimal, surely of thousands, or either."""
    found = {}
    for mark, other in _OTHER.items():
        cells = text[text.str.contains(mark, regex=False)].drop_duplicates()
        group = rf"[-+−]?[1-9]\d{{0,2}}\{mark}\d{{3}}"
        either = cells.str.fullmatch(group)
        decimal = cells.str.fullmatch(rf"[-+−]?[\d'\xa0\u202f]*\{mark}\d+([eE][-+]?\d+)?")
        thousands = cells.str.fullmatch(rf"{group}(\{mark}\d{{3}})*(\{other}\d*)?")
        uses = {"either": either, "decimal": decimal & ~either, "thousands": thousands & ~either}
        for use, where in uses.items():
            if where.any():
                found[use, mark] = f"{cells[where].iloc[0]!r} on line {cells.index[where][0]}"
    return found


def _unsettled(reason: str) -> ValueError:
    return ValueError(f"{reason}. Correct it, or settle it with the option decimal: ',' or '.'")
