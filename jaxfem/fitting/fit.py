"""The result of a calibration. Pickled fits name this module, `Fit` and its fields."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.profile import Profiler
from jaxfem.fitting.uncertainty import NORMAL_DOF, Uncertainty
from jaxfem.tracing.arguments import require_choice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxfem.plots.fits import Comparison


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Estimates and their uncertainty, from `calibrate`.

    `values` and `stderr` are by name; a parameter that the data do not determine has an
    infinite error. `correlation` is a matrix over `labels`, which name every element.
    `strengths` are those of the penalties. Printing a fit gives a table.

    >>> fit = fem.calibrate(lambda a: a * jnp.ones(3), [1.0, 2.0, 6.0], {"a": fem.Parameter(1.0)})
    >>> print(f"{fit.values['a']:.1f}", fit.residuals.round(1))
    3.0 [-2. -1.  3.]
    """

    values: dict[str, Any]
    stderr: dict[str, Any]
    correlation: np.ndarray
    labels: tuple[str, ...]
    observed: np.ndarray
    predicted: np.ndarray
    rms: float
    strengths: dict[str, float]
    converged: bool
    warnings: list[str]
    _uncertainty: Uncertainty
    _profiler: Profiler

    @property
    def residuals(self) -> np.ndarray:
        """Observed less predicted."""
        return self.observed - self.predicted

    def interval(self, level: float = 0.95, method: str = "linear") -> dict[str, tuple[Any, Any]]:
        """The lower and upper limit of each parameter, within its bounds.

        "linear" is a multiple of the standard error. "profile" follows the cost itself, by
        fitting the others again, and so may be lopsided; arrays keep their linear limits.
        """
        require_choice("method", method, ("linear", "profile"))
        if not 0 < level < 1:
            raise ValueError(f"level is {level}, but must lie between 0 and 1, as 0.95 does.")
        errors, packing = self._uncertainty, self._profiler.packing
        centre = self._profiler.best.vector[0]
        multiple = special.stdtrit(np.minimum(errors.freedoms, NORMAL_DOF), (1 + level) / 2)
        limits = centre + np.array([[-1], [1]]) * multiple * errors.stderr
        scalars = [span.start for name, span in packing.spans.items() if not packing.shapes[name]]
        for i in scalars if method == "profile" else ():
            if not errors.undetermined[i]:
                limits[:, i] = [self._profiler.limit(i, guess) for guess in limits[:, i]]
        low, high = (by_name(limit, packing) for limit in packing.clip(limits))
        return {name: (low[name], high[name]) for name in low}

    def plot(self, t: Any = None, names: Sequence[str] | None = None) -> Figure:
        """Draw data, model and residuals against `t`, with `names` for the sensors."""
        from matplotlib import pyplot

        from jaxfem.plots.fits import draw_fit

        return draw_fit(pyplot.figure(), comparison(self), t, names, labels={})

    def __repr__(self) -> str:
        lines = []
        for name, (low, high) in self.interval().items():
            value, error = self.values[name], self.stderr[name]
            if np.ndim(value):
                span = f"from {value.min():.4g} to {value.max():.4g}"
                lines.append(f"{name}: {value.size} values {span}, ± {np.median(error):.2g}")
            else:
                lines.append(f"{name} = {value:.6g} ± {error:.2g} (95%: {low:.4g} to {high:.4g})")
        return "\n".join(
            [*lines, f"rms misfit {self.rms:.4g}" + ", not converged" * (not self.converged)]
        )


def comparison(fit: Fit) -> Comparison:
    """What the picture of a fit shows."""
    from jaxfem.plots.fits import Band, Comparison

    bands = {
        name: Band(estimate=fit.values[name].ravel(), low=low.ravel(), high=high.ravel())
        for name, (low, high) in fit.interval().items()
        if np.ndim(low)
    }
    return Comparison(observed=fit.observed, predicted=fit.predicted, bands=bands)


def by_name(vector: np.ndarray, packing: Packing) -> dict[str, Any]:
    return {name: a if a.ndim else float(a) for name, a in packing.unpack(vector).items()}
