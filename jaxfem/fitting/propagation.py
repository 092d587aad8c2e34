"""The error of any function of the estimates p and the uncertain inputs q, to first order.

    δp = R z + S δq

R Rᵀ is the inverse of the cost's curvature. z is a few sums over the noise and the priors, of about
unit size, so a combination that the data fix well loses no digits to one that they fix poorly.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from jaxfem.fitting.autoregression import variances
from jaxfem.fitting.noise import Scatter, satterthwaite, total
from jaxfem.fitting.objective import round_off
from jaxfem.fitting.parameters import Inputs
from jaxfem.tracing.arrays import epsilon

NORMAL_DOF = 1e9  # stands for infinity: Student's t is then the normal distribution


def t_multiple(dof: np.ndarray, level: float) -> np.ndarray:
    """Of a standard error, on either side of an estimate."""
    if not 0 < level < 1:
        raise ValueError(f"level is {level}, but must lie between 0 and 1, as 0.95 does.")
    return special.stdtrit(np.minimum(dof, NORMAL_DOF), (1 + level) / 2)


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.ones_like(whole), where=whole > 0)


def _with_exact_part(dof: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Satterthwaite's degrees of freedom; but no more than leave a 95% interval as wide as it was.

    From a few, his grow so fast that a further source of error would narrow it (Ballico).
    """
    found = np.minimum(satterthwaite(dof, share), NORMAL_DOF)
    least = np.sqrt(share) * t_multiple(dof, 0.95)
    narrower = (share < 1) & (t_multiple(found, 0.95) < least)
    found[narrower] = special.stdtridf(0.975, least[narrower])
    return found


class Errors(NamedTuple):
    """Of several quantities."""

    variances: dict[str, np.ndarray]  # from the noise, the priors, and each uncertain input
    dof: np.ndarray  # the degrees of freedom of Student's t
    own_dof: np.ndarray  # the same, were the inputs exact
    sample_size: np.ndarray  # roughly how many independent times each one rests on
    undetermined: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        """In the directions that the data determine."""
        return np.sum(list(self.variances.values()), axis=0)

    @property
    def shares(self) -> dict[str, np.ndarray]:
        """NaN for an infinite error. Where there is no error, the noise stands for it."""
        whole = np.where(self.undetermined, np.nan, self.variance)
        return {
            source: np.divide(
                part, whole, out=np.full_like(part, source == "noise"), where=whole != 0
            )
            for source, part in self.variances.items()
        }


@dataclasses.dataclass(frozen=True)
class Propagation:  # pickled fits name this module, the class and its fields
    root: np.ndarray  # R: (parameters, sums)
    scatters: tuple[Scatter, ...]  # of z, from each record's noise
    from_weights: np.ndarray  # a root of what estimated weights add to the covariance of z
    from_priors: np.ndarray  # the covariance of z that priors and penalties leave
    shifts: np.ndarray  # S: (parameters, inputs)
    inputs: Inputs
    free: np.ndarray  # (parameters, directions): changes that the data cannot see

    def errors(self, slopes: np.ndarray, values: np.ndarray) -> Errors:
        """`slopes` is (quantities, parameters and then inputs)."""
        by_parameters, by_inputs = np.hsplit(slopes, [len(self.root)])
        combinations = by_parameters @ self.root
        noise = total([scatter.along(combinations) for scatter in self.scatters])
        from_weights = np.sum((combinations @ self.from_weights) ** 2, axis=1)
        noise = noise._replace(variance=noise.variance + from_weights)
        effects = ((by_parameters @ self.shifts + by_inputs) * self.inputs.deviation) ** 2
        parts = {"noise": noise.variance, "priors": variances(self.from_priors, combinations)}
        parts |= {name: effects[:, span].sum(axis=1) for name, span in self.inputs.spans.items()}
        # The share of each variance that rests on the residuals: the rest is exact.
        own, whole = noise.variance + parts["priors"], np.sum(list(parts.values()), axis=0)
        own_dof = satterthwaite(noise.dof, _share(noise.variance, own))
        return Errors(
            variances=parts,
            dof=_with_exact_part(own_dof, _share(own, whole)),
            own_dof=own_dof,
            sample_size=satterthwaite(noise.sample_size, _share(noise.variance, whole)),
            undetermined=self._is_free(by_parameters, values),
        )

    def of_estimates(self) -> Errors:
        count = len(self.root)
        return self.errors(np.eye(count, count + len(self.inputs.labels)), np.zeros(count))

    @property
    def covariance(self) -> np.ndarray:
        """Of the estimates."""
        effects = np.hstack([self.shifts * self.inputs.deviation, self.root @ self.from_weights])
        from_noise = sum(scatter.covariance(self.root) for scatter in self.scatters)
        return from_noise + self.root @ self.from_priors @ self.root.T + effects @ effects.T

    @property
    def factor(self) -> np.ndarray:
        """F, such that F × independent normal draws are changes of the parameters and inputs."""
        sums = np.eye(self.root.shape[1])
        covariance = sum(scatter.covariance(sums) for scatter in self.scatters) + self.from_priors
        sizes, axes = np.linalg.eigh(covariance + self.from_weights @ self.from_weights.T)
        own = self.root @ (axes * np.sqrt(np.maximum(sizes, 0)))
        factor = linalg.block_diag(own, np.diag(self.inputs.deviation))
        factor[: len(own), own.shape[1] :] = self.shifts * self.inputs.deviation
        return factor

    def _is_free(self, slopes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Whether each moves in an unseen direction: k × capacity does, and k/capacity not."""
        moves, uncancelled = np.abs(slopes @ self.free), np.abs(slopes) @ np.abs(self.free)
        # A direction counts as unseen up to √ε, so it is known to that; a margin takes the root.
        least = np.maximum(epsilon() ** 0.25 * uncancelled, round_off() * np.abs(values)[:, None])
        return np.any(moves > least, axis=1)
