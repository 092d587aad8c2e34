"""∫ f du: the enthalpy of a capacity, or Kirchhoff's potential of a conductivity.

A table is integrated exactly. A function is first made into one, whose points crowd where
it peaks or jumps, so that no step of the march can pass over what lies between two samples.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly.element import gauss
from jaxfem.problem.fields import Function, Table, is_stepped
from jaxfem.tracing.arrays import contract, search
from jaxfem.tracing.pytree import pytree

_DENSE = np.sinh(np.arange(16, 2049) / 128)  # spreads from the data: even, and then geometric
# Loads may take u to a size that no datum hints at, so sparse points cover all the others.
_SMALLEST, _LARGEST, _SPARSE = 1e-30, 1e32, 1024
_SPARSE_WEIGHT = 8.0**-4  # of errors there, which are so much larger even where all is smooth
_ROUNDS, _WORST, _PARTS = 5, 32, 16  # each round splits the worst pieces
_SAFE_POWER = 0.4  # of the largest float: a sample below it can be squared without overflow


@pytree
class Extent:
    """Roughly where the problem's data put u."""

    centre: Array
    spread: Array  # the data lie within two of these from the centre; never zero
    span: Array  # from the least datum to the greatest


@pytree
class Antiderivative:
    """Of a function that is linear from each point to the next, and constant beyond the ends."""

    points: Array
    totals: Array  # of the integral, at the points
    values: Array  # of the function, just after them
    slopes: Array

    def __call__(self, u: Array) -> Array:
        piece = jnp.maximum(search(self.points, u, "right") - 1, 0)
        past = u - self.points[piece]
        slope = jnp.where(past < 0, 0.0, self.slopes[piece])
        return self.totals[piece] + past * (self.values[piece] + slope * past / 2)


def antiderivative(field: Table | Function, extent: Extent) -> Antiderivative:
    if isinstance(field, Table):
        points, values = field.points, field.values
        rises = jnp.diff(values) * (not is_stepped(field))
    else:
        points = _adapted_points(*lax.stop_gradient((field, extent)))
        means, rises = _linear_fits(functools.partial(_guarded, field, extent.centre), points)
        values = jnp.append(means - rises / 2, means[-1])
    widths = jnp.diff(points)
    amounts = widths * (values[:-1] + rises / 2)
    # Counted outward from the data, so that huge values far away cost no digits.
    above = points[1:] > extent.centre
    upward = jnp.cumulative_sum(jnp.where(above, amounts, 0.0), include_initial=True)
    downward = jnp.cumulative_sum(jnp.where(above, 0.0, amounts)[::-1], include_initial=True)
    slopes = jnp.append(rises / jnp.where(widths > 0, widths, 1.0), 0.0)
    totals = upward - downward[::-1]
    return Antiderivative(points=points, totals=totals, values=values, slopes=slopes)


def _linear_fits(function: Callable[..., Array], points: Array) -> tuple[Array, Array]:
    """The mean and the rise of the best line in each piece; the mean is −1 if not finite."""
    places, weights = gauss(4)
    samples = function(u=points[:-1] + places[:, None] * jnp.diff(points))
    finite = jnp.all(jnp.abs(samples) < jnp.finfo(samples.dtype).max ** _SAFE_POWER, axis=0)
    moments = np.array([weights, 12 * weights * (places - 0.5)])
    means, rises = contract(moments, jnp.where(finite, samples, -1.0))
    return means, jnp.clip(rises, -2 * jnp.abs(means), 2 * jnp.abs(means))


def _guarded(function: Function, safe: Array, u: Array) -> Array:
    """With no derivative where a part overflows, as in 1/(1 + exp(u)): it would be NaN."""
    value, pullback = jax.vjp(lambda u: lax.stop_gradient(function)(u=u), u)
    (slope,) = pullback(jnp.ones_like(u))
    smooth = jnp.isfinite(value + slope)
    return jnp.where(smooth, function(u=jnp.where(smooth, u, safe)), value)


def _first_points(extent: Extent) -> Array:
    dense = extent.spread * _DENSE
    inner = jnp.geomspace(jnp.minimum(_SMALLEST, dense[0] / 2), dense[0], _SPARSE, endpoint=False)
    outer = jnp.geomspace(dense[-1], jnp.maximum(_LARGEST, 2 * dense[-1]), _SPARSE)[1:]
    distances = jnp.concatenate([inner, dense, outer])
    return extent.centre + jnp.concatenate([-distances[::-1], jnp.zeros(1), distances])


def _adapted_points(function: Function, extent: Extent) -> Array:
    known_size = jnp.where((extent.span > 0) | (extent.centre != 0), extent.spread, 0.0)

    def split(points: Array, _: object) -> tuple[Array, None]:
        (means, rises), widths = _linear_fits(function, points), jnp.diff(points)
        gaps = jnp.pad(jnp.abs((means - rises / 2)[1:] - (means + rises / 2)[:-1]), 1)
        distance = jnp.abs(points[:-1] + widths / 2 - extent.centre)
        heat = jnp.abs(means) * (known_size + distance)
        errors = jnp.where(heat > 0, (gaps[:-1] + gaps[1:]) * widths / heat, 0.0)
        dense = (distance > extent.spread * _DENSE[0]) | (known_size > 0)
        dense &= distance < extent.spread * _DENSE[-1]
        errors *= jnp.where(dense, 1.0, _SPARSE_WEIGHT)
        _, worst = lax.top_k(errors.astype("float32"), _WORST)
        return _divided(points, worst), None

    # Copies of the last point keep room for the new ones.
    points = jnp.pad(_first_points(extent), (0, _ROUNDS * _WORST * (_PARTS - 1)), "edge")
    points, _ = lax.scan(split, points, length=_ROUNDS)
    return points


def _divided(points: Array, pieces: Array) -> Array:
    """With those `pieces` in equal parts. As many points drop off the end."""
    starts = jnp.sort(pieces) + (_PARTS - 1) * np.arange(len(pieces))
    index = np.arange(len(points))
    ticks = _PARTS * index - (_PARTS - 1) * jnp.clip(index[:, None] - starts, 0, _PARTS).sum(axis=1)
    piece, part = jnp.divmod(ticks, _PARTS)
    return points[piece] + part / _PARTS * (points[piece + 1] - points[piece])
