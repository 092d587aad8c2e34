"""Small array tools that work alike on numbers and on traced values."""

import operator
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

T = TypeVar("T")
Side = Literal["left", "right"]

GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples, modulo 1, fall in step with no period
NEGLIGIBLE = 1e-9  # share of an interval: above a user's round-off, and too small to matter
SOUND_DIGITS = 0.75  # the share of them that a solve, or a user's formula, is trusted to keep
_SHORT, _LONG = 16, 500  # entries, up to which a search compares all pairs; or bisects


def is_traced(tree: Any) -> bool:
    """Whether a JAX transformation is following any leaf of `tree`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def known(value: Array) -> Any:
    """`value` as plain Python; or None if it is known only at run time, or is one of a batch."""
    return None if isinstance(value, jax.core.Tracer) else value.tolist()


def is_known_to_be(value: object, number: float) -> bool:
    """Whether `value` is one number, not traced, and equal to that."""
    is_number = isinstance(value, int | float | np.generic | np.ndarray | Array)
    return is_number and not is_traced(value) and bool(np.array_equal(value, number))  # type: ignore[arg-type]


def by_numpy(operation: Callable[..., Any], *arrays: Array) -> Any:
    """`operation(*arrays)`, for indexing and the like. JAX would compile it for each new shape."""
    if is_traced(arrays) or any(getattr(array, "committed", True) for array in arrays):
        return operation(*arrays)
    return jax.device_put(operation(*map(np.asarray, arrays)))


def leading(array: Array, count: int, axis: int = 0) -> Array:
    """The first `count` entries along an axis."""
    if array.shape[axis] <= count:
        return array
    return by_numpy(lambda a: a[(slice(None),) * (axis % a.ndim) + (slice(count),)], array)


def is_inexact(leaf: Any) -> bool:
    return bool(jnp.issubdtype(jnp.result_type(leaf), jnp.inexact))


def epsilon() -> float:
    """Of the floats that JAX computes in."""
    return float(jnp.finfo(jnp.result_type(float)).eps)


def rounding(size: Array) -> Array:
    """How far apart two coordinates of each size may be and still mean one point."""
    ulps = 256 if size.dtype == jnp.float64 else 4  # float32 has no digits to spare
    return jax.lax.stop_gradient(ulps * jnp.finfo(size.dtype).eps * size)


def roundoff(*ends: Array) -> Array:
    """`rounding`, for any coordinate between these."""
    return rounding(jnp.max(jnp.abs(jnp.stack(ends))))


def slack(start: Array, end: Array) -> Array:
    """How far a point that a user computed may miss its mark in (start, end)."""
    return roundoff(start, end) + NEGLIGIBLE * jax.lax.stop_gradient(jnp.abs(end - start))


def among(points: Array, listed: Array, start: Array, end: Array) -> Array:
    """Whether each point is one of those `listed`, with that slack."""
    return (jnp.abs(points[:, None] - listed) <= slack(start, end)).any(axis=1)


def within(points: Array, ordered: Array) -> Array:
    """Whether each point lies between the two ends of `ordered`, with that slack."""
    start, end = ordered[0], ordered[-1]
    margin = slack(start, end)
    return (points >= start - margin) & (points <= end + margin)


def search(ordered: Array, points: Array, side: Side) -> Array:
    """`searchsorted`, without a loop where either array is short."""

    def by(method: str) -> Array:
        return jnp.searchsorted(ordered, points, side=side, method=method).astype(int)

    if (size := min(ordered.size, jnp.size(points))) <= _LONG:
        return by("compare_all" if size <= _SHORT else "scan")
    # Records and time levels are mostly even, and then arithmetic finds the place.
    before = operator.lt if side == "left" else operator.le
    ends = jnp.concatenate([jnp.array([-jnp.inf]), ordered, jnp.array([jnp.inf])])
    share = (points - ordered[0]) / (ordered[-1] - ordered[0])
    nearest = jnp.round(jnp.clip(share, 0, 1) * (len(ordered) - 1)).astype(int)
    guess = nearest + before(ordered[nearest], points)
    is_right = before(ends[guess], points) & ~before(ends[guess + 1], points)
    return jax.lax.cond(is_right.all(), lambda: guess, lambda: by("scan"))


def nearest(listed: Array, points: Array) -> Array:
    """For each point, the place of the nearest of those `listed`."""
    if min(listed.size, points.size) <= _SHORT:
        return jnp.argmin(jnp.abs(points[..., None] - listed), axis=-1)
    order = jnp.argsort(listed)
    ordered = listed[order]
    return order[search((ordered[1:] + ordered[:-1]) / 2, points, "left")]


def contract(table: Array | np.ndarray, values: Array) -> Array:
    """Sum the last axis of a small table against the first axis of `values`."""
    return jnp.tensordot(table, values, 1, precision="highest")


def for_each(function: Callable[..., T], *stacks: Any) -> T:
    """`vmap`, but for a stack of one, which is spared the time that batching takes to trace."""
    if len(jax.tree.leaves(stacks)[0]) > 1:
        return jax.vmap(function)(*stacks)
    result = function(*jax.tree.map(operator.itemgetter(0), stacks))
    return jax.tree.map(lambda array: array[None], result)


def choose(condition: Array, first: T, second: T) -> T:
    """`where`, leaf by leaf."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)
