"""What the picture of a fit shows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxfem.fitting.layout import Layout, Part, joined, named
from jaxfem.fitting.prediction import linear_prediction
from jaxfem.plots.fits import Band, Comparison, Readings
from jaxfem.plots.time_axis import TimeAxis, record_axis, time_axis
from jaxfem.tracing.arguments import brief, suggestion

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
    times, sensors = _by_record(t, "t", layout), _by_record(names, "names", layout)
    arrays = {"observed": observed, "predicted": predicted, "low": low, "high": high}
    arrays["is_held_out"] = ~np.isnan(observed) & (fit._profiler.cost.weights[0] == 0)
    records = [
        Readings(
            **{name: array[part.span].reshape(part.times, -1) for name, array in arrays.items()},
            axis=_axis(times.get(part.name), part),
            names=_names(sensors.get(part.name), part),
            title=part.name or "",
        )
        for part in layout.parts
    ]
    bands = {
        name: Band(
            estimate=np.asarray(fit.values[name]), low=np.asarray(low), high=np.asarray(high)
        )
        for name, (low, high) in fit.interval(LEVEL).items()
    }
    return Comparison(records=records, estimates=bands)


def _by_record(given: Any, name: str, layout: Layout) -> Mapping[Any, Any]:
    records = [part.name for part in layout.parts]
    if not (layout.is_named and isinstance(given, Mapping)):
        return dict.fromkeys(records, given)
    for key in given:
        if key not in records:
            raise ValueError(
                f"{name} has {brief(key)}, which is no record. {suggestion(key, records)}"
            )
    return given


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
    return axis


def _names(given: Any, part: Part) -> list[str]:
    count = int(np.prod(part.shape[1:]))
    names = [f"sensor {i + 1}" for i in range(count)] if given is None else given
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(names) > count:
        raise ValueError(f"names has {len(names)} names, for {count} sensor(s). Give one for each.")
    if not part.is_complex:
        return names
    return [f"{name}, {kind}" for name in names for kind in ("real", "imaginary")]
