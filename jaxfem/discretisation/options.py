"""The options of `solve`, checked and split into numbers and structure."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array

from jaxfem.assembly.forms import Elements
from jaxfem.problem.layers import contacts_of, layers_of
from jaxfem.problem.wave import Line, Wave
from jaxfem.tracing.arguments import at_least_two, brief, points, real, require_choice, whole_number
from jaxfem.tracing.memory import require_memory
from jaxfem.tracing.pytree import pytree, static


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
    counts: Array | None  # of cells in each layer
    mesh: Array | None
    size: int = static()  # of the grid: cells, contacts and padding
    padded: bool = static()
    elements: Elements = static()
    is_chosen: bool = static(default=False)  # by `solve`, to follow the data


@pytree
class Time:
    count: Array | None
    levels: Array | None
    weight: Array | None  # θ, or a wave's β
    times: Array | None
    size: int = static()  # steps and padding
    project: bool = static()
    is_chosen: bool = static(default=False)
    jumps: Array | None = None  # of functions, at which a wave's equal steps are cut


def space_options(
    problem: Line,
    cells: Any = None,
    mesh: Any = None,
    degree: int = 1,
    quadrature: str = "gauss",
    mass: str = "consistent",
) -> Space:
    if not isinstance(problem, Line):
        raise TypeError(f"The problem must be a Heat or a Wave, not {brief(problem)}.")
    degree = int(degree) if isinstance(degree, np.integer) else degree
    require_choice("degree", degree, (1, 2, 3))
    require_choice("quadrature", quadrature, ("gauss", "trapezoid"))
    require_choice("mass", mass, ("consistent", "lumped"))
    if quadrature == "trapezoid" and degree > 1:
        raise ValueError(
            f'quadrature="trapezoid" is for degree 1, not {degree}. Use quadrature="gauss".'
        )
    elements = Elements(degree, quadrature == "trapezoid", mass == "lumped")
    layers, contacts = len(layers_of(problem.domain)), len(contacts_of(problem.domain))
    if (cells is None) == (mesh is None):
        raise ValueError("Give one of `cells` (such as cells=100) and `mesh` (the nodes).")
    if isinstance(mesh, PaddedMesh):
        return Space(
            None, mesh.nodes, len(mesh.nodes) - 1 + contacts, True, elements, is_chosen=True
        )
    if mesh is not None:
        nodes = at_least_two(mesh, "mesh")
        return Space(None, nodes, len(nodes) - 1 + contacts, False, elements)
    if isinstance(cells, Padded):
        return Space(_shared(cells.count, layers), None, cells.size + contacts, True, elements)
    if isinstance(cells, Sequence) or np.ndim(cells):
        counts = np.array([whole_number(count, "cells") for count in cells])
        if len(counts) != layers:
            raise ValueError(
                f"cells lists {len(counts)} counts for {layers} layer(s). Give one count in all, "
                "or one for each layer; for the nodes themselves, use `mesh`."
            )
    else:
        counts = _shared(whole_number(cells, "cells"), layers)
        if counts.min() < 1:
            raise ValueError(f"cells is {cells}, but each of the {layers} layers needs one.")
    return Space(counts, None, int(counts.sum()) + contacts, False, elements)  # type: ignore[arg-type]


def time_options(
    problem: Line,
    steps: Any = None,
    theta: Any = None,
    beta: Any = None,
    times: Any = None,
    project: bool = False,
) -> Time | None:
    is_wave = isinstance(problem, Wave)
    if (theta if is_wave else beta) is not None:
        raise ValueError("`theta` is for Heat and `beta` for a Wave. Give the other, or neither.")
    if problem.t_end is None:
        given = {"steps": steps, "theta": theta, "times": None if times is Final else times}
        for name, value in given.items():
            if value is not None:
                raise ValueError(
                    f"`{name}` was given, but the problem is steady. Leave it out, or give the "
                    "problem initial and t_end."
                )
        return None
    if steps is None:
        raise ValueError("A transient problem needs `steps`: a count, or the time levels.")
    count = levels = None
    if isinstance(steps, Padded):
        count, size = steps.count, steps.size
    elif isinstance(steps, Sequence) or np.ndim(steps):
        levels = at_least_two(steps, "steps")
        size = len(levels) - 1
    else:
        size = whole_number(steps, "steps")
        count = np.asarray(size)  # type: ignore[assignment]
    weight = None if theta is None else real(theta, "theta")
    if is_wave:
        weight = real(0.25 if beta is None else beta, "beta")
    times = points(problem.t_end if times is Final else times, "times")
    return Time(count, levels, weight, times, size, bool(project))


def _shared(total: Any, layers: int) -> Any:
    """Equal shares, with what is left over going to the first layers."""
    return total // layers + (total % layers > np.arange(layers))


def require_memory_to_solve(
    space: Space, time: Time | None, probes: Array | None, copies: int = 1
) -> None:
    estimate = copies * solve_bytes(space, time, None if probes is None else len(probes))
    remedy = "Keep less with `times` or `probes`, use fewer cells or steps"
    require_memory(estimate, "This solve", remedy)


def solve_bytes(space: Space, time: Time | None, probes: int | None) -> float:
    """A rough count of the floats that one solve holds at its peak, times eight."""
    per_cell = space.elements.degree + 1
    kept = per_cell * (space.size if probes is None else 2 * probes + 2)
    points = space.elements.degree * space.size + 1 if probes is None else probes
    steps = levels = outputs = 1
    if time is not None:
        steps = time.size
        levels = steps + 1 if time.times is None else min(steps + 1, 4 * len(time.times))
        outputs = 1 if time.times is None else len(time.times)  # which may far outnumber the levels
    floats = [12 * per_cell**2 * space.size, 24 * steps, 4 * levels * kept, outputs * points]
    return 8.0 * math.fsum(floats)
