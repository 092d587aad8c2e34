"""Cholesky factors of a stencil by nested dissection, in batches of dense blocks.

The rectangle is tiled with equal boxes. Each round eliminates the nodes that only one box
holds, then joins neighbouring boxes. Being direct, it minds neither contrasts in the
conductivity nor stretched cells. For N nodes it takes about N^1.5 work and N log N memory.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxfem.linalg import dense
from jaxfem.rectangle.stencil import ENDS, Stencil
from jaxfem.tracing.loops import in_memory

Pair = tuple[int, int]
Node = tuple[int, int]


@dataclasses.dataclass(frozen=True)
class _Round:
    inner: Array  # the numbers of the nodes that each box eliminates
    outer: Array  # and of those that it passes on
    root: Array
    coupling: Array

    def divide(self, columns: Array, trans: str) -> Array:
        """root⁻¹ columns; or root⁻ᵀ columns, if `trans` is "T"."""
        divided = functools.partial(solve_triangular, trans=trans, lower=True)
        return _in_each_box(divided, self.root.shape[-1] ** 2, self.root, columns)


def tiling(cells: int) -> Pair:
    """The side of the first boxes and how many there are, a power of 2, with little to spare."""
    options = [(side, 1 << (-(-cells // side) - 1).bit_length()) for side in (4, 3, 5)]
    return (cells, 1) if cells <= 5 else min(options, key=lambda pair: pair[0] * pair[1])


def dissection_solver(stencil: Stencil) -> Callable[[Array], Array]:
    nodes = stencil.sums.shape
    (width, across), (height, up) = tiling(nodes[0] - 1), tiling(nodes[1] - 1)
    size, boxes = (width, height), (across, up)
    shape = width * across + 1, height * up + 1
    spare = [(0, whole - part) for whole, part in zip(shape, nodes, strict=True)]

    order, count = _ordered(list(np.ndindex(width + 1, height + 1)), size, boxes)  # type: ignore[arg-type]
    blocks, rounds = _first_blocks(stencil, spare, size, boxes, order), []
    while True:
        origins = (
            jnp.arange(boxes[0])[:, None] * size[0] * shape[1] + jnp.arange(boxes[1]) * size[1]
        )
        numbers = origins[..., None] + np.array([i * shape[1] + j for i, j in order])
        root, coupling = _in_each_box(_eliminated, count**2 * len(order), blocks[..., :count, :])
        rounds.append(_Round(numbers[..., :count], numbers[..., count:], root, coupling))
        if boxes == (1, 1):
            break
        left = blocks[..., count:, count:] - coupling.mT @ coupling
        blocks, size, boxes, order, count = _joined(left, order[count:], size, boxes)

    def solve(rhs: Array) -> Array:
        vector, halves = jnp.pad(rhs, spare).ravel(), []
        for step in rounds:
            halves.append(step.divide(vector[step.inner][..., None], "N"))
            vector = vector.at[step.outer].add(-jnp.sum(step.coupling * halves[-1], axis=-2))
        for step, half in zip(rounds[::-1], halves[::-1], strict=True):
            known = jnp.sum(step.coupling * vector[step.outer][..., None, :], -1, keepdims=True)
            found = step.divide(half - known, "T")
            vector = vector.at[step.inner].set(found[..., 0], unique_indices=True)
        return vector.reshape(shape)[: nodes[0], : nodes[1]]

    return solve


def _eliminated(rows: Array) -> tuple[Array, Array]:
    """The root and the coupling of one box, from the rows of its inner nodes."""
    root = jnp.linalg.cholesky(rows[:, : len(rows)], symmetrize_input=False)
    return root, solve_triangular(root, rows[:, len(rows) :], lower=True)


def _in_each_box(function: Callable[..., Any], work: int, *arrays: Array) -> Any:
    boxes = arrays[0].shape[:2]
    results = dense.each(function, work, *(lax.collapse(array, 0, 2) for array in arrays))
    return jax.tree.map(lambda stack: stack.reshape(*boxes, *stack.shape[1:]), results)


def _ordered(nodes: list[Node], size: Pair, boxes: Pair) -> tuple[list[Node], int]:
    """A box's nodes, those that no other box can hold first; and how many those are."""

    def is_shared(node: Node) -> bool:
        return any(boxes[axis] > 1 and node[axis] in (0, size[axis]) for axis in (0, 1))

    return sorted(nodes, key=is_shared), sum(not is_shared(node) for node in nodes)


def _first_blocks(
    stencil: Stencil, spare: list[Pair], size: Pair, boxes: Pair, order: list[Node]
) -> Array:
    """Each box's dense matrix. An entry on the edge between boxes goes to the later one."""
    grid = np.argsort([i * (size[1] + 1) + j for i, j in order]).reshape(size[0] + 1, size[1] + 1)
    padded = [jnp.pad(stencil.diagonal, spare, constant_values=1.0)]
    padded += [jnp.pad(link, spare) for link in stencil.links]
    pairs = [(grid, grid), *((grid[first], grid[second]) for first, second in ENDS)]
    entries, source = [jnp.zeros((*boxes, 1))], np.zeros((len(order), len(order)), int)
    for array, (rows, columns) in zip(padded, pairs, strict=False):
        index, owned = [], []
        for axis in (0, 1):
            box, local = np.arange(boxes[axis])[:, None], np.arange(rows.shape[axis])
            index.append(box * size[axis] + local)
            owned.append((local < size[axis]) | (box == boxes[axis] - 1))
        values = array[index[0]][:, :, index[1]] * owned[0][:, :, None, None] * owned[1]
        taken = sum(entry.shape[-1] for entry in entries)
        source[rows, columns] = source[columns, rows] = taken + np.arange(rows.size).reshape(
            rows.shape
        )
        entries.append(values.transpose(0, 2, 1, 3).reshape(*boxes, -1))
    return jnp.concatenate(entries, axis=-1)[..., source]


def _joined(
    blocks: Array, nodes: list[Node], size: Pair, boxes: Pair
) -> tuple[Array, Pair, Pair, list[Node], int]:
    """Add up the blocks of neighbours: in fours while there are many, and then in pairs."""
    both = min(boxes) > 2
    in_x = both or (boxes[0] > 1 and (boxes[1] == 1 or boxes[0] <= boxes[1]))
    group = 1 + in_x, 1 + (both or not in_x)
    places = {
        (a, b): {(i + a * size[0], j + b * size[1]): place for place, (i, j) in enumerate(nodes)}
        for a, b in itertools.product(range(group[0]), range(group[1]))
    }
    size = size[0] * group[0], size[1] * group[1]
    boxes = boxes[0] // group[0], boxes[1] // group[1]
    order, count = _ordered(sorted(set().union(*places.values())), size, boxes)
    blocks = jnp.pad(blocks, [(0, 0), (0, 0), (0, 1), (0, 1)])  # a zero for the nodes a box lacks
    total = jnp.zeros(())
    for (a, b), place in places.items():
        source = np.array([place.get(node, len(nodes)) for node in order])
        total += blocks[a :: group[0], b :: group[1]][:, :, source[:, None], source]
    return in_memory(total), size, boxes, order, count
