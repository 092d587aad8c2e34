"""Factor a matrix of any degree once; solve many times. A right side is (nodes, lanes)."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxfem.linalg.condensation import Condensation, condense
from jaxfem.linalg.cyclic import Cyclic
from jaxfem.linalg.elimination import Pivoted, Thomas
from jaxfem.linalg.matrix import Constraints, Matrix
from jaxfem.linalg.phasors import ComplexThomas
from jaxfem.tracing.pytree import pytree

SOLVERS = ("auto", "thomas", "cyclic")  # those that a user can name
Tridiagonal = Thomas | Cyclic | Pivoted | ComplexThomas
_METHODS: dict[str, Callable[[Matrix], Tridiagonal]]
_METHODS = {"thomas": Thomas.factor, "cyclic": Cyclic.factor, "pivoted": Pivoted}


@pytree
class Chain:
    inner: Condensation
    vertices: Tridiagonal

    def solve(self, rhs: Array) -> Array:
        inner, outer = self.inner.reduce(rhs)
        return self.inner.recover(inner, self.vertices.solve(outer))

    @property
    def negative_pivots(self) -> Array:
        """(lanes,) how many pivots are not positive: by Sylvester's law, as many eigenvalues."""
        assert isinstance(self.vertices, Thomas | Cyclic)  # the others keep no pivots
        counts = [jnp.sum(~(p > 0), axis=0) for p in (*self.inner.pivots, self.vertices.pivots)]
        return sum(counts[1:], counts[0])


@pytree
class Ring:
    """A chain whose two ends are one unknown, which is eliminated last."""

    chain: Chain  # with both ends fixed
    matrix: Matrix
    seam: Array  # (nodes, lanes)
    response: Array  # (nodes, lanes) of the chain to ends fixed at 1

    @property
    def pivot(self) -> Array:
        return jnp.where(self.seam.any(axis=0), self._at_seam(self.matrix @ self.response), 1.0)

    def solve(self, rhs: Array) -> Array:
        within = self.chain.solve(jnp.where(self.seam, 0.0, rhs))
        return within + self.response * (self._at_seam(rhs - self.matrix @ within) / self.pivot)

    @property
    def negative_pivots(self) -> Array:
        return self.chain.negative_pivots + ~(self.pivot > 0)

    def _at_seam(self, vector: Array) -> Array:
        return jnp.sum(jnp.where(self.seam, vector, 0.0), axis=0)


Factors = Chain | Ring


def factor(solver: str, matrix: Matrix, constraints: Constraints) -> Factors:
    """Factor `matrix`, with its equations at the fixed nodes replaced by u = rhs."""
    inner, tridiagonal = condense(matrix.with_identity_rows(constraints.constrained))
    in_parts = solver == "thomas" and jnp.iscomplexobj(matrix.sums)
    chain = Chain(inner, (ComplexThomas if in_parts else _METHODS[solver])(tridiagonal))
    if (seam := constraints.seam) is None:
        return chain
    return Ring(
        chain=chain, matrix=matrix, seam=seam, response=chain.solve(seam.astype(matrix.sums.dtype))
    )
