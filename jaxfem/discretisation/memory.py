"""What one solve on a line needs of memory."""

import math

from jax import Array

from jaxfem.discretisation.options import Space, Time
from jaxfem.tracing.memory import require_memory

# Rough counts of the floats that are alive at once, temporaries included.
_FOR_A_MATRIX_ENTRY, _FOR_A_STEP, _FOR_A_KEPT_VALUE = 12, 24, 4
_LEVELS_A_TIME = 4  # as `levels_to_keep` keeps


def require_memory_to_solve(
    space: Space, time: Time | None, probes: Array | None, copies: int = 1
) -> None:
    estimate = copies * solve_bytes(space, time, None if probes is None else len(probes))
    remedy = "Keep less with `times` or `probes`, use fewer cells or steps"
    require_memory(estimate, "This solve", remedy)


def solve_bytes(space: Space, time: Time | None, probes: int | None) -> float:
    """At its peak, with so many `probes`."""
    per_cell = space.elements.degree + 1
    kept = per_cell * (space.size if probes is None else 2 * probes + 2)
    points = space.elements.degree * space.size + 1 if probes is None else probes
    steps = levels = outputs = 1
    if time is not None:
        steps, levels = time.size, time.size + 1
    if time is not None and time.times is not None:
        outputs = len(time.times)  # which may far outnumber the levels
        levels = min(levels, _LEVELS_A_TIME * outputs)
    matrices, values = (
        _FOR_A_MATRIX_ENTRY * per_cell**2 * space.size,
        _FOR_A_KEPT_VALUE * levels * kept,
    )
    return 8.0 * math.fsum([matrices, _FOR_A_STEP * steps, values, outputs * points])
