"""Show what a record holds."""

import numpy as np
import pandas

from jaxfem.cli.tables import table
from jaxfem.records.record import Record, lines_named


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
