"""Count the numbers that a file asks for, before any of them is made."""

import math
import re

import numpy as np

from jaxfem.files.builder import MOST_IN_RANGE, Builder
from jaxfem.files.formula import Values
from jaxfem.files.section import FileError
from jaxfem.tracing.arguments import whole_number
from jaxfem.tracing.memory import require_memory

MOST_NUMBERS = 100_000_000
_BYTES_EACH = 24  # a list is copied as it is checked and as it goes to JAX


def require_few_numbers(entries: list[object], parameters: Values) -> None:
    """A few characters can stand for millions: a Range, or a formula that names a list."""
    count = _count(entries, parameters) + sum(map(np.size, parameters.values()))
    if count > MOST_NUMBERS:
        raise FileError(
            f"The file's lists, Ranges and formulas hold {count:.3g} numbers in all, and the limit "
            f"is {MOST_NUMBERS}. Use fewer, or shorter ones."
        )
    remedy = "Use shorter Ranges"
    require_memory(_BYTES_EACH * count, "Reading this file", remedy, on_device=False)


def _count(entry: object, parameters: Values) -> float:
    if isinstance(entry, str):
        return _formula_size(entry, parameters)
    if isinstance(entry, list):
        return sum(_count(item, parameters) for item in entry)
    if not isinstance(entry, dict):
        return 1
    in_range = _range_size(entry.get("count"), parameters) if entry.get("type") == "Range" else 0
    return in_range + _count(list(entry.values()), parameters)


def _range_size(count: object, parameters: Values) -> int:
    """0 if the count is faulty, as building the Range will tell with its place."""
    try:
        if isinstance(count, str) and _formula_size(count, parameters) == 1:
            count = Builder(parameters).value(count, "count")
        size = whole_number(count, "count")
    except (ValueError, TypeError):
        return 0
    return size if size <= MOST_IN_RANGE else 0


def _formula_size(text: str, parameters: Values) -> float:
    """The lists that it names broadcast against one another."""
    lengths: dict[int, int] = {}
    for name in set(re.findall(r"\w+", text)):
        for axis, length in enumerate(reversed(np.shape(parameters.get(name, 0)))):
            lengths[axis] = max(length, lengths.get(axis, 0))
    return math.prod(map(float, lengths.values()))
