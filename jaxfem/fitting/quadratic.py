"""The Gauss–Newton picture of the cost near a point, within the bounds."""

import dataclasses

import jax
import numpy as np

from jaxfem.fitting.objective import Cost, Point
from jaxfem.fitting.parameters import Packing

_UNDERFLOW = 1e-150  # its square is about the least float
_PRIOR_WIDTHS = 1e4  # more than any step needs, and little enough to square


def precision() -> float:
    return float(np.finfo(jax.dtypes.canonicalize_dtype(float)).eps)


@dataclasses.dataclass(frozen=True)
class Bounds:
    lower: np.ndarray
    upper: np.ndarray


def scales(packing: Packing, point: Point, slopes: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """A natural size for a change in each parameter: its own, so that 1e-7 and 1e6 are alike.

    One that is at or near zero takes the change that would move the model by its misfit.
    """
    effect = packing.sizes(np.linalg.norm(slopes, axis=-2))
    misfit = np.linalg.norm(residuals, axis=-1, keepdims=True)
    reach = np.divide(misfit, effect, out=np.zeros_like(effect), where=effect > 0)
    own, begun = packing.sizes(point.vector), packing.sizes(packing.start)
    sizes = np.maximum(own, np.where(begun > 0, np.minimum(reach, 0.1 * begun), reach))
    return np.where(sizes > 0, sizes, 1.0)


def within_priors(scale: np.ndarray, cost: Cost, point: Point) -> np.ndarray:
    """A smaller `scale` under a very narrow prior, whose stiffness would drown all else."""
    room = _PRIOR_WIDTHS / np.maximum(cost.precision, _UNDERFLOW)
    return np.minimum(scale, np.maximum(room, np.abs(point.vector - cost.mean)))


class Quadratic:
    """Steps are in units of `scale`. A parameter that is pressed against a bound stays there."""

    def __init__(self, cost: Cost, point: Point, packing: Packing, bounds: Bounds) -> None:
        slopes, self.residuals = cost.rows(point)
        self.scale = within_priors(scales(packing, point, slopes, self.residuals), cost, point)
        self.slopes = slopes * self.scale[:, None]
        gradient = np.einsum("mrp,mr->mp", self.slopes, self.residuals)
        pressed = ((point.vector <= bounds.lower) & (gradient >= 0)) | (
            (point.vector >= bounds.upper) & (gradient <= 0)
        )
        left, singular, self.directions = np.linalg.svd(
            self.slopes * ~pressed[:, None], full_matrices=False
        )
        # Along a direction that the data cannot see, a step would only follow round-off.
        seen = singular > np.maximum(precision() ** 0.7 * singular[:, :1], _UNDERFLOW)
        self.singular = np.where(seen, singular, 1.0)
        self.pull = np.where(seen, np.einsum("mrk,mr->mk", left, self.residuals), 0.0)
        self.free = ~pressed

    @property
    def decrement(self) -> np.ndarray:
        """How far the cost would fall in a full step."""
        return np.sum(self.pull**2, axis=-1) / 2

    def gain(self, step: np.ndarray) -> np.ndarray:
        change = np.einsum("mrp,mp->mr", self.slopes, step)
        return -np.sum(change * (self.residuals + change / 2), axis=-1)

    def step(self, radius: np.ndarray | float) -> np.ndarray:
        """The best step no longer than `radius`, by Newton's method on the damping (Moré)."""
        damping = np.zeros((len(self.pull), 1))
        for _ in range(20):
            stiffness = self.singular**2 + damping
            parts = self.singular * self.pull / stiffness
            length = np.linalg.norm(parts, axis=-1)
            if not (long := length > 1.01 * radius).any():
                break
            rate = np.where(long, np.sum(parts**2 / stiffness, axis=-1), 1.0)
            damping += np.where(long, (length / radius - 1) * length**2 / rate, 0.0)[:, None]
        return -np.einsum("mkp,mk->mp", self.directions, parts) * self.free

    def is_settled(self, cost: Cost, point: Point, closeness: float) -> np.ndarray:
        """Whether the minimum is within `closeness` standard errors, or within round-off."""
        count = np.sum(cost.weights > 0, axis=-1)
        spread = np.sum(self.residuals**2, axis=-1) / count
        # An emphasis comes with a cost in standard errors, however small the other residuals are.
        spread = np.where(cost.emphasis.any(axis=(-1, -2)), np.maximum(spread, 1.0), spread)
        signal = np.sum((cost.weights * point.predicted) ** 2, axis=-1) / cost.noise**2
        return 2 * self.decrement <= closeness**2 * spread + precision() ** 1.5 * signal
