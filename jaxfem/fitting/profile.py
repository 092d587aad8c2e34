"""Profile-likelihood intervals, which follow a cost that is not a parabola."""

import dataclasses
from typing import Any

import numpy as np

from jaxfem.fitting.linearised import Linearised, spanned, visible_slopes
from jaxfem.fitting.objective import Cost, Model, Point, loss_shape, member, stacked
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.quadratic import Bounds
from jaxfem.fitting.trust_region import trust_region
from jaxfem.tracing.pytree import changed, pytree


@pytree
class _Tilted(Cost):
    """A cost plus Σ tilt × errors."""

    tilt: Any

    def __call__(self, vector: Any, predicted: Any, xp: Any = np) -> Any:
        lean = (self.tilt * self.errors(predicted, xp)).sum(-1)
        return super().__call__(vector, predicted, xp) + lean

    def rows(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        slopes, residuals = super().rows(point)
        weight = loss_shape(self.loss, self.misfit(point.predicted)).weight
        residuals[..., : weight.shape[-1]] += self.tilt * self.noise[..., None] / np.sqrt(weight)
        return slopes, residuals


@dataclasses.dataclass(frozen=True)
class Profiler:
    """For a batch of one member, at its minimum."""

    model: Model | None  # a traced model cannot be pickled, and is then left behind
    cost: Cost
    best: Point
    packing: Packing
    weighed: Cost | None = None  # the sum of squares that `best` minimises, with no batch axis

    def __reduce__(self) -> tuple[type, tuple[None, Cost, Point, Packing]]:
        return Profiler, (None, self.cost, self.best, self.packing)

    def __deepcopy__(self, memo: object) -> "Profiler":
        return self  # nothing changes it, so a copy of a fit can keep the model

    def limit(self, index: int, guess: float) -> float:
        """Where the least cost has risen as much as it would at `guess`, were it a parabola.

        The root of the rise is nearly linear in the distance, so few secants find it.
        """
        centre = self.best.vector[0, index]
        bound = (self.packing.upper if guess > centre else self.packing.lower)[index]
        if guess == centre or bound == centre:
            return float(centre)
        if self.model is None or self.weighed is None:
            raise ValueError(
                "A profile interval needs the model, which a pickled fit does not keep. "
                'Use method="linear", or calibrate again.'
            )
        cost, variance = self._cost_for(index, self.weighed)
        least = cost(self.best.vector, self.best.predicted)[0]
        if not (rise := (guess - centre) ** 2 / (2 * variance)) > 0:
            return float(centre)
        room = (bound - centre) / (guess - centre)
        inner, inner_root, start = 0.0, 0.0, self.best
        outer, outer_root, reach = np.inf, np.inf, min(1.0, room)
        for _ in range(60):
            point = self._least(self.model, cost, index, centre + reach * (guess - centre), start)
            value = np.inf if point is None else cost(point.vector, point.predicted)[0]
            root = np.sqrt(max(value - least, 0) / rise)
            if abs(root - 1) < 1e-4 or outer - inner < 1e-6 * reach:
                break
            if point is not None and root < 1:
                inner, inner_root, start = reach, root, point
            else:
                outer, outer_root = reach, root
            if inner >= min(room, 1e6):
                return float(bound)
            if np.isinf(outer):
                reach = min(inner * np.clip(1 / max(inner_root, 0.1), 1.02, 10) ** 1.5, room)
            else:
                share = (1 - inner_root) / (outer_root - inner_root) or 0.5
                reach = inner + np.clip(share, 0.05, 0.95) * (outer - inner)
        return float(centre + reach * (guess - centre))

    def _cost_for(self, index: int, weighed: Cost) -> tuple[Cost, float]:
        """The cost to follow for one parameter, and the variance that its curvature implies.

        An emphasis holds only near the minimum. So all data get the one weight that they have
        for this parameter, and a tilt keeps the minimum in its place.
        """
        cost, best = member(self.cost, 0), member(self.best, 0)
        change = Linearised(weighed, best, self.packing).changes[:, index]
        extra = np.sum((weighed.emphasis @ change) ** 2) / (change @ change or 1.0)
        even = changed(cost, noise=cost.noise / np.sqrt(1 + extra))
        free, _ = spanned(visible_slopes(cost, best, self.packing), self.packing.held(best.vector))
        tilt = free @ (free.T @ (weighed.pulls(best.predicted) - even.pulls(best.predicted)))
        covariance = Linearised(even.squared(best.predicted), best, self.packing).covariance
        return stacked([_Tilted(**vars(even), tilt=tilt)]), covariance[index, index]

    def _least(
        self, model: Model, cost: Cost, index: int, value: float, start: Point
    ) -> Point | None:
        vector, lower, upper = (
            start.vector.copy(),
            self.packing.lower.copy(),
            self.packing.upper.copy(),
        )
        vector[0, index] = lower[index] = upper[index] = value
        point = model.at(vector)
        with np.errstate(over="ignore", invalid="ignore"):
            if not (point.finite & np.isfinite(cost(point.vector, point.predicted))).all():
                return None
        return trust_region(model, cost, point, self.packing, Bounds(lower, upper), 100, list)
