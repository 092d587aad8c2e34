"""A user's arguments, converted; or refused with a message that names the fix."""

import difflib
import math
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.tracing.arrays import is_traced

_QUOTED, _COMPARED, _LISTED = 60, 200, 80  # characters, characters, names: input may be huge
_WHOLE_ULPS = 16  # by which a computed count may miss, as those of geomspace(16, 256, 5) do


def brief(value: object) -> str:
    """`repr`, on one line and cut to fit in a message."""
    text = re.sub(r"\n\s*", " ", repr(value))
    return text if len(text) <= _QUOTED else text[: _QUOTED - 3] + "..."


def listed(words: Sequence[str]) -> str:
    """As in a sentence: a, b and c."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def elements(name: str, shape: tuple[int, ...]) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The label and the index of each element of an array. A number keeps its name."""
    return ((f"{name}{list(index)}" if index else name, index) for index in np.ndindex(shape))


def suggestion(name: object, allowed: Collection[object]) -> str:
    """A sentence that offers the nearest allowed name, and lists them."""
    names = [str(option) for option in allowed]
    folded = {option.casefold(): option for option in names}
    nearest = difflib.get_close_matches(str(name)[:_COMPARED].casefold(), folded, n=1)
    hint = f"Did you mean {folded[nearest[0]]!r}? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names[:_LISTED])}{', ...' * (len(names) > _LISTED)}."


def require_choice(what: str, value: object, allowed: Collection[object]) -> None:
    if isinstance(value, bool) or not isinstance(value, str | int) or value not in allowed:
        raise ValueError(f"{what} cannot be {brief(value)}. {suggestion(value, allowed)}")


def whole_number(value: object, name: str) -> int:
    if is_traced(value):
        raise TypeError(
            f"{name} sets the size of arrays, so it cannot be traced. Make it a static "
            "argument of jit, or vary it with sweep."
        )
    if isinstance(value, np.generic | np.ndarray | jax.Array) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | float) or not 1 <= value < 2**62:
        raise ValueError(f"{name} must be a whole number of at least 1, not {brief(value)}.")
    if abs(value - round(value)) > _WHOLE_ULPS * math.ulp(value):
        raise ValueError(f"{name} must be a whole number, not {value}.")
    return round(value)


def real(value: Any, name: str, ndim: int | None = 0) -> Array:
    """A user's number or list as floats. Known values stay known under `jit`."""
    wanted = {0: "a number", 1: "a list of numbers", None: "a number or an array"}[ndim]
    try:
        array: Any = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    except (TypeError, ValueError):
        array = None
    if array is None or array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be {wanted}, not {brief(value)}.")
    if ndim is not None and array.ndim != ndim:
        raise ValueError(f"{name} must be {wanted}, not an array of shape {array.shape}.")
    return array.astype(jnp.result_type(float))


def points(value: object, name: str) -> Array | None:
    """Output times or probes: one number or a list of them."""
    if value is None:
        return None
    array = real(value, name, None)
    if array.ndim > 1 or array.size == 0:
        raise ValueError(f"{name} must be a list of at least one number, not {brief(value)}.")
    return array.reshape(-1)


def at_least_two(value: object, name: str) -> Array:
    array = real(value, name, 1)
    if len(array) < 2:
        raise ValueError(f"{name} must list at least two points, not {len(array)}.")
    return array
