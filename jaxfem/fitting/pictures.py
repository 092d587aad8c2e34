"""What the picture of a fit shows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfem.fitting.layout import Layout, Part, joined, named
from jaxfem.fitting.prediction import linear_prediction
from jaxfem.plots.fits import Band, Comparison, Readings
from jaxfem.plots.time_axis import TimeAxis, record_axis, time_axis

if TYPE_CHECKING:
    from jaxfem.fitting.fit import Fit

LEVEL = 0.95


def comparison(fit: Fit, t: Any = None, names: Any = None) -> Comparison:
    """`t` and `names` are as for `Fit.plot`."""
    layout = Layout.of(named(fit.observed).items())
    observed, predicted = (joined(named(each).values()) for each in (fit.observed, fit.predicted))
    low = high = np.full_like(predicted, np.nan)
    if (kept := fit._first_order) is not None:
        predicted, _, low, high = linear_prediction(kept.predicted, kept.errors(), LEVEL)
    times, sensors = layout.by_part(t, "t"), layout.by_part(names, "names")
    arrays = {"observed": observed, "predicted": predicted, "low": low, "high": high}
    arrays["is_held_out"] = ~np.isnan(observed) & (fit._profiler.cost.weights[0] == 0)
    records = []
    for part in layout.parts:
        is_series = part.times > 1  # or else its sensors stand side by side
        shape = (part.times, -1) if is_series else (-1, 1)
        readings = Readings(
            **{name: array[part.span].reshape(shape) for name, array in arrays.items()},
            axis=_axis(times.get(part.name), part) if is_series else None,
            names=_names(sensors.get(part.name), part),
            title=part.name or "",
        )
        records.append(readings)
    bands = {
        name: Band(
            estimate=np.asarray(fit.values[name]), low=np.asarray(low), high=np.asarray(high)
        )
        for name, (low, high) in fit.interval(LEVEL).items()
    }
    return Comparison(records=records, estimates=bands)


def _axis(t: Any, part: Part) -> TimeAxis:
    if t is None:
        return TimeAxis(np.arange(part.times), "observation")
    is_record = hasattr(t, "lines") and hasattr(t, "start")  # this folder does not know the class
    axis = record_axis(t.t, t.start) if is_record else time_axis(t)
    if len(axis.values) != part.times:
        fix = "Give the times of those rows" + ", in a dict by record" * (part.name is not None)
        raise ValueError(
            f"t has {len(axis.values)} times, but {part.called('observed')} has {part.times} "
            f"rows. {fix}."
        )
    return axis._replace(label="frequency or period", is_spectrum=True) if part.is_complex else axis


def _names(given: Any, part: Part) -> list[str]:
    count = int(np.prod(part.shape[1:]))
    names = [given] if isinstance(given, str) else [*map(str, () if given is None else given)]
    if len(names) > count:
        raise ValueError(f"names has {len(names)} names, for {count} sensor(s). Give one for each.")
    names += [f"sensor {i + 1}" for i in range(len(names), count)]
    if not part.is_complex:
        return names
    return [f"{name}, {kind}" for name in names for kind in ("real", "imaginary")]
