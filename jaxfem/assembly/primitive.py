"""∫ f du: the enthalpy of a capacity, or Kirchhoff's potential of a conductivity.

A table is integrated exactly. A function is first made into one, whose points crowd where
it peaks or jumps, so that no step of the march can pass over what lies between two samples.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly.element import gauss
from jaxfem.problem.fields import Function, Table, is_stepped
from jaxfem.tracing.arrays import contract, search
from jaxfem.tracing.pytree import pytree

_FIRST_POINTS = np.sinh(np.linspace(-16, 16, 4097))  # even near the data, geometric beyond
_ROUNDS, _WORST, _PARTS = 5, 32, 16  # each round splits the worst pieces


@pytree
class Extent:
    """Roughly where the problem's data put u."""

    centre: Array
    spread: Array


@pytree
class Primitive:
    """Of a function that is linear from each point to the next, and constant beyond the ends."""

    points: Array
    totals: Array
    values: Array
    slopes: Array

    def __call__(self, u: Array) -> Array:
        piece = jnp.maximum(search(self.points, u, "right") - 1, 0)
        past = u - self.points[piece]
        slope = jnp.where(past < 0, 0.0, self.slopes[piece])
        return self.totals[piece] + past * (self.values[piece] + slope * past / 2)


def primitive(field: Table | Function, extent: Extent) -> Primitive:
    if isinstance(field, Table):
        points, values = field.points, field.values
        rises = jnp.diff(values) * (not is_stepped(field))
    else:
        points = _crowded(*lax.stop_gradient((field, extent)))
        means, rises = _lines(field, points, extent)
        values = jnp.append(means - rises / 2, means[-1])
    widths = jnp.diff(points)
    amounts = widths * (values[:-1] + rises / 2)
    # Counted outward from the data, so that huge values far away cost no digits.
    above = points[1:] > extent.centre
    upward = jnp.cumulative_sum(jnp.where(above, amounts, 0.0), include_initial=True)
    downward = jnp.cumulative_sum(jnp.where(above, 0.0, amounts)[::-1], include_initial=True)
    slopes = jnp.append(rises / jnp.where(widths > 0, widths, 1.0), 0.0)
    return Primitive(points, upward - downward[::-1], values, slopes)


def _lines(function: Function, points: Array, extent: Extent) -> tuple[Array, Array]:
    """The mean and the rise of the best line in each piece; the mean is −1 if not finite."""
    places, weights = gauss(4)
    u = points[:-1] + places[:, None] * jnp.diff(points)
    sound = jnp.all(jnp.abs(lax.stop_gradient(function)(u=u)) < jnp.finfo(u.dtype).max ** 0.4, 0)
    samples = jnp.where(sound, function(u=jnp.where(sound, u, extent.centre)), -1.0)
    means, rises = contract(np.array([weights, 12 * weights * (places - 0.5)]), samples)
    return means, jnp.clip(rises, -2 * jnp.abs(means), 2 * jnp.abs(means))


def _crowded(function: Function, extent: Extent) -> Array:
    added = _WORST * (_PARTS - 1)

    def split(points: Array, _: None) -> tuple[Array, None]:
        (means, rises), widths = _lines(function, points, extent), jnp.diff(points)
        gaps = jnp.pad(jnp.abs((means - rises / 2)[1:] - (means + rises / 2)[:-1]), 1)
        heat = jnp.abs(means) * (extent.spread + jnp.abs(points[1:] - extent.centre))
        errors = jnp.where(heat > 0, (gaps[:-1] + gaps[1:]) * widths / heat, 0.0)
        worst = lax.top_k(errors, _WORST)[1]
        inner = points[worst, None] + widths[worst, None] * np.arange(1, _PARTS) / _PARTS
        return jnp.sort(points.at[-added:].set(inner.ravel())), None

    # Copies of the last point keep room for the new ones.
    points = extent.centre + extent.spread * np.pad(_FIRST_POINTS, (0, _ROUNDS * added), "edge")
    return lax.scan(split, points, length=_ROUNDS)[0]
