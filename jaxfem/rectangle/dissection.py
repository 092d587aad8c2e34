"""Cholesky factors of a stencil by nested dissection, in batches of dense blocks.

The rectangle is covered with equal boxes. Each level eliminates the nodes that only one box
holds, then joins neighbouring boxes. Being direct, it minds neither contrasts in the
conductivity nor stretched cells. For N nodes it takes about N^1.5 work and N log N memory.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from jaxfem.linalg import dense
from jaxfem.rectangle.stencil import ENDS, Stencil
from jaxfem.tracing.loops import in_memory

Pair = tuple[int, ...]  # in x and in y
_WIDTHS = (4, 3, 5)  # in cells, of the first boxes; a choice leaves less to pad


class _Boxes:
    """`counts` boxes of `size` cells. Each holds `nodes`; no other holds the first `inner`."""

    def __init__(self, nodes: Iterable[Pair], *, size: Pair, counts: Pair) -> None:
        shared = {n: any(counts[a] > 1 and n[a] in (0, size[a]) for a in (0, 1)) for n in nodes}
        self.nodes = sorted(shared, key=shared.__getitem__)
        self.inner = len(shared) - sum(shared.values())
        self.size, self.counts = size, counts
        self.shape = size[0] * counts[0] + 1, size[1] * counts[1] + 1  # of all the nodes


class _Level(NamedTuple):
    inner: Array  # (box in x, box in y, node): the numbers of the nodes that a box eliminates
    outer: Array  # and of those that it passes on
    factor: Array  # L, where L Lᵀ = A[inner, inner]
    coupling: Array  # L⁻¹ A[inner, outer]

    def divide(self, columns: Array, *, trans: str) -> Array:
        """L⁻¹ columns; or L⁻ᵀ columns, if `trans` is "T"."""
        divided = functools.partial(solve_triangular, trans=trans, lower=True)
        return _in_each_box(divided, self.factor.shape[-1] ** 2, self.factor, columns)


def partition(cells: int) -> tuple[int, int]:
    """The width of the first boxes and how many there are, a power of 2, with little to spare."""
    options = [(width, 1 << (-(-cells // width) - 1).bit_length()) for width in _WIDTHS]
    return (cells, 1) if cells <= max(_WIDTHS) else min(options, key=math.prod)


def dissection_solver(stencil: Stencil) -> Callable[[Array], Array]:
    nx, ny = stencil.sums.shape
    size, counts = zip(partition(nx - 1), partition(ny - 1), strict=True)
    boxes = _Boxes(np.ndindex(size[0] + 1, size[1] + 1), size=size, counts=counts)
    padding = [(0, boxes.shape[0] - nx), (0, boxes.shape[1] - ny)]
    levels = list(_levels(_first_blocks(stencil, padding, boxes), boxes))

    def solve(rhs: Array) -> Array:
        vector, forward = jnp.pad(rhs, padding).ravel(), []
        for level in levels:
            forward.append(level.divide(vector[level.inner][..., None], trans="N"))
            vector = vector.at[level.outer].add(-jnp.sum(level.coupling * forward[-1], axis=-2))
        for level in reversed(levels):
            known = jnp.sum(level.coupling * vector[level.outer][..., None, :], -1, keepdims=True)
            inner = level.divide(forward.pop() - known, trans="T")
            vector = vector.at[level.inner].set(inner[..., 0], unique_indices=True)
        return vector.reshape(boxes.shape)[:nx, :ny]

    return solve


def _levels(blocks: Array, boxes: _Boxes) -> Iterator[_Level]:
    """Eliminate each box's inner nodes and join the Schur complements, until one box is left."""
    while True:
        n, stride = boxes.inner, boxes.shape[1]
        x, y = (jnp.arange(boxes.counts[axis]) * boxes.size[axis] for axis in (0, 1))
        numbers = (x[:, None] * stride + y)[..., None] + np.array(
            [i * stride + j for i, j in boxes.nodes]
        )
        factor, coupling = _in_each_box(_eliminated, n**2 * len(boxes.nodes), blocks[..., :n, :])
        inner, outer = numbers[..., :n], numbers[..., n:]
        yield _Level(inner=inner, outer=outer, factor=factor, coupling=coupling)
        if boxes.counts == (1, 1):
            return
        blocks, boxes = _joined(blocks[..., n:, n:] - coupling.mT @ coupling, boxes)


def _eliminated(rows: Array) -> tuple[Array, Array]:
    """The factor and the coupling of one box, from the rows of its inner nodes."""
    factor = jnp.linalg.cholesky(rows[:, : len(rows)], symmetrize_input=False)
    return factor, solve_triangular(factor, rows[:, len(rows) :], lower=True)


def _in_each_box(function: Callable[..., Any], work: int, *arrays: Array) -> Any:
    counts = arrays[0].shape[:2]
    results = dense.each(function, work, *(lax.collapse(array, 0, 2) for array in arrays))
    return jax.tree.map(lambda stack: stack.reshape(*counts, *stack.shape[1:]), results)


def _first_blocks(stencil: Stencil, padding: list[tuple[int, int]], boxes: _Boxes) -> Array:
    """Each box's dense matrix. An entry on the edge between boxes goes to the later one."""
    size, counts, nodes = boxes.size, boxes.counts, boxes.nodes
    rank = np.argsort([i * (size[1] + 1) + j for i, j in nodes]).reshape(size[0] + 1, size[1] + 1)
    padded = [jnp.pad(stencil.diagonal, padding, constant_values=1.0)]
    padded += [jnp.pad(link, padding) for link in stencil.links]
    pairs = [(rank, rank), *((rank[first], rank[second]) for first, second in ENDS)]
    entries, source = [jnp.zeros((*counts, 1))], np.zeros((len(nodes), len(nodes)), int)
    for array, (rows, columns) in zip(padded, pairs, strict=False):
        index, owned = [], []
        for axis in (0, 1):
            box, local = np.arange(counts[axis])[:, None], np.arange(rows.shape[axis])
            index.append(box * size[axis] + local)
            owned.append((local < size[axis]) | (box == counts[axis] - 1))
        values = array[index[0]][:, :, index[1]] * owned[0][:, :, None, None] * owned[1]
        places = sum(entry.shape[-1] for entry in entries) + np.arange(rows.size)
        source[rows, columns] = source[columns, rows] = places.reshape(rows.shape)
        entries.append(values.transpose(0, 2, 1, 3).reshape(*counts, -1))
    return jnp.concatenate(entries, axis=-1)[..., source]


def _joined(blocks: Array, boxes: _Boxes) -> tuple[Array, _Boxes]:
    """Add up the blocks of neighbours: in fours while there are many, and then in pairs."""
    (width, height), (across, up), outer = boxes.size, boxes.counts, boxes.nodes[boxes.inner :]
    in_x = across > 1 and (up == 1 or across <= up)
    gx, gy = (2, 2) if min(across, up) > 2 else (2, 1) if in_x else (1, 2)
    places: dict[Pair, dict[Pair, int]] = {
        (a, b): {(i + a * width, j + b * height): place for place, (i, j) in enumerate(outer)}
        for a, b in np.ndindex(gx, gy)
    }
    nodes = sorted(set().union(*places.values()))
    joined = _Boxes(nodes, size=(width * gx, height * gy), counts=(across // gx, up // gy))
    blocks = jnp.pad(blocks, [(0, 0), (0, 0), (0, 1), (0, 1)])  # a zero for the nodes a box lacks
    total = jnp.zeros(())
    for (a, b), place in places.items():
        source = np.array([place.get(node, len(outer)) for node in joined.nodes])
        total += blocks[a::gx, b::gy][:, :, source[:, None], source]
    return in_memory(total), joined
