"""Messages about names that are not among those allowed."""

import difflib
from collections.abc import Collection
from typing import Any

from jaxfem.tracing.arrays import brief


def suggestion(name: Any, allowed: Collection[Any]) -> str:
    """A sentence that offers the nearest allowed name, and lists them."""
    names = [str(option) for option in allowed]
    folded = {option.casefold(): option for option in names}
    nearest = difflib.get_close_matches(str(name)[:200].casefold(), folded, n=1)
    hint = f"Did you mean {folded[nearest[0]]!r}? " if nearest else ""
    return f"{hint}Choose from: {', '.join(names[:80])}{', ...' * (len(names) > 80)}."


def require_choice(what: str, value: Any, allowed: Collection[Any]) -> None:
    if isinstance(value, bool) or not isinstance(value, str | int) or value not in allowed:
        raise ValueError(f"{what} cannot be {brief(value)}. {suggestion(value, allowed)}")
