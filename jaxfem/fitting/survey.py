"""Trace the `Valley` of each fit of a batch, while the model is at hand and compiled.

A move δq of the inputs, or one that the data cannot see, changes the parameters by some δp₁ to
first order. The data would take back whatever the model does beyond its slopes there, so δp solves

    δp = δp₁ − influenceᵀ (model(p + δp, q + δq) − its tangent)
"""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import special

from jaxfem.fitting.fit import Fit
from jaxfem.fitting.model import Model
from jaxfem.fitting.objective import Point, member, round_off
from jaxfem.fitting.parameters import Inputs
from jaxfem.fitting.uncertainty import Linearised
from jaxfem.fitting.valley import Bend, Valley, monomials
from jaxfem.tracing.arrays import epsilon
from jaxfem.tracing.pytree import changed

_BENT = 0.4  # standard errors: such a bias costs a 95% interval 2% of its coverage
# Each term costs a few solves. These allow degree 5 in one input, 4 in two, and 2 in five.
_MOST_TERMS, _HIGHEST_DEGREE, _FEWEST_POINTS = 16, 5, 4
_STRETCH = 1.4  # of the inputs' distribution, so that few points reach the ends of an interval
_FREE_STEP, _FREE_DIRECTIONS = 0.3, 2  # of the parameters' sizes; and each is taken both ways
_NEWTON_STEPS = 6
# In deviations of the noise, over all the observations. What Newton's method leaves is of the order
# of its last step's square. An equivalent must move no result that the data fix.
_LAST_STEP, _AS_GOOD = 0.3, 0.01


class _Floor:
    """One fit's equation for δp."""

    def __init__(self, fit: Fit) -> None:
        profiler, kept = fit._profiler, fit._kept("predict")
        assert profiler.squares is not None and profiler.noise is not None
        best, weights = member(profiler.best, 0), profiler.squares.weights
        self.packing, self.estimate, self.used = profiler.packing, best.vector, weights > 0
        self.predicted, self.slopes = kept.predicted[self.used], kept.slopes[self.used]
        influence = Linearised(profiler.squares, best, self.packing).influence
        self.influence = (weights[:, None] * influence)[self.used]
        self.shifts = kept.propagation.shifts
        self.free = kept.propagation.free[:, : 0 if profiler.noise.is_unknown else None]
        self.sizes = np.where(best.vector == 0, 1.0, self.packing.sizes(best.vector))
        precision = weights.copy()
        for record in profiler.noise.records:
            precision[record.assumed.span] /= np.sqrt(record.floored_variance)
        self.precision = precision[self.used]

    def newton_step(
        self, first: np.ndarray, change: np.ndarray, step: np.ndarray, at: Point
    ) -> np.ndarray:
        """From the `change` so far. `at` is there, or as near as the bounds allow."""
        tangent = self.predicted + self.slopes @ np.append(at.vector - self.estimate, step)
        gap = first - change - (at.predicted[self.used] - tangent) @ self.influence
        turn = self.influence.T @ (at.jacobian[self.used] - self.slopes[:, : len(change)])
        turn = turn * ~self.packing.on_bound(at.vector) * self.sizes / self.sizes[:, None]
        if not (np.isfinite(gap).all() and np.isfinite(turn).all()):
            return np.full_like(change, np.nan)
        return self.sizes * np.linalg.lstsq(np.eye(len(change)) + turn, gap / self.sizes)[0]

    def if_equivalent(self, at: Point) -> np.ndarray:
        """Its parameters, if they fit as well as the estimates; or else NaN."""
        is_as_good = self.is_slight(at.predicted[self.used] - self.predicted, _AS_GOOD)
        return np.where(is_as_good, at.vector, np.nan)

    def is_slight(self, changes: np.ndarray, limit: float) -> bool:
        """Whether these `changes` of the model are within `limit` of the noise, or round-off."""
        size, whole = (np.linalg.norm(self.precision * a) for a in (changes, self.predicted))
        return bool(size <= limit + round_off() * whole)


class _Survey:
    """Arrays have a row for each fit. The `model` is their whole batch, with all its starts."""

    def __init__(self, model: Model, fits: Sequence[Fit], inputs: Inputs) -> None:
        self.model, self.inputs, self.floors = model, inputs, [_Floor(fit) for fit in fits]
        self.estimates = np.array([floor.estimate for floor in self.floors])
        self.packing = self.floors[0].packing

    def bend_at(self, scores: np.ndarray) -> np.ndarray:
        """δp − S δq, for inputs that lie so many deviations off. NaN where the model fails."""
        step = scores * self.inputs.deviation
        first = np.array([floor.shifts @ step for floor in self.floors])
        return self._settled(first, step, tolerance=_LAST_STEP) - first

    def equivalents(self) -> Iterator[np.ndarray]:
        """Parameters that fit just as well; NaN for a fit that has none that way."""
        still, random = np.zeros(len(self.inputs.value)), np.random.default_rng(0)
        most = max(floor.free.shape[1] for floor in self.floors)
        for mix in random.uniform(-1, 1, (_FREE_DIRECTIONS * bool(most), most)):
            ways = np.array([floor.free @ mix[: floor.free.shape[1]] for floor in self.floors])
            lengths = np.abs(ways / [floor.sizes for floor in self.floors]).max(1, keepdims=True)
            for sign in (1, -1):
                first = sign * _FREE_STEP * ways / np.where(lengths > 0, lengths, np.nan)
                points = self._at(self._settled(first, still, tolerance=_AS_GOOD), still)
                yield np.array(list(map(_Floor.if_equivalent, self.floors, points)))

    def _settled(self, first: np.ndarray, step: np.ndarray, tolerance: float) -> np.ndarray:
        change, moving = first.copy(), np.isfinite(first).all(axis=1)
        for _ in range(_NEWTON_STEPS):
            if not moving.any():
                break
            points = self._at(change, step)
            for i in np.flatnonzero(moving).tolist():
                floor = self.floors[i]
                change[i] += (more := floor.newton_step(first[i], change[i], step, points[i]))
                effect = floor.slopes[:, : len(more)] @ more
                moving[i] = np.isfinite(more).all() and not floor.is_slight(effect, tolerance)
        return change

    def _at(self, changes: np.ndarray, step: np.ndarray) -> list[Point]:
        members, fits = len(self.model.used), len(self.floors)
        held = self.inputs.unpack(np.tile(self.inputs.value + step, (members, 1)))
        vectors = self.packing.clip(self.estimates + np.nan_to_num(changes))
        moved = changed(self.model, known=self.model.known | held)
        points = moved.at(vectors.repeat(starts := members // fits, axis=0))
        return [member(points, i * starts) for i in range(fits)]


def surveyed(model: Model, fits: Sequence[Fit], inputs: Inputs) -> list[Fit]:
    """With their valleys, and a warning for each input whose share of the errors is in doubt."""
    if not inputs.labels and not any(fit._uncertainty.undetermined.any() for fit in fits):
        return list(fits)
    survey, (powers, scores) = _Survey(model, fits, inputs), _design(inputs.deviation > 0)
    shape = -1, *survey.estimates.shape
    bends = np.reshape([survey.bend_at(each) for each in scores], shape)
    equivalents = np.reshape(list(survey.equivalents()), shape)
    doubts, results = _doubts(survey.bend_at, fits, inputs), []
    for i, fit in enumerate(fits):
        bend, unfollowed = _regression(powers, scores, bends[:, i])
        found = equivalents[np.isfinite(equivalents[:, i]).all(axis=1), i]
        kept = changed(fit._kept("predict"), valley=Valley(bend, unfollowed, found))
        results.append(changed(fit, _first_order=kept, warnings=fit.warnings + doubts[i]))
    return results


def _design(is_uncertain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The powers of a polynomial in the inputs, and the scores at which to trace it."""
    each = np.eye(len(is_uncertain), dtype=int)[is_uncertain]
    terms: list[np.ndarray] = []
    for degree in range(2, _HIGHEST_DEGREE + 1):
        if len(terms) + special.comb(len(each) + degree - 1, degree) > _MOST_TERMS:
            break
        terms += [np.sum(c, axis=0) for c in itertools.combinations_with_replacement(each, degree)]
    count = max(2 * len(terms), _FEWEST_POINTS) * bool(len(each))
    levels = _STRETCH * special.ndtri((np.arange(count) + 0.5) / count)
    scores = np.random.default_rng(0).permuted(np.outer(levels, is_uncertain), axis=0)
    return np.array(terms, int).reshape(len(terms), len(is_uncertain)), scores


def _regression(
    powers: np.ndarray, scores: np.ndarray, bends: np.ndarray
) -> tuple[Bend, np.ndarray]:
    """With a root of the mean square that it misses. Points where the model fails are left out."""
    works = np.isfinite(bends).all(axis=1)
    powers = powers[: len(powers) * (works.sum() > len(powers))]
    terms, bends = monomials(scores[works], powers), bends[works]
    coefficients = np.linalg.lstsq(terms, bends)[0]
    misses = (bends - terms @ coefficients) / np.sqrt(max(len(bends) - len(powers), 1))
    return Bend(powers=powers, coefficients=coefficients), misses.T


def _doubts(
    bend_at: Callable[[np.ndarray], np.ndarray], fits: Sequence[Fit], inputs: Inputs
) -> list[list[str]]:
    """A sensor that may be off the middle of a symmetric body has no slope, but has an effect."""
    found: list[list[str]] = [[] for _ in fits]
    sizes = [fit._profiler.packing.sizes(fit._profiler.best.vector[0]) for fit in fits]
    allowed = _BENT * np.array([fit._uncertainty.stderr for fit in fits])
    allowed += epsilon() ** 0.5 * np.array(sizes)
    for name, span in inputs.spans.items():
        scores = np.zeros(len(inputs.value))
        scores[span] = inputs.deviation[span] > 0
        if scores.any():
            is_straight = np.abs([bend_at(scores), bend_at(-scores)]) <= allowed
            for i in np.flatnonzero(~is_straight.all(axis=(0, 2))).tolist():
                found[i].append(
                    f"Within its deviation, {name} acts far from linearly or makes the model "
                    "fail, so its share of the errors is only a guide. Fit again at each end of "
                    "its range."
                )
    return found
