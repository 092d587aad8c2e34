"""The Thomas algorithm for a complex matrix, on its real and imaginary parts apart.

XLA does not vectorise complex arithmetic on a CPU, and is several times slower in it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.linalg.matrix import Matrix
from jaxfem.tracing.loops import one_kernel, row, with_row
from jaxfem.tracing.members import lane_count, widen
from jaxfem.tracing.pytree import pytree


@pytree
class ComplexThomas:
    """A matrix of degree 1. It serves one right side, so each solve eliminates anew."""

    matrix: Matrix

    def solve(self, rhs: Array) -> Array:
        frozen = lax.stop_gradient(self.matrix)
        return lax.custom_linear_solve(
            lambda vector: self.matrix @ vector,
            widen(rhs, lane_count((self.matrix, rhs))),
            solve=lambda _, b: _solved(frozen, b),
            transpose_solve=lambda _, b: _solved(frozen.transposed(), b),
        )


class _Parts(NamedTuple):
    real: Array
    imag: Array

    def times(self, other: "_Parts") -> "_Parts":
        (a, b), (c, d) = self, other
        return _Parts(a * c - b * d, a * d + b * c)

    def minus(self, other: "_Parts") -> "_Parts":
        return _Parts(self.real - other.real, self.imag - other.imag)

    def reciprocal(self) -> "_Parts":
        scale = 1 / (jnp.abs(self.real) + jnp.abs(self.imag))  # or the squares could underflow
        a, b = self.real * scale, self.imag * scale
        factor = scale / (a * a + b * b)
        return _Parts(a * factor, -b * factor)

    def row(self, i: Array | int) -> "_Parts":
        return _Parts(row(self.real, i), row(self.imag, i))

    def with_row(self, i: Array, value: "_Parts") -> "_Parts":
        return jax.tree.map(lambda rows, new: with_row(rows, i, new)[0], self, value)


def _solved(matrix: Matrix, rhs: Array) -> Array:
    lower = jnp.pad(matrix.links[1, 0], ((1, 0), (0, 0)))
    upper = jnp.pad(matrix.links[0, 1], ((0, 1), (0, 0)))
    given = (_Parts(array.real, array.imag) for array in (lower, upper, matrix.sums, rhs))
    room = _Parts(jnp.zeros_like(rhs.real), jnp.zeros_like(rhs.real))
    return lax.complex(*_eliminate(*given, room))


@one_kernel
def _eliminate(lower: _Parts, upper: _Parts, sums: _Parts, rhs: _Parts, room: _Parts) -> _Parts:
    """It carries row sums, as `Thomas` does. A loop that read what it writes would copy it all."""
    count = len(rhs.real)

    def forward(i: Array, state: tuple[_Parts, ...]) -> tuple[_Parts, ...]:
        inverses, y, share, previous = state  # the last row's sum over its pivot, and its y
        total = sums.row(i).minus(lower.row(i).times(share))
        inverse = total.minus(upper.row(i)).reciprocal()
        own = rhs.row(i).minus(lower.row(i).times(previous)).times(inverse)
        return inverses.with_row(i, inverse), y.with_row(i, own), total.times(inverse), own

    zero = room.row(0)
    inverses, y, *_ = lax.fori_loop(0, count, forward, (room, room, zero, zero))

    def back(done: Array, state: tuple[_Parts, _Parts]) -> tuple[_Parts, _Parts]:
        (solution, following), i = state, count - 1 - done
        own = y.row(i).minus(upper.row(i).times(inverses.row(i)).times(following))
        return solution.with_row(i, own), own

    return lax.fori_loop(0, count, back, (room, zero))[0]
