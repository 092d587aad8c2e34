"""Survey a function closely, for the places that steps or nodes must fall on.

These landmarks are its jumps and its inflections. Between two of them it is convex or
concave, so that a few samples show all that it does: it can hide no pulse there, and no
period can fall in step with the samples.

The survey goes in blocks. A first pass over all of them keeps only an outline of each, and a
second returns to those that hold a landmark.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.discretisation.sections import Section
from jaxfem.tracing.arrays import GOLDEN, choose, is_traced
from jaxfem.tracing.loops import iterate
from jaxfem.tracing.pytree import pytree

_SPACING = 2.0**-17  # as a share of the whole: with the jitter, no gap is as wide as 1e-5
_JITTER = 0.25  # of the spacing, so that no period falls in step with the samples
_GROWTH, _GRADED = 0.02, 1024  # the first samples see a feature that is 2% as wide as it is late
_BLOCK = 64  # cells
_BLOCKS_AT_ONCE = 32  # few enough to stay in the cache
_MAX_CHANGES = 8  # of branch that are followed within one cell
_BESIDE_A_JUMP = 3  # cells, within which an inflection is only the jump again
_SLOPE_ULPS = 4  # of the values and the place, by which round-off may tilt a chord
_ACROSS_ROUND_OFF = 0.7  # power of eps: what a steep slope may add between neighbouring floats


@pytree
class Landmarks:
    """In order, and padded with the end. `beyond` is just past a jump, or else the place itself."""

    places: Array  # (limit + 1,)
    beyond: Array
    count: Array


class _Block(NamedTuple):
    points: Array  # the ends of its cells
    values: Array
    signature: Array
    slopes: Array  # that lead to each cell
    bends: Array  # the sign of the change in slope there


class Outline(NamedTuple):
    """Of a block. All but `switches` have a column for each value that is watched."""

    switches: Array
    last_convex: Array  # the last sample that bends up, or −1
    last_concave: Array
    middle: Array
    span: Array


class _Arc(NamedTuple):
    """Of each column, since its last inflection."""

    start: Array
    first_slope: Array


class _Progress(NamedTuple):
    block: Array  # the next to return to
    arc: _Arc
    landmarks: Landmarks


def outline(section: Section, start: Array, end: Array) -> Outline:
    """The first pass, which gives a row for each block."""
    sample, numbers = _sampler(section, start, end), jnp.arange(len(_shares()) // _BLOCK)
    return lax.map(lambda i: _outline_of(sample(i), i), numbers, batch_size=_BLOCKS_AT_ONCE)


def is_featureless(outline: Outline) -> bool:
    """Whether it is known now that the second pass would return to no block."""
    if is_traced(outline):
        return False
    found = jax.tree.map(np.asarray, outline)
    bends_both_ways = (found.last_convex.max(axis=0) >= 0) & (found.last_concave.max(axis=0) >= 0)
    return not (found.switches.any() or bends_both_ways.any())


def survey(
    section: Section, start: Array, end: Array, outline: Outline, tolerance: Array, limit: int
) -> Landmarks:
    """The first `limit` landmarks that stand out by `tolerance` times the function's variation."""
    sample, blocks = _sampler(section, start, end), len(outline.switches)
    threshold = tolerance * _variation(outline, np.diff(_shares()[::_BLOCK]))
    entering, following = _route(outline)

    def revisit(progress: _Progress) -> _Progress:
        block = sample(progress.block)
        turning, arc = _inflections(block, entering[progress.block], progress.arc, threshold)
        lows, highs = jnp.where(turning, block.points[:-1], end)[None], block.points[None, :-1]
        if section.may_jump:
            before, after = _jumps(section, block, threshold, end)
            near = _beside_a_jump(block.points, (before < end).any(axis=0), progress.landmarks)
            lows = jnp.concatenate([jnp.where(near, end, lows), before])
            highs = jnp.concatenate([highs, after])
        landmarks = _appended(progress.landmarks, lows.T.ravel(), highs.T.ravel(), start, end)
        return _Progress(block=following[progress.block + 1], arc=arc, landmarks=landmarks)

    padding = jnp.full(limit + 1, end)
    none = Landmarks(places=padding, beyond=padding, count=jnp.zeros((), int))
    arc = _Arc(start=jnp.full_like(threshold, start), first_slope=sample(0).slopes[1])
    first = _Progress(block=following[0], arc=arc, landmarks=none)
    return lax.while_loop(lambda progress: progress.block < blocks, revisit, first).landmarks


def _sampler(section: Section, start: Array, end: Array) -> Callable[[Array | int], _Block]:
    """Of each block, by its number."""
    padded = jnp.asarray(np.pad(_shares(), (1, 0), "edge"), start.dtype)

    def sample(i: Array | int) -> _Block:
        points = start + (end - start) * lax.dynamic_slice_in_dim(padded, i * _BLOCK, _BLOCK + 2)
        return _block(section, points)

    return sample


@functools.cache
def _shares() -> np.ndarray:
    """The samples, from 0 to 1: in geometric progression from 1e-12, and then all but even."""
    graded = _SPACING / _GROWTH * (1 + _GROWTH) ** np.arange(-_GRADED, 0)
    cells = round(1 / _SPACING) + _BLOCK * _BLOCKS_AT_ONCE - len(graded) - 1
    jitter = _JITTER * (np.arange(cells) * GOLDEN % 1)
    even = np.interp(np.arange(cells) + jitter, [0, cells], [_SPACING / _GROWTH, 1])
    return np.concatenate([[0], graded, even, [1]])


def _block(section: Section, points: Array) -> _Block:
    """The first of the `points` lies before the block, and gives only its first slope."""
    values, signature = section.sample(points)
    widths = jnp.diff(points)[:, None]
    reciprocal = 1 / jnp.where(widths > 0, widths, jnp.nan)
    slopes = jnp.diff(values, axis=0) * reciprocal
    size = jnp.abs(values[1:]) + jnp.abs(values[:-1]) + jnp.abs(points[1:, None] * slopes)
    noise = _SLOPE_ULPS * jnp.finfo(values.dtype).eps * size * reciprocal
    if values.dtype == jnp.float64:
        change = jnp.diff(slopes, axis=0)
        bends = jnp.where(jnp.abs(change) > noise[1:] + noise[:-1], jnp.sign(change), 0.0)
    else:  # there are no digits for a bend, so peaks must serve
        bends = jnp.where(jnp.abs(slopes) > noise, jnp.sign(slopes), 0.0)[:-1]
    points, values, signature, slopes = points[1:], values[1:], signature[1:], slopes[:-1]
    return _Block(points=points, values=values, signature=signature, slopes=slopes, bends=bends)


def _outline_of(block: _Block, number: Array) -> Outline:
    index, finite = number * _BLOCK + jnp.arange(_BLOCK)[:, None], jnp.isfinite(block.values)
    high = jnp.where(finite, block.values, -jnp.inf).max(axis=0)
    low = jnp.where(finite, block.values, jnp.inf).min(axis=0)
    return Outline(
        switches=jnp.any(block.signature != block.signature[0]),
        last_convex=jnp.where(block.bends > 0, index, -1).max(axis=0),
        last_concave=jnp.where(block.bends < 0, index, -1).max(axis=0),
        middle=(low + high) / 2,
        span=high - low,
    )


def _route(outline: Outline) -> tuple[Array, Array]:
    """For each block: the last bend before it, and the next from there that may hold a landmark."""
    convex, concave = lax.cummax(outline.last_convex), lax.cummax(outline.last_concave)
    entering = jnp.pad(jnp.sign(convex - concave)[:-1], ((1, 0), (0, 0)))
    up, down, blocks = outline.last_convex >= 0, outline.last_concave >= 0, len(entering)
    turns = (up & (entering < 0)) | (down & (entering > 0)) | (up & down)
    wanted = jnp.where(outline.switches | turns.any(axis=1), jnp.arange(blocks), blocks)
    return entering, jnp.append(lax.cummin(wanted, reverse=True), blocks)


def _variation(outline: Outline, widths: np.ndarray) -> Array:
    """About the mean of |f − mean f|, which a brief spike does not swell as it does the range."""
    finite = jnp.isfinite(outline.span)
    weights = jnp.where(finite, widths[:, None], 0.0)
    middle, span = jnp.where(finite, outline.middle, 0.0), jnp.where(finite, outline.span, 0.0)
    mean = jnp.sum(weights * middle, axis=0) / jnp.maximum(weights.sum(axis=0), 1e-30)  # never 0/0
    return jnp.sum(weights * (jnp.abs(middle - mean) + span / 4), axis=0)  # as if spread evenly


def _inflections(block: _Block, entering: Array, arc: _Arc, threshold: Array) -> tuple[Array, _Arc]:
    """Which points end an arc that stands out from its chord by more than `threshold`."""

    def advance(state: tuple[Array, _Arc], sample: tuple[Array, ...]) -> tuple[tuple, Array]:
        (sign, arc), (point, slope, bend) = state, sample
        turns = bend * sign < 0
        tilt = jnp.abs(slope - arc.first_slope) if slope.dtype == jnp.float64 else jnp.inf
        height = tilt * (point - arc.start) / 4  # at most, for any convex arc
        sign = jnp.where(bend == 0, sign, bend)
        arc = choose(turns, _Arc(start=point, first_slope=slope), arc)
        return (sign, arc), jnp.any(turns & ~(height <= threshold))

    samples = block.points[:-1], block.slopes, block.bends
    (_, arc), turning = lax.scan(advance, (entering.astype(block.bends.dtype), arc), samples)
    return turning, arc


def _jumps(section: Section, block: _Block, threshold: Array, end: Array) -> tuple[Array, Array]:
    """Just before and just after each jump in each cell (columns); `end` where there is none."""

    def unfinished(state: tuple[tuple, tuple]) -> Array:
        (_, signature), _ = state
        return jnp.any(signature != block.signature[1:])

    def next_change(row: Array, state: tuple[tuple, tuple]) -> tuple[tuple, tuple]:
        (place, signature), (lows, highs) = state
        changes = signature != block.signature[1:]
        low, high = section.first_change(place, block.points[1:])
        before, after = section.sample(low), section.sample(high)
        is_jump = changes & differ(before.values, after.values, threshold)
        jumps = lows.at[row].set(jnp.where(is_jump, low, end)), highs.at[row].set(high)
        return (high, jnp.where(changes, after.signature, signature)), jumps

    none = jnp.full((_MAX_CHANGES, _BLOCK), end)
    left_ends = block.points[:-1], block.signature[:-1]
    _, jumps = iterate(unfinished, next_change, (left_ends, (none, none)), _MAX_CHANGES)
    return jumps


def _beside_a_jump(points: Array, has_jump: Array, earlier: Landmarks) -> Array:
    """Whether each cell is near one that has a jump, in this block or the one before."""
    last = jnp.maximum(earlier.count - 1, 0)
    place, beyond = earlier.places[last], earlier.beyond[last]
    follows = (beyond > place) & (points[:-1] - place <= _BESIDE_A_JUMP * jnp.diff(points))
    return follows | (jnp.convolve(has_jump, np.ones(2 * _BESIDE_A_JUMP + 1), "same") > 0)


def differ(before: Array, after: Array, threshold: Array) -> Array:
    """Whether any column does so by more than `threshold` plus what a slope could explain."""
    noise = jnp.finfo(before.dtype).eps ** _ACROSS_ROUND_OFF * jnp.abs(before)
    return jnp.any(jnp.abs(after - before) > threshold + noise, axis=-1)


def _appended(old: Landmarks, lows: Array, highs: Array, start: Array, end: Array) -> Landmarks:
    """With those that lie inside. The last row stays the end, even if there is no room."""
    inside = (lows > start) & (lows < end)
    rows = old.count + jnp.cumsum(inside) - 1
    rows = jnp.where(inside & (rows < len(old.places) - 1), rows, len(old.places))
    places = old.places.at[rows].set(lows, mode="drop")
    beyond = old.beyond.at[rows].set(highs, mode="drop")
    return Landmarks(places=places, beyond=beyond, count=old.count + inside.sum())
