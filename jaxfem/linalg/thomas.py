"""Tridiagonal elimination from one end to the other: the fastest way on a CPU."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxfem.linalg.matrix import Matrix
from jaxfem.tracing.loops import one_kernel, row, with_row
from jaxfem.tracing.members import lane_count, widen
from jaxfem.tracing.pytree import pytree


@pytree
class Thomas:
    """The factors of a matrix of degree 1. Derivatives come from the matrix, not from them."""

    matrix: Matrix
    pivots: Array
    inverse_pivots: Array
    down: Array
    up: Array

    @staticmethod
    def factor(matrix: Matrix) -> "Thomas":
        still = lax.stop_gradient(matrix)
        lower, upper = still.links[1, 0], still.links[0, 1]

        totals = _row_sums(lower, upper, widen(still.sums, lane_count(still)))
        pivots = totals - jnp.pad(upper, ((0, 1), (0, 0)))
        inverse = 1 / pivots
        return Thomas(matrix, pivots, inverse, -lower * inverse[:-1], -upper * inverse[:-1])

    def solve(self, rhs: Array) -> Array:
        def substitute(down: Array, up: Array) -> Callable[..., Array]:
            return lambda _, vector: _substitute(down, self.inverse_pivots, up, vector)

        return lax.custom_linear_solve(
            lambda vector: self.matrix @ vector,
            widen(rhs, lane_count((self.pivots, rhs))),
            solve=substitute(self.down, self.up),
            transpose_solve=substitute(self.up, self.down),
        )


@one_kernel
def _row_sums(lower: Array, upper: Array, sums: Array) -> Array:
    """Carrying the row sum, not the diagonal, joins conductances in series and cancels nothing."""

    def eliminate(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        totals, total = state
        passed = row(lower, i) * (total / (total - row(upper, i)))
        return with_row(totals, i + 1, row(totals, i + 1) - passed)

    return lax.fori_loop(0, len(lower), eliminate, (sums, sums[0]))[0]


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
    return lax.fori_loop(0, last, back, with_row(y, last, inverse_pivots[-1] * end))[0]
