"""Static condensation: eliminate the nodes inside each cell, to leave a tridiagonal matrix."""

import itertools

import jax.numpy as jnp
from jax import Array

from jaxfem.linalg.matrix import Matrix, by_cell, summed
from jaxfem.tracing.loops import in_memory
from jaxfem.tracing.members import lane_count, widen
from jaxfem.tracing.pytree import changed, pytree


@pytree
class Condensation:
    """For inner node m: its pivot, and its column and row over the nodes that outlast it."""

    pivots: tuple[Array, ...] = ()  # every array is (cells, lanes)
    columns: tuple[dict[int, Array], ...] = ()
    rows: tuple[dict[int, Array], ...] = ()

    def reduce(self, rhs: Array) -> tuple[list[Array], Array]:
        """The right sides of the inner nodes, and that of the vertices."""
        degree = len(self.pivots) + 1
        if degree == 1:
            return [], rhs
        rhs = in_memory(rhs)
        local = _inner_only(rhs, degree)
        for m, column in enumerate(self.columns, start=1):
            for i, multiplier in column.items():
                local[i] -= multiplier * local[m]
        return local[1:-1], rhs[::degree] + summed([local[0], local[-1]])

    def recover(self, inner: list[Array], vertices: Array) -> Array:
        """The whole solution, from that at the vertices."""
        if not inner:
            return vertices
        local = [vertices[:-1], *inner, vertices[1:]]
        for m in range(len(inner), 0, -1):
            known = sum(entry * local[j] for j, entry in self.rows[m - 1].items())
            local[m] = local[m] / self.pivots[m - 1] - known
        lanes = lane_count(local)
        interleaved = jnp.stack([widen(part, lanes) for part in local[:-1]], axis=1)
        return jnp.concatenate([interleaved.reshape(-1, lanes), widen(vertices[-1:], lanes)])


def condense(matrix: Matrix) -> tuple[Condensation, Matrix]:
    degree, links = matrix.degree, dict(matrix.links)
    if degree == 1:
        return Condensation(), matrix
    matrix = changed(matrix, sums=in_memory(matrix.sums))
    sums = _inner_only(matrix.sums, degree)
    pivots, columns, rows = [], [], []
    for m in range(1, degree):
        others = [0, *range(m + 1, degree + 1)]
        pivot = sums[m] - sum(links[m, j] for j in others)
        column = {i: links[i, m] / pivot for i in others}
        for i in others:
            sums[i] -= column[i] * sums[m]
        for i, j in itertools.permutations(others, 2):
            links[i, j] -= column[i] * links[m, j]
        pivots.append(pivot)
        columns.append(column)
        rows.append({j: links[m, j] / pivot for j in others})
    outer = {(0, 1): links[0, degree], (1, 0): links[degree, 0]}
    reduced = Matrix(
        links=outer, sums=matrix.sums[::degree] + summed([sums[0], sums[-1]]), degree=1
    )
    return Condensation(pivots=tuple(pivots), columns=tuple(columns), rows=tuple(rows)), reduced


def _inner_only(vector: Array, degree: int) -> list[Array]:
    """`by_cell`, with zeros at the vertices, where what cells give will be gathered."""
    _, *inner, last = by_cell(vector, degree)
    return [jnp.zeros_like(last), *inner, jnp.zeros_like(last)]
