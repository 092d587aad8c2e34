"""From the minima of a batch to a `Fit` for each specimen, with its errors and warnings."""

import numpy as np

from jaxfem.fitting import diagnostics
from jaxfem.fitting.first_order import FirstOrder
from jaxfem.fitting.fit import Fit, by_name
from jaxfem.fitting.layout import Layout
from jaxfem.fitting.objective import member, stacked
from jaxfem.fitting.observations import Data
from jaxfem.fitting.parameters import Inputs
from jaxfem.fitting.profile import Profiler
from jaxfem.fitting.search import Minima, Search
from jaxfem.fitting.trust_region import Quadratic
from jaxfem.fitting.uncertainty import sandwich, uncertainty_of
from jaxfem.fitting.valley import Valley
from jaxfem.tracing.pytree import changed

_CONVERGED = 0.2  # standard errors from the minimum
_NEGLIGIBLE_STEP = 1e-6  # of the parameters' sizes: an exact fit has no standard error to go by
_RIVAL = 4  # a start within this much χ² of the best, two standard errors, fits about as well


class Conclusion:
    def __init__(self, search: Search, minima: Minima, data: Data, inputs: Inputs) -> None:
        self.search, self.minima, self.data, self.inputs = search, minima, data, inputs
        model, point = search.model, minima.point
        # A band runs through the observations that did not count, too.
        self.whole = point if model.used.all() else model.everywhere(point.vector)
        self.by_inputs = model.input_slopes(point.vector, inputs)

    def fit(self, specimen: int) -> Fit:
        (row, rivals), packing = self._best_start(specimen), self.search.packing
        (squares, noise), model = self.search.noise_of(self.minima, row), self.search.model
        profiler = Profiler(
            model=changed(model, known=member(model.known, [row]), used=model.used[[row]]),
            cost=member(self.minima.cost, [row]),
            best=member(self.minima.point, [row]),
            packing=packing,
            squares=squares,
            noise=noise,
        )
        point, by_inputs = member(profiler.best, 0), self._weighted_input_slopes(row)
        propagation = sandwich(squares, point, packing, noise, self.inputs, by_inputs)
        errors = uncertainty_of(propagation, packing)

        minimised = stacked([squares]) if squares.emphasis.size else profiler.cost
        local = Quadratic(minimised, profiler.best, packing)
        arrived = np.linalg.norm(local.step(np.inf)) < _NEGLIGIBLE_STEP
        flat = diagnostics.flat_at_start(packing, point, local.scale[0]) & errors.undetermined
        converged = bool(arrived or local.has_converged(_CONVERGED).all()) and not flat.all()

        given, layout = member(self.data.observations, specimen), self.data.layout
        residuals = np.where(given.weights > 0, given.values - point.predicted, np.nan)
        strengths = zip(packing.penalties, profiler.cost.strengths[0], strict=True)
        effects = by_inputs * self.inputs.deviation
        return Fit(
            values=by_name(point.vector, packing),
            stderr=by_name(errors.stderr, packing),
            correlation=errors.correlation,
            labels=tuple(packing.labels),
            observed=layout.unpack(given.values),
            predicted=layout.unpack(point.predicted),
            rms=_rms(residuals, layout),
            strengths={penalty.name: float(strength) for penalty, strength in strengths},
            converged=converged,
            warnings=[
                *self.data.warnings,
                *diagnostics.search_warnings(packing, flat, converged=converged),
                *diagnostics.error_warnings(packing, point.vector, errors, rivals, flat, noise),
                *diagnostics.conflict_warnings(squares, point, packing, noise, effects),
                *diagnostics.disagreement_warnings(squares, point, packing, noise, effects),
            ],
            _uncertainty=errors,
            _profiler=profiler,
            _first_order=FirstOrder(
                propagation=propagation,
                valley=Valley.straight(*propagation.shifts.shape),  # until it is surveyed
                known=member(model.known, row),
                layout=layout,
                assumed=self.data.assumed,
                predicted=self.whole.predicted[row],
                slopes=np.hstack([self.whole.jacobian[row], self.by_inputs[row]]),
                residuals=np.where(given.weights > 0, squares.observed - point.predicted, np.nan),
                nominal=given.nominal,
            ),
        )

    def _best_start(self, specimen: int) -> tuple[int, np.ndarray]:
        """Its row in the batch; and where the starts ended that fit about as well."""
        count = len(self.minima.point.vector) // len(self.data.observations.values)
        rows = slice(specimen * count, (specimen + 1) * count)
        cost, point = member((self.minima.cost, self.minima.point), rows)
        used = cost.weights[0] > 0
        # Each start has tuned its own cost. The one that found the least noise judges them all.
        judge = np.argmin(np.log(cost.noise) - np.log(cost.weights[:, used]).mean(axis=1))
        values = member(cost, np.full(count, judge)).at(point)
        threshold = values.min() * (1 + _RIVAL / used.sum()) + 1e-300
        return rows.start + int(np.argmin(values)), point.vector[values <= threshold]

    def _weighted_input_slopes(self, row: int) -> np.ndarray:
        weights = self.minima.cost.weights[row, :, None]
        slopes = weights * np.where(weights > 0, self.by_inputs[row], 0.0)
        if not (finite := np.isfinite(slopes).all(axis=0)).all():
            raise ValueError(
                f"The model's derivative by {self.inputs.labels[np.argmin(finite)]} is not finite "
                "at the estimates, so its uncertainty cannot be carried. Move its value a little."
            )
        return slopes


def _rms(residuals: np.ndarray, layout: Layout) -> float | dict[str, float]:
    sizes = [np.abs(part.array(residuals)) for part in layout.parts]
    return layout.gathered([float(np.sqrt(np.mean(s[~np.isnan(s)] ** 2))) for s in sizes])
