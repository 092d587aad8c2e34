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
from jaxfem.fitting.conflicts import conflicts
from jaxfem.fitting.fit import Fit, plain
from jaxfem.fitting.objective import KNEES, Cost, Model, Point, member, merged, stacked
from jaxfem.fitting.observations import weighted
from jaxfem.fitting.parameters import Packing, Parameter
from jaxfem.fitting.profile import Profiler
from jaxfem.fitting.quadratic import Bounds, Quadratic
from jaxfem.fitting.reference import read_noise
from jaxfem.fitting.scatter import Assumed, Scatter
from jaxfem.fitting.search import Search
from jaxfem.fitting.trust_region import trust_region
from jaxfem.fitting.uncertainty import uncertainty
from jaxfem.tracing.arguments import real, require_choice, whole_number
from jaxfem.tracing.cautions import audit
from jaxfem.tracing.checks import failures_as_nan
from jaxfem.tracing.memory import require_memory
from jaxfem.tracing.program import lift
from jaxfem.tracing.pytree import changed

if TYPE_CHECKING:
    import optax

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
        (96.0 if packing.has_beliefs else 64.0) * members * size * (values[0].size + size),
        "This fit",
        "Use fewer starts or parameters",
    )
    batch, cost, point = _begin(model, packing, values, factors, known, starts, loss)

    assumed = Assumed(
        times=values.shape[1] if values.ndim > 1 else 1,
        known=sigma is not None,
        correlated=noise == "correlated",
    )
    with tqdm(unit=" iterations", delay=1.0, leave=False, disable=not progress) as bar:
        search = Search(batch, packing, assumed, minimise, iterations, bar.update)
        cost, point, weighings = search.run(cost, point)

    fits = []
    for specimen, observations in enumerate(values):
        group = slice(specimen * starts, (specimen + 1) * starts)
        best, rivals = _best(member(cost, group), member(point, group))
        row = specimen * starts + best
        own = Model(batch.program, member(batch.known, [row]), batch.used[[row]])
        own_cost, own_point = member(cost, [row]), member(point, [row])
        if weighings:
            weighed, scatter = weighings[row]
        else:
            weighed, scatter = read_noise(member(cost, row), member(point, row), packing, assumed)
        profiler = Profiler(own, own_cost, own_point, packing, weighed)
        fits.append(_fit(profiler, weighed, scatter, observations, rivals))
    for fit, cautions in zip(fits, _cautions(model, fits, known), strict=True):
        fit.warnings.extend(cautions)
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
    # The emphasis has its final shape from the start, so that an optimiser compiles once.
    directions = min(len(packing.start), observed.shape[1]) if packing.has_beliefs else 0
    cost = Cost(
        observed=observed,
        weights=weights,
        mean=np.outer(ones, packing.mean),
        precision=np.outer(ones, packing.precision),
        noise=ones,
        knee=KNEES[loss] * ones,
        strengths=per_penalty,
        rounding=per_penalty,
        emphasis=np.zeros((len(rows), directions, observed.shape[1])),
        loss=loss,
        penalties=packing.penalties,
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


def _best(cost: Cost, point: Point) -> tuple[int, np.ndarray]:
    """The best of one specimen's starts, and where those ended that fit about as well."""
    # Each start has tuned its own cost. The one that found the least noise judges them all.
    judge = member(cost, np.full(len(cost.noise), np.argmin(cost.noise)))
    values = judge(point.vector, point.predicted)
    count = np.count_nonzero(cost.weights[0])
    return int(np.argmin(values)), point.vector[values <= values.min() * (1 + 4 / count) + 1e-300]


def _fit(
    profiler: Profiler, weighed: Cost, scatter: Scatter, observed: np.ndarray, rivals: np.ndarray
) -> Fit:
    point, packing = profiler.best, profiler.packing
    minimised = stacked([weighed]) if weighed.has_beliefs else profiler.cost
    local = Quadratic(minimised, point, packing, Bounds(packing.lower, packing.upper))
    arrived = np.linalg.norm(local.step(np.inf)) < 1e-6
    converged = bool(arrived or local.is_settled(minimised, point, _CONVERGED)[0])
    cost, point = member(profiler.cost, 0), member(point, 0)
    spread = uncertainty(weighed, point, packing, scatter)
    flat = flat_at_start(packing, point, local.scale[0]) & spread.undetermined
    converged = converged and not flat.all()
    return Fit(
        values={name: plain(array) for name, array in packing.unpack(point.vector).items()},
        stderr={name: plain(array) for name, array in packing.unpack(spread.stderr).items()},
        correlation=spread.correlation,
        labels=tuple(packing.labels),
        observed=observed,
        predicted=point.predicted.reshape(observed.shape),
        rms=float(np.sqrt(np.mean((point.predicted - cost.observed)[cost.weights > 0] ** 2))),
        strengths={p.name: float(s) for p, s in zip(cost.penalties, cost.strengths, strict=True)},
        converged=converged,
        warnings=[
            *concerns(packing, point.vector, spread, converged, rivals, flat),
            *conflicts(weighed, point, packing, scatter),
        ],
        _uncertainty=spread,
        _profiler=profiler,
    )


def _cautions(
    model: Callable[..., ArrayLike], fits: list[Fit], known: dict[str, np.ndarray]
) -> list[list[str]]:
    """What the model's solves warn of at each fit. At the points tried on the way, they do not."""
    points = [(fit.values, member(known, row)) for row, fit in enumerate(fits)]
    return audit(lambda values, known: model(**values, **known), points)


def _warn(fits: list[Fit]) -> None:
    for message in dict.fromkeys(message for fit in fits for message in fit.warnings):
        count = sum(message in fit.warnings for fit in fits)
        where = f"In {count} of {len(fits)} specimens: " if len(fits) > 1 else ""
        warnings.warn(where + message, stacklevel=3)
