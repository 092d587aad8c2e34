"""Run a file that describes a fit, and show what a record holds."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas

from jaxfem import __version__
from jaxfem.cli.tables import table
from jaxfem.files.calibration import Calibration
from jaxfem.files.outputs import RESULT_FORMAT, write_csv
from jaxfem.files.problem_file import ProblemFile
from jaxfem.fitting.fit import Fit, comparison
from jaxfem.plots.fits import draw_fit, draw_steady_fit
from jaxfem.plots.style import titled_figure
from jaxfem.records.record import Record, lines_named


def run_fit(file: ProblemFile, folder: Path) -> str:
    calibration = Calibration(file)
    fit = calibration.run()
    for message in fit.warnings:
        warnings.warn(message, stacklevel=1)
    t, names, estimates = calibration.t, calibration.names, _estimates(fit)
    summary, mesh = _summary(fit, file), calibration.mesh
    summary |= {} if mesh is None else {"estimated_error": mesh.error}
    (folder / "fit.json").write_text(json.dumps(_jsonable(summary), indent=2) + "\n")
    write_csv(_readings(fit, t, names), folder / "fit.csv")
    write_csv(pandas.DataFrame(estimates), folder / "estimates.csv")
    figure = titled_figure(file.title)
    if file.record is None:
        draw_steady_fit(figure, comparison(fit), names, file.labels)
    else:
        draw_fit(figure, comparison(fit), t, names, _labels(file.record, names) | file.labels)
    figure.savefig(folder / "fit.png")
    count = int(np.isfinite(fit.observed).sum())
    lines = [table(estimates, max_rows=16), f"rms misfit {fit.rms:.4g} over {count} observations"]
    if mesh is not None:
        lines.append(f"Chose {mesh.cells} cells of degree {mesh.pattern.elements.degree}.")
        lines.append(f"Estimated error in u at the estimates, from the mesh: {mesh.error:.2g}")
    return "\n".join(lines)


def _summary(fit: Fit, file: ProblemFile) -> dict[str, object]:
    return {
        "jaxfem_version": __version__,
        "jaxfem_format": RESULT_FORMAT,
        "title": file.title,
        "record": None if file.record is None else file.inputs[-1].name,
        **{name: getattr(fit, name) for name in ("values", "stderr", "labels", "correlation")},
        "interval": fit.interval(),
        "level": 0.95,
        **{name: getattr(fit, name) for name in ("rms", "strengths", "converged", "warnings")},
    }


def _readings(fit: Fit, t: np.ndarray | None, names: list[str]) -> pandas.DataFrame:
    where: dict[str, object] = {"entry": names}
    if t is not None:
        where = {"t": np.tile(t, len(names)), "column": np.repeat(names, len(t))}
    columns = {"observed": fit.observed, "model": fit.predicted, "residual": fit.residuals}
    return pandas.DataFrame(where | {name: array.T.ravel() for name, array in columns.items()})


def _estimates(fit: Fit) -> dict[str, object]:
    """Columns with a row for each element of each parameter."""
    parts = fit.values.values(), fit.stderr.values(), *zip(*fit.interval().values(), strict=True)
    columns = zip(("estimate", "stderr", "95% from", "to"), parts, strict=True)
    return {"parameter": fit.labels} | {k: np.concatenate([*v], axis=None) for k, v in columns}


def _labels(record: Record, columns: list[str]) -> dict[str, str]:
    fitted = [name for name in record.names if any(record[name] is record[c] for c in columns)]
    units = sorted({record.units[name] for name in fitted} - {""})
    return {"t": "t (s)", "u": f"observed ({', '.join(units)})" if units else "observed"}


def describe(record: Record) -> str:
    steps, t = np.diff(record.t), record.t
    origin = "" if record.start is None else f", counted from {record.start}"
    skips = record.lines[record._skips()]
    facts = record._understood | {
        "rows": f"{len(record)}, on lines {record.lines[0]} to {record.lines[-1]}",
        "span": f"{t[0]:.10g} to {t[-1]:.10g} s{origin}",
        "step": f"{np.median(steps):.6g} s (from {steps.min():.6g} to {steps.max():.6g})",
        "gaps": f"before {lines_named(skips)}" if len(skips) else "none in time",
    }
    frame = pandas.DataFrame({name: record[name] for name in record.names})
    columns = {
        "column": record.names,
        "unit": [record.units[name] for name in record.names],
        "first": frame.iloc[0].to_numpy(),
        "least": frame.min().to_numpy(),
        "most": frame.max().to_numpy(),
        "missing": frame.isna().sum().to_numpy(),
    }
    lines = [f"{name + ':':<10}{fact}" for name, fact in facts.items()]
    return "\n".join([*lines, "", table(columns, max_rows=len(record.names))])


def _jsonable(value: object) -> object:
    """JSON has no infinity, so an error that is not finite becomes null."""
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
