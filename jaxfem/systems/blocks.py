"""Block-tridiagonal elimination. Blocks are (rows, columns, lanes), and are small."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.tracing.pytree import pytree


@pytree
class Blocks:
    lower: Array
    inverses: Array  # of the pivot blocks
    ratios: Array  # those times the upper blocks

    @staticmethod
    def factor(lower: Array, diagonal: Array, upper: Array) -> "Blocks":
        """Each has a block for every node. `lower` starts with a zero, and `upper` ends so."""

        def eliminate(ratio: Array, row: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
            below, own, above = row
            inverse = _inverse(own - _product(below, ratio))
            ratio = _product(inverse, above)
            return ratio, (inverse, ratio)

        _, parts = lax.scan(eliminate, jnp.zeros_like(diagonal[0]), (lower, diagonal, upper))
        return Blocks(lower, *parts)

    @property
    def negative_pivots(self) -> Array:
        """Blocks that are not symmetric have no such count."""
        return jnp.zeros(self.lower.shape[-1], int)

    @jax.jit
    def solve(self, rhs: Array) -> Array:
        def forward(before: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
            below, inverse, own = row
            value = _product(inverse, own - _product(below, before))
            return value, value

        def back(after: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
            value = row[1] - _product(row[0], after)
            return value, value

        columns = rhs[:, :, None]
        zero = jnp.zeros_like(columns[0])
        _, partial = lax.scan(forward, zero, (self.lower, self.inverses, columns))
        return lax.scan(back, zero, (self.ratios, partial), reverse=True)[1][:, :, 0]


def _product(left: Array, right: Array) -> Array:
    return jnp.sum(left[:, :, None] * right, axis=1)


def _inverse(block: Array) -> Array:
    """By Gauss and Jordan, with row exchanges that differ from lane to lane."""
    size = len(block)
    number = jnp.arange(size)[:, None]
    both = jnp.concatenate([block, jnp.broadcast_to(jnp.eye(size)[..., None], block.shape)], axis=1)
    both /= lax.stop_gradient(jnp.abs(block).max(axis=1, keepdims=True))
    for j in range(size):
        best = (number == jnp.argmax(jnp.where(number >= j, jnp.abs(both[:, j]), -1), 0))[:, None]
        pivot = jnp.sum(jnp.where(best, both, 0.0), axis=0)
        both, pivot = jnp.where(best, both[j], both), pivot / pivot[j]
        both = jnp.where((number == j)[:, None], pivot, both - both[:, j, None] * pivot)
    return both[:, size:]
