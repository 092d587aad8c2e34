"""What only a file's fit can tell of its sensors: unread, counted twice, or badly predicted."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxfem.files.experiment import Experiment
from jaxfem.tracing.arguments import brief

# Slow noise may well leave a short span outside its interval. So a miss must be large too: beside
# the fitted misfit.
_FEW_WITHIN, _LARGE_MISS = 0.5, 3.0


def sensor_warnings(
    experiments: Mapping[str | None, Experiment], scores: Mapping[str | None, list[dict[str, Any]]]
) -> Iterator[str]:
    """The `scores` are those of each sensor in fit.json."""
    first_with: dict[tuple[str, bytes], str | None] = {}
    for name, experiment in experiments.items():
        where = "" if name is None else f" in the experiment {brief(name)}"
        for i, score in enumerate(scores[name] if experiment.axis else ()):
            column, called = experiment.observed[:, i], f"{brief(score['name'])}{where}"
            if np.isnan(column).all():
                yield f"{called} has no readings in the span of the fit, which is made without it."
            elif _is_missed(score):
                yield (
                    f"The model misses the held-out readings of {called}: only "
                    f"{score['held_out']['within_interval']:.0%} lie within their 95% interval. "
                    "Check that sensor, and what the model leaves out."
                )
            if (fitted := column[experiment.is_fitted[:, i]]).size:
                other = first_with.setdefault((score["name"], fitted.tobytes()), name)
                if other != name:
                    yield (
                        f"{called} has the same readings as in {brief(other)}. They count twice, "
                        "so the errors are too small. Give each experiment its own file."
                    )


def _is_missed(score: dict[str, Any]) -> bool:
    if (held_out := score.get("held_out")) is None:
        return False
    is_large = held_out["rms"] > _LARGE_MISS * score["fitted"]["rms"]
    return bool(is_large and held_out["within_interval"] < _FEW_WITHIN)
