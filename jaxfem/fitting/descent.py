"""Minimise with an Optax optimiser and gradients from reverse mode.

The optimiser works on free variables z. Bounds are met by p = g(origin + basis z), where
g folds the line back at a bound (as MINUIT does), so that a minimum on the bound is an
ordinary minimum in z.
"""

import functools
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from jaxfem.fitting.line_search import downhill
from jaxfem.fitting.model import Model
from jaxfem.fitting.objective import Cost, Point, Rows, merged, scales
from jaxfem.fitting.parameters import AnyArray, Packing
from jaxfem.fitting.trust_region import Quadratic, Tick
from jaxfem.tracing.arrays import epsilon
from jaxfem.tracing.program import Program
from jaxfem.tracing.pytree import changed, pytree

LBFGS = optax.lbfgs(memory_size=20, scale_init_precond=False)  # z is scaled already
_RESTART = 15  # iterations of L-BFGS between fresh looks at the curvature
_TOLERANCE = 1e-2  # standard errors from the minimum; between restarts, a tenth of it
_FOLD = 0.01  # the width of the turn at a single bound, in units of the scale
_ON_BOUND = 1e-6  # in those units: the fold only nears a bound, so this close counts as on it
_OFF_BOUND = 1e-9  # g is flat on a bound, so a value starts at least this far inside
_RIDGE = 1e-4  # of the mean square residual: no direction may then run further than its size


@pytree
class _Transform:
    """From z to the parameters."""

    scale: AnyArray
    lower: AnyArray
    upper: AnyArray
    origin: AnyArray = None
    basis: AnyArray = None  # the identity

    def affine(self, xp: ModuleType) -> tuple[AnyArray, AnyArray]:
        """The bound to count from, and the width to count in."""
        below, above = xp.isfinite(self.lower), xp.isfinite(self.upper)
        anchor = xp.where(below, self.lower, xp.where(above, self.upper, 0.0))
        inward = xp.where(above, -self.scale, self.scale)
        return anchor, xp.where(below & above, self.upper - self.lower, inward)

    def fold(self, y: AnyArray, xp: ModuleType) -> AnyArray:
        anchor, width = self.affine(xp)
        below, above = xp.isfinite(self.lower), xp.isfinite(self.upper)
        share = xp.where(below ^ above, xp.sqrt(y**2 + _FOLD**2) - _FOLD, y)
        return anchor + width * xp.where(below & above, xp.sin(y) ** 2, share)

    def centred(self, vector: np.ndarray) -> "_Transform":
        """With the origin that folds to `vector`."""
        anchor, width = self.affine(np)
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        inside = np.maximum(share := (vector - anchor) / width, _OFF_BOUND)
        angle = np.arcsin(np.sqrt(np.minimum(inside, 1 - _OFF_BOUND)))
        distance = np.sqrt(inside * (inside + 2 * _FOLD))
        origin = np.select([below & above, below ^ above], [angle, distance], share)
        return changed(self, origin=origin)

    def __call__(self, z: Array) -> Array:
        return self.fold(self.origin + (z if self.basis is None else self.basis @ z), jnp)


def descend(
    optimizer: Any, model: Model, cost: Cost, point: Point, packing: Packing, count: int, tick: Tick
) -> Point:
    """`LBFGS` runs in variables that make the Gauss–Newton curvature the identity.

    A user's optimiser gets the parameters divided by their sizes, so that its learning rate
    has a meaning.
    """
    cycle = min(_RESTART, count) if optimizer is LBFGS else count
    for _ in range(0, count, cycle):
        scale = cost.within_priors(scales(cost.rows(point), point, packing), point)
        point = _onto_bounds(model, point, packing, scale)
        if Quadratic(cost, point, packing).has_converged(_TOLERANCE).all():
            break
        on_bound = packing.on_bound(point.vector)  # where the fold is flat
        point = downhill(model, cost, point, packing, on_bound * scale, shortest=_ON_BOUND)
        lower, upper, _ = np.broadcast_arrays(packing.lower, packing.upper, scale)
        transform = _Transform(scale=scale, lower=lower, upper=upper).centred(point.vector)
        if optimizer is LBFGS:
            transform = _preconditioned(transform, cost.rows(point))
        trial = model.at(packing.clip(_iterate(optimizer, model, cost, transform, cycle, tick)))
        better = trial.finite & (cost.at(trial) < cost.at(point))
        point = merged(better, trial, point)
        if not better.any():
            break
    return _onto_bounds(model, point, packing, scales(cost.rows(point), point, packing))


def _onto_bounds(model: Model, point: Point, packing: Packing, scale: np.ndarray) -> Point:
    near = _ON_BOUND * scale
    vectors = np.where(point.vector - packing.lower < near, packing.lower, point.vector)
    vectors = np.where(packing.upper - vectors < near, packing.upper, vectors)
    if np.array_equal(vectors, point.vector):
        return point
    trial = model.at(vectors)
    return merged(trial.finite, trial, point)


def _preconditioned(transform: _Transform, rows: Rows) -> _Transform:
    """With the basis in which the curvature, that of the fold included, is the identity."""
    slope, bend = map(np.asarray, _fold_derivatives(transform))
    ridge = _RIDGE * np.sum(rows.residuals**2, axis=-1, keepdims=True) / rows.residuals.shape[-1]
    diagonal = np.sqrt(np.abs(rows.gradient * bend) + ridge)[:, None] * np.eye(slope.shape[-1])
    augmented = np.concatenate([rows.jacobian * slope[:, None], diagonal], axis=1)
    _, singular, directions = np.linalg.svd(augmented, full_matrices=False)
    singular = np.maximum(singular, epsilon() ** 0.5 * singular[:, :1])
    return changed(transform, basis=directions.swapaxes(1, 2) / singular[:, None])


@jax.jit
def _fold_derivatives(transform: _Transform) -> tuple[Array, Array]:
    slope = jax.grad(lambda y: transform.fold(y, jnp).sum())
    return jax.jvp(slope, (transform.origin,), (jnp.ones_like(transform.origin),))


def _iterate(
    optimizer: Any, model: Model, cost: Cost, transform: _Transform, count: int, tick: Tick
) -> np.ndarray:
    """The best parameters that each member meets."""
    z = np.zeros_like(transform.origin, jnp.result_type(float))
    state = jax.vmap(optimizer.init)(z)
    least, best = np.full(len(z), np.inf), transform.fold(transform.origin, np)
    for _ in range(count):
        state = jax.tree.map(np.asarray, state)  # strong types, or the second step would compile
        (z, state), last = _step(optimizer, model.program, model.known, cost, transform, z, state)
        last = jax.tree.map(np.asarray, last)
        better = last.value < least
        least, best = np.where(better, last.value, least), merged(better, last.vector, best)
        tick()
        threshold = (_TOLERANCE / 10) ** 2 * (2 * least / cost.weights.shape[-1])
        flat = last.slope**2 < threshold if optimizer is LBFGS else last.slope == 0
        if np.all(flat | ~np.isfinite(last.value)):
            break
    return best


class _Iterate(NamedTuple):
    vector: AnyArray
    value: AnyArray
    slope: AnyArray  # the norm of the gradient in z


@functools.partial(jax.jit, static_argnums=0)
def _step(optimizer: Any, program: Program, *members: Any) -> Any:
    def one(known: object, cost: Cost, transform: _Transform, z: Array, state: Any) -> Any:
        @jax.jit
        def objective(z: Array) -> Array:
            return cost(transform(z), program(transform(z), known), jnp)

        value, gradient = jax.value_and_grad(objective)(z)
        updates, state = optax.with_extra_args_support(optimizer).update(
            gradient, state, z, value=value, grad=gradient, value_fn=objective
        )
        last = _Iterate(vector=transform(z), value=value, slope=jnp.linalg.norm(gradient))
        return (optax.apply_updates(z, updates), state), last

    return jax.vmap(one)(*members)
