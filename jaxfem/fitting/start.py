"""From the caller's model and observations to the batch with which a fit begins."""

import dataclasses
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.fitting.layout import Layout, Part, joined, named
from jaxfem.fitting.model import Known, Model, traced
from jaxfem.fitting.objective import KNEES, Cost, Point, member, merged, stacked
from jaxfem.fitting.observations import Data
from jaxfem.fitting.parameters import Inputs, Packing
from jaxfem.fitting.tuning import first_strengths
from jaxfem.fitting.weighting import levelled
from jaxfem.tracing import rehearsal
from jaxfem.tracing.arguments import suggestion
from jaxfem.tracing.cautions import Audit
from jaxfem.tracing.pytree import changed


def first_point(
    model: Callable[..., Any], packing: Packing, inputs: Inputs, data: Data, starts: int
) -> tuple[Model, Point, Audit]:
    """The starts of one specimen follow one another. One that fails is replaced by the first."""
    observations, count = data.observations, len(data.observations.values)
    _require_arguments(model, [*packing.shapes, *inputs.shapes, *observations.known])

    def flat(vector: Array, known: Known) -> Array:
        return _flattened(model(**packing.unpack(vector), **known), data.layout)

    rows = np.arange(count).repeat(starts)
    known = member(observations.known | inputs.unpack(np.tile(inputs.value, (count, 1))), rows)
    example = packing.start, member(known, 0)
    program, audit = traced(flat, *example, called="model")
    batch = Model(program=program, known=known, used=observations.weights[rows] > 0)
    vectors = np.tile(packing.starts(starts), (count, 1))

    def sequel(_: Point) -> None:
        audit.messages_at(*example)
        batch.input_slopes(vectors, inputs)

    point = rehearsal.side_by_side(lambda: rehearsal.end(batch.at(vectors)), sequel=sequel)
    first = member(point, rows * starts)
    if not first.finite.all():
        failed = int(np.argmin(first.finite))
        flat(jnp.asarray(packing.start), member(batch.known, failed))  # it may say why
        whose = f" of specimen {rows[failed]}" * (count > 1)
        fault = _not_finite(member(first, failed), data.layout, packing)
        raise ValueError(f"{fault}{whose}. Change the start, or mark that observation NaN.")
    return batch, merged(point.finite, point, first), audit


def first_cost(data: Data, point: Point, packing: Packing, loss: str) -> Cost:
    """The `point` has a row for each start of each specimen."""
    (members, count), specimens = point.predicted.shape, len(data.observations.values)
    rows = np.arange(specimens).repeat(members // specimens)
    weights, is_joint = data.observations.weights[rows], len(data.assumed) > 1
    ones, per_penalty = np.ones(members), np.ones((members, len(packing.penalties)))
    # The emphasis has its final shape from the start, so that an optimiser compiles once.
    directions = sum(min(len(packing.start), weights[0, each.span].size) for each in data.assumed)
    cost = Cost(
        observed=np.where(weights > 0, data.observations.values[rows], 0.0),
        weights=weights,
        mean=np.outer(ones, packing.mean),
        precision=np.outer(ones, packing.precision),
        noise=ones,
        knee=KNEES[loss] * ones,
        strengths=per_penalty,
        rounding=per_penalty,
        emphasis=np.zeros((members, directions * (packing.is_regularised or is_joint), count)),
        loss=loss,
        penalties=packing.penalties,
    )
    if is_joint:  # so that the records' units never count
        each = (member((cost, point), row) for row in range(members))
        cost = stacked([levelled(*one, data.assumed, leverage=np.zeros(count)) for one in each])
        _require_residuals(cost, point, packing, data)
    return changed(cost, strengths=first_strengths(cost, point, packing))


def _require_residuals(cost: Cost, point: Point, packing: Packing, data: Data) -> None:
    """A record that can be matched exactly would seem to have no noise, and take all the weight."""
    for part, assumed in zip(data.layout.parts, data.assumed, strict=True):
        counts = np.count_nonzero(cost.weights[:, part.span], axis=1)
        bearing = np.sum(point.jacobian[:, part.span].any(axis=1) & ~packing.in_long_array, axis=1)
        if not assumed.variance and np.any(too_few := counts <= bearing):
            row = np.argmax(too_few)
            raise ValueError(
                f"The noise of {part.name!r} cannot be estimated from {counts[row]} "
                f"observation(s), on which {bearing[row]} parameter(s) bear. Give its sigma."
            )


def _require_arguments(model: Callable[..., Any], names: list[str]) -> None:
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{twice[0]!r} is in both parameters and specimens. Remove one.")
    try:
        arguments = inspect.signature(model, follow_wrapped=False).parameters
    except ValueError:  # not every callable has a signature
        return
    if any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values()):
        return
    for name in names:
        if name not in arguments:
            raise TypeError(
                f"The model has no argument {name!r}. Add it, or rename the parameter. "
                + suggestion(name, arguments)
            )


def _flattened(returned: Any, layout: Layout) -> Array:
    arrays, names = named(returned), [part.name for part in layout.parts]
    if set(arrays) != set(names):
        gives = _described(arrays) if isinstance(returned, Mapping) else "one array"
        has = _described(names) if layout.is_named else "one array"
        raise ValueError(f"The model returns {gives}, but observed is {has}. Make them match.")
    for array in arrays.values():
        if dataclasses.is_dataclass(array):
            raise TypeError(
                f"The model returns a {type(array).__name__}, but must return the predicted "
                "readings, as in `solve(problem, cells=32, steps=100)(x, t)`."
            )
    return joined((_matching(jnp.asarray(arrays[part.name]), part) for part in layout.parts), jnp)


def _described(names: Collection[object]) -> str:
    return f"a dict of {', '.join(map(repr, names))}"


def _matching(predicted: Array, part: Part) -> Array:
    observed, where = part.called("observed"), "" if part.name is None else f" for {part.name!r}"
    if predicted.shape != part.shape:
        raise ValueError(
            f"The model returns shape {predicted.shape}{where}, but {observed} has shape "
            f"{part.shape}. Make them match, with time on the first axis."
        )
    if jnp.iscomplexobj(predicted) != part.is_complex:
        gives, has = ("real", "complex") if part.is_complex else ("complex", "real")
        raise TypeError(
            f"The model returns {gives} numbers{where}, but {observed} is {has}. Make both "
            "complex, as amplitude × exp(i phase); or take the real part or the size of one."
        )
    return predicted


def _not_finite(point: Point, layout: Layout, packing: Packing) -> str:
    what, faulty = "The model", ~np.isfinite(point.predicted)
    if not faulty.any():
        slopes = ~np.isfinite(point.jacobian)
        what = f"The model's derivative by {packing.named(slopes.any(axis=0))}"
        faulty = slopes.any(axis=1)
    part = next(part for part in layout.parts if faulty[part.span].any())
    where = part.array(faulty) != 0
    index = [int(i) for i in np.unravel_index(np.argmax(where), part.shape)]
    more = f" and {where.sum() - 1} more" * bool(where.sum() > 1)
    record = "" if part.name is None else f" of {part.name!r}"
    return f"{what} is not finite at the start, for observation {index}{more}{record}"
