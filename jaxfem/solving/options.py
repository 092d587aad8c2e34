"""The options of `solve`, checked and split into numbers and structure."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxfem.assembly.forms import Scheme
from jaxfem.problem.layers import contacts_of, layers_of
from jaxfem.problem.names import require_choice
from jaxfem.problem.wave import Line, Wave
from jaxfem.tracing.arrays import brief, is_traced, real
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
    scheme: Scheme = static()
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
    scheme = Scheme(degree, quadrature == "trapezoid", mass == "lumped")
    layers, contacts = len(layers_of(problem.domain)), len(contacts_of(problem.domain))
    if (cells is None) == (mesh is None):
        raise ValueError("Give one of `cells` (such as cells=100) and `mesh` (the nodes).")
    if isinstance(mesh, PaddedMesh):
        return Space(None, mesh.nodes, len(mesh.nodes) - 1 + contacts, True, scheme, is_chosen=True)
    if mesh is not None:
        nodes = at_least_two(mesh, "mesh")
        return Space(None, nodes, len(nodes) - 1 + contacts, False, scheme)
    if isinstance(cells, Padded):
        return Space(_shared(cells.count, layers), None, cells.size + contacts, True, scheme)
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
    return Space(counts, None, int(counts.sum()) + contacts, False, scheme)  # type: ignore[arg-type]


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


def points(value: Any, name: str) -> Array | None:
    """Output times or probes: one number or a list of them."""
    if value is None:
        return None
    array = real(value, name, None)
    if array.ndim > 1 or array.size == 0:
        raise ValueError(f"{name} must be a list of at least one number, not {brief(value)}.")
    return array.reshape(-1)


def whole_number(value: Any, name: str) -> int:
    if is_traced(value):
        raise TypeError(
            f"{name} sets the size of arrays, so it cannot be traced. Make it a static "
            "argument of jit, or vary it with sweep."
        )
    if isinstance(value, np.generic | np.ndarray | jax.Array) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | float) or not 1 <= value < 2**62:
        raise ValueError(f"{name} must be a whole number of at least 1, not {brief(value)}.")
    if abs(value - round(value)) > 16 * math.ulp(value):  # as geomspace(16, 256, 5) leaves
        raise ValueError(f"{name} must be a whole number, not {value}.")
    return round(value)


def _shared(total: Any, layers: int) -> Any:
    """Equal shares, with what is left over going to the first layers."""
    return total // layers + (total % layers > np.arange(layers))


def at_least_two(value: Any, name: str) -> Array:
    array = real(value, name, 1)
    if len(array) < 2:
        raise ValueError(f"{name} must list at least two points, not {len(array)}.")
    return array
