"""A fit to first order, and the covariance of its parameters: H⁻¹ (Jᵀ W Σ W J + P) H⁻¹.

H is the curvature of the cost, P its part from priors and penalties, W the weight of the data
and Σ the covariance of the noise. Where the data were weighted by that noise, this is near H⁻¹.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxfem.fitting.noise import NoiseModel, Scatter
from jaxfem.fitting.objective import Cost, Point, round_off, scales
from jaxfem.fitting.parameters import Inputs, Packing
from jaxfem.fitting.propagation import Propagation
from jaxfem.tracing.arrays import epsilon


@dataclasses.dataclass(frozen=True)
class Uncertainty:  # pickled fits name this module, the class and its fields
    covariance: np.ndarray  # NaN for a parameter that is not determined
    undetermined: np.ndarray
    freedoms: np.ndarray  # the degrees of freedom of Student's t, for each parameter
    independent: np.ndarray  # roughly how many independent times each one rests on
    ceiling: np.ndarray | float = np.inf  # what a prior allows; a pickle may not hold it

    @property
    def stderr(self) -> np.ndarray:
        deviations = np.where(self.undetermined, np.inf, np.sqrt(np.diag(self.covariance)))
        return np.minimum(deviations, self.ceiling)

    @property
    def correlation(self) -> np.ndarray:
        deviations = np.sqrt(np.diag(self.covariance))
        with np.errstate(invalid="ignore"):
            correlation = self.covariance / np.outer(deviations, deviations)
        np.fill_diagonal(correlation, 1.0)
        return correlation


class Linearised:
    """How the estimate answers to the noise and the priors, for one member with a squared loss."""

    def __init__(self, cost: Cost, point: Point, packing: Packing) -> None:
        self.jacobian = _weighted_jacobian(cost, point, packing)
        scaled = self.jacobian / cost.noise
        extra = cost.emphasis @ scaled
        self.data_rows = np.concatenate([scaled, extra])
        self.prior_rows = np.concatenate([r.jacobian for r in cost.regulariser_rows(point.vector)])
        self.root, self.undetermined, self.unseen = inverse_root(self.rows)
        self.covariance = self.root @ self.root.T  # the inverse of the cost's curvature
        # How far each estimate moves with each weighted observation; and the same, along `root`.
        self.root_influence = (scaled + cost.emphasis.T @ extra) @ self.root / cost.noise
        self.influence = self.root_influence @ self.root.T
        self.leverage = np.sum(self.influence * self.jacobian, axis=1)  # the hat matrix's diagonal

    @property
    def rows(self) -> np.ndarray:
        return np.vstack([self.data_rows, self.prior_rows])


def sandwich(
    cost: Cost, point: Point, packing: Packing, noise: NoiseModel, inputs: Inputs, by: np.ndarray
) -> Propagation:
    """For one member, whose loss is squared. `by` holds the weighted errors' slopes by `inputs`."""
    linear = Linearised(cost, point, packing)
    from_priors = linear.prior_rows @ linear.root
    scale = scales(cost.rows(point), point, packing)[:, None]
    free = np.eye(len(scale)) if noise.is_unknown else linear.unseen
    sizes = np.abs(free / scale).max(axis=0)  # so that each changes a parameter by its own size
    scatters = noise.scatters(linear.root_influence)
    return Propagation(
        root=linear.root,
        scatters=scatters,
        from_weights=_from_weights(linear, noise, scatters),
        from_priors=from_priors.T @ from_priors,
        shifts=-linear.influence.T @ by,
        inputs=inputs,
        free=free[:, sizes > 0] / sizes[sizes > 0],
    )


def _from_weights(
    linear: Linearised, noise: NoiseModel, scatters: tuple[Scatter, ...]
) -> np.ndarray:
    """A root of the covariance that a joint fit gains because its weights are estimates.

    A record that happens to look quiet gets too much say. Along a direction of which it decides a
    share g, that adds g (1 − g) var(log weight); and its own noise reads low by as much again
    (Meier; Kackar and Harville).
    """
    columns = [np.zeros((linear.root.shape[1], 0))]
    for assumed, scatter in zip(noise.assumed, scatters, strict=True) if len(scatters) > 1 else ():
        say = linear.root_influence[assumed.span].T @ linear.jacobian[assumed.span] @ linear.root
        shares, axes = np.linalg.eigh(say)
        log_variance = special.polygamma(1, scatter.along(axes.T).dof / 2)
        added = 2 * shares * (1 - shares) * log_variance
        columns.append(axes[:, added > round_off()] * np.sqrt(added[added > round_off()]))
    return np.hstack(columns)


def uncertainty_of(propagation: Propagation, packing: Packing) -> Uncertainty:
    errors, covariance = propagation.of_estimates(), propagation.covariance
    undetermined = errors.undetermined
    by_prior_alone = undetermined & (packing.precision > 0)
    covariance[undetermined], covariance[:, undetermined] = np.nan, np.nan
    from_inputs = np.linalg.norm(propagation.shifts * propagation.inputs.deviation, axis=1)
    return Uncertainty(
        covariance=covariance,
        undetermined=undetermined,
        freedoms=np.where(by_prior_alone, np.inf, errors.dof),
        independent=np.where(by_prior_alone, np.inf, errors.sample_size),
        ceiling=np.hypot(packing.deviation, from_inputs),
    )


def tangent_bases(cost: Cost, point: Point, packing: Packing) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal bases of what the free parameters can change, and of what those on a bound add.

    They stay apart, or the gradient in the second kind would move the first.
    """

    def basis(columns: np.ndarray) -> np.ndarray:
        directions, singular, _ = np.linalg.svd(columns, full_matrices=False)
        return directions[:, _resolved(singular)]

    jacobian, held = _weighted_jacobian(cost, point, packing), packing.on_bound(point.vector)
    for penalty in packing.penalties:
        held[penalty.span] = False
    jacobian = jacobian / _lengths(jacobian)
    free = basis(jacobian[:, ~held])
    return free, basis(jacobian[:, held] - free @ (free.T @ jacobian[:, held]))


def _weighted_jacobian(cost: Cost, point: Point, packing: Packing) -> np.ndarray:
    """A derivative that is only round-off must not pass for an effect."""
    jacobian = cost.weights[:, None] * point.jacobian
    # After an exact fit, a parameter that is 0 but for round-off has only its start for a size.
    start = packing.sizes(packing.start)
    scale = np.maximum(scales(cost.rows(point), point, packing), np.where(start > 0, start, 1.0))
    effect = np.linalg.norm(jacobian, axis=0) * scale
    return jacobian * (effect > round_off() * np.linalg.norm(cost.weights * point.predicted))


class Inverse(NamedTuple):
    root: np.ndarray  # R, with R Rᵀ = (rowsᵀ rows)⁻¹ where that exists
    undetermined: np.ndarray  # the parameters for which it does not
    unseen: np.ndarray  # columns that span the changes of those which the rows cannot see


def inverse_root(rows: np.ndarray) -> Inverse:
    lengths, is_wide = _lengths(rows), rows.shape[0] < rows.shape[1]
    _, singular, directions = np.linalg.svd(rows / lengths, full_matrices=is_wide)
    seen, unseen = np.vsplit(directions, [rank := np.count_nonzero(_resolved(singular))])
    undetermined = 1 - np.sum(seen**2, axis=0) > epsilon() ** 0.5
    # One direction for each parameter, so that two unrelated freedoms do not mix their units.
    own = (unseen.T @ unseen)[:, undetermined] * undetermined[:, None]
    own[np.abs(own) < epsilon() ** 0.5] = 0.0
    root = (seen / singular[:rank, None] / lengths).T
    return Inverse(root=root, undetermined=undetermined, unseen=own / lengths[:, None])


def _lengths(columns: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(columns, axis=0)
    return np.where(lengths > 0, lengths, 1.0)


def _resolved(singular: np.ndarray) -> np.ndarray:
    return singular > epsilon() ** 0.5 * singular.max(initial=1.0)
