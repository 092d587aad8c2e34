"""Short texts for `repr`. They use NumPy alone, so that printing never compiles.

A pytree's leaves may be anything: tracers, stacked arrays, shapes, or what `tree.map` put there.
"""

import textwrap
from collections.abc import Iterable, Mapping, Sequence

import jax
import numpy as np

from jaxfem.tracing.arguments import brief

WIDTH = 88  # characters in a line
_INDENT = "    "
_MOST_NUMBERS, _MOST_ITEMS = 6, 8  # that are listed in full: in an array, and in a list of parts


def numbers_in(leaf: object) -> np.ndarray | None:
    """None if it is traced, has been deleted, or is no array of numbers."""
    if isinstance(leaf, jax.core.Tracer) or (isinstance(leaf, jax.Array) and leaf.is_deleted()):
        return None
    if not isinstance(leaf, int | float | complex | np.generic | np.ndarray | jax.Array):
        return None
    if not getattr(leaf, "is_fully_addressable", True):  # some of it is on another machine
        return None
    array = np.asarray(leaf)
    return array if array.dtype.kind in "biufc" else None


def is_all(leaf: object, number: float) -> bool:
    """Whether it is known to be that number, in every member of a stack."""
    return (array := numbers_in(leaf)) is not None and bool(np.all(array == number))


def summary(leaf: object) -> str:
    """A number, a short list, or the shape and the range of an array."""
    array = numbers_in(leaf)
    if array is not None and array.ndim == 0:
        return f"{array.item():g}"
    if array is not None and array.ndim == 1 and len(array) <= _MOST_NUMBERS:
        return f"[{', '.join(f'{number:g}' for number in array.tolist())}]"
    if not isinstance(leaf, np.ndarray | jax.Array | jax.core.Tracer | jax.ShapeDtypeStruct):
        return brief(leaf)
    shape = leaf.shape
    count = f"{'×'.join(map(str, shape)) or 1} value{'s' * (shape not in [(), (1,)])}"
    if isinstance(leaf, jax.core.Tracer):
        return f"<{count}, traced>" if shape else "<traced>"
    return f"<{count}>" if array is None or array.size == 0 else f"<{count}{_range(array)}>"


def _range(array: np.ndarray) -> str:
    is_complex, finite = array.dtype.kind == "c", array[np.isfinite(array)]
    lost = array.size - finite.size
    if not finite.size:
        return ", none finite"
    sizes = np.abs(finite) if is_complex else finite
    low, high = float(sizes.min()), float(sizes.max())
    span = f", all {low:g}" if low == high else f" from {low:g} to {high:g}"
    return span + " in modulus" * is_complex + f", and {lost} not finite" * (lost > 0)


def shortened(items: Sequence[str]) -> list[str]:
    """The first few and the last."""
    if len(items) <= _MOST_ITEMS:
        return list(items)
    shown = _MOST_ITEMS // 2
    return [*items[:shown], f"<{len(items) - shown - 1} more>", items[-1]]


def bracketed(opening: str, items: Iterable[str], closing: str = ")") -> str:
    """On one line if they fit, and otherwise on a line each."""
    items = list(items)
    line = f"{opening}{', '.join(items)}{closing}"
    if "\n" not in line and (len(line) <= WIDTH or len(items) <= 1):
        return line
    return "\n".join([opening, *(textwrap.indent(f"{item},", _INDENT) for item in items), closing])


def listing(title: str, arrays: Mapping[str, object], notes: Iterable[str] = ()) -> str:
    """A result: a line for each array that it has, and then any sentences about it."""
    rows = [f"  {name}: {summary(array)}" for name, array in arrays.items() if array is not None]
    wrapped = (textwrap.fill(n, WIDTH, initial_indent="  ", subsequent_indent="  ") for n in notes)
    return "\n".join([title, *rows, *wrapped])
