"""Factor a matrix of any degree once; solve with it many times."""

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.matrix import Matrix
from jaxfem.linalg.condensation import Condensation, condense
from jaxfem.linalg.cyclic import Cyclic
from jaxfem.linalg.thomas import Thomas
from jaxfem.tracing.pytree import pytree

SOLVERS: dict[str, type[Thomas] | type[Cyclic]] = {"thomas": Thomas, "cyclic": Cyclic}


@pytree
class Factors:
    inner: Condensation
    vertices: Thomas | Cyclic

    def solve(self, rhs: Array) -> Array:
        inner, outer = self.inner.reduce(rhs)
        return self.inner.recover(inner, self.vertices.solve(outer))

    @property
    def negatives(self) -> Array:
        """How many pivots are not positive: by Sylvester's law, as many eigenvalues."""
        counts = [jnp.sum(~(p > 0), axis=0) for p in (*self.inner.pivots, self.vertices.pivots)]
        return sum(counts[1:], counts[0])


def factor(solver: str, matrix: Matrix, fixed: Array) -> Factors:
    """Factor `matrix`, with its equations at the `fixed` nodes replaced by u = rhs."""
    inner, tridiagonal = condense(matrix.with_identity_rows(fixed))
    return Factors(inner, SOLVERS[solver].factor(tridiagonal))
