"""A traced function of the parameters: its values and slopes, for a batch of members."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxfem.fitting.objective import Point
from jaxfem.fitting.parameters import AnyArray, Inputs
from jaxfem.tracing import rehearsal
from jaxfem.tracing.arguments import real
from jaxfem.tracing.arrays import for_each
from jaxfem.tracing.cautions import Audit, lift_with_audit
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import forward_only
from jaxfem.tracing.program import Program

Known = dict[str, np.ndarray]


def traced(
    function: Callable[[Any, Any], Array], vector: np.ndarray, known: Known, called: str
) -> tuple[Program, Audit]:
    """`function(vector, known)`, as a program that gives NaN where it would raise."""
    try:
        with rehearsal.suspended():
            return lift_with_audit(function, real(vector, "start", 1), known)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise TypeError(
            f"The {called} uses `if`, NumPy, math or float() on a fitted or uncertain value, "
            "which is traced. Use jnp.where and jax.numpy instead."
        ) from error


@dataclasses.dataclass(frozen=True)
class Model:
    """A function of the parameter vector and of what is `known` of each member."""

    program: Program
    known: Known  # the uncertain inputs too
    used: np.ndarray  # (members, observations): which ones count

    def at(self, vectors: np.ndarray) -> Point:
        point = self.everywhere(vectors)
        predicted = np.where(self.used | np.isfinite(point.predicted), point.predicted, 0.0)
        jacobian = np.where(self.used[..., None], point.jacobian, 0.0)
        return Point(vector=vectors, predicted=predicted, jacobian=jacobian)

    def everywhere(self, vectors: np.ndarray) -> Point:
        """With the observations that do not count as well, where the model need not be finite."""
        with _unless_a_check_raises():
            jacobian, predicted = _linearised(self.program, vectors, self.known)
            return Point(vectors, np.asarray(predicted, float), np.asarray(jacobian, float))
        failed = np.full(self.used.shape + vectors.shape[-1:], np.nan)
        return Point(vector=vectors, predicted=failed[..., 0], jacobian=failed)

    def input_slopes(self, vectors: np.ndarray, inputs: Inputs) -> np.ndarray:
        """(members, observations, inputs)."""
        if not inputs.labels:
            return np.zeros((*self.used.shape, 0))
        directions = inputs.unpack(np.eye(len(inputs.labels)))
        return np.asarray(_by_inputs(self.program, vectors, self.known, directions), float)

    def values(self, vectors: np.ndarray) -> np.ndarray:
        with _unless_a_check_raises():
            return np.asarray(_values(self.program, vectors, self.known), float)
        return np.full(self.used.shape, np.nan)


@contextlib.contextmanager
def _unless_a_check_raises() -> Iterator[None]:
    """One that was traced beforehand does, where it would otherwise give NaN."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if "callback" not in str(error).lower():
            raise


@stage(title="the model")
def _linearised(program: Program, vectors: np.ndarray, known: Known) -> tuple[Array, Array]:
    model = program.pruned()

    def one(vector: AnyArray, known: Known) -> tuple[Array, Array]:
        along = functools.partial(jax.jvp, lambda vector: model(vector, known), (vector,))
        values, slopes = for_each(along, (np.eye(len(vector), dtype=vector.dtype),))
        return slopes.T, values[0]

    with forward_only(True):
        return for_each(one, vectors, known)


@stage(title="the effect of the uncertain inputs")
def _by_inputs(program: Program, vectors: np.ndarray, known: Known, directions: Known) -> Array:
    model = program.pruned()

    def one(vector: AnyArray, known: Known) -> Array:
        inputs = {name: known[name] for name in directions}
        along = functools.partial(jax.jvp, lambda moved: model(vector, known | moved), (inputs,))
        _, slopes = for_each(along, (directions,))
        return slopes.T

    with forward_only(True):
        return for_each(one, vectors, known)


@stage(title="the prediction")
def _values(program: Program, vectors: np.ndarray, known: Known) -> Array:
    return for_each(program.pruned(), vectors, known)
