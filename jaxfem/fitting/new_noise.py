"""Which of a fit's noise a new observation of each result of a function would have."""

import numpy as np

from jaxfem.fitting.first_order import FirstOrder, Spread
from jaxfem.fitting.layout import Layout, Part
from jaxfem.fitting.objective import round_off

# A result is taken for the fitted model if it is this near: in deviations of the noise, and as a
# share of the model's range. On a finer mesh it would be, and at other times it would not.
_SAME, _SAME_SHAPE = 3.0, 0.01
_UNEVEN = 2.0  # the ratio of a sensor's sigmas beyond which no one of them will do for a new time
_UNEVEN_WARNING = (
    "The sigma or the weights change through the record, and these results are not at its times, "
    "so their noise is a guess. Add their times to the fit as NaN, with their sigma, and call "
    "predict with no function."
)
_BORROWED_WARNING = (
    "A sensor has no readings in the fit, so it is given the noise of the others. If it is not "
    "like them, give each sensor's sigma."
)


def spread_of(layout: Layout, values: np.ndarray, fit: FirstOrder) -> tuple[Spread, list[str]]:
    """With any warnings. A result takes the noise of the record of its name."""
    records = {p.name: (p, s) for p, s in zip(fit.layout.parts, fit.spreads(), strict=True)}
    pieces, doubts = [], []
    for part in layout.parts:
        if len(records) > 1 and part.name not in records:
            raise ValueError(
                "With noise=True, the function must return a dict, so that each result has the "
                f"noise of the record of its name. Choose from: {', '.join(map(str, records))}."
            )
        record, spread = records.get(part.name, next(iter(records.values())))
        value = values[part.span]
        fitted, weights = (
            a[record.span].reshape(record.times, -1) for a in (fit.predicted, fit.nominal)
        )
        _require_sensors(part, record, spread)
        if fit.borrows_noise(record):
            doubts.append(_BORROWED_WARNING)
        if part.shape == record.shape and _is_alike(value, fitted, spread):
            pieces.append(np.reshape(spread, (2, -1)))
            continue
        pieces.append(_at_other_times(value, fitted, spread))
        if np.any(weights.max(axis=0) > _UNEVEN * weights.min(axis=0)):
            doubts.append(_UNEVEN_WARNING)
    return Spread(*np.concatenate(pieces, axis=1)), list(dict.fromkeys(doubts))


def _require_sensors(part: Part, record: Part, spread: Spread) -> None:
    if part.is_complex != record.is_complex:
        kind = "complex" if record.is_complex else "real"
        raise TypeError(f"With noise=True, the function must return {kind} numbers, as observed.")
    is_one = np.prod(record.shape[1:]) == 1 or np.all(spread.variance == spread.variance[0, 0])
    if not is_one and part.shape[1:] != record.shape[1:]:
        raise ValueError(
            "With noise=True, each row of the function's result must have the shape "
            f"{record.shape[1:]} of the sensors, so that each has its noise; but the result has "
            f"shape {part.shape}. Return every sensor, and pick from the prediction."
        )


def _is_alike(value: np.ndarray, fitted: np.ndarray, spread: Spread) -> bool:
    ranges = np.fmax.reduce(fitted) - np.fmin.reduce(fitted)
    near = np.minimum(_SAME * np.sqrt(spread.variance), _SAME_SHAPE * ranges)
    gaps = np.abs(value.reshape(fitted.shape) - fitted)
    return not np.any(gaps > near + round_off() * np.abs(fitted))


def _at_other_times(value: np.ndarray, fitted: np.ndarray, spread: Spread) -> np.ndarray:
    """The variance that each sensor had at such a size of signal; and its degrees of freedom."""
    found, sensors = np.empty((2, len(value))), fitted.shape[1]
    for sensor, (signal, variance, dof) in enumerate(
        zip(fitted.T, *(a.T for a in spread), strict=True)
    ):
        order, own = (
            np.argsort(levels := np.nan_to_num(np.abs(signal))),
            slice(sensor, None, sensors),
        )
        found[0, own] = np.interp(np.abs(value[own]), levels[order], variance[order])
        found[1, own] = dof.min()
    return found
