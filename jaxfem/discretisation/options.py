"""The options of `solve`, checked and split into numbers and structure."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfem.assembly.forms import Elements
from jaxfem.problem.fields import Numbers
from jaxfem.problem.layers import contacts_of, layers_of
from jaxfem.problem.wave import Line, Wave
from jaxfem.tracing.arguments import at_least_two, brief, points, real, require_choice, whole_number
from jaxfem.tracing.pytree import changed, pytree, static

Count = TypeVar("Count", Array, np.ndarray)

# Where steps are to be chosen: the equal ones at which the fields are checked, and a Wave's fewest.
_FIRST_STEPS = 128
_AVERAGE_ACCELERATION = 0.25  # Newmark's β that is stable at any step, and conserves energy


@pytree
class Padded:
    """A count that may be traced, since the arrays are made for `size` whatever it is."""

    count: Array
    size: int = static()


@pytree
class PaddedMesh:
    """Nodes whose last one repeats, so that meshes of many sizes share their compilation."""

    nodes: Array


class Final:
    """As `times`: the end of the run, whenever that is."""


@pytree
class Space:
    elements: Elements = static()
    size: int = static()  # of the grid: cells, contacts and padding
    counts: Array | np.ndarray | None = None  # (layers,): the cells in each
    mesh: Array | None = None  # (cells + 1,), in place of those
    padded: bool = static(default=False)
    is_chosen: bool = static(default=False)  # by `solve`, to follow the data


@pytree
class Time:
    size: int = static()  # steps and padding
    count: Array | np.ndarray | None = None  # of equal steps
    levels: Array | None = None  # (steps + 1,), in place of that
    weight: Array | None = None  # θ, or a wave's β; None for the default scheme
    times: Array | None = None  # of the output
    project: bool = static(default=False)  # whether to start from the L2 projection of `initial`
    is_chosen: bool = static(default=False)  # whether `solve` is to replace these steps
    jumps: Array | None = None  # of functions, at which a wave's equal steps are cut


def space_options(
    problem: Line,
    cells: int | Sequence[int] | Padded | None = None,
    mesh: Numbers | PaddedMesh | None = None,
    degree: int = 1,
    quadrature: str = "gauss",
    mass: str = "consistent",
) -> Space:
    if not isinstance(problem, Line):
        raise TypeError(f"The problem must be a Heat or a Wave, not {brief(problem)}.")
    elements = _elements(
        int(degree) if isinstance(degree, np.integer) else degree, quadrature, mass
    )
    layers, contacts = len(layers_of(problem.domain)), len(contacts_of(problem.domain))
    if (cells is None) == (mesh is None):
        raise ValueError("Give one of `cells` (such as cells=100) and `mesh` (the nodes).")
    if isinstance(mesh, PaddedMesh):
        size = len(mesh.nodes) - 1 + contacts
        return Space(elements, size, mesh=mesh.nodes, padded=True, is_chosen=True)
    if mesh is not None:
        nodes = at_least_two(mesh, "mesh")
        return Space(elements, len(nodes) - 1 + contacts, mesh=nodes)
    if isinstance(cells, Padded):
        shares = _shared(cells.count, layers)
        return Space(elements, cells.size + contacts, counts=shares, padded=True)
    counts = _counts(cells, layers)
    return Space(elements, int(counts.sum()) + contacts, counts=counts)


def time_options(
    problem: Line,
    steps: int | Numbers | Padded | None,
    *,
    theta: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    times: Numbers | type[Final] | None = None,
    project: bool = False,
) -> Time | None:
    """None for a steady problem. The options must have passed `require_suitable`."""
    if problem.t_end is None:
        return None
    time, weight = _steps(steps), None if theta is None else real(theta, "theta")
    if isinstance(problem, Wave):
        weight = real(_AVERAGE_ACCELERATION if beta is None else beta, "beta")
    shown = points(problem.t_end if times is Final else times, "times")
    return changed(time, weight=weight, times=shown, project=bool(project))


def _elements(degree: int, quadrature: str, mass: str) -> Elements:
    require_choice("degree", degree, (1, 2, 3))
    require_choice("quadrature", quadrature, ("gauss", "trapezoid"))
    require_choice("mass", mass, ("consistent", "lumped"))
    if quadrature == "trapezoid" and degree > 1:
        raise ValueError(
            f'quadrature="trapezoid" is for degree 1, not {degree}. Use quadrature="gauss".'
        )
    return Elements(degree, trapezoid=quadrature == "trapezoid", lumped=mass == "lumped")


def _counts(cells: Any, layers: int) -> np.ndarray:
    if not (isinstance(cells, Sequence) or np.ndim(cells)):
        if (total := whole_number(cells, "cells")) < layers:
            raise ValueError(f"cells is {cells}, but each of the {layers} layers needs one.")
        return _shared(np.asarray(total), layers)
    counts = np.array([whole_number(count, "cells") for count in cells])
    if len(counts) != layers:
        raise ValueError(
            f"cells lists {len(counts)} counts for {layers} layer(s). Give one count in all, "
            "or one for each layer; for the nodes themselves, use `mesh`."
        )
    return counts


def _shared(total: Count, layers: int) -> Count:
    """Equal shares, with what is left over going to the first layers."""
    return total // layers + (total % layers > np.arange(layers))


def _steps(steps: Any) -> Time:
    if steps is None:
        return Time(_FIRST_STEPS, count=np.asarray(_FIRST_STEPS), is_chosen=True)
    if isinstance(steps, Padded):
        return Time(steps.size, count=steps.count)
    if isinstance(steps, Sequence) or np.ndim(steps):
        levels = at_least_two(steps, "steps")
        return Time(len(levels) - 1, levels=levels)
    count = whole_number(steps, "steps")
    return Time(count, count=np.asarray(count))
