"""Solve (Ax ⊗ My + Mx ⊗ Ay) u = b by fast diagonalisation.

The eigenvectors of the shorter direction turn it into one tridiagonal system each, and
those run as a batch.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.linalg import dense
from jaxfem.linalg.factors import factor
from jaxfem.linalg.matrix import Constraints, Matrix
from jaxfem.tracing.members import across_members
from jaxfem.tracing.pytree import pytree, static


@pytree
class Direction:
    mass: Matrix
    stiffness: Matrix
    held: tuple[bool, bool] = static()  # at its two ends


def separable_solver(first: Direction, second: Direction) -> Callable[[Array], Array]:
    """The solver, for right sides that are zero at the held nodes."""
    if len(second.mass.sums) > len(first.mass.sums):
        swapped = separable_solver(second, first)
        return lambda rhs: swapped(rhs.T).T
    free = slice(int(second.held[0]), len(second.mass.sums) - second.held[1])
    mass, stiffness = (matrix.todense()[free, free] for matrix in (second.mass, second.stiffness))
    values, vectors = dense.modes(mass, stiffness)
    vectors = jnp.pad(vectors, ((free.start, int(second.held[1])), (0, 0)))
    fixed = jnp.zeros(len(first.mass.sums), bool).at[0].set(first.held[0]).at[-1].set(first.held[1])

    def line(value: Array, rhs: Array) -> Array:
        return across_members(_shifted, "auto", first, fixed, jnp.maximum(value, 0), rhs)

    def solve(rhs: Array) -> Array:
        lines = jax.vmap(line, (0, 1), 1)(values, rhs @ vectors) if len(values) else rhs[:, :0]
        return lines @ vectors.T

    return solve


def _shifted(solver: str, direction: Direction, fixed: Array, value: Array, rhs: Array) -> Array:
    return factor(solver, direction.stiffness + direction.mass * value, Constraints(fixed)).solve(
        rhs
    )
