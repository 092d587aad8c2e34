"""A problem file in Python."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxfem.files import formula
from jaxfem.files.builder import Problem
from jaxfem.files.description import in_words
from jaxfem.files.experiments import Experiments
from jaxfem.files.problem_file import ProblemFile
from jaxfem.records.profile import Profile
from jaxfem.records.record import Record
from jaxfem.tracing.arguments import suggestion


class LoadedFile:
    """What `load` returns."""

    def __init__(self, file: ProblemFile) -> None:
        def model(**values: Any) -> Problem:
            for name in values.keys() - file.parameters.keys():
                hint = suggestion(name, file.parameters) if file.parameters else "It has none."
                raise TypeError(f"{file.inputs[0].name} has no parameter {name!r}. {hint}")
            return file.build(values)

        self.title = file.title
        self.parameters = {name: _plain(value) for name, value in file.parameters.items()}
        self.model: Callable[..., Problem] = formula.with_keywords(model, self.parameters)
        self.options = dict(file.options)
        self.record: Record | None = file.record
        self.profile: Profile | None = file.profile

    def __repr__(self) -> str:
        facts = {
            name: ", ".join(f"{key} = {in_words(value)}" for key, value in entries.items())
            for name, entries in [("parameters", self.parameters), ("options", self.options)]
        }
        for name, measured in [("record", self.record), ("profile", self.profile)]:
            facts[name] = "" if measured is None else repr(measured).partition("\n")[0]
        lines = (f"  {name}: {fact}" for name, fact in facts.items() if fact)
        return "\n".join([f"Problem file {self.title!r}", *lines])


def load(
    path: str | os.PathLike[str],
    data: str | os.PathLike[str] | None = None,
    *,
    experiment: str | None = None,
) -> LoadedFile:
    """Open a problem file, to solve, sweep or fit its model from Python.

    The result has `model`, a function of the file's parameters that returns the problem;
    `parameters`, their values in the file and the model's defaults; `options`, the keywords for
    `solve`; and the `record` and `profile` that the file reads, or None.

    Args:
        data: A record in place of the file's own, as with `--data`.
        experiment: Which one to take, of a file that has several.

    >>> _ = Path("wall.toml").write_text('''
    ... parameters.k = 2.0
    ... solve.cells = 4
    ... [problem]
    ... type = "Heat"
    ... domain = [0, 1]
    ... conductivity = "k"
    ... left = { type = "Neumann", flux = 10 }
    ... right = { type = "Dirichlet", value = 0 }
    ... ''')
    >>> wall = fem.load("wall.toml")
    >>> print(f"{fem.solve(wall.model(k=5.0), **wall.options)(0.0):.3f}")
    2.000
    """
    files = Experiments(Path(path), None if data is None else Path(data)).files
    if experiment is None and len(files) == 1:
        [experiment] = files
    if experiment not in files:
        if None in files:
            raise ValueError(f"{path} has no [experiments]. Leave out the argument experiment.")
        hint = suggestion(experiment or "", files)
        raise ValueError(f"{path} has several experiments. Name one as experiment=. {hint}")
    return LoadedFile(files[experiment])


def _plain(value: Any) -> float | np.ndarray:
    return np.array(value) if np.ndim(value) else float(value)
