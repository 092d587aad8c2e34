"""Fit a model to observations."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from jax.typing import ArrayLike

from jaxfem.fitting.conclusion import Conclusion
from jaxfem.fitting.fit import Fit
from jaxfem.fitting.objective import KNEES, Point, member
from jaxfem.fitting.observations import checked_data
from jaxfem.fitting.parameters import Packing, Parameter, Uncertain, fitted_and_held
from jaxfem.fitting.search import Search
from jaxfem.fitting.start import first_cost, first_point
from jaxfem.fitting.survey import surveyed
from jaxfem.fitting.trust_region import trust_region
from jaxfem.tracing.arguments import require_choice, whole_number
from jaxfem.tracing.memory import require_memory
from jaxfem.tracing.progress import progress_bar, waiting

if TYPE_CHECKING:
    import optax


def calibrate(
    model: Callable[..., Any],
    observed: ArrayLike | Mapping[str, ArrayLike],
    parameters: Mapping[str, Parameter | Uncertain],
    *,
    sigma: ArrayLike | Mapping[str, ArrayLike] | None = None,
    weights: ArrayLike | Mapping[str, ArrayLike] | None = None,
    loss: str = "squared",
    noise: str | Mapping[str, str] = "correlated",
    optimizer: optax.GradientTransformation | str | None = None,
    max_iterations: int = 1000,
    starts: int = 1,
    specimens: Mapping[str, ArrayLike] | None = None,
    progress: bool = True,
) -> Any:
    """Find the `parameters` for which `model(**values)` best matches `observed`; return a `Fit`.

    Args:
        observed: With time on its first axis, and NaN where a value is missing. It may be
            complex. For a joint fit it is a dict of such records, which the model returns too.
            Each is weighed by its own noise; `sigma`, `weights` and `noise` go by the same names.
        parameters: Each is a `Parameter`, to fit; or `Uncertain`, to hold.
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
    (packing, inputs), starts = fitted_and_held(parameters), whole_number(starts, "starts")
    optimiser = _optimiser(optimizer, packing)
    iterations = whole_number(max_iterations, "max_iterations")
    data = checked_data(observed, sigma=sigma, weights=weights, noise=noise, specimens=specimens)
    (count, length), size = data.observations.values.shape, len(packing.start)
    emphases = len(data.assumed) if packing.is_regularised or len(data.assumed) > 1 else 0
    bytes_per_entry = 64.0 + 32.0 * emphases  # for the copies of the Jacobian
    entries = count * starts * (size + len(inputs.labels)) * (length + size)
    require_memory(bytes_per_entry * entries, "This fit", "Use fewer starts or parameters")

    with waiting(silent=not progress), progress_bar(unit=" iterations", wanted=progress) as bar:
        batch, point, audit = first_point(model, packing, inputs, data, starts)
        search = Search(
            model=batch,
            packing=packing,
            assumed=data.assumed,
            optimiser=optimiser,
            iterations=iterations,
            tick=bar.update,
        )
        minima = search.run(first_cost(data, point, packing, loss), point)
        conclusion = Conclusion(search, minima, data, inputs)
        fits = surveyed(batch, [conclusion.fit(specimen) for specimen in range(count)], inputs)
        # The model's solves warn only at the estimates, and not at the points tried on the way.
        for specimen, fit in enumerate(fits):
            estimates, known = fit._profiler.best.vector[0], member(batch.known, specimen * starts)
            fit.warnings.extend(audit.messages_at(estimates, known))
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


def _warn(fits: list[Fit]) -> None:
    for message in dict.fromkeys(message for fit in fits for message in fit.warnings):
        count = sum(message in fit.warnings for fit in fits)
        where = f"In {count} of {len(fits)} specimens: " if len(fits) > 1 else ""
        warnings.warn(where + message, stacklevel=3)
