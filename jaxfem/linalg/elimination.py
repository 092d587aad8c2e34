"""Tridiagonal elimination from one end to the other: the fastest way on a CPU."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfem.linalg import dense
from jaxfem.linalg.matrix import Matrix
from jaxfem.tracing.loops import one_kernel, row, with_every_tangent, with_row
from jaxfem.tracing.members import lane_count, widen
from jaxfem.tracing.pytree import pytree

_WORK_PER_ROW = 32  # a bound on the operations of LAPACK's elimination


@pytree
class Thomas:
    """The factors of a matrix of degree 1. Derivatives come from the matrix, not from them."""

    matrix: Matrix
    pivots: Array  # (nodes, lanes)
    inverse_pivots: Array
    down: Array  # (cells, lanes) the multipliers of the forward substitution
    up: Array  # and those of the back substitution

    @staticmethod
    def factor(matrix: Matrix) -> "Thomas":
        frozen = lax.stop_gradient(matrix)
        lower, upper = frozen.links[1, 0], frozen.links[0, 1]
        pivots = pivots_of(frozen)
        inverse = 1 / pivots
        down, up = -lower * inverse[:-1], -upper * inverse[:-1]
        return Thomas(matrix=matrix, pivots=pivots, inverse_pivots=inverse, down=down, up=up)

    def solve(self, rhs: Array) -> Array:
        return lax.custom_linear_solve(
            lambda vector: self.matrix @ vector,
            widen(rhs, lane_count((self.pivots, rhs))),
            solve=lambda _, b: _substitute(self.down, self.inverse_pivots, self.up, b),
            transpose_solve=lambda _, b: _substitute(self.up, self.inverse_pivots, self.down, b),
        )


def pivots_of(matrix: Matrix) -> Array:
    lower, upper = matrix.links[1, 0], matrix.links[0, 1]
    sums = widen(matrix.sums, lane_count(matrix))
    return _row_sums(lower, upper, sums) - jnp.pad(upper, ((0, 1), (0, 0)))


@with_every_tangent
@one_kernel
def _row_sums(lower: Array, upper: Array, sums: Array) -> Array:
    """Carrying the row sum, not the diagonal, joins conductances in series and cancels nothing."""

    def eliminate(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        totals, total = state
        passed = row(lower, i) * (total / (total - row(upper, i)))
        return with_row(totals, i + 1, row(totals, i + 1) - passed)

    totals, _ = lax.fori_loop(0, len(lower), eliminate, (sums, sums[0]))
    return totals


@one_kernel
def _substitute(down: Array, inverse_pivots: Array, up: Array, rhs: Array) -> Array:
    """Forward, then back, in place."""
    last = len(rhs) - 1

    def forward(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        y, previous = state
        return with_row(y, i + 1, row(y, i + 1) + row(down, i) * previous)

    def back(done: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (y, following), i = state, last - 1 - done
        return with_row(y, i, row(inverse_pivots, i) * row(y, i) + row(up, i) * following)

    y, end = lax.fori_loop(0, last, forward, (rhs, rhs[0]))
    solution, _ = lax.fori_loop(0, last, back, with_row(y, last, inverse_pivots[-1] * end))
    return solution


@pytree
class Pivoted:
    """A matrix of degree 1 that may not be definite: each solve eliminates with row exchanges."""

    matrix: Matrix

    def solve(self, rhs: Array) -> Array:
        frozen, lanes = lax.stop_gradient(self.matrix), lane_count((self.matrix, rhs))
        below, above = frozen.links[1, 0], frozen.links[0, 1]
        return lax.custom_linear_solve(
            lambda vector: self.matrix @ vector,
            widen(rhs, lanes),
            solve=lambda _, b: _pivoting(below, frozen.diagonal, above, b),
            transpose_solve=lambda _, b: _pivoting(above, frozen.diagonal, below, b),
        )


def _pivoting(below: Array, diagonal: Array, above: Array, rhs: Array) -> Array:
    below, above = jnp.pad(below, ((1, 0), (0, 0))), jnp.pad(above, ((0, 1), (0, 0)))
    # Pivoting compares rows, and that of a fixed node has other units than the rest.
    size = jnp.abs(below) + jnp.abs(diagonal) + jnp.abs(above)
    *bands, rhs = (widen(a / size, rhs.shape[-1]).T for a in (below, diagonal, above, rhs))
    work = _WORK_PER_ROW * len(diagonal)
    return dense.each(lax.linalg.tridiagonal_solve, work, *bands, rhs[..., None])[..., 0].T
