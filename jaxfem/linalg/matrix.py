"""The sparse matrix of a chain of cells.

A vector is (nodes,), or (nodes, lanes) in a kernel, where solvers need that last axis. It is
carried along, which is how one piece of code serves a single member and a batch.
"""

import functools
import itertools
import operator
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.tracing.pytree import changed, pytree, static


def by_cell(vector: Array, degree: int) -> list[Array]:
    """For each node of the reference cell, its value in every cell: (cells,)."""
    stop = len(vector) - degree
    return [lax.slice_in_dim(vector, i, stop + i, degree) for i in range(degree + 1)]


def summed(parts: Sequence[Array] | Array) -> Array:
    """Add up what each cell gives to its nodes: the transpose of `by_cell`."""
    degree = len(parts) - 1

    def spread(i: int) -> Array:
        widths = [(i, degree - i, degree - 1)] + [(0, 0, 0)] * (parts[i].ndim - 1)
        return lax.pad(parts[i], jnp.zeros((), parts[i].dtype), widths)

    return functools.reduce(operator.add, map(spread, range(degree + 1)))


@pytree
class Constraints:
    """Which nodes are not free."""

    fixed: Array  # (nodes,) true at essential conditions and at unused nodes
    seam: Array | None = None  # (nodes,) true at two periodic ends, which are one unknown

    @property
    def constrained(self) -> Array:
        return self.fixed if self.seam is None else self.fixed | self.seam


@pytree
class Matrix:
    """A banded matrix, stored as its off-diagonal entries and its row sums.

    The diagonal of a stiffness matrix nearly cancels its neighbours, and what is left
    (mass, reaction, a Robin term) decides the answer. Keeping that remainder as the row
    sum lets products and elimination work without the cancellation.
    """

    links: dict[tuple[int, int], Array]  # (cells,) entry (i, j) of each cell's matrix
    sums: Array  # (nodes,)
    degree: int = static()

    @staticmethod
    def symmetric(cells: Array, sums: Array) -> "Matrix":
        """From cell matrices of shape (degree + 1, degree + 1, cells) and the whole's row sums."""
        links = {}
        for i, j in itertools.combinations(range(len(cells)), 2):
            links[i, j] = links[j, i] = cells[i, j]
        return Matrix(links=links, sums=sums, degree=len(cells) - 1)

    @staticmethod
    def general(cells: Array, sums: Array) -> "Matrix":
        """The same, where they are not symmetric."""
        links = {(i, j): cells[i, j] for i, j in itertools.permutations(range(len(cells)), 2)}
        return Matrix(links=links, sums=sums, degree=len(cells) - 1)

    @staticmethod
    def from_cells(cells: Array) -> "Matrix":
        return Matrix.symmetric(cells, summed(cells.sum(axis=1)))

    @property
    def diagonal(self) -> Array:
        return self.sums - summed(self._by_row(self.links))

    def transposed(self) -> "Matrix":
        links = {(j, i): link for (i, j), link in self.links.items()}
        gained = self._by_row({key: links[key] - link for key, link in self.links.items()})
        return Matrix(links=links, sums=self.sums + summed(gained), degree=self.degree)

    def upper_half(self) -> "Matrix":
        """Of a symmetric matrix. It is of no use until it is `mirrored` again."""
        return changed(self, links={(i, j): link for (i, j), link in self.links.items() if i < j})

    def mirrored(self) -> "Matrix":
        """With any link that is missing taken from across the diagonal."""
        across = {(j, i): link for (i, j), link in self.links.items()}
        return changed(self, links=across | self.links)

    def __add__(self, other: "Matrix") -> "Matrix":
        return jax.tree.map(operator.add, self, other)

    def __mul__(self, factor: Array | float) -> "Matrix":
        return jax.tree.map(lambda entries: entries * factor, self)

    def __matmul__(self, vector: Array) -> Array:
        return self.sums * vector + summed(self.flows(vector))

    def flows(self, vector: Array) -> list[Array]:
        """What the links give to the product with `vector`, at each node of each cell."""
        local = by_cell(vector, self.degree)
        links = self.links.items()
        return self._by_row({(i, j): link * (local[j] - local[i]) for (i, j), link in links})

    def _by_row(self, entries: dict[tuple[int, int], Array]) -> list[Array]:
        nodes = range(self.degree + 1)
        rows = ([entries[i, j] for j in nodes if j != i] for i in nodes)
        return [functools.reduce(operator.add, row) for row in rows]

    def with_identity_rows(self, fixed: Array) -> "Matrix":
        """The matrix of the same equations with u = rhs at the `fixed` nodes."""
        local = by_cell(fixed, self.degree)
        links = {(i, j): jnp.where(local[i], 0.0, link) for (i, j), link in self.links.items()}
        return Matrix(links=links, sums=jnp.where(fixed, 1.0, self.sums), degree=self.degree)

    def todense(self) -> Array:
        starts = np.arange(0, len(self.sums) - 1, self.degree)
        dense = jnp.diag(self.diagonal)
        for (i, j), link in self.links.items():
            dense = dense.at[starts + i, starts + j].set(link)
        return dense
