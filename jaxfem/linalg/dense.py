"""Small dense problems, which go to LAPACK on a CPU.

Before 0.12.1, jaxlib shares a large batch of them among XLA's threads, and blocks one of those
threads to wait. As many such calls at once as there are cores leave none to work, and the
program hangs. So no call is given a batch that would be shared out. Nothing that passes
through `alone` or `each` may be differentiated.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import solve_triangular

_CAN_HANG = jax.__version_info__ < (0, 12, 1)
_SHARED_FROM = 200_000  # operations in a batch, from which jaxlib shares it out


def alone(function: Callable[..., Any], *arrays: Array) -> Any:
    """`function(*arrays)`, which `vmap` runs member by member where a batch could hang."""
    return _guarded(function, function, arrays)


def each(function: Callable[..., Any], work: int, *stacks: Array) -> Any:
    """`vmap(function)(*stacks)`, where one item takes at most `work` operations."""
    count, largest_batch = len(stacks[0]), max(1, (_SHARED_FROM - 1) // max(work, 1))
    size = math.gcd(count, 1 << (largest_batch.bit_length() - 1))

    def in_pieces(*stacks: Array) -> Any:
        return lax.map(lambda items: function(*items), stacks, batch_size=size)

    whole = jax.vmap(function)
    return _guarded(whole if count <= largest_batch else in_pieces, whole, stacks)


def modes(mass: Array, stiffness: Array) -> tuple[Array, Array]:
    """λ and V of stiffness V = mass V diag(λ), with Vᵀ mass V = I. They have no derivatives."""
    return alone(_modes, *lax.stop_gradient((mass, stiffness)))


def solve_symmetric(matrix: Array, rhs: Array) -> Array:
    frozen = lax.stop_gradient(matrix)
    return lax.custom_linear_solve(
        matrix.__matmul__, rhs, lambda _, b: alone(jnp.linalg.solve, frozen, b), symmetric=True
    )


def _guarded(safe: Callable[..., Any], plain: Callable[..., Any], arrays: tuple[Array, ...]) -> Any:
    if not _CAN_HANG:
        return plain(*arrays)
    in_turn = sequential_vmap(lambda *a: safe(*a))  # it would trace the defaults of `safe` too
    return lax.platform_dependent(*arrays, cpu=in_turn, default=plain)


def _modes(mass: Array, stiffness: Array) -> tuple[Array, Array]:
    root = jnp.linalg.cholesky(mass)
    half = solve_triangular(root, stiffness, lower=True)
    values, vectors = jnp.linalg.eigh(solve_triangular(root, half.T, lower=True))
    return values, solve_triangular(root.T, vectors)
