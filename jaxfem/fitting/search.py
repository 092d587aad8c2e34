"""Minimise a batch's cost, whose settings depend in turn on the minimum.

The first fit takes the noise to be independent, and is the answer unless there are priors,
penalties or several records. Then a reference fit shows the noise, and a last fit weights the data
by it.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxfem.fitting import tuning
from jaxfem.fitting.line_search import off_zero
from jaxfem.fitting.model import Model
from jaxfem.fitting.noise import NoiseModel
from jaxfem.fitting.objective import Cost, Point, member, stacked
from jaxfem.fitting.observations import Assumptions
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.trust_region import Quadratic, Tick, trust_region
from jaxfem.fitting.uncertainty import Linearised
from jaxfem.fitting.weighting import (
    estimate_noise,
    levelled,
    record_bases,
    reference_cost,
    weighted,
)
from jaxfem.tracing.pytree import changed

_ROUNDS = 12  # the most minimisations, with new settings between them
_RESTARTS = 4  # one parameter may have no effect until another has grown
_REFERENCE_ITERATIONS = 30  # without its priors, a fit may creep along a valley for no gain
_REWEIGHINGS = 3  # of a joint fit: each leaves less of one record's slow noise in the others
_TOLERANCE = 0.05  # standard errors by which new weights would move the minimum


class Minima(NamedTuple):
    cost: Cost  # as tuned
    point: Point
    noises: list[tuple[Cost, NoiseModel]]  # if the data were weighted by them


@dataclasses.dataclass(frozen=True)
class Search:
    model: Model
    packing: Packing
    assumed: tuple[Assumptions, ...]  # for each record
    optimiser: Callable[[Model, Cost, Point, Packing, int, Tick], Point]
    iterations: int
    tick: Tick

    @property
    def is_joint(self) -> bool:
        return len(self.assumed) > 1

    def run(self, cost: Cost, point: Point) -> Minima:
        if self._needs_tuning(cost):
            cost = self._tuned(cost, point, tune_all=False)
        cost, point = self._tuned_fit(cost, point, tune_all=False)
        if not (cost.is_regularised or self.is_joint):
            return Minima(cost=cost, point=point, noises=[])
        squares, noises = self._noise_models(cost, point)
        squares, point = self._last_fit(squares, point, noises)
        # An emphasis holds only near its own minimum, so starts are compared without it.
        cost = changed(squares, observed=cost.observed, emphasis=cost.emphasis, loss=cost.loss)
        pairs = [(member(squares, i), noise) for i, noise in enumerate(noises)]
        return Minima(cost=cost, point=point, noises=pairs)

    def noise_of(self, minima: Minima, row: int) -> tuple[Cost, NoiseModel]:
        """One member's cost as a weighted sum of squares, and its noise."""
        if minima.noises:
            return minima.noises[row]
        return estimate_noise(*member((minima.cost, minima.point), row), self.packing, self.assumed)

    def _noise_models(self, cost: Cost, point: Point) -> tuple[Cost, list[NoiseModel]]:
        """The cost as a sum of squares, with the caller's priors; and each member's noise."""
        reference, point = self._reference_fit(cost, point)
        references = _members(reference, point)
        estimates = [estimate_noise(*each, self.packing, self.assumed) for each in references]
        squares, noises = stacked([one for one, _ in estimates]), [each for _, each in estimates]
        if self.is_joint and not self.packing.is_flexible:
            noises = self._reweighed(squares, point, noises)
        strengths = np.where(np.isnan(self.packing.strengths), squares.strengths, cost.strengths)
        return changed(squares, precision=cost.precision, strengths=strengths), noises

    def _reweighed(self, cost: Cost, point: Point, noises: list[NoiseModel]) -> list[NoiseModel]:
        """A record with a memory had too much say, and left a smooth misfit in the others."""
        for _ in range(_REWEIGHINGS):
            cost, point = self._last_fit(cost, point, noises)
            noises = [
                NoiseModel(*one, old.assumed, leverage=Linearised(*one, self.packing).leverage)
                for one, old in zip(_members(cost, point), noises, strict=True)
            ]
        return noises

    def _last_fit(self, cost: Cost, point: Point, noises: list[NoiseModel]) -> tuple[Cost, Point]:
        """Weight and minimise in turn, since the directions follow the Jacobian."""
        for _ in range(_ROUNDS):
            costs = []
            for (one, at), noise in zip(_members(cost, point), noises, strict=True):
                one = weighted(one, record_bases(one, at, self.packing, noise), noise)
                costs.append(tuning.tuned(one, at, self.packing, keep_noise=True, tune_all=False))
            cost = stacked(costs)
            converged = Quadratic(cost, point, self.packing).has_converged(_TOLERANCE).all()
            point = self._minimum(cost, point)
            if converged:
                break
        return cost, point

    def _reference_fit(self, cost: Cost, point: Point) -> tuple[Cost, Point]:
        if not cost.precision.any() and np.isnan(self.packing.strengths).all():
            return cost, point  # the data have chosen every strength already
        iterations = min(self.iterations, _REFERENCE_ITERATIONS)
        short = changed(self, optimiser=trust_region, iterations=iterations)
        costs = [reference_cost(*one, self.packing, self.assumed) for one in _members(cost, point)]
        return short._tuned_fit(stacked(costs), point, tune_all=True)

    def _tuned_fit(self, cost: Cost, point: Point, *, tune_all: bool) -> tuple[Cost, Point]:
        """Minimise and tune in turn, taking the noise to be independent."""
        point = self._minimum(cost, point)
        for _ in range(_ROUNDS - 1 if self._needs_tuning(cost) else 0):
            tuned = self._tuned(cost, point, tune_all=tune_all)
            if tuning.is_alike(cost, tuned):
                break
            cost, point = tuned, self._minimum(tuned, point)
        return cost, point

    def _minimum(self, cost: Cost, point: Point) -> Point:
        point = off_zero(self.model, cost, point, self.packing)
        for _ in range(_RESTARTS):
            end = self.optimiser(self.model, cost, point, self.packing, self.iterations, self.tick)
            if (point := off_zero(self.model, cost, end, self.packing)) is end:
                break
        return point

    def _tuned(self, cost: Cost, point: Point, *, tune_all: bool) -> Cost:
        keep_noise, costs = self.is_joint or self.assumed[0].variance > 0, []
        for one, at in _members(cost, point):
            if self.is_joint:
                leverage = Linearised(one, at, self.packing).leverage
                one = levelled(one, at, self.assumed, leverage)
            costs.append(
                tuning.tuned(one, at, self.packing, keep_noise=keep_noise, tune_all=tune_all)
            )
        return stacked(costs)

    def _needs_tuning(self, cost: Cost) -> bool:
        return cost.loss != "squared" or cost.is_regularised or self.is_joint


def _members(cost: Cost, point: Point) -> list[tuple[Cost, Point]]:
    return [member((cost, point), i) for i in range(len(point.vector))]
