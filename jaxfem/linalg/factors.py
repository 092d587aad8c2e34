"""Factor a matrix of any degree once; solve with it many times."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxfem.linalg.condensation import Condensation, condense
from jaxfem.linalg.cyclic import Cyclic
from jaxfem.linalg.matrix import Constraints, Matrix
from jaxfem.linalg.pivoted import Pivoted
from jaxfem.linalg.thomas import Thomas
from jaxfem.tracing.pytree import pytree

SOLVERS = ("auto", "thomas", "cyclic")  # those that a user can name
_METHODS: dict[str, Any] = {"thomas": Thomas, "cyclic": Cyclic, "pivoted": Pivoted}


@pytree
class Chain:
    inner: Condensation
    vertices: Any

    def solve(self, rhs: Array) -> Array:
        inner, outer = self.inner.reduce(rhs)
        return self.inner.recover(inner, self.vertices.solve(outer))

    @property
    def negatives(self) -> Array:
        """How many pivots are not positive: by Sylvester's law, as many eigenvalues."""
        counts = [jnp.sum(~(p > 0), axis=0) for p in (*self.inner.pivots, self.vertices.pivots)]
        return sum(counts[1:], counts[0])


@pytree
class Ring:
    """A chain whose two ends are one unknown, which is eliminated last."""

    chain: Chain  # with both ends held
    matrix: Matrix
    seam: Array
    response: Array  # of the chain to ends held at 1

    @property
    def pivot(self) -> Array:
        return jnp.where(self.seam.any(axis=0), self._at_seam(self.matrix @ self.response), 1.0)

    def solve(self, rhs: Array) -> Array:
        within = self.chain.solve(jnp.where(self.seam, 0.0, rhs))
        return within + self.response * (self._at_seam(rhs - self.matrix @ within) / self.pivot)

    @property
    def negatives(self) -> Array:
        return self.chain.negatives + ~(self.pivot > 0)

    def _at_seam(self, vector: Array) -> Array:
        return jnp.sum(jnp.where(self.seam, vector, 0.0), axis=0)


Factors = Chain | Ring


def factor(solver: str, matrix: Matrix, constraints: Constraints) -> Factors:
    """Factor `matrix`, with its equations at the fixed nodes replaced by u = rhs."""
    held = constraints.fixed if constraints.seam is None else constraints.fixed | constraints.seam
    inner, tridiagonal = condense(matrix.with_identity_rows(held))
    chain = Chain(inner, _METHODS[solver].factor(tridiagonal))
    if constraints.seam is None:
        return chain
    return Ring(chain, matrix, constraints.seam, chain.solve(constraints.seam.astype(float)))
