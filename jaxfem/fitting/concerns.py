"""What a user should be told about a fit."""

import numpy as np

from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.uncertainty import Uncertainty

_FEW_TIMES = 5


def concerns(
    packing: Packing, vector: np.ndarray, spread: Uncertainty, converged: bool, rivals: np.ndarray
) -> list[str]:
    """`rivals` are where other starts ended, if they fit about as well."""
    found = []
    if not converged:
        found.append(
            "The fit did not converge, so its values and errors are not reliable. Try a better "
            "start, bounds, more `starts` or a larger max_iterations."
        )
    if spread.undetermined.any():
        found.append(
            f"The data cannot separate or determine {packing.named(spread.undetermined)}: other "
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
