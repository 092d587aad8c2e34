"""What a user should be told about a fit."""

import numpy as np

from jaxfem.fitting.objective import Point
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.quadratic import precision
from jaxfem.fitting.uncertainty import Uncertainty

_FEW_TIMES = 5


def flat_at_start(packing: Packing, point: Point, scale: np.ndarray) -> np.ndarray:
    """The parameters that never moved, since the model has no slope in them."""
    effect = packing.sizes(np.linalg.norm(point.jacobian, axis=0) * scale)
    unmoved = packing.sizes(point.vector - packing.start) == 0
    return unmoved & (effect <= precision() ** 0.75 * np.linalg.norm(point.predicted))


def concerns(
    packing: Packing,
    vector: np.ndarray,
    spread: Uncertainty,
    converged: bool,
    rivals: np.ndarray,
    flat: np.ndarray,
) -> list[str]:
    """`rivals` are where other starts ended, if they fit about as well."""
    found = []
    if flat.any():
        found.append(
            f"The data cannot determine {packing.named(flat)} from this start, where the model "
            "has no slope. Try another start, and check that the model uses the value."
        )
    if not converged and not flat.all():
        found.append(
            "The fit did not converge, so its values and errors are not reliable. Try a better "
            "start, bounds, more `starts` or a larger max_iterations."
        )
    if (undetermined := spread.undetermined & ~flat).any():
        found.append(
            f"The data cannot separate or determine {packing.named(undetermined)}: other "
            "values fit just as well, so there is no finite error. Fix one, give it a prior or a "
            "penalty, or add another kind of measurement, such as a flux."
        )
    for side, bound in [("lower", packing.lower), ("upper", packing.upper)]:
        if (held := vector == bound).any():
            found.append(
                f"{packing.named(held)} ended on the {side} bound, where the error is only a "
                "guide. If the bound is not a physical one, widen it."
            )
    if (few := (spread.independent < _FEW_TIMES) & ~spread.undetermined).any():
        found.append(
            f"The residuals change so slowly that the record holds fewer than {_FEW_TIMES} "
            f"independent looks at {packing.named(few)}, so the error is itself rough. "
            "The model may be missing something."
        )
    if (
        elsewhere := np.any(
            np.abs(rivals - vector) > 4 * spread.stderr + 1e-6 * np.abs(vector), axis=0
        )
    ).any():
        found.append(
            f"Another start fits about as well with a quite different {packing.named(elsewhere)}. "
            "The errors describe only the minimum that is reported."
        )
    return found
