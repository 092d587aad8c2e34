"""Weigh the data against priors and penalties by the information that they hold.

Least squares sees the errors e only through qᵀe, for orthonormal directions q that span the
Jacobian. Choose those in which the noise is uncorrelated, with variances v. Then the data cost

    ½ Σ (qᵀe)²/v

has the minimum of plain least squares, and for its curvature the inverse of that estimate's
covariance (Godambe's information). Whitening all of e would move the minimum instead, and lean
on the fine detail that a model gets least right. The rest of e counts with the largest v.
"""

import numpy as np

from jaxfem.fitting.linearised import spanned, visible_slopes
from jaxfem.fitting.objective import Cost, Point
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.scatter import Scatter
from jaxfem.tracing.pytree import changed

_SIGNIFICANT = 3.0  # standard errors of a variance


def directions(cost: Cost, point: Point, packing: Packing) -> tuple[np.ndarray, ...]:
    """Those of parameters on a bound stay apart, or the pull on them would move the others."""
    return spanned(visible_slopes(cost, point, packing), packing.held(point.vector))


def weighed(cost: Cost, bases: tuple[np.ndarray, ...], scatter: Scatter) -> Cost:
    """One member's sum of squares, with its noise and emphasis set for these `directions`."""
    axes = np.hstack([scatter.principal(basis) for basis in bases])
    variances = np.diag(scatter.along(axes).covariance)
    if scatter.stated:
        # A stated sigma stands, unless the residuals plainly exceed it.
        chance = min(_SIGNIFICANT * np.sqrt(2 / scatter.left), 1.0)
        variances = np.where(variances > (1 + chance) * scatter.stated, variances, scatter.stated)
    variances = np.maximum(variances, scatter.least)
    largest = variances.max(initial=scatter.least)
    emphasis = np.zeros_like(cost.emphasis)
    emphasis[: len(variances)] = (np.sqrt(largest / variances - 1) * axes).T
    return changed(cost, noise=np.sqrt(largest), emphasis=emphasis)
