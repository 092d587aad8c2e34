"""The posterior of a fit, under its fitted noise: exp(−cost), with the data weighted by that noise.

The data do not move an uncertain input q. It keeps its normal distribution, and shifts the
parameters p as it would shift their estimates, along the `Valley`:

    log density(p, q) = −cost(p − shift(q)) − ½ |(q − q̂)/deviation|²
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.fitting.first_order import FirstOrder
from jaxfem.fitting.model import Known
from jaxfem.fitting.objective import Cost, member
from jaxfem.fitting.parameters import LONG_ARRAY, AnyArray, Inputs, Packing
from jaxfem.fitting.profile import Profiler
from jaxfem.fitting.uncertainty import Linearised
from jaxfem.fitting.valley import Bend, Valley
from jaxfem.fitting.weighting import weighted_apart
from jaxfem.tracing.arguments import real, suggestion
from jaxfem.tracing.arrays import for_each
from jaxfem.tracing.members import forward_only
from jaxfem.tracing.program import Program
from jaxfem.tracing.pytree import pytree, static


@pytree
class Density:
    """Of the parameters, with the uncertain inputs at their values."""

    program: Program
    known: Known
    cost: Cost
    estimate: AnyArray
    lower: AnyArray
    upper: AnyArray
    is_forward: bool = static()  # the mode of its gradient

    def __call__(self, vector: Array) -> Array:
        """Its logarithm. Where that is −∞ its gradient is 0, so that a sampler can turn back."""
        return _log_density(self, vector)

    def unguarded(self, vector: Array) -> Array:
        return -self.cost(vector, self.program.pruned()(vector, self.known), jnp)

    def guarded(self, vector: Array, function: Any) -> tuple[Array, Any]:
        """`function` gives the value and more. It is spared what lies out of bounds."""
        is_inside = jnp.all((vector >= self.lower) & (vector <= self.upper) & jnp.isfinite(vector))
        value, more = function(jnp.where(is_inside, vector, self.estimate))
        return jnp.where(is_inside & jnp.isfinite(value), value, -jnp.inf), more

    def with_gradient(self, vector: Array) -> tuple[Array, Array]:
        if not self.is_forward:
            return jax.value_and_grad(self.unguarded)(vector)
        along = functools.partial(jax.jvp, self.unguarded, (vector,))
        with forward_only(True):
            values, slopes = for_each(along, (np.eye(len(vector), dtype=vector.dtype),))
        return values[0], slopes


@jax.custom_jvp
def _log_density(density: Density, vector: Array) -> Array:
    return density.guarded(vector, lambda vector: (density.unguarded(vector), None))[0]


@_log_density.defjvp
def _log_density_jvp(primals: tuple[Density, Array], tangents: Any) -> tuple[Array, Array]:
    density, vector = primals
    value, gradient = density.guarded(vector, density.with_gradient)
    return value, jnp.where(jnp.isfinite(value), gradient, 0) @ tangents[1]


@dataclasses.dataclass(frozen=True)
class Posterior:
    density: Density
    packing: Packing
    inputs: Inputs
    shifts: np.ndarray  # S, the slopes of the shift
    valley: Valley
    blur: np.ndarray  # a root of the covariance that estimated weights add, as a hidden input would
    linear: Linearised  # at the estimates

    def log_density(self, values: Mapping[str, Any]) -> Array:
        """An uncertain input that is not among the `values` is integrated out, to first order."""
        shapes = self.packing.shapes | self.inputs.shapes
        given = _checked(values, shapes, needed=self.packing)
        parameters = [given[name] for name in self.packing.shapes]
        if not (self.inputs.labels or self.blur.size):
            return _of_parameters(self.density, parameters)
        held, hidden = self.inputs.unpack(self.inputs.value), self.shifts * self.inputs.deviation
        for name in given.keys() & held.keys():
            hidden[:, self.inputs.spans[name]] = 0.0
        shift = _Shift(
            value=self.inputs.value,
            deviation=self.inputs.deviation,
            slopes=self.shifts,
            bend=self.valley.bend,
            narrowing=self._narrowing(np.hstack([hidden, self.blur])),
        )
        inputs = [given.get(name, value) for name, value in held.items()]
        return _with_inputs(self.density, parameters, inputs, shift)

    def _narrowing(self, effects: np.ndarray) -> np.ndarray:
        """The map that takes changes of covariance R Rᵀ + effects effectsᵀ to ones of R Rᵀ."""
        root, rows = self.linear.root, self.linear.rows
        inverse = (rows @ root).T @ rows
        axes, sizes, _ = np.linalg.svd(inverse @ effects, full_matrices=False)
        return np.eye(len(root)) + root @ (axes * (1 / np.hypot(1, sizes) - 1)) @ axes.T @ inverse


def posterior_of(profiler: Profiler, fit: FirstOrder) -> Posterior:
    model, squares, noise = profiler.model, profiler.squares, profiler.noise
    assert model is not None and squares is not None and noise is not None
    if noise.is_unknown:
        raise ValueError(
            "The fit has no residuals from which to tell the noise, and so no posterior. "
            "Give sigma, or more observations."
        )
    point, packing, propagation = member(profiler.best, 0), profiler.packing, fit.propagation
    cost = weighted_apart(squares, point, packing, noise)
    # Forward mode is quicker for a few parameters. Reverse mode would multiply 0 by whatever is
    # not finite at a missing observation.
    is_finite = np.isfinite(fit.predicted).all() and np.isfinite(fit.slopes).all()
    density = Density(
        program=model.program,
        known=fit.known,
        cost=cost,
        estimate=point.vector,
        lower=packing.lower,
        upper=packing.upper,
        is_forward=len(point.vector) <= LONG_ARRAY or not is_finite,
    )
    return Posterior(
        density=density,
        packing=packing,
        inputs=propagation.inputs,
        shifts=propagation.shifts,
        valley=fit.valley,
        blur=propagation.root @ propagation.from_weights,
        linear=Linearised(cost, point, packing),
    )


def _checked(
    values: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]], needed: Packing
) -> dict[str, Array]:
    for name in values:
        if name not in shapes:
            raise ValueError(f"{name!r} is not a parameter of this fit. {suggestion(name, shapes)}")
    if missing := [name for name in needed.shapes if name not in values]:
        raise TypeError(f"log_density needs every fitted parameter. Give {', '.join(missing)} too.")
    arrays = {name: real(value, name, None) for name, value in values.items()}
    for name, array in arrays.items():
        if array.shape != shapes[name]:
            raise ValueError(
                f"{name} must have shape {shapes[name]}, not {array.shape}. For many points at "
                "once, use jax.vmap."
            )
    return arrays


@pytree
class _Shift:
    value: AnyArray
    deviation: AnyArray
    slopes: AnyArray
    bend: Bend
    narrowing: AnyArray


def _joined(arrays: list[Array]) -> Array:
    return jnp.concatenate([jnp.zeros(0), *(array.ravel() for array in arrays)])


@jax.jit
def _of_parameters(density: Density, parameters: list[Array]) -> Array:
    return density(_joined(parameters))


@jax.jit
def _with_inputs(density: Density, parameters: Any, inputs: Any, shift: _Shift) -> Array:
    vector, offset = _joined(parameters), _joined(inputs) - shift.value
    is_exact = shift.deviation == 0
    scores = offset / jnp.where(is_exact, 1.0, shift.deviation)
    moved = shift.slopes @ offset + shift.bend(scores, jnp)
    unshifted = shift.narrowing @ (vector - density.estimate - moved)
    # The shift could lead back from where the model fails, so that point is tried too.
    works = jnp.isfinite(density(jax.lax.stop_gradient(vector)))
    value = density(density.estimate + unshifted) - scores @ scores / 2
    return jnp.where(works & ~jnp.any(is_exact & (offset != 0)), value, -jnp.inf)
