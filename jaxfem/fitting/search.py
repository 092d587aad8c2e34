"""Minimise a batch's cost, whose settings depend in turn on the minimum.

The first fit takes the noise to be independent, and is the answer unless there are priors or
penalties. Then a reference fit shows the noise, and a last fit weighs the data by it.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from jaxfem.fitting import tuning
from jaxfem.fitting.objective import Cost, Model, Point, member, stacked
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.quadratic import Bounds, Quadratic
from jaxfem.fitting.reference import loosened, read_noise
from jaxfem.fitting.release import off_zero
from jaxfem.fitting.scatter import Assumed, Scatter
from jaxfem.fitting.trust_region import trust_region
from jaxfem.fitting.weighing import directions, weighed
from jaxfem.tracing.pytree import changed

_ROUNDS = 12
_RELEASES = 4  # one parameter may have no effect until another has grown
_REFERENCE_ITERATIONS = 30  # without its priors, a fit may creep along a valley for no gain
_SETTLED = 0.05  # standard errors by which a new weighing would move the minimum


@dataclasses.dataclass(frozen=True)
class Search:
    model: Model
    packing: Packing
    assumed: Assumed
    minimise: Callable[..., Point]
    iterations: int
    tick: Callable[[], object]

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.packing.lower, self.packing.upper)

    def run(self, cost: Cost, point: Point) -> tuple[Cost, Point, list[tuple[Cost, Scatter]]]:
        """The tuned cost and the estimates; with beliefs, also each weighed cost and its noise."""
        if tuning.needs_tuning(cost):
            cost = self._tuned(cost, point, loose=False)
        cost, point = self._settle(cost, self._descend(cost, point), loose=False)
        if not cost.has_beliefs:
            return cost, point, []

        weighed_cost, scatters = self._noise(cost, point)
        weighed_cost, point = self._weigh(weighed_cost, point, scatters)
        # An emphasis holds only near its own minimum, so starts are compared without it.
        cost = changed(weighed_cost, observed=cost.observed, emphasis=cost.emphasis, loss=cost.loss)
        return cost, point, [(member(weighed_cost, i), each) for i, each in enumerate(scatters)]

    def _noise(self, cost: Cost, point: Point) -> tuple[Cost, tuple[Scatter, ...]]:
        """The cost as a sum of squares, with the caller's beliefs; and each member's noise."""
        references = _members(*self._reference(cost, point))
        read = [read_noise(own, at, self.packing, self.assumed) for own, at in references]
        each, scatters = zip(*read, strict=True)
        squares = stacked(each)
        strengths = np.where(np.isnan(self.packing.strengths), squares.strengths, cost.strengths)
        return changed(squares, precision=cost.precision, strengths=strengths), scatters

    def _weigh(self, cost: Cost, point: Point, scatters: tuple[Scatter, ...]) -> tuple[Cost, Point]:
        """Weigh and minimise in turn, since the directions follow the Jacobian."""
        for _ in range(_ROUNDS):
            cost = self._weighed(cost, point, scatters)
            local = Quadratic(cost, point, self.packing, self.bounds)
            settled = local.is_settled(cost, point, _SETTLED).all()
            point = self._descend(cost, point)
            if settled:
                break
        return cost, point

    def _reference(self, cost: Cost, point: Point) -> tuple[Cost, Point]:
        if not cost.precision.any() and np.isnan(self.packing.strengths).all():
            return cost, point  # the data have chosen every strength already
        iterations = min(self.iterations, _REFERENCE_ITERATIONS)
        brief = dataclasses.replace(self, minimise=trust_region, iterations=iterations)
        cost = stacked(
            [loosened(*each, self.packing, self.assumed) for each in _members(cost, point)]
        )
        return brief._settle(cost, brief._descend(cost, point), loose=True)

    def _settle(self, cost: Cost, point: Point, loose: bool) -> tuple[Cost, Point]:
        """From a minimum, tune and minimise in turn, taking the noise to be independent."""
        for _ in range(_ROUNDS - 1 if tuning.needs_tuning(cost) else 0):
            tuned = self._tuned(cost, point, loose)
            if tuning.is_alike(cost, tuned, tuning.ALIKE):
                break
            cost, point = tuned, self._descend(tuned, point)
        return cost, point

    def _descend(self, cost: Cost, point: Point) -> Point:
        model, packing, bounds = self.model, self.packing, self.bounds
        point = off_zero(model, cost, point, packing, bounds)
        for _ in range(_RELEASES):
            found = self.minimise(model, cost, point, packing, bounds, self.iterations, self.tick)
            if (point := off_zero(model, cost, found, packing, bounds)) is found:
                break
        return point

    def _tuned(self, cost: Cost, point: Point, loose: bool) -> Cost:
        costs = [
            tuning.tuned(own, at, self.packing, noise_known=self.assumed.known, loose=loose)
            for own, at in _members(cost, point)
        ]
        return stacked(costs)

    def _weighed(self, cost: Cost, point: Point, scatters: tuple[Scatter, ...]) -> Cost:
        costs = []
        for (own, at), scatter in zip(_members(cost, point), scatters, strict=True):
            own = weighed(own, directions(own, at, self.packing), scatter)
            costs.append(tuning.tuned(own, at, self.packing, noise_known=True))
        return stacked(costs)


def _members(cost: Cost, point: Point) -> list[tuple[Cost, Point]]:
    return [member((cost, point), i) for i in range(len(point.vector))]
