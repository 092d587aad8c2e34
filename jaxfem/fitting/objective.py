"""The cost that a fit minimises, for a batch of members:

    Σ ρ(weight × (model − observed))/noise² + ½ Σ ((p − prior)/deviation)² + Σ strength × penalty

Where the noise is not alike in all directions, `weighting` adds ½ |emphasis × errors|²/noise².
Pickled fits name this module, `Cost`, `Point` and their fields.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfem.fitting.parameters import AnyArray, Packing, Penalty
from jaxfem.tracing.arrays import SOUND_DIGITS, epsilon
from jaxfem.tracing.pytree import T, changed, pytree, static

# Where each loss leaves the parabola, in standard deviations: 95% efficient on normal noise.
KNEES = {"squared": 1.0, "huber": 1.345, "soft_l1": 1.287, "cauchy": 2.385}
_LEAST_CURVATURE = 0.1  # outliers have ρ″ ≤ 0, but its mean is a divisor
UNDERFLOW = 1e-150  # its square is about the least float
_PRIOR_WIDTHS = 1e4  # more than any step needs, and little enough to square
_START_SHARE = 0.1  # caps the scale of a parameter that has little effect, and has neared zero


def round_off() -> float:
    """The relative error of a model's output."""
    return epsilon() ** SOUND_DIGITS


class Loss(NamedTuple):
    value: AnyArray  # ρ(z)
    weight: AnyArray  # ρ′(z)/z
    curvature: AnyArray  # ρ″(z)


def rho(loss: str, z: AnyArray, xp: ModuleType = np) -> Loss:
    if loss == "squared":
        one = xp.broadcast_to(1.0, z.shape)
        return Loss(value=z**2 / 2, weight=one, curvature=one)
    if loss == "huber":
        inner, weight = xp.clip(z, -1, 1), 1 / xp.maximum(abs(z), 1)
        return Loss(value=inner * (z - inner / 2), weight=weight, curvature=1.0 * (abs(z) <= 1))
    s = 1 + z**2
    if loss == "soft_l1":
        return Loss(value=z**2 / (1 + xp.sqrt(s)), weight=s**-0.5, curvature=s**-1.5)
    return Loss(value=xp.log1p(z**2) / 2, weight=1 / s, curvature=(2 - s) / s**2)


class Rows(NamedTuple):
    """Of the linear least-squares problem ½|r + J δ|²."""

    jacobian: np.ndarray  # (members, rows, parameters)
    residuals: np.ndarray  # (members, rows)

    @property
    def gradient(self) -> np.ndarray:
        return np.einsum("mrp,mr->mp", self.jacobian, self.residuals)


@pytree
class Point:
    """Parameters, with the model's values and derivatives there."""

    vector: np.ndarray  # (members, parameters)
    predicted: np.ndarray  # (members, observations)
    jacobian: np.ndarray  # (members, observations, parameters)

    @property
    def finite(self) -> np.ndarray:
        return np.isfinite(self.predicted).all(-1) & np.isfinite(self.jacobian).all((-1, -2))


@pytree
class Cost:
    """Every array has one row for each member."""

    observed: np.ndarray  # zero where missing
    weights: np.ndarray  # likewise
    mean: np.ndarray  # of the priors
    precision: np.ndarray  # one over their deviations; zero where there is none
    noise: np.ndarray
    knee: np.ndarray
    strengths: np.ndarray
    rounding: np.ndarray  # the size of jump below which total variation turns into a parabola
    emphasis: np.ndarray  # combinations of the errors that count for more, if regularised or joint
    loss: str = static()
    penalties: tuple[Penalty, ...] = static()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickled fit may hold a cost with no emphasis."""
        vars(self).update({"emphasis": state["weights"][..., None, :][..., :0, :]} | state)

    @property
    def is_regularised(self) -> bool:
        """Whether there is a prior or a penalty."""
        return bool(self.penalties or self.precision.any())

    def errors(self, predicted: AnyArray, xp: ModuleType = np) -> AnyArray:
        return self.weights * (xp.where(self.weights > 0, predicted, 0.0) - self.observed)

    def losses(self, predicted: AnyArray, xp: ModuleType = np) -> Loss:
        return rho(self.loss, self.errors(predicted, xp) / self.knee[..., None], xp)

    def emphasised(self, predicted: AnyArray, xp: ModuleType = np) -> AnyArray:
        errors = self.errors(predicted, xp) / self.noise[..., None]
        return (self.emphasis @ errors[..., None])[..., 0]

    def scores(self, predicted: np.ndarray) -> np.ndarray:
        """The cost's derivative by each weighted error, for one member."""
        psi = self.losses(predicted).weight * self.errors(predicted) / self.noise
        return (psi + self.emphasised(predicted) @ self.emphasis) / self.noise

    def mean_curvature(self, predicted: np.ndarray) -> float:
        """The mean of ρ″, for one member."""
        curvatures = self.losses(predicted).curvature[self.weights > 0]
        return max(float(np.mean(curvatures)), _LEAST_CURVATURE)

    def as_least_squares(self, predicted: np.ndarray) -> "Cost":
        """For one member, the sum of squares with the same slope and mean curvature here.

        Its data are Huber's pseudo-observations, in which the outliers have been drawn in.
        """
        if self.loss == "squared":
            return self
        curvature = self.mean_curvature(predicted)
        factor = self.losses(predicted).weight / curvature
        pseudo = np.where(self.weights > 0, predicted + factor * (self.observed - predicted), 0.0)
        return changed(self, observed=pseudo, noise=self.noise / curvature**0.5, loss="squared")

    def roughness(self, index: int, vector: AnyArray, xp: ModuleType = np) -> Loss:
        """A penalty, as a loss on each of its differences."""
        differences = self.penalties[index].differences(vector)
        if self.penalties[index].kind == "smooth":
            return rho("squared", differences, xp)
        width = self.rounding[..., index, None]
        value, weight, curvature = rho("soft_l1", differences / width, xp)
        return Loss(value=width * value, weight=weight / width, curvature=curvature / width)

    def __call__(self, vector: AnyArray, predicted: AnyArray, xp: ModuleType = np) -> AnyArray:
        total = (self.knee / self.noise) ** 2 * self.losses(predicted, xp).value.sum(-1)
        total += (self.emphasised(predicted, xp) ** 2).sum(-1) / 2
        total += (((vector - self.mean) * self.precision) ** 2).sum(-1) / 2
        for i in range(len(self.penalties)):
            total += self.strengths[..., i] * self.roughness(i, vector, xp).value.sum(-1)
        return total

    def at(self, point: Point) -> np.ndarray:
        return self(point.vector, point.predicted)

    def penalty_rows(self, index: int, vector: np.ndarray) -> Rows:
        penalty = self.penalties[index]
        roots = np.sqrt(self.strengths[..., index, None] * self.roughness(index, vector).weight)
        slopes = roots[..., None] * penalty.differences(np.eye(vector.shape[-1])).T
        return Rows(jacobian=slopes, residuals=roots * penalty.differences(vector))

    def regulariser_rows(self, vector: np.ndarray) -> list[Rows]:
        """Those of the priors, then those of each penalty."""
        has_prior = np.any(np.atleast_2d(self.precision) > 0, axis=0)
        slopes = self.precision[..., has_prior, None] * np.eye(len(has_prior))[has_prior]
        offsets = ((vector - self.mean) * self.precision)[..., has_prior]
        penalties = [self.penalty_rows(i, vector) for i in range(len(self.penalties))]
        return [Rows(jacobian=slopes, residuals=offsets), *penalties]

    def rows(self, point: Point) -> Rows:
        """The least-squares problem that follows the cost near `point`, by reweighting."""
        z = self.errors(point.predicted) / self.knee[..., None]
        roots = 1 / self.noise[..., None]
        if self.loss != "squared":
            roots = roots * np.sqrt(rho(self.loss, z).weight)
        slopes = (roots * self.weights)[..., None] * point.jacobian
        data = Rows(jacobian=slopes, residuals=roots * self.knee[..., None] * z)
        if not (self.is_regularised or self.emphasis.size):
            return data
        extra = Rows(jacobian=self.emphasis @ slopes, residuals=self.emphasised(point.predicted))
        jacobians, residuals = zip(data, extra, *self.regulariser_rows(point.vector), strict=True)
        return Rows(jacobian=np.concatenate(jacobians, -2), residuals=np.concatenate(residuals, -1))

    def within_priors(self, scale: np.ndarray, point: Point) -> np.ndarray:
        """A smaller `scale` under a very narrow prior, whose curvature would drown all else."""
        limit = _PRIOR_WIDTHS / np.maximum(self.precision, UNDERFLOW)
        return np.minimum(scale, np.maximum(limit, np.abs(point.vector - self.mean)))


def scales(rows: Rows, point: Point, packing: Packing) -> np.ndarray:
    """A natural size for a change in each parameter: its own, so that 1e-7 and 1e6 are alike.

    One that is at or near zero takes the change that would move the model by its misfit.
    """
    effect = packing.sizes(np.linalg.norm(rows.jacobian, axis=-2))
    misfit = np.linalg.norm(rows.residuals, axis=-1, keepdims=True)
    change = np.divide(misfit, effect, out=np.zeros_like(effect), where=effect > 0)
    start = packing.sizes(packing.start)
    change = np.where(start > 0, np.minimum(change, _START_SHARE * start), change)
    sizes = np.maximum(packing.sizes(point.vector), change)
    return np.where(sizes > 0, sizes, 1.0)


def of_record(cost: Cost, point: Point, span: slice) -> tuple[Cost, Point]:
    """One member's cost and point, with only some of the observations and no emphasis."""
    data = {"observed": cost.observed[span], "weights": cost.weights[span]}
    seen = changed(point, predicted=point.predicted[span], jacobian=point.jacobian[span])
    return changed(cost, **data, emphasis=cost.emphasis[:0, span]), seen


def member(tree: T, index: object) -> T:
    return jax.tree.map(lambda array: array[index], tree)


def merged(chosen: np.ndarray, first: T, second: T) -> T:
    """Member by member, `first` where `chosen` and else `second`."""
    if chosen.all():
        return first
    return jax.tree.map(
        lambda a, b: np.where(chosen.reshape(-1, *[1] * (a.ndim - 1)), a, b), first, second
    )


def stacked(members: Sequence[T]) -> T:
    return jax.tree.map(lambda *rows: np.stack(rows), *members)
