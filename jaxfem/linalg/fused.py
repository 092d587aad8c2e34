"""A whole implicit step on linear cells, within the two loops of the Thomas algorithm.

    (M + cA) δ = f − k A u  at the free nodes,    δ = f − u  at the fixed ones,    u ← u + δ.

The forward loop forms the right side as it goes, and the back loop adds δ to u, so that a step
passes over the nodes only twice.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxfem.linalg.elimination import pivots_of
from jaxfem.linalg.matrix import Matrix
from jaxfem.tracing.loops import row, with_row
from jaxfem.tracing.pytree import pytree


@pytree
class FusedStep:
    """Unlike `Thomas`, it is differentiated as it stands, factors and all: in forward mode only."""

    stiffness: Matrix
    lower_mass: Array  # (cells, lanes) the links below the diagonal
    implicit: Array  # (lanes,) c
    fixed: Array  # (nodes, lanes)
    inverse_pivots: Array  # (nodes, lanes) of M + cA
    up: Array  # (cells, lanes) the multipliers of the back substitution

    @staticmethod
    def factor(mass: Matrix, stiffness: Matrix, implicit: Array, fixed: Array) -> "FusedStep":
        matrix = (mass + stiffness * implicit).with_identity_rows(fixed)
        inverse = 1 / pivots_of(matrix)
        up = -matrix.links[0, 1] * inverse[:-1]
        return FusedStep(
            stiffness,
            lower_mass=mass.links[1, 0],
            implicit=implicit,
            fixed=fixed,
            inverse_pivots=inverse,
            up=up,
        )

    def take(self, u: Array, work: Array, forcing: Array, length: Array) -> tuple[Array, Array]:
        """u and `work`, both overwritten. It goes a row at a time, as `one_kernel` needs.

        A row past either end is read as that end, and then multiplied by zero.
        """
        links, last = self.stiffness.links, len(u) - 1

        def forward(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            (work, previous), here, fixed = state, row(u, i), row(self.fixed, i)
            below, above = row(links[1, 0], i - 1), row(links[0, 1], i)
            flows = below * (row(u, i - 1) - here) + above * (row(u, i + 1) - here)
            # Worked out anew, since one more array would not stay in the cache.
            lower = row(self.lower_mass, i - 1) + below * self.implicit
            # The choices are of factors, which lanes share: a choice of results is not vectorised.
            own = jnp.where(fixed, 1.0, length * row(self.stiffness.sums, i))
            free = jnp.where(fixed, 0.0, 1.0)
            rhs = row(forcing, i) - own * here - free * length * flows
            # One operation waits for `previous`, which sets the pace where there is one lane.
            inverse = row(self.inverse_pivots, i)
            return with_row(work, i, rhs * inverse - (free * lower * inverse) * previous)

        def back(done: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            (u, following), i = state, last - done
            change = row(work, i) + row(self.up, i) * following
            u, _ = with_row(u, i, row(u, i) + change)
            return u, change

        zero = jnp.zeros_like(u[:1])
        work, _ = lax.fori_loop(0, len(u), forward, (work, zero))
        u, _ = lax.fori_loop(0, len(u), back, (u, zero))
        return u, work
