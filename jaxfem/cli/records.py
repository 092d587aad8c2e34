"""Show what a record or a profile holds."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas

from jaxfem.cli.tables import table
from jaxfem.records.profile import Profile, read_profile
from jaxfem.records.reader import read_record
from jaxfem.records.record import Measured, Record, lines_named


def inspect_file(path: Path, options: dict[str, Any], *, is_profile: bool) -> str:
    is_profile = is_profile or bool(options.keys() & {"position", "position_unit"})
    read: Callable[..., Record | Profile] = read_profile if is_profile else read_record
    for name in sorted(options.keys() - inspect.signature(read).parameters.keys()):
        raise ValueError(f"--{name.replace('_', '-')} has no use for a profile. Leave it out.")
    measured = read(path, **options)
    rows = f"{len(measured)}, on lines {measured.lines.min()} to {measured.lines.max()}"
    if isinstance(measured, Record):
        return _described(measured, {"rows": rows} | _of_time(measured))
    return _described(measured, {"rows": rows, "span": measured._span()})


def _of_time(record: Record) -> dict[str, str]:
    steps, t = np.diff(record.t), record.t
    origin = "" if record.start is None else f", counted from {record.start}"
    skips = record.lines[record._skips()]
    return {
        "span": f"{t[0]:.10g} to {t[-1]:.10g} s{origin}",
        "step": f"{np.median(steps):.6g} s (from {steps.min():.6g} to {steps.max():.6g})",
        "gaps": f"before {lines_named(skips)}" if len(skips) else "none in time",
    }


def _described(record: Measured, facts: dict[str, str]) -> str:
    frame = pandas.DataFrame({name: record[name] for name in record.names})
    columns = {
        "column": record.names,
        "unit": [record.units[name] for name in record.names],
        "first": frame.iloc[0].to_numpy(),
        "least": frame.min().to_numpy(),
        "most": frame.max().to_numpy(),
        "missing": frame.isna().sum().to_numpy(),
    }
    lines = [f"{name + ':':<10}{fact}" for name, fact in (record._understood | facts).items()]
    return "\n".join([*lines, "", table(columns, max_rows=len(record.names))])
