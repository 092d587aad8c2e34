"""Profile-likelihood intervals, which follow a cost that is not a parabola."""

import dataclasses

import numpy as np

from jaxfem.fitting.objective import Cost, Model, Point
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.quadratic import Bounds
from jaxfem.fitting.trust_region import trust_region


@dataclasses.dataclass(frozen=True)
class Profiler:
    """For a batch of one member, at its minimum."""

    model: Model | None  # a traced model cannot be pickled, and is then left behind
    cost: Cost
    best: Point
    packing: Packing

    def __reduce__(self) -> tuple[type, tuple[None, Cost, Point, Packing]]:
        return Profiler, (None, self.cost, self.best, self.packing)

    def __deepcopy__(self, memo: object) -> "Profiler":
        return self  # nothing changes it, so a copy of a fit can keep the model

    def limit(self, index: int, guess: float, rise: float) -> float:
        """How far one parameter can go, on the side of `guess`, before the least cost has risen.

        The root of the rise is nearly linear in the distance, so few secants find it.
        """
        centre = self.best.vector[0, index]
        bound = (self.packing.upper if guess > centre else self.packing.lower)[index]
        if guess == centre or bound == centre or not rise > 0:
            return float(centre)
        room = (bound - centre) / (guess - centre)
        inner, inner_root, start = 0.0, 0.0, self.best
        outer, outer_root, reach = np.inf, np.inf, min(1.0, room)
        for _ in range(60):
            point = self._least(index, centre + reach * (guess - centre), start)
            root = np.inf if point is None else np.sqrt(max(self._rise(point), 0) / rise)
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

    def _rise(self, point: Point) -> float:
        values = [self.cost(p.vector, p.predicted)[0] for p in (point, self.best)]
        return float(values[0] - values[1])

    def _least(self, index: int, value: float, start: Point) -> Point | None:
        if self.model is None:
            raise ValueError(
                "A profile interval needs the model, which a pickled fit does not keep. "
                'Use method="linear", or calibrate again.'
            )
        vector, lower, upper = (
            start.vector.copy(),
            self.packing.lower.copy(),
            self.packing.upper.copy(),
        )
        vector[0, index] = lower[index] = upper[index] = value
        point = self.model.at(vector)
        if not point.finite.all():
            return None
        return trust_region(
            self.model, self.cost, point, self.packing, Bounds(lower, upper), 100, list
        )
