"""Fit a model to observations."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jax.typing import ArrayLike

from jaxfem.fitting import diagnostics
from jaxfem.fitting.fit import Fit, by_name
from jaxfem.fitting.noise import Assumptions, NoiseModel
from jaxfem.fitting.objective import KNEES, Cost, Point, member, stacked
from jaxfem.fitting.parameters import Packing, Parameter
from jaxfem.fitting.profile import Profiler
from jaxfem.fitting.search import Minima, Search
from jaxfem.fitting.start import first_cost, first_point, observations
from jaxfem.fitting.trust_region import Quadratic, trust_region
from jaxfem.fitting.uncertainty import sandwich
from jaxfem.tracing.arguments import require_choice, whole_number
from jaxfem.tracing.memory import require_memory
from jaxfem.tracing.progress import progress_bar, waiting
from jaxfem.tracing.pytree import changed

if TYPE_CHECKING:
    import optax

_CONVERGED = 0.2  # standard errors from the minimum
_NEGLIGIBLE_STEP = 1e-6  # of the parameters' sizes: an exact fit has no standard error to go by
_RIVAL = 4  # a start within this much χ² of the best, two standard errors, fits about as well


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
    optimiser = _optimiser(optimizer, packing)
    iterations = whole_number(max_iterations, "max_iterations")
    data = observations(observed, sigma=sigma, weights=weights, specimens=specimens)
    count, size = len(data.values), len(packing.start)
    bytes_per_entry = 96.0 if packing.is_regularised else 64.0  # for the copies of the Jacobian
    entries = count * starts * size * (data.values[0].size + size)
    require_memory(bytes_per_entry * entries, "This fit", "Use fewer starts or parameters")
    times = data.values.shape[1] if data.values.ndim > 1 else 1
    variance = 0.0 if sigma is None else 1.0  # the weights are in units of sigma
    assumed = Assumptions(times=times, variance=variance, correlated=noise == "correlated")

    with waiting(silent=not progress), progress_bar(unit=" iterations", wanted=progress) as bar:
        batch, point, audit = first_point(model, packing, data, starts)
        cost = first_cost(member(data, np.arange(count).repeat(starts)), point, packing, loss)
        search = Search(
            model=batch,
            packing=packing,
            assumed=assumed,
            optimiser=optimiser,
            iterations=iterations,
            tick=bar.update,
        )
        minima = search.run(cost, point)
        fits = [
            _best_fit(search, minima, slice(i * starts, (i + 1) * starts), values)
            for i, values in enumerate(data.values)
        ]
        # The model's solves warn only at the estimates, and not at the points tried on the way.
        for i, fit in enumerate(fits):
            estimates = fit._profiler.best.vector[0]
            fit.warnings.extend(audit.messages_at(estimates, member(data.known, i)))
    _warn(fits)
    return fits[0] if specimens is None else fits


def _optimiser(optimizer: Any, packing: Packing) -> Callable[..., Point]:
    if optimizer is None:
        optimizer = "lbfgs" if any(packing.shapes.values()) else "trust-region"
    if not hasattr(optimizer, "update"):
        require_choice("optimizer, unless it is from Optax,", optimizer, ("trust-region", "lbfgs"))
    if optimizer == "trust-region":
        return trust_region
    from jaxfem.fitting.descent import LBFGS, descend  # Optax is slow to import

    return functools.partial(descend, LBFGS if optimizer == "lbfgs" else optimizer)


def _best_fit(search: Search, minima: Minima, starts: slice, observed: np.ndarray) -> Fit:
    """From the members that are one specimen's starts."""
    cost, point = member((minima.cost, minima.point), starts)
    # Each start has tuned its own cost. The one that found the least noise judges them all.
    values = member(cost, np.full(len(cost.noise), np.argmin(cost.noise))).at(point)
    threshold = values.min() * (1 + _RIVAL / np.count_nonzero(cost.weights[0])) + 1e-300
    row, batch = starts.start + int(np.argmin(values)), search.model
    squares, noise = search.noise_of(minima, row)
    profiler = Profiler(
        model=changed(batch, known=member(batch.known, [row]), used=batch.used[[row]]),
        cost=member(minima.cost, [row]),
        best=member(minima.point, [row]),
        packing=search.packing,
        squares=squares,
    )
    return _fit(profiler, squares, noise, observed, rivals=point.vector[values <= threshold])


def _fit(
    profiler: Profiler, squares: Cost, noise: NoiseModel, observed: np.ndarray, rivals: np.ndarray
) -> Fit:
    packing = profiler.packing
    minimised = stacked([squares]) if squares.is_regularised else profiler.cost
    local = Quadratic(minimised, profiler.best, packing)
    arrived = np.linalg.norm(local.step(np.inf)) < _NEGLIGIBLE_STEP
    cost, point = member((profiler.cost, profiler.best), 0)
    errors = sandwich(squares, point, packing, noise)
    flat = diagnostics.flat_at_start(packing, point, local.scale[0]) & errors.undetermined
    converged = bool(arrived or local.has_converged(_CONVERGED).all()) and not flat.all()
    return Fit(
        values=by_name(point.vector, packing),
        stderr=by_name(errors.stderr, packing),
        correlation=errors.correlation,
        labels=tuple(packing.labels),
        observed=observed,
        predicted=point.predicted.reshape(observed.shape),
        rms=float(np.sqrt(np.mean((point.predicted - cost.observed)[cost.weights > 0] ** 2))),
        strengths={p.name: float(s) for p, s in zip(cost.penalties, cost.strengths, strict=True)},
        converged=converged,
        warnings=[
            *diagnostics.search_warnings(packing, flat, converged=converged),
            *diagnostics.error_warnings(packing, point.vector, errors, rivals, flat),
            *diagnostics.conflict_warnings(squares, point, packing, noise),
        ],
        _uncertainty=errors,
        _profiler=profiler,
    )


def _warn(fits: list[Fit]) -> None:
    for message in dict.fromkeys(message for fit in fits for message in fit.warnings):
        count = sum(message in fit.warnings for fit in fits)
        where = f"In {count} of {len(fits)} specimens: " if len(fits) > 1 else ""
        warnings.warn(where + message, stacklevel=3)
