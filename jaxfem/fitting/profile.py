"""Profile-likelihood intervals, which follow a cost that is not a parabola."""

import dataclasses
from collections.abc import Callable
from types import ModuleType

import numpy as np

from jaxfem.fitting.model import Model
from jaxfem.fitting.noise import NoiseModel
from jaxfem.fitting.objective import Cost, Point, Rows, member, stacked
from jaxfem.fitting.parameters import AnyArray, Packing
from jaxfem.fitting.trust_region import trust_region
from jaxfem.fitting.uncertainty import Linearised, tangent_bases
from jaxfem.tracing.pytree import changed, pytree

_REFIT_ITERATIONS, _SECANTS = 100, 60  # limits on the work for one end of an interval
_TOLERANCE, _NARROWEST = 1e-4, 1e-6  # on the function; and on the bracket, should it jump
_UNBOUNDED = 1e6  # times the linear limit: a cost that has not risen by then is taken to be flat
_MARGIN = 0.05  # of the bracket: a secant keeps this far from its ends, so that it narrows
_LEAST_GROWTH, _MOST_GROWTH, _OVERSHOOT = 1.02, 10, 1.5  # to find a bracket, aim past the secant


@pytree
class _Tilted(Cost):
    """A cost plus Σ tilt × errors."""

    tilt: np.ndarray

    def __call__(self, vector: AnyArray, predicted: AnyArray, xp: ModuleType = np) -> AnyArray:
        linear_term = (self.tilt * self.errors(predicted, xp)).sum(-1)
        return super().__call__(vector, predicted, xp) + linear_term

    def rows(self, point: Point) -> Rows:
        rows, roots = super().rows(point), np.sqrt(self.losses(point.predicted).weight)
        rows.residuals[..., : roots.shape[-1]] += self.tilt * self.noise[..., None] / roots
        return rows


@dataclasses.dataclass(frozen=True)
class Profiler:
    """For a batch of one member, at its minimum. Pickled fits name it, and give four fields."""

    model: Model | None  # a traced model cannot be pickled, and is then left behind
    cost: Cost
    best: Point
    packing: Packing
    squares: Cost | None = None  # the weighted sum of squares there, with no batch axis
    noise: NoiseModel | None = None

    def __reduce__(self) -> tuple[type, tuple[None, Cost, Point, Packing]]:
        return Profiler, (None, self.cost, self.best, self.packing)

    def __deepcopy__(self, memo: object) -> "Profiler":
        return self  # nothing changes it, so a copy of a fit can keep the model

    def require_model(self, purpose: str) -> Model:
        if self.model is None:
            raise ValueError(
                f"{purpose} needs the model, which a pickled fit does not keep. With it went "
                'interval(method="profile"), predict() without a function, log_density and sample. '
                "Calibrate again for those. The linear interval and predict(function) still work."
            )
        return self.model

    def limit(self, index: int, guess: float) -> float:
        """Where the least cost has risen as much as it would at `guess`, were it a parabola."""
        centre = self.best.vector[0, index]
        bound = (self.packing.upper if guess > centre else self.packing.lower)[index]
        if guess == centre or bound == centre:
            return float(centre)
        model = self.require_model("A profile interval")
        assert self.squares is not None
        cost, variance = self._cost_for(index, self.squares)
        start, least = self.best, cost.at(self.best).item()
        if not (rise := (guess - centre) ** 2 / (2 * variance)) > 0:
            return float(centre)

        def root_of_rise(distance: float) -> float:
            nonlocal start  # the furthest point yet that lies inside the interval
            point = self._refit(model, cost, start, index, centre + distance * (guess - centre))
            value = np.inf if point is None else cost.at(point).item()
            root = np.sqrt(max(value - least, 0) / rise)
            start = point if point is not None and root < 1 else start
            return root

        distance = reaches_one(root_of_rise, furthest=(bound - centre) / (guess - centre))
        return float(bound if distance is None else centre + distance * (guess - centre))

    def _cost_for(self, index: int, squares: Cost) -> tuple[Cost, float]:
        """The cost to follow for one parameter, and the variance that its curvature implies.

        An emphasis holds only near the minimum. So all data get the one weight that they have
        for this parameter, and a tilt keeps the minimum in its place.
        """
        cost, best, packing = member(self.cost, 0), member(self.best, 0), self.packing
        linear = Linearised(squares, best, packing)
        change = (linear.jacobian @ linear.covariance)[:, index]  # of the model, along the profile
        extra = np.sum((squares.emphasis @ change) ** 2) / (change @ change or 1.0)
        even = changed(cost, noise=cost.noise / np.sqrt(1 + extra))
        free, _ = tangent_bases(cost, best, packing)
        tilt = free @ (free.T @ (squares.scores(best.predicted) - even.scores(best.predicted)))
        covariance = Linearised(even.as_least_squares(best.predicted), best, packing).covariance
        return stacked([_Tilted(**vars(even), tilt=tilt)]), covariance[index, index]

    def _refit(self, model: Model, cost: Cost, start: Point, i: int, value: float) -> Point | None:
        """The minimum with parameter `i` held at `value`, or None if the model fails there."""
        held = np.arange(len(self.packing.start)) == i
        point = model.at(np.where(held, value, start.vector))
        with np.errstate(over="ignore", invalid="ignore"):
            if not (point.finite & np.isfinite(cost.at(point))).all():
                return None
        lower, upper = np.where(held, value, [self.packing.lower, self.packing.upper])
        packing = changed(self.packing, lower=lower, upper=upper)
        return trust_region(model, cost, point, packing, _REFIT_ITERATIONS, tick=lambda: None)


def reaches_one(function: Callable[[float], float], furthest: float) -> float | None:
    """Where a `function` that rises from f(0) = 0 is 1, or None if that is beyond `furthest`.

    The root of a cost's rise is nearly linear in the distance, so few secants find it.
    """
    low, at_low, high, at_high, x = 0.0, 0.0, np.inf, np.inf, min(1.0, furthest)
    for _ in range(_SECANTS):
        value = function(x)
        if abs(value - 1) < _TOLERANCE or high - low < _NARROWEST * x:
            break
        if value < 1:
            low, at_low = x, value
        else:
            high, at_high = x, value
        if low >= min(furthest, _UNBOUNDED):
            return None
        if np.isinf(high):
            growth = np.maximum(1 / max(at_low, 1 / _MOST_GROWTH), _LEAST_GROWTH)
            x = min(low * growth**_OVERSHOOT, furthest)
        else:
            share = (1 - at_low) / (at_high - at_low) or 0.5
            x = low + np.clip(share, _MARGIN, 1 - _MARGIN) * (high - low)
    return x
