"""Survey a function closely, for the places that steps or nodes must fall on.

These landmarks are its jumps and its inflections. Between two of them it is convex or
concave, so that a few samples show all that it does: it can hide no pulse there, and no
period can fall in step with the samples.

The survey goes in blocks. A first pass over all of them keeps only a summary of each, and a
second returns to those that hold a landmark.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.discretisation.sections import GOLDEN, Section
from jaxfem.tracing.pytree import pytree

_SPACING = 2.0**-17  # as a share of the whole: with the jitter, no gap is as wide as 1e-5
_BLOCK = 64  # cells
_BLOCKS_AT_ONCE = 32  # few enough to stay in the cache
_MOST_CHANGES = 8  # of branch that are followed within one cell
_BESIDE_A_JUMP = 3  # cells, within which an inflection is only the jump again


@pytree
class Landmarks:
    """In order, and padded with the end. `beyond` is just past a jump, or else the place itself."""

    places: Array
    beyond: Array
    count: Array


class _Summary(NamedTuple):
    """Of a block. All but `switches` have a column for each value that is watched."""

    switches: Array
    last_convex: Array  # the last sample that bends up, or −1
    last_concave: Array
    middle: Array
    span: Array


class _Progress(NamedTuple):
    block: Array  # the next to return to
    turned_at: Array  # each column's last inflection
    slope_there: Array
    found: Landmarks


def survey(section: Section, start: Array, end: Array, tolerance: Array, most: int) -> Landmarks:
    """The first `most` landmarks that stand out by `tolerance` times the function's variation."""
    section, start, end, tolerance = lax.stop_gradient((section, start, end, tolerance))
    shares = _shares()
    blocks = len(shares) // _BLOCK
    padded = jnp.asarray(np.pad(shares, (1, 0), "edge"), start.dtype)

    def look(block: Array | int) -> tuple[Array, Array, Array, Array, Array]:
        """At the ends of its cells: the points, values and signature; and each slope and bend."""
        points = start + (end - start) * lax.dynamic_slice_in_dim(
            padded, block * _BLOCK, _BLOCK + 2
        )
        values, signature = section.sample(points)
        slopes, bends = _bends(points, values)
        return points[1:], values[1:], signature[1:], slopes, bends

    def summarise(block: Array) -> _Summary:
        _, values, signature, _, bends = look(block)
        index = block * _BLOCK + jnp.arange(_BLOCK)[:, None]
        sound = jnp.isfinite(values)
        high = jnp.where(sound, values, -jnp.inf).max(axis=0)
        low = jnp.where(sound, values, jnp.inf).min(axis=0)
        return _Summary(
            switches=jnp.any(signature != signature[0]),
            last_convex=jnp.where(bends > 0, index, -1).max(axis=0),
            last_concave=jnp.where(bends < 0, index, -1).max(axis=0),
            middle=(low + high) / 2,
            span=high - low,
        )

    summary = lax.map(summarise, jnp.arange(blocks), batch_size=_BLOCKS_AT_ONCE)
    least = tolerance * _variation(summary, np.diff(shares[::_BLOCK]))
    convex, concave = lax.cummax(summary.last_convex), lax.cummax(summary.last_concave)
    entering = jnp.pad(jnp.sign(convex - concave)[:-1], ((1, 0), (0, 0)))
    up, down = summary.last_convex >= 0, summary.last_concave >= 0
    turns = (up & (entering < 0)) | (down & (entering > 0)) | (up & down)
    wanted = jnp.where(summary.switches | turns.any(axis=1), jnp.arange(blocks), blocks)
    following = jnp.append(lax.cummin(wanted, reverse=True), blocks)
    may_jump = section.may_jump

    def revisit(progress: _Progress) -> _Progress:
        points, _, signature, slopes, bends = look(progress.block)
        turning, progress = _inflections(
            points[:-1], slopes, bends, entering[progress.block], least, progress
        )
        lows, highs = jnp.where(turning, points[:-1], end)[None], points[None, :-1]
        if may_jump:
            before, after = _jumps(section, points, signature, least, end)
            near = _beside_a_jump(points, (before < end).any(axis=0), progress.found)
            lows = jnp.concatenate([jnp.where(near, end, lows), before])
            highs = jnp.concatenate([highs, after])
        found = _appended(progress.found, lows.T.ravel(), highs.T.ravel(), start, end)
        return progress._replace(block=following[progress.block + 1], found=found)

    nothing = Landmarks(jnp.full(most + 1, end), jnp.full(most + 1, end), jnp.zeros((), int))
    first = _Progress(following[0], jnp.full_like(least, start), look(0)[3][1], nothing)
    return lax.while_loop(lambda progress: progress.block < blocks, revisit, first).found


def _shares() -> np.ndarray:
    """The samples, from 0 to 1: in geometric progression from 1e-12, and then all but even."""
    growth = 0.02  # so that near the start a feature is seen if it is 2% as wide as it is late
    graded = _SPACING / growth * (1 + growth) ** np.arange(-1024, 0)
    cells = round(1 / _SPACING) + _BLOCK * _BLOCKS_AT_ONCE - len(graded) - 1
    jitter = 0.25 * (np.arange(cells) * GOLDEN % 1)
    even = np.interp(np.arange(cells) + jitter, [0, cells], [_SPACING / growth, 1])
    return np.concatenate([[0], graded, even, [1]])


def _bends(points: Array, values: Array) -> tuple[Array, Array]:
    """At each inner point: the slope that leads to it, and the sign of the change in slope."""
    widths = jnp.diff(points)[:, None]
    reciprocal = 1 / jnp.where(widths > 0, widths, jnp.nan)
    slopes = jnp.diff(values, axis=0) * reciprocal
    size = jnp.abs(values[1:]) + jnp.abs(values[:-1]) + jnp.abs(points[1:, None] * slopes)
    noise = 4 * jnp.finfo(values.dtype).eps * size * reciprocal
    if values.dtype != jnp.float64:  # which has no digits for a bend, so peaks must serve
        return slopes[:-1], jnp.where(jnp.abs(slopes) > noise, jnp.sign(slopes), 0.0)[:-1]
    change = jnp.diff(slopes, axis=0)
    return slopes[:-1], jnp.where(jnp.abs(change) > noise[1:] + noise[:-1], jnp.sign(change), 0.0)


def _variation(summary: _Summary, widths: np.ndarray) -> Array:
    """About the mean of |f − mean f|, which a brief spike does not swell as it does the range."""
    sound = jnp.isfinite(summary.span)
    weights = jnp.where(sound, widths[:, None], 0.0)
    middle, span = jnp.where(sound, summary.middle, 0.0), jnp.where(sound, summary.span, 0.0)
    mean = jnp.sum(weights * middle, axis=0) / jnp.maximum(weights.sum(axis=0), 1e-30)
    return jnp.sum(weights * (jnp.abs(middle - mean) + span / 4), axis=0)


def _inflections(
    points: Array, slopes: Array, bends: Array, entering: Array, least: Array, progress: _Progress
) -> tuple[Array, _Progress]:
    """Which points end an arc that stands out from its chord by at least `least`."""

    def advance(state: tuple[Array, ...], sample: tuple[Array, ...]) -> tuple[tuple, Array]:
        (sign, since, first_slope), (point, slope, bend) = state, sample
        turns = bend * sign < 0
        height = (jnp.abs(slope - first_slope) if is_fine else jnp.inf) * (point - since) / 4
        return (
            jnp.where(bend == 0, sign, bend),
            jnp.where(turns, point, since),
            jnp.where(turns, slope, first_slope),
        ), jnp.any(turns & ~(height <= least))

    is_fine = slopes.dtype == jnp.float64
    state = entering.astype(bends.dtype), progress.turned_at, progress.slope_there
    (_, turned_at, slope_there), turning = lax.scan(advance, state, (points, slopes, bends))
    return turning, progress._replace(turned_at=turned_at, slope_there=slope_there)


def _jumps(
    section: Section, points: Array, signature: Array, least: Array, end: Array
) -> tuple[Array, Array]:
    """Just before and just after each jump in each cell (columns); `end` where there is none."""

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (state[0] < _MOST_CHANGES) & jnp.any(state[2] != signature[1:])

    def next_change(state: tuple[Array, ...]) -> tuple[Array, ...]:
        row, left, own, lows, highs = state
        changes = own != signature[1:]
        low, high = section.first_change(left, points[1:])
        before, after = section.sample(low), section.sample(high)
        jumps = changes & differ(before.values, after.values, least)
        lows, highs = lows.at[row].set(jnp.where(jumps, low, end)), highs.at[row].set(high)
        return row + 1, high, jnp.where(changes, after.signature, own), lows, highs

    none = jnp.full((_MOST_CHANGES, _BLOCK), end)
    state: tuple[Array, ...] = jnp.zeros((), int), points[:-1], signature[:-1], none, none
    *_, lows, highs = lax.while_loop(unfinished, next_change, state)
    return lows, highs


def _beside_a_jump(points: Array, has_jump: Array, earlier: Landmarks) -> Array:
    """Whether each cell is near one that has a jump, in this block or the one before."""
    last = jnp.maximum(earlier.count - 1, 0)
    place, beyond = earlier.places[last], earlier.beyond[last]
    follows = (beyond > place) & (points[:-1] - place <= _BESIDE_A_JUMP * jnp.diff(points))
    return follows | (jnp.convolve(has_jump, np.ones(2 * _BESIDE_A_JUMP + 1), "same") > 0)


def differ(before: Array, after: Array, least: Array) -> Array:
    """Whether any column does so by more than `least`, and by more than a slope could explain."""
    noise = jnp.finfo(before.dtype).eps ** 0.7 * jnp.abs(before)
    return jnp.any(jnp.abs(after - before) > least + noise, axis=-1)


def _appended(found: Landmarks, lows: Array, highs: Array, start: Array, end: Array) -> Landmarks:
    """With those that lie inside. The last row stays the end, even if there is no room."""
    inside = (lows > start) & (lows < end)
    rows = found.count + jnp.cumsum(inside) - 1
    rows = jnp.where(inside & (rows < len(found.places) - 1), rows, len(found.places))
    places, beyond = (
        old.at[rows].set(new, mode="drop")
        for old, new in [(found.places, lows), (found.beyond, highs)]
    )
    return Landmarks(places, beyond, found.count + inside.sum())
