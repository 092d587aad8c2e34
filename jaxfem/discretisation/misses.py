"""What a given mesh or given steps miss of a function, as a caution.

The function is compared, at many points, with the curve that the scheme's own samples imply.
That curve bends with its neighbours, so the ordinary error of a smooth function is no miss.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.discretisation.landmarks import differ
from jaxfem.discretisation.sections import Section
from jaxfem.tracing.arrays import GOLDEN, among, contract, search, slack
from jaxfem.tracing.cautions import OF_A_DERIVATIVE
from jaxfem.tracing.checks import Checks, Status

_POINTS = 2600  # beyond two in each interval: with their jitter, no gap is as wide as 1e-3
_MAX_MISSED = 0.01  # of the integral, up to any point
_MAX_LOST = 0.015  # of the whole integral, with the scheme's ordinary error
_MAX_UNSEEN = 0.2  # of the integral, where what is missed cancels, as an aliased wave's does
_CHANGES_TRIED = 32  # of branch: those across which the function changes most
_FAINT_JUMP = 1e-4  # of the function's range, below which its motion hardly matters
ENDS = np.array([0.0, 1.0])


@dataclasses.dataclass(frozen=True)
class Sampling:
    """A scheme that samples each interval from `left` to `right` at the same `places` in it."""

    left: Array  # (intervals,)
    right: Array  # equal to `left` in an interval that does not count
    places: np.ndarray
    variable: str
    what: str  # that takes the samples, such as "steps"
    fix: str
    exponent: int = 0  # the m of the weight x^m
    points: int = _POINTS  # at which the function is compared


def caution_if_missed(
    cautions: Checks,
    function: Callable[[Array], Array],
    name: str,
    sampling: Sampling,
    *,
    is_level: bool = False,
    lateness: Array | None = None,
    knots: Array | None = None,
) -> None:
    """`function` gives (points, quantities, probes). A level, like a temperature, has no zero.

    With `lateness`, the share of each interval by which the scheme's mean sample lies past the
    middle, the scheme's total must be right too. A linear table has `knots`.
    """
    measured = functools.partial(_missed, function, sampling, is_level=is_level, lateness=lateness)
    if knots is None:
        share, place = measured()
    else:
        nothing = jnp.zeros(1), jnp.zeros(1)
        share, place = lax.cond(_are_all_sampled(knots, sampling), lambda: nothing, measured)
    cautions.require(
        ~(share > 0),
        Status.INVALID_STEPS if sampling.variable == "t" else Status.INVALID_MESH,
        f"{name} changes faster than the {sampling.what} can follow: they miss about {{:.0f}}% of "
        f"it, most of all near {sampling.variable} = {{:.6g}}. {sampling.fix}",
        100 * jnp.minimum(share, 1),
        place,
    )


def caution_if_a_jump_moves(
    cautions: Checks,
    section: Section,
    span: tuple[Array, Array],
    variable: str | None,
    fix: str,
    *,
    all_move: Array | bool = False,
    followed: Array | None = None,
) -> None:
    """Samples do not feel a jump that moves between them, so its derivative would be lost.

    That is so unless it is `followed`: the samples on both sides then move with it.
    """
    if not section.may_jump:
        return
    frozen, start, end = lax.stop_gradient((section, *span))
    points = start + (end - start) * np.linspace(0, 1, _POINTS + 1)
    values, signature = frozen.sample(points)
    changes = signature[1:] != signature[:-1]
    steps = jnp.where(changes, jnp.nan_to_num(jnp.abs(jnp.diff(values, axis=0))).sum(axis=1), -1)
    _, cells = lax.top_k(steps, _CHANGES_TRIED)
    low, high = frozen.first_change(points[cells], points[cells + 1])
    threshold = _FAINT_JUMP * (jnp.nanmax(values, axis=0) - jnp.nanmin(values, axis=0))
    jumps = differ(frozen.sample(low).values, frozen.sample(high).values, threshold)
    inside = (low > start) & (high < end)
    moves = section.moves(low, high, traceable_too=True) | all_move
    if followed is not None:
        moves &= ~among(low, followed, start, end)
    caution_of_lost_derivative(cautions, moves & jumps & inside, low, section.name, variable, fix)


def caution_of_lost_derivative(
    cautions: Checks, lost: Array, places: Array, name: str, variable: str | None, fix: str
) -> None:
    """With no `variable`, the `places` lie on a path through the values of several components."""
    where = "as u changes" if variable is None else f"at {variable} = {{:.6g}}"
    cautions.require(
        ~lost,
        OF_A_DERIVATIVE,
        f"{name} jumps {where}, and a derivative is being taken in something "
        f"that moves that jump. It leaves out the jump's motion, and may be far off. {fix}",
        places,
    )


def _are_all_sampled(knots: Array, sampling: Sampling) -> Array:
    """Whether no knot lies inside an interval, as when the steps are a logger's own."""
    left, right = sampling.left, sampling.right
    within = jnp.maximum(search(left, knots, "right") - 1, 0)
    depth = jnp.minimum(knots - left[within], right[within] - knots)
    return jnp.all(depth <= slack(left[0], right[-1]))


class _Dense(NamedTuple):
    """The many points at which a function is compared."""

    interval: Array
    share: Array  # of the way through that interval
    length: Array  # that it stands for


def _missed(
    function: Callable[[Array], Array], sampling: Sampling, is_level: bool, lateness: Array | None
) -> tuple[Array, Array]:
    """Of each quantity: the share that is missed, or 0 if that is slight; and where most is."""
    left, right = lax.stop_gradient((sampling.left, sampling.right))
    width = right - left
    dense = _dense(width, sampling.points)
    points = left[dense.interval] + dense.share * width[dense.interval]
    sampled_at = left + sampling.places[:, None] * width
    ends = jnp.stack([left.min(), right.max()])
    everywhere = lax.stop_gradient(function(jnp.concatenate([ends, points, sampled_at.ravel()])))
    at_ends, values, samples = jnp.split(everywhere, [2, 2 + len(points)])
    if not values.size:
        return jnp.zeros(0), jnp.zeros(0)
    samples = samples.reshape(*sampled_at.shape, *values.shape[1:])
    weight = (dense.length * points**sampling.exponent)[:, None, None]

    polynomial, bow = _implied(samples, sampling.places, width, dense)
    miss = weight * jnp.where(weight > 0, values - polynomial - bow, 0.0)
    # The function's size is measured from zero; or, for a level, from an end if that is nearer.
    deviations = [values, *(values - end for end in at_ends[: 2 * is_level])]
    sizes = [jnp.nansum(weight * jnp.abs(each), axis=(0, 2)) for each in deviations]
    size = functools.reduce(jnp.minimum, sizes) + jnp.finfo(width.dtype).eps ** 0.5 * sizes[0]
    unseen, lost = jnp.abs(miss).sum(axis=(0, 2)) / size, jnp.zeros_like(size)
    if lateness is not None:
        total = jnp.sum(miss + weight * bow, axis=0) - _lag(samples, width, lateness)
        lost = jnp.abs(total).sum(axis=-1) / size

    def located() -> tuple[Array, Array]:
        missed = jnp.abs(jnp.cumsum(miss, axis=0)).max(axis=0).sum(axis=-1) / size
        missed = jnp.where(lost > _MAX_LOST, jnp.maximum(missed, lost), missed)
        share = jnp.where(missed > _MAX_MISSED, missed, jnp.where(unseen > _MAX_UNSEEN, unseen, 0))
        singular = ~jnp.isfinite(at_ends).all(axis=(0, 2))  # as 1/x is, which no samples could hold
        place = points[jnp.argmax(jnp.abs(miss).sum(axis=-1), axis=0)]
        return jnp.where(singular, 0.0, share), place

    # No partial sum of the misses exceeds `unseen`, so for most functions none is taken.
    is_slight = jnp.all((unseen <= _MAX_MISSED) & (lost <= _MAX_LOST))
    return lax.cond(is_slight, lambda: (jnp.zeros_like(size), jnp.zeros_like(size)), located)


def _lag(samples: Array, width: Array, lateness: Array) -> Array:
    """What late samples add to the integral, beyond what they would for a steady trend."""
    width, rises = width[:, None, None], samples[-1] - samples[0]
    trend = width * rises.sum(axis=0) / width.sum()
    return jnp.sum(lateness[:, None, None] * width * (rises - trend), axis=0)


def _dense(width: Array, points: int) -> _Dense:
    size = 2 * len(width) + points
    counts = 2 + jnp.floor(points * jnp.nan_to_num(width / width.sum())).astype(int)
    firsts, index = jnp.cumsum(counts) - counts, np.arange(size)
    interval = jnp.cumsum(jnp.zeros(size, int).at[firsts[1:]].add(1, mode="drop"))
    rank, count = index - firsts[interval], counts[interval]
    share = jnp.minimum((rank + index * GOLDEN % 1) / count, 1)
    length = jnp.where(rank < count, width[interval] / count, 0.0)
    return _Dense(interval=interval, share=share, length=length)


def _implied(samples: Array, places: np.ndarray, width: Array, at: _Dense) -> tuple[Array, Array]:
    """The polynomial through an interval's samples; and for a line, the bow that it leaves out."""
    powers = np.linalg.inv(np.vander(2 * places - 1))
    z, polynomial = (2 * at.share - 1)[:, None, None], jnp.zeros(())
    for coefficient in contract(powers, samples):
        polynomial = polynomial * z + coefficient[at.interval]
    if len(places) > 2 or len(width) < 3:
        return polynomial, jnp.zeros_like(polynomial)
    span = jnp.where(width > 0, width, jnp.nan)[:, None, None]
    slopes = (samples[1] - samples[0]) / (span * (places[1] - places[0]))
    bends = jnp.diff(slopes, axis=0) / (span[1:] + span[:-1])
    # Of two neighbouring bends the lesser, so that a jump or a kink next door counts for nothing.
    bends = jnp.pad(bends, ((2, 2), (0, 0), (0, 0)), constant_values=jnp.nan)
    before = jnp.where(jnp.isnan(bends[1:-2]), bends[3:], bends[1:-2])
    after = jnp.where(jnp.isnan(bends[2:-1]), bends[:-3], bends[2:-1])
    lesser = jnp.where(jnp.abs(before) < jnp.abs(after), before, after)
    bend = jnp.where(before * after > 0, lesser * span**2, 0.0)
    bow = bend[at.interval] * ((at.share - places[0]) * (at.share - places[1]))[:, None, None]
    return polynomial, bow
