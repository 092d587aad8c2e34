"""The cost that a fit minimises, for a batch of members:

    Σ ρ(weight × (model − observed))/noise² + ½ Σ ((p − prior)/deviation)² + Σ strength × penalty

Where the noise is not alike in all directions, `weighing` adds ½ |emphasis × errors|²/noise².
The formulas take NumPy or JAX arrays alike, so that the two optimisers share them.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxfem.fitting.parameters import Penalty
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import forward_only
from jaxfem.tracing.program import Program
from jaxfem.tracing.pytree import changed, pytree, static

# Where each loss leaves the parabola, in standard deviations: 95% efficient on normal noise.
KNEES = {"squared": 1.0, "huber": 1.345, "soft_l1": 1.287, "cauchy": 2.385}


class Shape(NamedTuple):
    """ρ(z), ρ′(z)/z and ρ″(z)."""

    value: Any
    weight: Any
    curvature: Any


def loss_shape(loss: str, z: Any, xp: Any = np) -> Shape:
    if loss == "squared":
        return Shape(z**2 / 2, *[xp.broadcast_to(1.0, z.shape)] * 2)
    if loss == "huber":
        inner = xp.clip(z, -1, 1)
        return Shape(inner * (z - inner / 2), 1 / xp.maximum(abs(z), 1), 1.0 * (abs(z) <= 1))
    grown = 1 + z**2
    if loss == "soft_l1":
        return Shape(z**2 / (1 + xp.sqrt(grown)), grown**-0.5, grown**-1.5)
    return Shape(xp.log1p(z**2) / 2, 1 / grown, (2 - grown) / grown**2)


@pytree
class Cost:
    """Every array has one row for each member."""

    observed: Any  # zero where missing
    weights: Any  # likewise
    mean: Any
    precision: Any
    noise: Any
    knee: Any
    strengths: Any
    rounding: Any  # the size of jump below which total variation turns into a parabola
    emphasis: Any  # combinations of the errors that count for more; none without beliefs
    loss: str = static()
    penalties: tuple[Penalty, ...] = static()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickled fit may hold a cost with no emphasis."""
        vars(self).update({"emphasis": state["weights"][..., None, :][..., :0, :]} | state)

    @property
    def has_beliefs(self) -> bool:
        """Whether there is a prior or a penalty."""
        return bool(self.penalties or self.precision.any())

    def errors(self, predicted: Any, xp: Any = np) -> Any:
        return self.weights * (xp.where(self.weights > 0, predicted, 0.0) - self.observed)

    def misfit(self, predicted: Any, xp: Any = np) -> Any:
        """In units of the knee."""
        return self.errors(predicted, xp) / self.knee[..., None]

    def emphasised(self, predicted: Any, xp: Any = np) -> Any:
        errors = self.errors(predicted, xp) / self.noise[..., None]
        return (self.emphasis @ errors[..., None])[..., 0]

    def pulls(self, predicted: np.ndarray) -> np.ndarray:
        """The cost's derivative by each weighted error, for one member."""
        weight = loss_shape(self.loss, self.misfit(predicted)).weight
        own = weight * self.errors(predicted) / self.noise
        return (own + self.emphasised(predicted) @ self.emphasis) / self.noise

    def firmness(self, predicted: np.ndarray) -> float:
        """The mean of ρ″, for one member."""
        curvature = loss_shape(self.loss, self.misfit(predicted)).curvature
        return max(float(np.mean(curvature[self.weights > 0])), 0.1)

    def squared(self, predicted: np.ndarray) -> "Cost":
        """For one member, the sum of squares with the same slope and mean curvature here.

        Its data are Huber's pseudo-observations, in which the outliers have been drawn in.
        """
        if self.loss == "squared":
            return self
        firmness = self.firmness(predicted)
        kept = loss_shape(self.loss, self.misfit(predicted)).weight / firmness
        drawn_in = np.where(self.weights > 0, predicted + kept * (self.observed - predicted), 0.0)
        return changed(self, observed=drawn_in, noise=self.noise / firmness**0.5, loss="squared")

    def roughness(self, index: int, vector: Any, xp: Any = np) -> tuple[Any, Any]:
        """A penalty's terms, and their slopes over their differences."""
        differences = self.penalties[index].differences(vector)
        if self.penalties[index].kind == "smooth":
            return differences**2 / 2, xp.ones_like(differences)
        rounding = self.rounding[..., index, None]
        shape = loss_shape("soft_l1", differences / rounding, xp)
        return rounding * shape.value, shape.weight / rounding

    def __call__(self, vector: Any, predicted: Any, xp: Any = np) -> Any:
        losses = loss_shape(self.loss, self.misfit(predicted, xp), xp).value
        total = (self.knee / self.noise) ** 2 * losses.sum(-1)
        total += (self.emphasised(predicted, xp) ** 2).sum(-1) / 2
        total += (((vector - self.mean) * self.precision) ** 2).sum(-1) / 2
        for i in range(len(self.penalties)):
            total += self.strengths[..., i] * self.roughness(i, vector, xp)[0].sum(-1)
        return total

    def penalty_rows(self, index: int, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        penalty = self.penalties[index]
        roots = np.sqrt(self.strengths[..., index, None] * self.roughness(index, vector)[1])
        operator = penalty.differences(np.eye(vector.shape[-1])).T
        return roots[..., None] * operator, roots * penalty.differences(vector)

    def belief_rows(self, vector: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """As `rows`, for the priors and the penalties."""
        known = np.any(np.atleast_2d(self.precision) > 0, axis=0)
        prior = self.precision[..., known, None] * np.eye(len(known))[known]
        rows = [(prior, ((vector - self.mean) * self.precision)[..., known])]
        return rows + [self.penalty_rows(i, vector) for i in range(len(self.penalties))]

    def rows(self, point: "Point") -> tuple[np.ndarray, np.ndarray]:
        """J and r such that ½|r + J δ|² follows the cost near `point`, by reweighting."""
        misfit = self.misfit(point.predicted)
        roots = 1 / self.noise[..., None]
        if self.loss != "squared":
            roots = roots * np.sqrt(loss_shape(self.loss, misfit).weight)
        data = (
            (roots * self.weights)[..., None] * point.jacobian,
            roots * self.knee[..., None] * misfit,
        )
        if not (self.has_beliefs or self.emphasis.size):
            return data
        extra = self.emphasis @ data[0], self.emphasised(point.predicted)
        slopes, residuals = zip(data, extra, *self.belief_rows(point.vector), strict=True)
        return np.concatenate(slopes, axis=-2), np.concatenate(residuals, axis=-1)


@pytree
class Point:
    """Parameters, with the model's values and derivatives there."""

    vector: np.ndarray
    predicted: np.ndarray
    jacobian: np.ndarray

    @property
    def finite(self) -> np.ndarray:
        return np.isfinite(self.predicted).all(-1) & np.isfinite(self.jacobian).all((-1, -2))


@dataclasses.dataclass(frozen=True)
class Model:
    """A function of the parameter vector and of what is `known` of each member."""

    program: Program
    known: dict[str, np.ndarray]
    used: np.ndarray  # which observations count, for each member

    def at(self, vectors: np.ndarray) -> Point:
        try:
            jacobian, predicted = map(np.asarray, _linearised(self.program, vectors, self.known))  # type: ignore[arg-type]
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            # A check that was traced beforehand raises, where it would otherwise give NaN.
            if "callback" not in str(error).lower():
                raise
            jacobian = np.full(self.used.shape + vectors.shape[-1:], np.nan)
            predicted = jacobian[..., 0]
        used = self.used
        shown = np.where(used | np.isfinite(predicted), predicted, 0.0).astype(float)
        return Point(vectors, shown, np.where(used[..., None], jacobian, 0.0).astype(float))


@stage()
def _linearised(program: Program, vectors: Array, known: Any) -> tuple[Array, Array]:
    def one(vector: Array, known: Any) -> tuple[Array, Array]:
        along = functools.partial(jax.jvp, lambda vector: program(vector, known), (vector,))
        values, slopes = jax.vmap(along, out_axes=1)((np.eye(len(vector), dtype=vector.dtype),))
        return slopes, values[:, 0]

    with forward_only(True):
        return jax.vmap(one)(vectors, known)


def member(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda array: array[index], tree)


def merged(chosen: np.ndarray, first: Any, second: Any) -> Any:
    """Member by member, `first` where `chosen` and else `second`."""
    if chosen.all():
        return first
    return jax.tree.map(
        lambda a, b: np.where(chosen.reshape(-1, *[1] * (a.ndim - 1)), a, b), first, second
    )


def stacked(members: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *rows: np.stack(rows), *members)
