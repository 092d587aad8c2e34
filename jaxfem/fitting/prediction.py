"""The interval of a function of the estimates: from its slopes, or from draws through it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxfem.fitting.bounds import Bounds
from jaxfem.fitting.first_order import FirstOrder, Spread, with_spread
from jaxfem.fitting.objective import round_off
from jaxfem.fitting.parameters import LONG_ARRAY, Packing
from jaxfem.fitting.propagation import NORMAL_DOF, Errors, t_multiple
from jaxfem.fitting.quantity import Quantity
from jaxfem.tracing.members import TILE
from jaxfem.tracing.memory import require_memory

_POOR = 0.1  # of an interval's half width: a limit that is off by more changes what is reported
# The directions in which a function is compared with its tangent. Together they fill a batch.
_STEEPEST, _AXES, _MIXED = 6, 8, 2
_DRAWS_PER_TAIL = 50  # beyond each limit: 2000 draws in all, at a level of 0.95
_FAILURES = 0.5  # of the draws in one tail: if more fail, the limit lies among them
_STRAY = 0.25  # standard errors, which would move a limit by about as much as is `_POOR`
_NEGLIGIBLE = 1e-5  # of a result: after an exact fit there is no standard error to go by
_COPIES = 6  # of all the draws' results, as they are sorted and compared


class Prediction(NamedTuple):
    """Each is shaped like what the function returns. Complex parts have their own errors."""

    value: Any  # at the estimates
    stderr: Any
    low: Any
    high: Any


class Predictor:
    """With a `spread`, it predicts new observations of the `quantity`."""

    def __init__(
        self,
        quantity: Quantity,
        fit: FirstOrder,
        packing: Packing,
        estimate: np.ndarray,
        spread: Spread | None,
    ) -> None:
        propagation, self.bend = fit.propagation, fit.valley.bend
        self.quantity, self.spread, self.inputs = quantity, spread, propagation.inputs
        self.errors = quantity.errors if spread is None else with_spread(quantity.errors, spread)
        self.centre = np.concatenate([estimate, propagation.inputs.value])
        self.factor = propagation.factor
        self.bounds = Bounds(packing, self.factor, propagation.free)
        self.is_finite = np.isfinite(quantity.value) & ~self.errors.undetermined
        # How far each result's draws stray, for leaving the floor of the valley.
        strays = quantity.slopes[:, : len(estimate)] @ fit.valley.unfollowed
        self.stray = np.linalg.norm(strays, axis=1)

    def linear(self, level: float) -> tuple[Prediction, list[str]]:
        """With any warnings."""
        prediction = linear_prediction(self.quantity.value, self.errors, level)
        miss = self._largest_miss(level)
        if miss <= _POOR:
            return prediction, []
        fault = f"a limit is off by about {miss:.0%} of its distance from the value"
        if np.isinf(miss):
            fault = "the function fails, or has no slope to go by"
        return prediction, [
            "The linear interval is poor, since the function bends or a parameter meets its bound "
            f'within it: {fault}. Use method="sample".'
        ]

    def sampled(self, level: float) -> tuple[Prediction, list[str]]:
        """The inputs are normal. The rest is Student's t, with the fewest freedoms of any result.

        The tangent is sampled too, and each limit is read at the rank at which the tangent reaches
        its own. That gives every result its own degrees of freedom, and leaves no sampling error
        in a monotonic function of one parameter.
        """
        value, errors, tail = self.quantity.value, self.errors, (1 - level) / 2
        multiple, deviation = t_multiple(errors.dof, level), np.sqrt(errors.variance)
        count = TILE * math.ceil(_DRAWS_PER_TAIL / min(tail, 0.025) / TILE)
        fix = 'Predict fewer values at a time, or use a lower level or method="linear"'
        require_memory(8 * _COPIES * count * len(value), "Sampling", fix, on_device=False)
        dof = float(errors.own_dof[self.is_finite].min(initial=NORMAL_DOF))
        results, tangents = self._draws(count, dof)
        failed = np.isnan(results)
        results, tangents = np.sort(results, 0), np.sort(np.where(failed, np.nan, tangents), 0)
        last = np.maximum(count - 1 - failed.sum(axis=0), 0)

        def limit(multiple: np.ndarray | float, share: float) -> np.ndarray:
            """`share` of the draws lie below it, where there is no tangent to go by."""
            rank = _rank(tangents, multiple * deviation, last)
            return _at_rank(results, np.where(deviation > 0, rank, share * last))

        one = special.ndtr(-1.0)  # the share below the central 68%
        with np.errstate(invalid="ignore"):  # both may be infinite
            stderr = np.abs(limit(1.0, 1 - one) - limit(-1.0, one)) / 2
        found = Prediction(value, stderr, limit(-multiple, tail), limit(multiple, 1 - tail))
        share = failed[:, self.is_finite].mean(axis=0).max(initial=0.0)
        return _unless_undetermined(found, errors), list(self._doubts(found.stderr, share, tail))

    def _doubts(self, stderr: np.ndarray, failed: float, tail: float) -> Iterator[str]:
        if failed > _FAILURES * tail:
            yield (
                f"The function fails for {failed:.0%} of the draws. A limit that lies among those "
                "is only the last value at which it works. Give bounds within which it does."
            )
        allowed = _STRAY * stderr + _NEGLIGIBLE * np.abs(self.quantity.value)
        if np.any(self.stray > allowed, where=self.is_finite):
            yield (
                "The draws follow only roughly how the uncertain inputs move the estimates, so "
                'this interval is only a guide. Compare it with that of method="linear", or fit '
                "again at each end of their ranges."
            )

    def _draws(self, count: int, dof: float) -> tuple[np.ndarray, np.ndarray]:
        """As `_moved_by` gives them. They are seeded, so that a prediction repeats."""
        random = np.random.default_rng(0)
        widths = np.sqrt(dof / random.chisquare(dof, (count, 1)))
        scores = random.normal(size=(count, self.factor.shape[1]))
        scores[:, : scores.shape[1] - len(self.inputs.labels)] *= widths
        results, tangents = self._moved_by(scores)
        if self.spread is None:
            return results, tangents
        deviation = np.sqrt(np.where(self.is_finite, self.spread.variance, 0.0))
        noise = widths * random.normal(size=results.shape) * deviation
        return results + noise, tangents + noise

    def _moved_by(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The results, and the tangent's changes. The last of the `scores` are the inputs'."""
        changes = scores @ self.factor.T
        bend = self.bend(scores[:, scores.shape[1] - len(self.inputs.labels) :])
        points = self.centre + changes + np.pad(bend, ((0, 0), (0, len(self.inputs.labels))))
        return self.quantity.at(self.bounds.nearest(points)), changes @ self.quantity.slopes.T

    def _largest_miss(self, level: float) -> float:
        """Of the tangent, at the edge of the interval and in units of its half width."""
        quantity, errors, counted = self.quantity, self.errors, self.is_finite
        if not counted.any() or not self.factor.size:
            return 0.0
        directions = self._directions(level)
        results, tangents = self._moved_by(np.vstack([directions, -directions]))
        # What the draws cannot follow is the tangent's fault only as far as the inputs count.
        from_inputs = 1 - errors.shares["noise"] - errors.shares["priors"]
        with np.errstate(invalid="ignore"):
            misses = np.maximum(np.abs(results - quantity.value - tangents) - 2 * self.stray, 0)
            misses += from_inputs * self.stray
        widths = np.where(counted, t_multiple(errors.dof, level) * np.sqrt(errors.variance), 0.0)
        for part in quantity.layout.parts:
            # Where a band pinches, a miss that is small beside the rest of it does no harm.
            if (own := widths[part.span]).size > LONG_ARRAY and counted[part.span].any():
                own[:] = np.maximum(own, np.mean(own[counted[part.span]]))
        uncancelled = np.abs(quantity.value) + np.abs(quantity.slopes) @ np.abs(self.centre)
        widths = np.maximum(widths, round_off() * uncancelled / _POOR)
        misses = np.nan_to_num(misses[:, counted], nan=np.inf, posinf=np.inf).max(axis=0)
        with np.errstate(divide="ignore", over="ignore"):
            return float(np.max(misses / np.where(misses > 0, widths[counted], 1.0)))

    def _directions(self, level: float) -> np.ndarray:
        """In the normal draws: to some results' own limits; and other ways, as for x² at 0."""
        errors, counted = self.quantity.errors, np.flatnonzero(self.is_finite)
        multiples = t_multiple(errors.dof[counted], level)
        chosen = np.linspace(0, len(counted) - 1, _STEEPEST).round().astype(int)
        steepest, size = self.quantity.slopes[counted[chosen]] @ self.factor, self.factor.shape[1]
        axes = np.eye(size)[np.linspace(0, size - 1, _AXES).round().astype(int)]
        mixed = np.random.default_rng(0).choice([-1.0, 1.0], (_MIXED, size))
        directions = np.vstack([steepest, axes, mixed])
        lengths = np.linalg.norm(directions, axis=1)
        # Off a result's own way, a bend only shifts its interval by the mean: that at one error.
        reach = np.concatenate([multiples[chosen], np.ones(_AXES + _MIXED)])
        return directions * (reach / np.where(lengths > 0, lengths, 1.0))[:, None]


def linear_prediction(value: np.ndarray, errors: Errors, level: float) -> Prediction:
    """Of vectors."""
    stderr = np.where(np.isnan(value), np.nan, np.sqrt(errors.variance))
    width = t_multiple(errors.dof, level) * stderr
    return _unless_undetermined(Prediction(value, stderr, value - width, value + width), errors)


def _unless_undetermined(found: Prediction, errors: Errors) -> Prediction:
    ends = np.where(errors.undetermined, [[np.inf], [-np.inf], [np.inf]], found[1:])
    return Prediction(found.value, *ends)


def _rank(ordered: np.ndarray, values: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Where each value falls in its column, from 0 to `last`."""
    below = np.clip(np.sum(ordered < values, axis=0) - 1, 0, np.maximum(last - 1, 0))
    low, high = np.take_along_axis(ordered, np.stack([below, below + 1]), axis=0)
    share = np.divide(values - low, high - low, out=np.zeros_like(low), where=high > low)
    return below + np.clip(share, 0, 1)


def _at_rank(ordered: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    rows = np.stack([np.floor(ranks), np.ceil(ranks)]).astype(int)
    (low, high), share = np.take_along_axis(ordered, rows, axis=0), ranks % 1
    with np.errstate(invalid="ignore"):
        between = low + share * (high - low)
    return np.where(np.isfinite(between), between, np.where(share < 0.5, low, high))
