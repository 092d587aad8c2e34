"""Round the sizes of a small solve up, so that solves of nearly the same size compile once."""

from typing import NamedTuple

import numpy as np

from jaxfem.discretisation.options import Space, Time
from jaxfem.problem.layers import contacts_of
from jaxfem.problem.wave import Line
from jaxfem.solution.solution import Solution, without_padding
from jaxfem.tracing.arrays import is_traced
from jaxfem.tracing.compiling import is_transformed
from jaxfem.tracing.pytree import changed

_GRAINS = (64, 32, 16, 8)  # cells, and twice as many steps, that a size is made a multiple of
# In nodes × steps of a linear march. To add the first costs a tenth of the smallest call, and past
# the second, cutting the padding from the result would cost more.
_MOST_ADDED, _LARGEST = 2**14, 2**17
# How many times dearer a node and step is, beside the call that it is part of:
_COST_IF_NONLINEAR = 4  # Newton's iterations
_COST_IF_CHOSEN = 4  # the stages of each step, and the search for the levels


class Sizes(NamedTuple):
    space: Space
    time: Time | None


def padded(problem: Line, space: Space, time: Time | None) -> Sizes:
    """To the coarsest grain that adds little work. A transformation compiles anew in any case."""
    if is_transformed() or space.padded:
        return Sizes(space, time)
    cost = _COST_IF_NONLINEAR if problem.is_nonlinear else 1
    cost *= _COST_IF_CHOSEN if time is not None and time.is_chosen else 1
    for grain in _GRAINS:
        sizes = Sizes(_space(problem, space, grain), _time(problem, time, 2 * grain))
        added = _work(*sizes) - _work(space, time)
        if cost * added <= _MOST_ADDED and _work(*sizes) <= _LARGEST:
            return sizes
    return Sizes(space, time)


def unpadded(solution: Solution, given: Sizes, used: Sizes) -> Solution:
    """Showing the nodes and the levels that were asked for."""
    if used.space is given.space and used.time is given.time:
        return solution
    levels = None
    if given.time is not None and used.time is not given.time and given.time.times is None:
        levels = given.time.size + 1
    return without_padding(solution, cells=given.space.size, levels=levels)


def _work(space: Space, time: Time | None) -> int:
    return space.size * space.elements.degree * (1 if time is None else time.size)


def _space(problem: Line, space: Space, grain: int) -> Space:
    spare = -(space.size - len(contacts_of(problem.domain))) % grain
    if space.mesh is None:
        return changed(space, size=space.size + spare, padded=True)
    if is_traced(space.mesh) or not np.all(np.diff(space.mesh) > 0):
        return space  # padding would hide a last point that is given twice
    mesh = np.pad(space.mesh, (0, spare), "edge")
    return changed(space, size=space.size + spare, mesh=mesh, padded=True)


def _time(problem: Line, time: Time | None, grain: int) -> Time | None:
    # The upwinding of a flow is set from a sample of the levels, which padding would move.
    if time is None or time.count is None or time.is_chosen or problem.advects:
        return time
    return changed(time, size=time.size + -time.size % grain)
