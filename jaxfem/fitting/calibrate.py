"""Fit a model to observations."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from tqdm.auto import tqdm

from jaxfem.fitting import tuning
from jaxfem.fitting.concerns import concerns, flat_at_start
from jaxfem.fitting.fit import Fit, plain
from jaxfem.fitting.objective import KNEES, Cost, Model, Point, member, merged
from jaxfem.fitting.observations import weighted
from jaxfem.fitting.parameters import Packing, Parameter
from jaxfem.fitting.profile import Profiler
from jaxfem.fitting.quadratic import Bounds, Quadratic, scales
from jaxfem.fitting.release import off_zero
from jaxfem.fitting.trust_region import trust_region
from jaxfem.fitting.uncertainty import uncertainty
from jaxfem.problem.names import require_choice
from jaxfem.solving.memory import require_memory
from jaxfem.solving.options import whole_number
from jaxfem.tracing.arrays import real
from jaxfem.tracing.checks import failures_as_nan
from jaxfem.tracing.program import lift
from jaxfem.tracing.pytree import changed

if TYPE_CHECKING:
    import optax

_TUNING_ROUNDS = 12
_RELEASES = 4  # one parameter may have no effect until another has grown
_CONVERGED = 0.2  # standard errors from the minimum


def calibrate(
    model: Callable[..., ArrayLike],
    observed: ArrayLike,
    parameters: Mapping[str, Parameter],
    *,
    sigma: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    loss: str = "squared",
    noise: str = "correlated",
    optimizer: optax.GradientTransformation | str | None = None,
    max_iterations: int = 1000,
    starts: int = 1,
    specimens: Mapping[str, ArrayLike] | None = None,
    progress: bool = True,
) -> Any:
    """Find the `parameters` for which `model(**values)` best matches `observed`; return a `Fit`.

    Args:
        observed: With time on its first axis, and NaN where a value is missing.
        sigma: The standard deviation of the noise. Errors are never smaller than it implies.
        weights: Relative weights on the squared residuals. `sigma` is that of the mean weight.
        loss: "squared"; or, to resist outliers, "huber", "soft_l1" or "cauchy".
        noise: "correlated" allows for residuals that are; "independent" is the textbook formula.
        optimizer: "trust-region" (the default if every parameter is a number), "lbfgs" (the
            default otherwise), or any Optax optimiser.
        starts: How many scattered starts to run as one batch. The best is returned.
        specimens: Fit each entry along a new first axis of `observed` on its own, all as one
            batch, and return a list. This dict holds further arguments of `model`, with a
            value for each specimen; it may be empty.

    >>> def cooling(rate):
    ...     return jnp.exp(-rate * jnp.arange(4.0))
    >>> fit = fem.calibrate(cooling, [1.0, 0.61, 0.36, 0.23], {"rate": fem.Parameter(5.0)})
    >>> print(f"{fit.values['rate']:.2f}")
    0.50
    """
    require_choice("loss", loss, KNEES)
    require_choice("noise", noise, ("correlated", "independent"))
    packing, starts = Packing(parameters), whole_number(starts, "starts")
    minimise = _minimiser(optimizer, packing)
    iterations = whole_number(max_iterations, "max_iterations")
    values, factors = weighted(observed, sigma, weights, batched=specimens is not None)
    known = _known(specimens or {}, values)
    members, size = len(values) * starts, len(packing.start)
    require_memory(
        64.0 * members * size * (values[0].size + size),
        "This fit",
        "Use fewer starts or parameters",
    )
    batch, cost, point = _begin(model, packing, values, factors, known, starts, loss)

    bounds = Bounds(packing.lower, packing.upper)
    with tqdm(unit=" iterations", delay=1.0, leave=False, disable=not progress) as bar:
        for round_ in range(_TUNING_ROUNDS):
            if tuning.needs_tuning(cost):
                before, cost = cost, _retuned(cost, point, packing, sigma is not None)
                if round_ and tuning.is_alike(before, cost, 0.02):
                    cost = before
                    break
            point = off_zero(batch, cost, point, packing, bounds)
            for _ in range(_RELEASES):
                found = minimise(batch, cost, point, packing, bounds, iterations, bar.update)
                if (point := off_zero(batch, cost, found, packing, bounds)) is found:
                    break
            if not tuning.needs_tuning(cost):
                break

    fits = []
    for specimen, observations in enumerate(values):
        group = slice(specimen * starts, (specimen + 1) * starts)
        own = Model(batch.program, member(batch.known, group), batch.used[group])
        profiler, rivals = _best(own, member(cost, group), member(point, group), packing)
        fits.append(_fit(profiler, observations, rivals, sigma is not None, noise == "correlated"))
    _warn(fits)
    return fits[0] if specimens is None else fits


def _minimiser(optimizer: Any, packing: Packing) -> Callable[..., Point]:
    if optimizer is None:
        optimizer = "lbfgs" if any(packing.shapes.values()) else "trust-region"
    if not hasattr(optimizer, "update"):
        require_choice("optimizer, unless it is from Optax,", optimizer, ("trust-region", "lbfgs"))
    if optimizer == "trust-region":
        return trust_region
    from jaxfem.fitting.descent import descend  # Optax is slow to import

    return functools.partial(descend, None if optimizer == "lbfgs" else optimizer)


def _known(specimens: Mapping[str, ArrayLike], values: np.ndarray) -> dict[str, np.ndarray]:
    if not isinstance(specimens, Mapping):
        raise TypeError("specimens must be a dict of further arguments of the model, or {}.")
    known = {name: np.asarray(real(value, name, None)) for name, value in specimens.items()}
    for name, array in known.items():
        if array.shape[:1] != values.shape[:1]:
            raise ValueError(
                f"specimens[{name!r}] needs a value for each of {len(values)} specimens."
            )
    return known


def _begin(
    model: Callable[..., ArrayLike],
    packing: Packing,
    values: np.ndarray,
    factors: np.ndarray,
    known: dict[str, np.ndarray],
    starts: int,
    loss: str,
) -> tuple[Model, Cost, Point]:
    """The batch, in which the starts of one specimen follow one another."""

    def flat(vector: Array, known: dict[str, Array]) -> Array:
        predicted = jnp.asarray(model(**packing.unpack(vector), **known))
        if predicted.shape != values.shape[1:]:
            raise ValueError(
                f"The model returns shape {predicted.shape}, but observed has shape "
                f"{values.shape[1:]}. Make them match, with time on the first axis."
            )
        if jnp.iscomplexobj(predicted):
            raise TypeError(
                "The model returns complex numbers. Return their real and imaginary parts, or "
                "their amplitude and phase, as two columns."
            )
        return predicted.ravel()

    try:
        with failures_as_nan(True):
            program = lift(flat, real(packing.start, "start", 1), member(known, 0))
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise TypeError(
            "The model uses `if`, NumPy, math or float() on a fitted value, which is traced. "
            "Use jnp.where and jax.numpy instead."
        ) from error
    rows = np.repeat(np.arange(len(values)), starts)
    weights = factors.reshape(len(values), -1)[rows]
    batch = Model(program, member(known, rows), weights > 0)
    point = batch.at(np.tile(packing.scattered(starts), (len(values), 1)))
    first = member(point, rows * starts)
    if not first.finite.all():
        failed = int(np.argmin(first.finite))
        flat(jnp.asarray(packing.start), member(known, rows[failed]))  # it may say why
        whose = f" of specimen {rows[failed]}" * (len(values) > 1)
        fault = _not_finite(member(first, failed), values.shape[1:], packing)
        raise ValueError(f"{fault}{whose}. Change the start, or mark that observation NaN.")
    point = merged(point.finite, point, first)

    ones, per_penalty = np.ones(len(rows)), np.ones((len(rows), len(packing.penalties)))
    observed = np.where(batch.used, values.reshape(len(values), -1)[rows], 0.0)
    beliefs = np.outer(ones, packing.mean), np.outer(ones, packing.precision)
    cost = Cost(
        observed, weights, *beliefs, ones, ones, per_penalty, per_penalty, loss, packing.penalties
    )
    return batch, changed(cost, strengths=tuning.first_strengths(cost, point, packing)), point


def _not_finite(point: Point, shape: tuple[int, ...], packing: Packing) -> str:
    what, faulty = "The model", ~np.isfinite(point.predicted)
    if not faulty.any():
        slopes = ~np.isfinite(point.jacobian)
        what = f"The model's derivative by {packing.named(slopes.any(axis=0))}"
        faulty = slopes.any(axis=1)
    index = [int(i) for i in np.unravel_index(np.argmax(faulty), shape)]
    more = f" and {faulty.sum() - 1} more" * bool(faulty.sum() > 1)
    return f"{what} is not finite at the start, for observation {index}{more}"


def _retuned(cost: Cost, point: Point, packing: Packing, noise_known: bool) -> Cost:
    each = [
        tuning.tuned(member(cost, i), member(point, i), packing, scale, noise_known)
        for i, scale in enumerate(scales(packing, point, *cost.rows(point)))
    ]
    return jax.tree.map(lambda *rows: np.stack(rows), *each)


def _best(model: Model, cost: Cost, point: Point, packing: Packing) -> tuple[Profiler, np.ndarray]:
    """The best of one specimen's starts, and the others that fit about as well."""
    # Each start has tuned its own cost. The one that found the least noise judges them all.
    judge = member(cost, np.full(len(cost.noise), np.argmin(cost.noise)))
    values = judge(point.vector, point.predicted)
    best = [int(np.argmin(values))]
    rivals = point.vector[values <= values.min() * (1 + 4 / model.used[0].sum()) + 1e-300]
    own = Model(model.program, member(model.known, best), model.used[best])
    return Profiler(own, member(cost, best), member(point, best), packing), rivals


def _fit(
    profiler: Profiler,
    observed: np.ndarray,
    rivals: np.ndarray,
    noise_known: bool,
    correlated: bool,
) -> Fit:
    cost, point, packing = profiler.cost, profiler.best, profiler.packing
    local = Quadratic(cost, point, packing, Bounds(packing.lower, packing.upper))
    scale = local.scale
    arrived = np.linalg.norm(local.step(np.inf)) < 1e-6
    converged = bool(arrived or local.is_settled(cost, point, _CONVERGED)[0])
    cost, point = member(cost, 0), member(point, 0)
    times = len(observed) if observed.ndim else 1
    spread = uncertainty(cost, point, scale[0], times, noise_known, correlated)
    flat = flat_at_start(packing, point, scale[0]) & spread.undetermined
    converged = converged and not flat.all()
    with np.errstate(invalid="ignore"):
        correlation = spread.covariance / np.outer(spread.stderr, spread.stderr)
    np.fill_diagonal(correlation, 1.0)
    return Fit(
        values={name: plain(array) for name, array in packing.unpack(point.vector).items()},
        stderr={name: plain(array) for name, array in packing.unpack(spread.stderr).items()},
        correlation=correlation,
        labels=tuple(packing.labels),
        observed=observed,
        predicted=point.predicted.reshape(observed.shape),
        rms=float(np.sqrt(np.mean((point.predicted - cost.observed)[cost.weights > 0] ** 2))),
        strengths={p.name: float(s) for p, s in zip(cost.penalties, cost.strengths, strict=True)},
        converged=converged,
        warnings=concerns(packing, point.vector, spread, converged, rivals, flat),
        _uncertainty=spread,
        _profiler=profiler,
    )


def _warn(fits: list[Fit]) -> None:
    for message in dict.fromkeys(message for fit in fits for message in fit.warnings):
        count = sum(message in fit.warnings for fit in fits)
        where = f"In {count} of {len(fits)} specimens: " if len(fits) > 1 else ""
        warnings.warn(where + message, stacklevel=3)
