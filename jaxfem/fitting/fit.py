"""The result of a calibration. Pickled fits name this module, `Fit` and its fields."""

from __future__ import annotations

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfem.fitting import quantity
from jaxfem.fitting.criterion import akaike
from jaxfem.fitting.first_order import FirstOrder
from jaxfem.fitting.new_noise import spread_of
from jaxfem.fitting.objective import member
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.posterior import Posterior, posterior_of
from jaxfem.fitting.prediction import Prediction, Predictor, linear_prediction
from jaxfem.fitting.profile import Profiler
from jaxfem.fitting.propagation import t_multiple
from jaxfem.fitting.uncertainty import Uncertainty
from jaxfem.tracing.arguments import brief, require_choice, whole_number
from jaxfem.tracing.pytree import changed

if TYPE_CHECKING:
    from jax import Array
    from matplotlib.figure import Figure
    from xarray import Dataset

_FEW_DOF = 5  # with fewer, ±1.96 standard errors hold under 89% of Student's t
_BEYOND_SLOPES = 1.25  # times the linear error: the shares then leave out a third of the variance


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Estimates and their uncertainty, from `calibrate`.

    `values` and `stderr` are by name; a parameter that the data do not determine has an
    infinite error. `correlation` is a matrix over `labels`, which name every element.
    `strengths` are those of the penalties. In a joint fit, `observed`, `predicted`, `residuals`
    and `rms` are dicts by record. Printing a fit gives a table.

    A pickled fit leaves its model behind, and with it `interval(method="profile")`, `predict()`
    of the model itself, `log_density` and `sample`.

    >>> fit = fem.calibrate(lambda a: a * jnp.ones(3), [1.0, 2.0, 6.0], {"a": fem.Parameter(1.0)})
    >>> print(f"{fit.values['a']:.1f}", fit.residuals.round(1))
    3.0 [-2. -1.  3.]
    """

    values: dict[str, Any]
    stderr: dict[str, Any]
    correlation: np.ndarray
    labels: tuple[str, ...]
    observed: Any
    predicted: Any
    rms: Any
    strengths: dict[str, float]
    converged: bool
    warnings: list[str]
    _uncertainty: Uncertainty
    _profiler: Profiler
    _first_order: FirstOrder | None = None  # the first release did not pickle it

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_posterior"}

    @property
    def residuals(self) -> Any:
        """Observed less predicted."""
        if isinstance(self.observed, dict):
            return {name: array - self.predicted[name] for name, array in self.observed.items()}
        return self.observed - self.predicted

    @property
    def covariance(self) -> np.ndarray:
        """A matrix over `labels`, with NaN off the diagonal for what is not determined."""
        stderr = self._uncertainty.stderr
        with np.errstate(invalid="ignore"):
            covariance = self.correlation * np.outer(stderr, stderr)
        return np.where(np.outer(stderr > 0, stderr > 0), covariance, 0.0)

    @property
    def budget(self) -> dict[str, dict[str, Any]]:
        """For each parameter, the shares of its variance: "noise", "priors" and each `Uncertain`.

        They add up to 1, or are NaN if the error is infinite. Penalties count as priors.
        """
        packing = self._profiler.packing
        shares = self._kept("budget").propagation.of_estimates().shares
        by_prior_alone = self._uncertainty.undetermined & (packing.precision > 0)
        sources = {
            source: by_name(np.where(by_prior_alone, source == "priors", share), packing)
            for source, share in shares.items()
        }
        return {name: {s: each[name] for s, each in sources.items()} for name in self.values}

    @property
    def aic(self) -> float:
        """Akaike's criterion under the fitted noise. Of fits to the same data, least is best."""
        kept, cost = self._kept("aic"), member(self._profiler.cost, 0)
        given = changed(cost, weights=np.where(cost.weights > 0, kept.nominal, 0.0))
        fitted = sum(scatter.level.fitted for scatter in kept.propagation.scatters)
        return float(akaike(given, member(self._profiler.best, 0), kept.assumed, fitted))

    def interval(self, level: float = 0.95, method: str = "linear") -> dict[str, tuple[Any, Any]]:
        """The lower and upper limit of each parameter, within its bounds.

        "linear" is a multiple of the standard error. "profile" follows the cost itself, by
        fitting the others again, and so may be lopsided; arrays keep their linear limits.
        """
        require_choice("method", method, ("linear", "profile"))
        errors, packing = self._uncertainty, self._profiler.packing
        centre = self._profiler.best.vector[0]
        multiple = t_multiple(errors.freedoms, level)
        limits = centre + np.array([[-1], [1]]) * multiple * errors.stderr
        scalars = [span.start for name, span in packing.spans.items() if not packing.shapes[name]]
        for i in scalars if method == "profile" else ():
            if not errors.undetermined[i]:
                limits[:, i] = [self._profiler.limit(i, guess) for guess in limits[:, i]]
        low, high = (by_name(limit, packing) for limit in packing.clip(limits))
        return {name: (low[name], high[name]) for name in low}

    def predict(
        self,
        function: Callable[..., Any] | None = None,
        *,
        level: float = 0.95,
        method: str = "linear",
        noise: bool = False,
    ) -> Prediction:
        """The `value`, `stderr`, `low` and `high` of a JAX function; by default, of the model.

        The function's arguments name the parameters that it uses, whether fitted or `Uncertain`.
        It may return numbers, arrays or a dict of them. An interval is for one value at a time.

        Args:
            method: "linear" goes by the slopes, and warns if that is poor. "sample" pushes draws
                from the estimates' own distribution through the function; `stderr` is then half
                the width of the central 68%.
            noise: Add the scatter of a new observation.
        """
        require_choice("method", method, ("linear", "sample"))
        predictor = self._predictor(function, noise=noise)
        found, doubts = predictor.linear(level) if method == "linear" else predictor.sampled(level)
        for message in (*predictor.quantity.cautions, *doubts):
            warnings.warn(message, stacklevel=2)
        return Prediction(*map(predictor.quantity.unpack, found))

    def log_density(self, /, **values: Any) -> Array:
        """The logarithm of the posterior under the fitted noise, less a constant.

        It is −∞ out of bounds and where the model fails, and works under every transformation.
        An `Uncertain` input that is left out is integrated over.
        """
        self._profiler.require_model("log_density")
        return self._posterior.log_density(values)

    def sample(
        self, draws: int, *, seed: int = 0, chains: int = 4, progress: bool = True
    ) -> Dataset:
        """That many `draws` from the posterior in each chain, by BlackJAX's NUTS.

        The `Dataset` is over `chain` and `draw`, and holds the `Uncertain` inputs too. Each fitted
        variable has the attributes `r_hat` and `effective_draws`; the whole has `divergences`.
        """
        self._profiler.require_model("sample")
        from jaxfem.fitting.sampling import sample  # BlackJAX is an extra

        counts = whole_number(draws, "draws"), whole_number(chains, "chains")
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise ValueError(f"seed must be a whole number, 0 or more, not {brief(seed)}.")
        found, doubts = sample(self._posterior, *counts, seed=seed, progress=progress)
        for message in (*doubts, *self._noise_is_rough()):
            warnings.warn(message, stacklevel=2)
        return found

    def plot(self, t: Any = None, names: Any = None) -> Figure:
        """Draw the data, the model with its 95% band, the residuals and the estimates.

        `t` holds numbers or dates, or is the `Record` whose every row was given to the fit.
        `names` are the sensors'. In a joint fit each is a dict by record.
        """
        from matplotlib import pyplot

        from jaxfem.fitting.pictures import comparison
        from jaxfem.plots.fits import draw_fit

        shown = comparison(self, t, names)
        return draw_fit(pyplot.figure(), shown, labels={})

    def __repr__(self) -> str:
        lines = []
        for name, (low, high) in self.interval().items():
            value, error = self.values[name], self.stderr[name]
            if np.ndim(value):
                span = f"from {value.min():.4g} to {value.max():.4g}"
                lines.append(f"{name}: {value.size} values {span}, ± {np.median(error):.2g}")
            else:
                lines.append(f"{name} = {value:.6g} ± {error:.2g} (95%: {low:.4g} to {high:.4g})")
        if isinstance(self.rms, dict):
            misfit = ", ".join(f"{rms:.4g} in {name}" for name, rms in self.rms.items())
        else:
            misfit = f"{self.rms:.4g}"
        lines.append(f"rms misfit {misfit}" + ", not converged" * (not self.converged))
        return "\n".join(lines)

    def _kept(self, wanted: str) -> FirstOrder:
        if self._first_order is None:
            raise ValueError(
                f"This fit was pickled by a release that did not keep what `{wanted}` needs. "
                "Calibrate again. Its values, errors, covariance, intervals and plot still work."
            )
        return self._first_order

    def _predictor(self, function: Callable[..., Any] | None, *, noise: bool) -> Predictor:
        profiler, kept = self._profiler, self._kept("predict")
        packing, estimate = profiler.packing, profiler.best.vector[0]
        if function is None:
            wanted = quantity.of_model(profiler.require_model("This prediction").program, kept)
        else:
            wanted = quantity.of_function(function, kept, packing, estimate)
        spread = None
        if noise:
            spread, doubts = spread_of(wanted.layout, wanted.value, kept)
            wanted = changed(wanted, cautions=wanted.cautions + doubts)
        return Predictor(wanted, kept, packing, estimate, spread)

    @functools.cached_property
    def _posterior(self) -> Posterior:
        return posterior_of(self._profiler, self._kept("log_density"))

    def _noise_is_rough(self) -> list[str]:
        errors = self._uncertainty
        if not (rough := (errors.freedoms < _FEW_DOF) & ~errors.undetermined).any():
            return []
        return [
            "The draws take the fitted noise as known, but for "
            f"{self._profiler.packing.named(rough)} it rests on fewer than {_FEW_DOF} degrees of "
            "freedom. So their tails are too short: take limits from `interval` or `predict`."
        ]


def derived_quantity(
    fit: Fit, function: Callable[..., Any], level: float
) -> tuple[Prediction, dict[str, Any], list[str]]:
    """Its sampled prediction, the shares of its variance, and any warnings."""
    predictor = fit._predictor(function, noise=False)
    (found, doubts), unpack = predictor.sampled(level), predictor.quantity.unpack
    # The shares go by the slopes, so they hold only if those account for the draws' scatter.
    errors = predictor.errors
    holds = (errors.variance > 0) & (found.stderr <= _BEYOND_SLOPES * np.sqrt(errors.variance))
    shares = {name: unpack(np.where(holds, share, np.nan)) for name, share in errors.shares.items()}
    return Prediction(*map(unpack, found)), shares, doubts


def new_observations(fit: Fit, level: float) -> Prediction:
    """As `fit.predict(noise=True)`, with no check that would compile the model again."""
    predictor = fit._predictor(None, noise=True)
    found = linear_prediction(predictor.quantity.value, predictor.errors, level)
    return Prediction(*map(predictor.quantity.unpack, found))


def by_name(vector: np.ndarray, packing: Packing) -> dict[str, Any]:
    return {name: a if a.ndim else float(a) for name, a in packing.unpack(vector).items()}
