"""How large a record may be."""

LARGEST = 500_000_000  # bytes
MOST_COLUMNS = 2000
MOST_CELLS = 100_000_000
SAMPLE_LINES = 400  # at the top, by which a file is judged; its data must begin within them


def require_size(rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise ValueError(f"it has more than the limit of {MOST_COLUMNS} columns")
    if rows * columns > MOST_CELLS:
        raise ValueError(f"it has more than the limit of {MOST_CELLS} cells. Split the file")
