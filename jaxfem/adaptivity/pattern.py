"""A mesh that is carried from one problem to another, stretched layer by layer."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly.forms import Elements
from jaxfem.assembly.grid import Grid
from jaxfem.discretisation.options import PaddedMesh, Space, space_options
from jaxfem.problem.layers import edges_of, layers_of
from jaxfem.problem.wave import Line
from jaxfem.tracing.arguments import brief, real
from jaxfem.tracing.arrays import is_traced
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.pytree import pytree, static

_DEFAULTS = {"degree": None, "quadrature": "gauss", "mass": "consistent"}


@pytree
class MeshPattern:
    """The `nodes` keep their shares of the way from one knot to the next."""

    nodes: Array  # (cells + 1,)
    knots: Array  # the edges of the layers and the pinned points, in order
    elements: Elements = static()
    is_padded: bool = static(default=False)  # with repeats of the last node

    def options_for(self, problem: Line) -> dict[str, Any]:
        """Those of `solve`. An unbounded body must have been cut off."""
        if len(self.knots) != len(layers_of(problem.domain)) + 1 + len(problem.pinned):
            raise ValueError(
                "`like` has another number of layers or of pinned points than this problem. "
                "Give the solution of a problem with as many, or give `cells`."
            )
        mesh = _stretched(self, problem.domain, [x for x, _ in problem.pinned])
        return {"mesh": PaddedMesh(mesh) if self.is_padded else mesh, **self.elements.options}


def first_space(
    problem: Line, *, cells: Any, mesh: Any, like: Any, elements: dict[str, Any]
) -> Space:
    """What the user's options give; or with no mesh among them, a cell for each layer."""
    if like is not None:
        changes = {name: value for name, value in elements.items() if value != _DEFAULTS[name]}
        for name, value in ({"cells": cells, "mesh": mesh} | changes).items():
            if value is not None:
                raise ValueError(f"`like` gives the mesh and the elements. Leave `{name}` out.")
        return space_options(problem, **pattern_of(like).options_for(problem))
    if cells is None and mesh is None:
        cells = [1] * len(layers_of(problem.domain))
    linear: dict[str, Any] = {"degree": 1} if elements["degree"] is None else {}
    return space_options(problem, cells, mesh, **elements | linear)


def pattern_of(like: Any) -> MeshPattern:
    """Of an earlier result."""
    if isinstance(like, MeshPattern):
        return like
    if not hasattr(like, "_history"):
        raise TypeError(f"like must be a result of solve or response on a line, not {brief(like)}.")
    grid, elements = like._history.grid, like._history.discrete.elements
    if grid.vertices.ndim > 1:
        raise ValueError("`like` is a batch. Take one member: jax.tree.map(lambda a: a[i], sol).")
    if is_traced(grid):
        return _traced_pattern(grid, elements, layers=like._history.discrete.layer_count)
    vertices, layer = np.asarray(grid.vertices), np.asarray(grid.layer)
    starts = [np.argmax(layer == number) for number in range(layer.max() + 1)]
    knots = np.sort(vertices[np.r_[starts, np.asarray(grid.pins), -1]])
    return MeshPattern(real(np.unique(vertices), "mesh", 1), real(knots, "mesh", 1), elements)


def _traced_pattern(grid: Grid, elements: Elements, layers: int) -> MeshPattern:
    """Its number of cells is not known, so it keeps any padding."""
    size, end = len(grid.layer) - len(grid.contacts) - sum(grid.films), len(grid.layer)
    (solid,) = jnp.nonzero(grid.layer >= 0, size=size + 1, fill_value=end)
    starts = jnp.argmax(grid.layer == np.arange(layers)[:, None], axis=1)
    knots = jnp.sort(grid.vertices[jnp.concatenate([starts, grid.pins, jnp.array([end])])])
    return MeshPattern(grid.vertices[solid], knots=knots, elements=elements, is_padded=True)


@stage()
def _stretched(pattern: MeshPattern, domain: Any, pins: list[Array]) -> Array:
    knots = jnp.sort(jnp.concatenate([edges_of(domain), jnp.array(pins, float)]))
    old, nodes = pattern.knots, pattern.nodes
    # Not `jnp.interp`, which takes a stretch that is short in the user's units for none.
    part = jnp.clip(jnp.sum(nodes[:, None] >= old, axis=1) - 1, 0, len(old) - 2)
    share = (nodes - old[part]) / (old[part + 1] - old[part])
    return (1 - share) * knots[part] + share * knots[part + 1]
