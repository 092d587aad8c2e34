"""Solve (Ax ⊗ My + Mx ⊗ Ay) u = b by fast diagonalisation.

The eigenvectors of the shorter direction turn it into one tridiagonal system each, and
those run as a batch.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly import forms
from jaxfem.assembly.terms import integrate
from jaxfem.linalg import dense
from jaxfem.linalg.factors import factor
from jaxfem.linalg.matrix import Constraints, Matrix
from jaxfem.rectangle.assembly import RectangleSystem, line_cells
from jaxfem.tracing.members import across_members


def separable_solver(
    system: RectangleSystem, conductivity: Array, *coefficients: Array
) -> Callable[[Array], Array]:
    """The solver, given each side's Robin coefficient, for a b that is zero at the fixed nodes."""

    def matrices(axis: int) -> tuple[Matrix, Matrix]:
        """M and A."""
        nodes, (low, high) = system.axes[axis], coefficients[2 * axis : 2 * axis + 2]
        cells = line_cells(nodes, trapezoid=system.trapezoid)
        sums = jnp.zeros(len(nodes)).at[0].set(low).at[-1].set(high)
        stiffness = Matrix.symmetric(integrate(forms.conduction, cells, conductivity), sums)
        return Matrix.from_cells(integrate(forms.mass, cells, jnp.ones(()))), stiffness

    long, short = (0, 1) if len(system.axes[1]) <= len(system.axes[0]) else (1, 0)
    is_dirichlet = np.reshape(system.is_dirichlet, (2, 2))  # (axis, end)
    low, high = map(int, is_dirichlet[short])
    free = slice(low, len(system.axes[short]) - high)
    values, vectors = dense.modes(*(matrix.todense()[free, free] for matrix in matrices(short)))
    vectors = jnp.pad(vectors, ((low, high), (0, 0)))
    mass, stiffness = matrices(long)
    fixed = jnp.zeros(len(mass.sums), bool).at[np.array([0, -1])].set(is_dirichlet[long])

    def line(value: Array, rhs: Array) -> Array:
        return across_members(_shifted, "auto", mass, stiffness, fixed, jnp.maximum(value, 0), rhs)

    def solve(rhs: Array) -> Array:
        rhs = rhs.transpose(long, short)
        lines = jax.vmap(line, (0, 1), 1)(values, rhs @ vectors) if len(values) else rhs[:, :0]
        return (lines @ vectors.T).transpose(long, short)

    return solve


def _shifted(solver: str, m: Matrix, a: Matrix, fixed: Array, shift: Array, rhs: Array) -> Array:
    return factor(solver, a + m * shift, Constraints(fixed)).solve(rhs)
