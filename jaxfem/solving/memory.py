"""Refuse work that would not fit in memory, before any of it is done."""

import math
import os

from jaxfem.solving.options import Space, Time

LIMIT_VARIABLE = "JAXFEM_MEMORY_GB"


def memory_limit() -> float:
    """In bytes: what the user has set, or half of the machine's memory."""
    if (text := os.environ.get(LIMIT_VARIABLE)) is not None:
        try:
            return float(text) * 1e9
        except ValueError:
            raise ValueError(f"{LIMIT_VARIABLE} must be a number, not {text!r}.") from None
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2
    except (AttributeError, ValueError):  # Windows has no sysconf
        return 8e9


def require_memory(estimate: float, what: str, remedy: str) -> None:
    if estimate > (limit := memory_limit()):
        raise ValueError(
            f"{what} needs about {estimate / 1e9:.3g} GB of memory, and the limit is "
            f"{limit / 1e9:.3g} GB. {remedy}, or raise {LIMIT_VARIABLE}."
        )


def solve_bytes(space: Space, time: Time | None, probes: int | None) -> float:
    """A rough count of the floats that one solve holds at its peak, times eight."""
    per_cell = space.scheme.degree + 1
    kept = per_cell * (space.size if probes is None else 2 * probes + 2)
    steps = levels = 1
    if time is not None:
        steps = time.size
        levels = steps + 1 if time.times is None else min(steps + 1, 4 * len(time.times))
    return 8.0 * math.fsum([12 * per_cell**2 * space.size, 24 * steps, 4 * levels * kept])
