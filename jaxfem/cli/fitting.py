"""Run a file that describes a fit."""

import json
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas

from jaxfem.cli.tables import table
from jaxfem.files.calibration import Calibration
from jaxfem.files.experiments import Experiments
from jaxfem.files.fit_result import Facts, FitResult
from jaxfem.files.outputs import write_csv
from jaxfem.files.reports import (
    every_budget,
    held_out_scores,
    held_out_span,
    rows_outside,
    write_fit_report,
)
from jaxfem.fitting.layout import named
from jaxfem.plots.fits import draw_fit
from jaxfem.plots.style import titled_figure


def run_fit(source: Experiments, folder: Path, warned: list[str]) -> str:
    """`warned` grows by each warning that the user is shown."""
    calibration = Calibration(source)
    result = FitResult(calibration, calibration.run())
    for message in result.warnings:
        warnings.warn(message, stacklevel=1)
    write_csv(result.readings(), folder / "fit.csv")
    write_csv(pandas.DataFrame(estimates := result.estimates()), folder / "estimates.csv")
    figure = draw_fit(titled_figure(result.file.title), result.comparison(), result.labels)
    figure.savefig(folder / "fit.png")
    facts = result.facts(warned)
    (folder / "fit.json").write_text(json.dumps(_jsonable(facts), indent=2) + "\n")
    write_fit_report(facts, result.file, folder)
    lines = [table(estimates, max_rows=16), *_budgets(facts)]
    for name, experiment in facts.get("experiments", {None: facts}).items():
        lines += [] if name is None else ["", f"{name}:"]
        lines += _match(experiment, named(facts["rms"])[name])
    return "\n".join(lines)


def _budgets(facts: Facts) -> Iterator[str]:
    """Of single numbers, and only where more than the noise has a share."""
    for name, budget in every_budget(facts).items() if facts["uncertain"] else ():
        if not np.ndim(budget["noise"]) and np.isfinite(budget["noise"]):
            shares = (f"{source} {share:.0%}" for source, share in budget.items() if share)
            yield f"Shares of the variance of {name}: {', '.join(shares)}"


def _match(experiment: Facts, rms: float) -> Iterator[str]:
    sensors, mesh = experiment["sensors"], experiment["mesh"]
    yield f"rms misfit {rms:.4g} over {sum(s['fitted']['count'] for s in sensors)} observations"
    yield from rows_outside(experiment)
    if experiment["held_out"] is not None:
        yield f"{held_out_span(experiment)}:"
        rows = [{"sensor": each["name"]} | held_out_scores(each) for each in sensors]
        yield table({heading: [row[heading] for row in rows] for heading in rows[0]})
    if (error := experiment.get("estimated_error")) is not None:
        yield f"Chose {mesh['cells']} cells of degree {mesh['degree']}."
        yield f"Estimated error in u at the estimates, from the mesh: {error:.2g}"


def _jsonable(value: object) -> object:
    """JSON has no infinity, so an error that is not finite becomes null."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
