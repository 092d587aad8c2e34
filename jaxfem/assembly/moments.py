"""Exact integrals of tables and laminates against polynomials, cell by cell.

A moment is the mean of f z^r over a cell, where z runs from −1 to 1 across it. Moments
see every jump and kink, however coarse the cell, and move smoothly with their places.
"""

import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly.element import gauss
from jaxfem.problem.fields import Laminate, Table
from jaxfem.tracing.arrays import contract

# The Bernoulli numbers B₀, B₂, …, B₈: enough for the nine moments of a cubic cell in a sphere.
_BERNOULLI = Fraction(1), Fraction(1, 6), Fraction(-1, 30), Fraction(1, 42), Fraction(-1, 30)


def as_samples(moments: Array, points: np.ndarray) -> Array:
    """The polynomial with these (moments, cells) at `points` of the reference cell."""
    powers = np.add.outer(*[np.arange(len(moments))] * 2)
    gram = (1 - powers % 2) / (powers + 1)
    values = np.vander(2 * points - 1, len(moments), increasing=True)
    return contract(values @ np.linalg.inv(gram), moments)


def of(field: Table | Laminate, edges: Array, left: Array, right: Array, count: int) -> Array:
    """The first `count` moments in the cells between `edges`, which run from `left` to `right`."""
    if isinstance(field, Table):
        return table_moments(field, edges, count)
    return laminate_moments(field, left, right, count)


def table_moments(table: Table, edges: Array, count: int) -> Array:
    """The first `count` moments of `table` between successive `edges`."""
    # Cut at both sets of points; each piece then has one cell and one segment.
    cuts = jnp.concatenate([edges, table.points])
    order = jnp.argsort(cuts, stable=True)
    cuts, is_edge = cuts[order], order[:-1] < len(edges)
    cell, segment = jnp.cumsum(is_edge) - 1, jnp.cumsum(~is_edge) - 1
    widths = jnp.diff(edges)
    left, width = edges[cell], jnp.where(widths > 0, widths, 1.0)[cell]
    inside = (cell >= 0) & (cell < len(widths))
    length = jnp.where(inside, jnp.diff(cuts), 0.0)

    points, weights = gauss(count // 2 + 1)
    x = jnp.where(inside, cuts[:-1], left) + points[:, None] * length
    z = 2 * (x - left) / width - 1
    weighted = weights[:, None] * table.on_segment(segment, x) * length / width
    pieces = jnp.stack([jnp.sum(weighted * z**power, axis=0) for power in range(count)], axis=1)
    return jax.ops.segment_sum(pieces, cell, len(widths)).T


def laminate_moments(laminate: Laminate, left: Array, right: Array, count: int) -> Array:
    """The first `count` moments of `laminate`, at a cost that ignores its period.

    In a cell, f is its value at the left plus a step at each interface. The interfaces
    where one material starts are evenly spaced, so sums over them have a closed form.
    """
    before, after = laminate.crossings(left), laminate.crossings(right)
    number = after - before
    scale = 2 / (right - left)[:, None]
    middle = ((before + after + 1) / 2 + laminate.starts) * laminate.period
    centre = jnp.where(number > 0, (middle - left[:, None]) * scale - 1, 0.0)
    spacing = jnp.where(number > 1, laminate.period * scale, 0.0)
    spread = [_central_power_sum(number, spacing, power) for power in range(0, count + 1, 2)]
    jumps = laminate.values - jnp.roll(laminate.values, 1)

    def moment(power: int) -> Array:
        sum_of_powers = sum(
            math.comb(power, even) * centre ** (power - even) * spread[even // 2]
            for even in range(0, power + 1, 2)
        )
        steps = jnp.sum(jumps * (number - sum_of_powers), axis=1)
        return (laminate.after(before) * (1 - (-1) ** power) + steps) / (2 * power)

    return jnp.stack([moment(power) for power in range(1, count + 1)])


def _central_power_sum(number: Array, spacing: Array, power: int) -> Array:
    """Σ z^power over `number` points `spacing` apart and centred on 0, for even powers.

    This is the Euler–Maclaurin series of the midpoint rule, which ends for a polynomial.
    """
    reach = number * spacing / 2
    series = sum(
        float(math.comb(power + 1, k) * (Fraction(2) ** (1 - k) - 1) * _BERNOULLI[k // 2])
        * spacing**k
        * reach ** (power - k)
        for k in range(0, power + 1, 2)
    )
    return number * series / (power + 1)
