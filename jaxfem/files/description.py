"""What a problem file holds, as facts for a report: the model, its mesh and its sources."""

import platform
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from jaxfem import __version__
from jaxfem.files.problem_file import ProblemFile, keys_in
from jaxfem.files.section import Arguments
from jaxfem.plots.style import show
from jaxfem.tracing.arguments import listed

_LISTED = 8  # entries of a list that are written out
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy")
_EQUATIONS = {
    "Wave": "density ∂²u/∂t² + damping ∂u/∂t − ∂/∂x (stiffness ∂u/∂x) = source",
    "Poisson2D": "−div(conductivity grad u) = source",
}
_CONDUCTION = {
    "slab": "∂/∂x (conductivity ∂u/∂x)",
    "cylinder": "(1/x) ∂/∂x (x conductivity ∂u/∂x)",
    "sphere": "(1/x²) ∂/∂x (x² conductivity ∂u/∂x)",
}


def model_of(file: ProblemFile) -> dict[str, str]:
    """Its equation, and then the keys of [problem] as they were written."""
    entries = file.document.section("problem").entries
    keys = {key: in_words(entry) for key, entry in entries.items()}
    return {"equation": _EQUATIONS.get(keys["type"]) or _heat_equation(file, entries)} | keys


def _heat_equation(file: ProblemFile, entries: Arguments) -> str:
    """With the terms that the problem, or any layer of it, has."""
    written = keys_in(entries)
    latent = "+ ∂(latent heat)/∂t " if "latent_heat" in written else ""
    storage = f"capacity ∂u/∂t {latent}" if file.is_transient else ""
    terms = {"advection": " + advection ∂u/∂x", "reaction": " + reaction u"}
    more = "".join(term for key, term in terms.items() if key in written)
    source = "source" if "source" in written else "0"
    return f"{storage}− {_CONDUCTION[file.problem.geometry]}{more} = {source}"


def in_words(entry: Any) -> str:
    """An entry of the file, or an array, on one line."""
    if isinstance(entry, dict):
        return f"{entry.get('type', '')}({_keys_in_words(entry)})"
    if not isinstance(entry, list) and not np.ndim(entry):
        return str(entry).lower() if isinstance(entry, bool) else show(entry)
    if len(entry) > _LISTED and not isinstance(entry[0], dict):
        return f"{len(entry)} values, from {in_words(entry[0])} to {in_words(entry[-1])}"
    return f"[{', '.join(map(in_words, entry))}]"


def _keys_in_words(table: Arguments) -> str:
    return ", ".join(f"{key} = {in_words(entry)}" for key, entry in table.items() if key != "type")


def mesh_of(file: ProblemFile, options: Arguments) -> dict[str, str]:
    """The `options` of its solves, with what was left to be chosen."""
    facts = {key: in_words(value) for key, value in options.items()}
    if not file.is_rectangle:
        is_given = bool({"cells", "mesh"} & options.keys())
        facts = ({} if is_given else {"cells": "chosen by error control"}) | facts
        facts.setdefault("degree", "1" if is_given else "chosen with the cells")
    if file.is_transient:
        facts.setdefault("steps", "chosen by error control")
    return facts


def settings_of(file: ProblemFile) -> dict[str, dict[str, str]]:
    """Of its fit, as they were written: each parameter's start, bounds and prior; and options."""
    entries: dict[str, Any] = file.document.section("calibrate").entries
    parameters = {
        name: _keys_in_words({"start": file.parameters[name]} | own)
        for name, own in entries["parameters"].items()
        if own.get("type") != "Uncertain"
    }
    told_elsewhere = ("parameters", "derived", "observed")
    options = {key: in_words(entry) for key, entry in entries.items() if key not in told_elsewhere}
    return {"parameters": parameters, "options": options}


def record_of(file: ProblemFile) -> dict[str, Any] | None:
    if (record := file.record) is None:
        return None
    start = None if record.start is None else str(record.start.astype("datetime64[s]"))
    name, checksum = file.inputs[-1].name, file.checksums[-1]
    return {"name": name, "sha256": checksum, "rows": len(record), "start": start}


def profile_of(file: ProblemFile) -> dict[str, Any] | None:
    if file.profile is None:
        return None
    return {"name": file.inputs[1].name, "sha256": file.checksums[1], "rows": len(file.profile)}


def some_of(names: Sequence[str]) -> str:
    if len(names) > _LISTED:
        names = [*names[: _LISTED - 1], f"{len(names) - _LISTED + 1} more"]
    return listed(names)


def without_folders(messages: Sequence[str], inputs: Sequence[Path]) -> list[str]:
    """A report goes to others, who have no use for where the files were kept."""
    for path in inputs:
        messages = [message.replace(str(path), path.name) for message in messages]
    return list(messages)


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"jaxfem": __version__, "python": platform.python_version(), **libraries}
