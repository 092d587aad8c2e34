"""Cyclic reduction: log₂ n rounds of whole-array operations, with no loop over nodes.

This is the solver for GPUs, where such a loop would launch a kernel for every node.
"""

import jax.numpy as jnp
from jax import Array

from jaxfem.linalg.condensation import Condensation, condense
from jaxfem.linalg.matrix import Matrix
from jaxfem.tracing.members import lane_count, widen
from jaxfem.tracing.pytree import pytree


@pytree
class Cyclic:
    """The factors of a matrix of degree 1.

    Two linear cells are one cell of degree 2, so each round is a condensation.
    """

    rounds: tuple[Condensation, ...]
    lower: Array  # (lanes,) what is left: the links of one cell, and its two pivots
    upper: Array
    first: Array
    second: Array

    @staticmethod
    def factor(matrix: Matrix) -> "Cyclic":
        rounds = []
        while len(matrix.sums) > 2:
            step, matrix = condense(_paired(matrix))
            rounds.append(step)
        lower, upper = matrix.links[1, 0][0], matrix.links[0, 1][0]
        first = matrix.sums[0] - upper
        second = matrix.sums[1] - lower * (matrix.sums[0] / first)
        return Cyclic(rounds=tuple(rounds), lower=lower, upper=upper, first=first, second=second)

    @property
    def pivots(self) -> Array:
        parts = [step.pivots[0] for step in self.rounds] + [self.first[None], self.second[None]]
        return jnp.concatenate([widen(part, lane_count(parts)) for part in parts])

    def solve(self, rhs: Array) -> Array:
        put_aside = []
        for step in self.rounds:
            size = len(rhs)
            inner, rhs = step.reduce(_extended(rhs, 1 - size % 2, 0.0))
            put_aside.append((inner, size))
        second = (rhs[1] - self.lower / self.first * rhs[0]) / self.second
        solution = jnp.stack([(rhs[0] - self.upper * second) / self.first, second])
        for step, (inner, size) in zip(self.rounds[::-1], put_aside[::-1], strict=True):
            solution = step.recover(inner, solution)[:size]
        return solution


def _extended(array: Array, extra: int, value: float) -> Array:
    return jnp.pad(array, ((0, extra), (0, 0)), constant_values=value)


def _paired(matrix: Matrix) -> Matrix:
    """The same matrix with its cells taken in pairs, after a detached one if they are odd."""
    extra = 1 - len(matrix.sums) % 2
    lower, upper = (_extended(matrix.links[key], extra, 0.0) for key in [(1, 0), (0, 1)])
    zero = jnp.zeros_like(lower[::2])
    above = {(0, 1): upper[::2], (1, 2): upper[1::2], (0, 2): zero}
    below = {(1, 0): lower[::2], (2, 1): lower[1::2], (2, 0): zero}
    return Matrix(links=above | below, sums=_extended(matrix.sums, extra, 1.0), degree=2)
