"""Tridiagonal elimination with row exchanges, for matrices that may not be definite."""

import jax.numpy as jnp
from jax import Array, lax

from jaxfem.linalg import dense
from jaxfem.linalg.matrix import Matrix
from jaxfem.tracing.members import lane_count, widen
from jaxfem.tracing.pytree import pytree


@pytree
class Pivoted:
    """A matrix of degree 1, which is eliminated anew at each solve."""

    matrix: Matrix

    @staticmethod
    def factor(matrix: Matrix) -> "Pivoted":
        return Pivoted(matrix)

    def solve(self, rhs: Array) -> Array:
        still, lanes = lax.stop_gradient(self.matrix), lane_count((self.matrix, rhs))
        below, above = still.links[1, 0], still.links[0, 1]
        return lax.custom_linear_solve(
            lambda vector: self.matrix @ vector,
            widen(rhs, lanes),
            solve=lambda _, b: _eliminate(below, still.diagonal, above, b),
            transpose_solve=lambda _, b: _eliminate(above, still.diagonal, below, b),
        )


def _eliminate(below: Array, diagonal: Array, above: Array, rhs: Array) -> Array:
    below, above = jnp.pad(below, ((1, 0), (0, 0))), jnp.pad(above, ((0, 1), (0, 0)))
    # Pivoting compares rows, and that of a held node has other units than the rest.
    size = jnp.abs(below) + jnp.abs(diagonal) + jnp.abs(above)
    rows = [widen(a / size, rhs.shape[-1]).T for a in (below, diagonal, above, rhs)]
    solved = dense.each(lax.linalg.tridiagonal_solve, 32 * len(rhs), *rows[:3], rows[3][..., None])
    return solved[..., 0].T
