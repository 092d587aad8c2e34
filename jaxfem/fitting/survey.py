"""Trace the `Valley` of each fit of a batch, while the model is at hand and compiled.

A move δq of the inputs, or one that the data cannot see, changes the parameters by some δp₁ to
first order. Whatever the model does beyond its slopes there would move the estimates, so δp solves

    δp = δp₁ − influenceᵀ (model(p + δp, q + δq) − its tangent)
"""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from jaxfem.fitting.fit import Fit
from jaxfem.fitting.model import Model
from jaxfem.fitting.objective import Point, member, round_off
from jaxfem.fitting.parameters import Inputs
from jaxfem.fitting.uncertainty import Linearised
from jaxfem.fitting.valley import Valley, design, regression
from jaxfem.tracing.arrays import epsilon
from jaxfem.tracing.pytree import changed

_BENT = 0.4  # standard errors: such a bias costs a 95% interval 2% of its coverage
_FREE_STEP, _FREE_DIRECTIONS = 0.3, 2  # of the parameters' sizes; and each is taken both ways
_NEWTON_STEPS = 6
_SETTLED = 0.01  # of a change: a last step that is still larger shows that it is running away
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
        # An exact fit has no standard error to go by, and a parameter may be 0 but for round-off.
        reach = np.abs(self.predicted) @ np.abs(self.influence)
        self.stderr = fit._uncertainty.stderr + epsilon() ** 0.5 * (self.sizes + reach)

    def newton_step(
        self, first: np.ndarray, change: np.ndarray, step: np.ndarray, at: Point
    ) -> np.ndarray:
        """From the `change` so far. `at` is there, or as near as the bounds allow."""
        tangent = self.predicted + self.slopes @ np.append(at.vector - self.estimate, step)
        gap = first - change - (at.predicted[self.used] - tangent) @ self.influence
        turn = self.influence.T @ (at.jacobian[self.used] - self.slopes[:, : len(change)])
        matrix = np.eye(len(change)) + turn * ~self.packing.on_bound(at.vector)
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.linalg.solve(matrix, gap)
        return np.full_like(change, np.nan)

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
        self.sizes = np.array([floor.sizes for floor in self.floors])
        self.packing = self.floors[0].packing

    def bends_along(self, span: slice) -> np.ndarray:
        """With these inputs one deviation up, and then down."""
        scores = np.zeros(len(self.inputs.value))
        scores[span] = 1.0
        return np.array([self.bend_at(scores), self.bend_at(-scores)])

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
            lengths = np.abs(ways / self.sizes).max(1, keepdims=True)
            for sign in (1, -1):
                first = sign * _FREE_STEP * ways / np.where(lengths > 0, lengths, np.nan)
                points = self._at(self._settled(first, still, tolerance=_AS_GOOD), still)
                yield np.array(list(map(_Floor.if_equivalent, self.floors, points)))

    @np.errstate(all="ignore")  # a model that fails or overflows gives NaN, which is handled
    def _settled(self, first: np.ndarray, step: np.ndarray, tolerance: float) -> np.ndarray:
        change, moving = first.copy(), np.isfinite(first).all(axis=1)
        last = np.zeros_like(change)
        for _ in range(_NEWTON_STEPS):
            if not moving.any():
                break
            points = self._at(change, step)
            for i in np.flatnonzero(moving).tolist():
                floor = self.floors[i]
                last[i] = floor.newton_step(first[i], change[i], step, points[i])
                change[i] += last[i]
                effect = floor.slopes[:, : last.shape[1]] @ last[i]
                moving[i] = np.isfinite(effect).all() and not floor.is_slight(effect, tolerance)
        steps, changes = (np.abs(each / self.sizes).max(axis=1) for each in (last, change))
        return np.where((moving & (steps > _SETTLED * changes))[:, None], np.nan, change)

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
    survey, has_effect = _Survey(model, fits, inputs), np.zeros(len(inputs.value), bool)
    stderr = np.array([floor.stderr for floor in survey.floors])
    warnings = [list(fit.warnings) for fit in fits]
    for name, span in inputs.spans.items():
        bends = np.abs(survey.bends_along(span))
        # A sensor that may be off the middle of a symmetric body has no slope, but has an effect.
        has_effect[span] = bends.any() or any(f.shifts[:, span].any() for f in survey.floors)
        for i in np.flatnonzero(~np.all(bends <= _BENT * stderr, axis=(0, 2))).tolist():
            warnings[i].append(
                f"Within its deviation, {name} acts far from linearly or makes the model fail, so "
                "its share of the errors is only a guide. Fit again at each end of its range."
            )
    powers, scores = design(has_effect & (inputs.deviation > 0))
    bends = np.reshape([survey.bend_at(each) for each in scores], (-1, *stderr.shape))
    equivalents, results = np.reshape(list(survey.equivalents()), (-1, *stderr.shape)), []
    for i, fit in enumerate(fits):
        scale = np.where(np.isfinite(stderr[i]), stderr[i], survey.sizes[i])
        bend, unfollowed = regression(powers, scores, bends[:, i], scale)
        found = equivalents[np.isfinite(equivalents[:, i]).all(axis=1), i]
        kept = changed(fit._kept("predict"), valley=Valley(bend, unfollowed, found))
        results.append(changed(fit, _first_order=kept, warnings=warnings[i]))
    return results
