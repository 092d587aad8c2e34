"""From the caller's model and observations, checked, to the batch with which a fit begins."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfem.fitting.objective import KNEES, Cost, Model, Point, member, merged
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.tuning import first_strengths
from jaxfem.tracing import rehearsal
from jaxfem.tracing.arguments import real
from jaxfem.tracing.cautions import Audit, lift_with_audit
from jaxfem.tracing.pytree import changed


class Observations(NamedTuple):
    """Every array has a row for each specimen."""

    values: np.ndarray  # NaN where missing
    weights: np.ndarray  # the factor on each error: zero where missing
    known: dict[str, np.ndarray]  # further arguments of the model


def observations(observed: Any, sigma: object, weights: object, specimens: object) -> Observations:
    filled = np.ma.filled(observed, np.nan) if np.ma.isMA(observed) else observed
    values, batched = np.array(real(filled, "observed", None), float), specimens is not None
    if np.isinf(values).any():
        raise ValueError("observed holds an infinite value. Mark what is missing with NaN.")
    deviations, shares = _broadcast(sigma, "sigma", values), _broadcast(weights, "weights", values)
    if not np.all(deviations > 0):
        raise ValueError(f"sigma must be positive, but its least value is {deviations.min():g}.")
    if not np.all((shares >= 0) & np.isfinite(shares)):
        raise ValueError("weights must be finite and not negative.")
    if batched and not values.ndim:
        raise TypeError("With specimens, observed must have a row for each specimen.")
    shares = ~np.isnan(values) * shares
    if not batched:
        values, shares, deviations = values[None], shares[None], deviations[None]
    within = tuple(range(1, values.ndim))
    counts = np.sum(shares > 0, axis=within, keepdims=True)
    if not counts.size or not counts.all():
        whose = f" of specimen {np.argmin(counts)}" if batched and counts.size else ""
        raise ValueError(
            f"There is nothing to fit: every observation{whose} is missing or has no weight."
        )
    if sigma is not None:  # only the weights' ratios count, or they would rescale sigma
        shares = shares * counts / shares.sum(axis=within, keepdims=True)
    known = _known(specimens or {}, len(values))
    return Observations(values=values, weights=np.sqrt(shares) / deviations, known=known)


def _broadcast(given: object, name: str, values: np.ndarray) -> np.ndarray:
    """To the shape of `values`, with 1 where nothing is given or nothing was observed."""
    array = np.asarray(real(1.0 if given is None else given, name, None), float)
    try:
        return np.where(np.isnan(values), 1.0, np.broadcast_to(array, values.shape))
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, which does not broadcast to {values.shape}, "
            "that of observed."
        ) from None


def _known(specimens: object, count: int) -> dict[str, np.ndarray]:
    if not isinstance(specimens, Mapping):
        raise TypeError("specimens must be a dict of further arguments of the model, or {}.")
    known = {name: np.asarray(real(value, name, None)) for name, value in specimens.items()}
    for name, array in known.items():
        if array.shape[:1] != (count,):
            raise ValueError(f"specimens[{name!r}] needs a value for each of {count} specimens.")
    return known


def first_point(
    model: Callable[..., ArrayLike], packing: Packing, data: Observations, starts: int
) -> tuple[Model, Point, Audit]:
    """The starts of one specimen follow one another. One that fails is replaced by the first."""
    count, shape = len(data.values), data.values.shape[1:]

    def flat(vector: Array, known: dict[str, np.ndarray]) -> Array:
        return _flattened(jnp.asarray(model(**packing.unpack(vector), **known)), shape)

    example = real(packing.start, "start", 1), member(data.known, 0)
    try:
        with rehearsal.suspended():
            program, audit = lift_with_audit(flat, *example)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise TypeError(
            "The model uses `if`, NumPy, math or float() on a fitted value, which is traced. "
            "Use jnp.where and jax.numpy instead."
        ) from error
    rows = np.arange(count).repeat(starts)
    used = data.weights.reshape(count, -1)[rows] > 0
    batch = Model(program=program, known=member(data.known, rows), used=used)
    vectors = np.tile(packing.starts(starts), (count, 1))
    point = rehearsal.side_by_side(
        lambda: rehearsal.end(batch.at(vectors)), sequel=lambda _: audit.messages_at(*example)
    )
    first = member(point, rows * starts)
    if not first.finite.all():
        failed = int(np.argmin(first.finite))
        flat(jnp.asarray(packing.start), member(batch.known, failed))  # it may say why
        whose = f" of specimen {rows[failed]}" * (count > 1)
        fault = _not_finite(member(first, failed), shape, packing)
        raise ValueError(f"{fault}{whose}. Change the start, or mark that observation NaN.")
    return batch, merged(point.finite, point, first), audit


def first_cost(data: Observations, point: Point, packing: Packing, loss: str) -> Cost:
    """`data` has a row for each member."""
    members, count = shape = point.predicted.shape
    weights = data.weights.reshape(shape)
    ones, per_penalty = np.ones(members), np.ones((members, len(packing.penalties)))
    # The emphasis has its final shape from the start, so that an optimiser compiles once.
    directions = min(len(packing.start), count) if packing.is_regularised else 0
    cost = Cost(
        observed=np.where(weights > 0, data.values.reshape(shape), 0.0),
        weights=weights,
        mean=np.outer(ones, packing.mean),
        precision=np.outer(ones, packing.precision),
        noise=ones,
        knee=KNEES[loss] * ones,
        strengths=per_penalty,
        rounding=per_penalty,
        emphasis=np.zeros((members, directions, count)),
        loss=loss,
        penalties=packing.penalties,
    )
    return changed(cost, strengths=first_strengths(cost, point, packing))


def _flattened(predicted: Array, shape: tuple[int, ...]) -> Array:
    if predicted.shape != shape:
        raise ValueError(
            f"The model returns shape {predicted.shape}, but observed has shape "
            f"{shape}. Make them match, with time on the first axis."
        )
    if jnp.iscomplexobj(predicted):
        raise TypeError(
            "The model returns complex numbers. Return their real and imaginary parts, or "
            "their amplitude and phase, as two columns."
        )
    return predicted.ravel()


def _not_finite(point: Point, shape: tuple[int, ...], packing: Packing) -> str:
    what, faulty = "The model", ~np.isfinite(point.predicted)
    if not faulty.any():
        slopes = ~np.isfinite(point.jacobian)
        what = f"The model's derivative by {packing.named(slopes.any(axis=0))}"
        faulty = slopes.any(axis=1)
    index = [int(i) for i in np.unravel_index(np.argmax(faulty), shape)]
    more = f" and {faulty.sum() - 1} more" * bool(faulty.sum() > 1)
    return f"{what} is not finite at the start, for observation {index}{more}"
