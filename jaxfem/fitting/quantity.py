"""A function of a fit's parameters, whose error is wanted."""

import dataclasses
import inspect
from collections.abc import Callable, Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.fitting.first_order import FirstOrder, finite_slopes
from jaxfem.fitting.layout import Layout, joined
from jaxfem.fitting.model import Known, Model, traced
from jaxfem.fitting.objective import stacked
from jaxfem.fitting.parameters import Inputs, Packing
from jaxfem.fitting.propagation import Errors
from jaxfem.tracing.arguments import brief, suggestion
from jaxfem.tracing.arrays import epsilon
from jaxfem.tracing.members import TILE
from jaxfem.tracing.program import Program

_FREE = 0.1  # standard errors: ten times what a result that the data fix could differ by


@dataclasses.dataclass(frozen=True)
class Quantity:
    """Its results, end to end in one vector; and how they change about the estimates."""

    program: Program
    known: Known
    inputs: Inputs
    layout: Layout
    unpack: Callable[[np.ndarray], Any]  # from that vector to what the function returns
    value: np.ndarray
    slopes: np.ndarray  # by the parameters, and then by the inputs
    errors: Errors
    cautions: list[str]

    def at(self, points: np.ndarray) -> np.ndarray:
        """Each row holds the parameters, and then the inputs. A tile at a time, to spare memory."""
        return np.vstack([self._tile(points[i : i + TILE]) for i in range(0, len(points), TILE)])

    def _tile(self, points: np.ndarray) -> np.ndarray:
        vectors, held = np.hsplit(points, [points.shape[1] - len(self.inputs.labels)])
        known = stacked([self.known] * len(points)) | self.inputs.unpack(held)
        used = np.ones((len(points), len(self.value)), bool)
        return Model(program=self.program, known=known, used=used).values(vectors)


def of_model(program: Program, fit: FirstOrder) -> Quantity:
    return Quantity(
        program=program,
        known=fit.known,
        inputs=fit.propagation.inputs,
        layout=fit.layout,
        unpack=fit.layout.unpack,
        value=fit.predicted,
        slopes=finite_slopes(fit.slopes),
        errors=fit.errors(),
        cautions=[],  # the fit gave them
    )


def of_function(
    function: Callable[..., Any], fit: FirstOrder, packing: Packing, estimate: np.ndarray
) -> Quantity:
    names, found = _named_by(function, [*packing.shapes, *fit.known]), []

    def flat(vector: Array, known: Known) -> Array:
        given = packing.unpack(vector) | known
        result = function(**{name: given[name] for name in names})
        paths, structure = jax.tree.flatten_with_path(result, _is_one_result)
        arrays = [(_key(path), _as_numbers(leaf)) for path, leaf in paths]
        if not sum(array.size for _, array in arrays):
            raise TypeError(f"The function must return numbers, not {brief(result)}.")
        found.append((Layout.of(arrays), structure))
        return joined((array for _, array in arrays), jnp)

    program, audit = traced(flat, estimate, fit.known, called="function")
    (layout, structure), inputs = found[0], fit.propagation.inputs
    used = np.ones((1, layout.parts[-1].span.stop), bool)
    model = Model(program=program, known=stacked([fit.known]), used=used)
    point = model.everywhere(estimate[None])
    value = point.predicted[0]
    if np.isnan(value).all():
        flat(jnp.asarray(estimate), fit.known)  # it may say why
        raise ValueError("The function is NaN at the estimates. Check its formula.")
    by_inputs = model.input_slopes(estimate[None], inputs)[0]
    slopes = finite_slopes(np.hstack([point.jacobian[0], by_inputs]))

    errors = fit.propagation.errors(slopes, value)
    # A slope along the valley may happen to be 0, so other parameters that fit as well are tried.
    uncancelled = np.abs(value) + np.abs(slopes[:, : len(estimate)]) @ np.abs(estimate)
    allowed = _FREE * np.sqrt(errors.variance) + epsilon() ** 0.25 * uncancelled
    for other in fit.valley.equivalents:
        with np.errstate(invalid="ignore"):
            differs = np.abs(model.everywhere(other[None]).predicted[0] - value) > allowed
        errors = errors._replace(undetermined=errors.undetermined | differs)

    def unpack(vector: np.ndarray) -> Any:
        arrays = [part.array(vector) for part in layout.parts]
        return jax.tree.unflatten(structure, [a if a.ndim else a.item() for a in arrays])

    return Quantity(
        program=program,
        known=fit.known,
        inputs=inputs,
        layout=layout,
        unpack=unpack,
        value=value,
        slopes=slopes,
        errors=errors,
        cautions=audit.messages_at(estimate, fit.known),
    )


def _is_one_result(node: object) -> bool:
    """A list is one array, as it is to `calibrate`."""
    return not isinstance(node, dict | tuple)


def _key(path: tuple[Any, ...]) -> str | None:
    return jax.tree_util.keystr(path, simple=True, separator=".") if path else None


def _as_numbers(leaf: Any) -> Array:
    try:
        array = jnp.asarray(leaf)
    except (TypeError, ValueError):
        raise TypeError(
            f"The function must return numbers, not a {type(leaf).__name__}. Of a solution, "
            "return what you read from it, such as sol.u."
        ) from None
    return array.astype(complex if jnp.iscomplexobj(array) else float)


def _named_by(function: Callable[..., Any], available: Collection[str]) -> list[str]:
    """Its arguments that are among those `available`. Any other keeps its default."""
    if not callable(function):
        raise TypeError(
            f"predict needs a function of the parameters, such as lambda {next(iter(available))}: "
            f"..., not {brief(function)}."
        )
    arguments = inspect.signature(function).parameters.values()
    for argument in arguments:
        is_variadic = argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
        is_needed = argument.default is argument.empty and not is_variadic
        if is_needed and argument.name not in available:
            raise ValueError(
                f"The function names {argument.name!r}, which is not a parameter of this fit. "
                f"Rename it, or give it a default. {suggestion(argument.name, available)}"
            )
    if any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
        return list(available)
    return [argument.name for argument in arguments if argument.name in available]
