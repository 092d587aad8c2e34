"""The warnings of a fit: doubts of its estimates, and data in conflict with priors or data."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from jaxfem.fitting.noise import NoiseModel, RecordNoise, satterthwaite
from jaxfem.fitting.objective import Cost, Point, of_record, round_off
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.propagation import NORMAL_DOF
from jaxfem.fitting.uncertainty import Linearised, Uncertainty, inverse_root, tangent_bases
from jaxfem.tracing.pytree import changed

_FEW_TIMES = 5  # independent ones, from which to estimate an error
_DISTINCT, _SAME = 4, 1e-6  # two minima differ by more standard errors, and more of their size
_FALSE_ALARMS = 1e-3  # the share of sound fits that may be told of a conflict with a prior
# Under a long memory Student's t would excuse nearly anything. So a gap of more than this many
# standard errors is told at ten times that risk.
_GLARING = 5.0
_AS_EXACT = 100.0  # times surer than the data: a narrower prior adds only round-off to the test
_FAR = 1e3  # times its start, with an error as many times its value: a search that ran away
_MISFIT = 2.0  # times the noise: a penalty may smooth more than the data ask, but not this much


def flat_at_start(packing: Packing, point: Point, scale: np.ndarray) -> np.ndarray:
    """The parameters that never moved, since the model has no slope in them."""
    effect = packing.sizes(np.linalg.norm(point.jacobian, axis=0) * scale)
    unmoved = packing.sizes(point.vector - packing.start) == 0
    return unmoved & (effect <= round_off() * np.linalg.norm(point.predicted))


def search_warnings(packing: Packing, flat: np.ndarray, *, converged: bool) -> Iterator[str]:
    if flat.any():
        yield (
            f"The data cannot determine {packing.named(flat)} from this start, where the model "
            "has no slope. Try another start, and check that the model uses the value."
        )
    if not converged and not flat.all():
        yield (
            "The fit did not converge, so its values and errors are not reliable. Try a better "
            "start, bounds, more `starts` or a larger max_iterations."
        )


def error_warnings(
    packing: Packing,
    vector: np.ndarray,
    errors: Uncertainty,
    rivals: np.ndarray,
    flat: np.ndarray,
    noise: NoiseModel,
) -> Iterator[str]:
    """`rivals` are where other starts ended, if they fit about as well."""
    if (undetermined := errors.undetermined & ~flat).any() and noise.is_unknown:
        yield (
            f"The data cannot separate or determine {packing.named(undetermined)} with a finite "
            "error, since no observation is left over to show the noise. Give sigma, or more "
            "observations."
        )
    elif undetermined.any():
        yield (
            f"The data cannot separate or determine {packing.named(undetermined)}: other "
            "values fit just as well, so there is no finite error. Fix one, give it a prior or a "
            "penalty, or add another kind of measurement, such as a flux."
        )
    for side, bound in [("lower", packing.lower), ("upper", packing.upper)]:
        if (on_bound := vector == bound).any():
            yield (
                f"{packing.named(on_bound)} ended on the {side} bound, where the error is only a "
                "guide. If the bound is not a physical one, widen it."
            )
    has_fled = (np.abs(vector) > _FAR * np.abs(packing.start)) & (packing.start != 0)
    if (lost := has_fled & (errors.stderr > _FAR * np.abs(vector)) & ~errors.undetermined).any():
        yield (
            f"{packing.named(lost)} ran far from the start, to where the model hardly depends on "
            "it. No value may fit these data: check the model's signs and units."
        )
    if (rough := (errors.independent < _FEW_TIMES) & ~errors.undetermined).any():
        yield (
            f"The residuals change so slowly that the record holds fewer than {_FEW_TIMES} "
            f"independent looks at {packing.named(rough)}, so the error is itself rough. "
            "The model may be missing something."
        )
    tolerance = _DISTINCT * errors.stderr + _SAME * np.abs(vector)
    if (distinct := np.any(np.abs(rivals - vector) > tolerance, axis=0)).any():
        yield (
            f"Another start fits about as well with a quite different {packing.named(distinct)}. "
            "The errors describe only the minimum that is reported."
        )


def conflict_warnings(
    cost: Cost, point: Point, packing: Packing, noise: NoiseModel, input_effects: np.ndarray
) -> list[str]:
    """For one member, whose cost is weighted by that `noise`.

    `input_effects` are the changes in the weighted errors for one deviation of each uncertain
    input, which may explain a conflict.
    """
    if noise.is_unknown:
        return []
    if (chosen := contradicted(cost, point, packing, noise, input_effects)).any():
        return [
            f"The data conflict with the prior of {packing.named(chosen)}, so the values and "
            "errors are not reliable. Check the prior's mean and units, or widen it. If it is "
            "right, the model is missing something."
        ]
    squares = cost.errors(point.predicted) ** 2
    if all(
        squares[each.assumed.span].sum() / each.level.count <= _MISFIT**2 * each.floored_variance
        for each in noise.records
    ):
        return []
    return [
        f"The data conflict with the strength of the penalty on {penalty.name}: the misfit is "
        f"over {_MISFIT:g} times the noise, so the errors are too small. Lower the strength, or "
        "leave it out to have it chosen."
        for penalty, strength in zip(packing.penalties, packing.strengths, strict=True)
        if not np.isnan(strength)
    ]


def disagreement_warnings(
    cost: Cost, point: Point, packing: Packing, noise: NoiseModel, input_effects: np.ndarray
) -> list[str]:
    """If the records of a joint fit want different values."""
    if len(noise.records) < 2 or packing.is_flexible or noise.is_unknown:
        return []
    if not _disagree(cost, point, packing, noise, input_effects[:, :0]):
        return []
    if input_effects.size and not _disagree(cost, point, packing, noise, input_effects):
        return [
            "The records agree only if an uncertain input is off its value. The errors allow for "
            "that, but the data can tell the input, and holding it wastes them. Make it a "
            "Parameter with prior=(value, deviation)."
        ]
    return [
        "The records disagree: alone, each would give other values, by more than its noise allows. "
        "So the values and errors are not reliable. Fit each alone to see which differs, and give "
        "it a parameter of its own, with a prior if one is known."
    ]


def _disagree(
    cost: Cost, point: Point, packing: Packing, noise: NoiseModel, input_effects: np.ndarray
) -> bool:
    """Cochran's test.

    The fit would take such a misfit for one record's slow noise. So here each record's noise is
    read from what it could not fit alone.
    """
    slopes = np.hstack([Linearised(cost, point, packing).jacobian, input_effects])
    inputs = np.eye(input_effects.shape[1], slopes.shape[1] + 1, len(packing.start))
    blocks, least_dof = [inputs], NORMAL_DOF
    for assumed in noise.assumed:
        own, at = of_record(cost, point, assumed.span)
        basis, errors = np.hstack(tangent_bases(own, at, packing)), own.errors(at.predicted)
        closer = basis @ (basis.T @ errors) / np.where(own.weights > 0, own.weights, 1.0)
        best = changed(at, predicted=at.predicted - closer)
        alone = RecordNoise(own, best, assumed, fitted=basis.shape[1])
        if not alone.level.is_unknown:
            found = alone.propagate(axes := alone.principal_axes(basis))
            sizes = np.sqrt(np.maximum(found.variance, alone.least_variance))
            blocks.append((axes / sizes).T @ np.column_stack([slopes[assumed.span], errors]))
            least_dof = found.dof.min(initial=least_dof)
    rows, gaps = np.hsplit(np.vstack(blocks), [-1])
    explained = rows @ inverse_root(rows).root  # orthonormal columns
    if not (spare := len(rows) - explained.shape[1]):
        return False
    ratio = np.sum((gaps - explained @ (explained.T @ gaps)) ** 2) / spare
    risk = _FALSE_ALARMS * (10 if ratio > _GLARING**2 else 1)
    return bool(special.fdtrc(spare, least_dof, ratio) < risk)


def contradicted(
    cost: Cost, at: Point, packing: Packing, noise: NoiseModel | None, input_effects: np.ndarray
) -> np.ndarray:
    """The values whose priors the data contradict. With no `noise`, that of the cost is exact.

    The prior or penalty of a long array is no evidence against other priors: it favours whatever
    lets the array shrink, such as a higher gain.
    """
    rejected = np.zeros(len(at.vector), bool)
    for group in (packing.in_long_array, ~packing.in_long_array):
        if cost.precision[group].any():
            alone = changed(cost, precision=cost.precision * group, penalties=())
            t, dof = _t_statistics(alone, at, packing, noise, input_effects)
            p_values = 2 * special.stdtr(np.minimum(dof, NORMAL_DOF), -t)
            risk = _FALSE_ALARMS / np.count_nonzero(cost.precision)
            rejected |= p_values < np.where(t > _GLARING, 10 * risk, risk)
    return rejected


def _t_statistics(
    cost: Cost, point: Point, packing: Packing, noise: NoiseModel | None, input_effects: np.ndarray
) -> tuple[np.ndarray, np.ndarray | float]:
    """Student's t for the gap between the data and each prior, and its degrees of freedom.

    If the data decide a share γ of a value, its estimate scatters about the prior's mean with
    γ times the prior's variance. The estimate is taken one step on, where no bound holds it.
    """
    data_precision = np.linalg.norm(Linearised(cost, point, packing).data_rows, axis=0)
    cost = changed(cost, precision=np.minimum(cost.precision, _AS_EXACT * data_precision))
    linear, rows = Linearised(cost, point, packing), cost.rows(point)
    offset = point.vector - cost.mean - linear.covariance @ (rows.jacobian.T @ rows.residuals)
    share = np.sum(linear.influence * linear.jacobian, axis=0)
    least_share = round_off() * np.maximum(np.diag(linear.covariance) * data_precision**2, 1)
    tested = (cost.precision > 0) & (share > least_share) & ~linear.undetermined
    from_inputs = np.sum((linear.influence.T @ input_effects) ** 2, axis=1) * cost.precision**2
    variance = np.where(tested, share + from_inputs, np.inf)
    t = np.abs(offset) * cost.precision / np.sqrt(variance)
    estimated = (1 - share) * np.where(tested, share / variance, 1.0)
    return t, satterthwaite(noise.propagate(linear.influence).dof, estimated) if noise else np.inf
