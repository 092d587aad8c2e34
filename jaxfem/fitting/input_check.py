"""Whether the uncertain inputs act as linearly as their share of the errors assumes.

A sensor that may be off the middle of a symmetric body, say, has no slope there but has an effect.
"""

from collections.abc import Sequence

import numpy as np

from jaxfem.fitting.fit import Fit
from jaxfem.fitting.model import Model
from jaxfem.fitting.objective import member
from jaxfem.fitting.parameters import Inputs
from jaxfem.fitting.uncertainty import Linearised
from jaxfem.tracing.arrays import epsilon
from jaxfem.tracing.pytree import changed

_BENT = 0.4  # standard errors: such a bias costs a 95% interval 2% of its coverage


def input_warnings(model: Model, fits: Sequence[Fit], inputs: Inputs) -> list[list[str]]:
    """For each fit. The `model` is their whole batch, which is compiled already."""
    found: list[list[str]] = [[] for _ in fits]
    starts = len(model.used) // len(fits)
    for name, span in inputs.spans.items():
        change, is_bent = np.zeros(len(inputs.value)), np.zeros(len(fits), bool)
        change[span] = inputs.deviation[span]
        for step in (change, -change) if change.any() else ():
            held = inputs.unpack(np.tile(inputs.value + step, (len(model.used), 1)))
            vectors = np.array([_shifted(fit, step) for fit in fits])
            moved = changed(model, known=model.known | held).at(vectors.repeat(starts, axis=0))
            for i, predicted in enumerate(moved.predicted[::starts]):
                is_bent[i] |= _is_bent(fits[i], vectors[i], step, predicted)
        for i in np.flatnonzero(is_bent).tolist():
            found[i].append(
                f"Within its deviation, {name} acts far from linearly or makes the model fail, so "
                "its share of the errors is only a guide. Fit again at each end of its range."
            )
    return found


def _shifted(fit: Fit, step: np.ndarray) -> np.ndarray:
    """Where the estimates would be, to first order."""
    shift = fit._kept("budget").propagation.shifts @ step
    return fit._profiler.packing.clip(fit._profiler.best.vector[0] + shift)


def _is_bent(fit: Fit, vector: np.ndarray, step: np.ndarray, predicted: np.ndarray) -> bool:
    """Whether what the slopes miss of `predicted` would move an estimate further."""
    profiler, kept = fit._profiler, fit._kept("budget")
    best, squares = member(profiler.best, 0), profiler.squares
    assert squares is not None
    used = squares.weights > 0
    linear = kept.predicted[used] + kept.slopes[used] @ np.append(vector - best.vector, step)
    missed = squares.weights[used] * (predicted[used] - linear)
    if not np.isfinite(missed).all():
        return True
    further = missed @ Linearised(squares, best, profiler.packing).influence[used]
    allowed = _BENT * fit._uncertainty.stderr + epsilon() ** 0.5 * profiler.packing.sizes(vector)
    return bool(np.any(np.abs(further) > allowed))
