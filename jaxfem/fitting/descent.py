"""Minimise with an Optax optimiser and gradients from reverse mode.

The optimiser works on free variables z. Bounds are met by p = g(origin + basis z), where
g folds the line back at a bound (as MINUIT does), so that a minimum on the bound is an
ordinary minimum in z.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxfem.fitting.objective import Cost, Model, Point, merged
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.quadratic import Bounds, Quadratic, precision, scales, within_priors
from jaxfem.fitting.release import off_bounds
from jaxfem.tracing.program import Program
from jaxfem.tracing.pytree import changed, pytree

_LBFGS = optax.lbfgs(memory_size=20, scale_init_precond=False)
_RESTART = 15  # iterations of L-BFGS between fresh looks at the curvature
_CLOSENESS = 1e-2
_FOLD = 0.01  # the width of the turn at a single bound, in units of the scale


@pytree
class _Chart:
    origin: Any
    basis: Any
    scale: Any
    lower: Any
    upper: Any

    def sides(self, xp: Any) -> tuple[Any, Any, Any, Any]:
        """Which have both bounds and which have one; the bound to count from; the width."""
        below, above = xp.isfinite(self.lower), xp.isfinite(self.upper)
        anchor = xp.where(below, self.lower, xp.where(above, self.upper, 0.0))
        width = xp.where(
            below & above, self.upper - self.lower, xp.where(above, -self.scale, self.scale)
        )
        return below & above, below ^ above, anchor, width

    def fold(self, y: Any, xp: Any) -> Any:
        boxed, sided, anchor, width = self.sides(xp)
        share = xp.where(sided, xp.sqrt(y**2 + _FOLD**2) - _FOLD, y)
        return anchor + width * xp.where(boxed, xp.sin(y) ** 2, share)

    def unfold(self, vector: np.ndarray) -> np.ndarray:
        """A value on a bound moves just off it, since g is flat there."""
        boxed, sided, anchor, width = self.sides(np)
        share = (vector - anchor) / width
        inside = np.maximum(share, 1e-9)
        return np.select(
            [boxed, sided],
            [
                np.arcsin(np.sqrt(np.minimum(inside, 1 - 1e-9))),
                np.sqrt(inside * (inside + 2 * _FOLD)),
            ],
            share,
        )

    def __call__(self, z: Array) -> Array:
        return self.fold(self.origin + (z if self.basis is None else self.basis @ z), jnp)


def descend(
    optimizer: optax.GradientTransformation | None,
    model: Model,
    cost: Cost,
    point: Point,
    packing: Packing,
    bounds: Bounds,
    iterations: int,
    tick: Callable[[], object],
) -> Point:
    """L-BFGS runs in variables that make the Gauss–Newton curvature the identity.

    A user's optimiser gets the parameters divided by their sizes, so that its learning rate
    has a meaning.
    """
    stretch = _RESTART if optimizer is None else iterations
    for _ in range(-(-iterations // stretch)):
        scale = within_priors(scales(packing, point, *cost.rows(point)), cost, point)
        point = onto_bounds(model, cost, point, scale, bounds)
        if Quadratic(cost, point, packing, bounds).is_settled(cost, point, _CLOSENESS).all():
            break
        point = off_bounds(model, cost, point, scale, bounds)  # where the fold is flat
        chart = _chart(cost, point, scale, bounds, precondition=optimizer is None)
        vectors = _iterate(optimizer or _LBFGS, model, cost, chart, min(stretch, iterations), tick)
        trial = model.at(np.clip(vectors, bounds.lower, bounds.upper))
        better = trial.finite & (
            cost(trial.vector, trial.predicted) < cost(point.vector, point.predicted)
        )
        point = merged(better, trial, point)
        if not better.any():
            break
    return onto_bounds(model, cost, point, scales(packing, point, *cost.rows(point)), bounds)


def onto_bounds(model: Model, cost: Cost, point: Point, scale: np.ndarray, bounds: Bounds) -> Point:
    """The fold only nears a bound. Put what has all but reached one on it."""
    near = 1e-6 * scale
    vectors = np.where(point.vector - bounds.lower < near, bounds.lower, point.vector)
    vectors = np.where(bounds.upper - vectors < near, bounds.upper, vectors)
    if np.array_equal(vectors, point.vector):
        return point
    trial = model.at(vectors)
    return merged(trial.finite, trial, point)


def _chart(
    cost: Cost, point: Point, scale: np.ndarray, bounds: Bounds, precondition: bool
) -> _Chart:
    limits = (np.broadcast_to(limit, scale.shape) for limit in (bounds.lower, bounds.upper))
    chart = _Chart(None, None, scale, *limits)
    y = chart.unfold(point.vector)
    if not precondition:
        return changed(chart, origin=y)
    slope, bend = map(np.asarray, _fold_derivatives(chart, y))
    rows, residuals = cost.rows(point)
    gradient = np.einsum("mrp,mr->mp", rows, residuals)
    # The curvature of the fold counts too; and no direction may run further than its size.
    floor = 1e-4 * np.sum(residuals**2, axis=-1, keepdims=True) / residuals.shape[-1]
    extra = np.sqrt(np.abs(gradient * bend) + floor)[:, None] * np.eye(y.shape[-1])
    stacked = np.concatenate([rows * slope[:, None], extra], axis=1)
    _, singular, directions = np.linalg.svd(stacked, full_matrices=False)
    singular = np.maximum(singular, precision() ** 0.5 * singular[:, :1])
    return changed(chart, origin=y, basis=directions.swapaxes(1, 2) / singular[:, None])


@jax.jit
def _fold_derivatives(chart: _Chart, y: Array) -> tuple[Array, Array]:
    slope = jax.grad(lambda y: chart.fold(y, jnp).sum())
    return jax.jvp(slope, (y,), (jnp.ones_like(y),))


def _iterate(
    optimizer: Any, model: Model, cost: Cost, chart: _Chart, count: int, tick: Callable[[], object]
) -> np.ndarray:
    """The best parameters that each member meets."""
    z = np.zeros_like(chart.origin, jnp.result_type(float))
    # Strong types from the start, or the second step would compile again.
    state = jax.tree.map(np.asarray, jax.vmap(optimizer.init)(z))
    least, best = np.full(len(z), np.inf), chart.fold(chart.origin, np)
    for _ in range(count):
        z, state, seen = _step(optimizer, model.program, model.known, cost, chart, z, state)
        state = jax.tree.map(np.asarray, state)
        value, vectors, slope = map(np.asarray, seen)
        better = value < least
        least, best = np.where(better, value, least), merged(better, vectors, best)
        tick()
        spread = 2 * least / cost.weights.shape[-1]
        flat = slope**2 < (_CLOSENESS / 10) ** 2 * spread if optimizer is _LBFGS else slope == 0
        if np.all(flat | ~np.isfinite(value)):
            break
    return best


@functools.partial(jax.jit, static_argnums=0)
def _step(optimizer: Any, program: Program, *members: Any) -> Any:
    def one(known: Any, cost: Cost, chart: _Chart, z: Array, state: Any) -> Any:
        @jax.jit
        def objective(z: Array) -> Array:
            return cost(chart(z), program(chart(z), known), jnp)

        value, gradient = jax.value_and_grad(objective)(z)
        updates, state = optax.with_extra_args_support(optimizer).update(
            gradient, state, z, value=value, grad=gradient, value_fn=objective
        )
        return optax.apply_updates(z, updates), state, (value, chart(z), jnp.linalg.norm(gradient))

    return jax.vmap(one)(*members)
