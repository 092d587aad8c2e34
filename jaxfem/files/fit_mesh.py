"""The mesh of a file's fit: chosen at its start and checked at its end; and made finer."""

import warnings

import numpy as np

from jaxfem.adaptivity.steps import DEFAULT_RTOL
from jaxfem.files.formula import Values
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.section import Arguments
from jaxfem.problem.wave import Line
from jaxfem.sweeps.accuracy import options_on, solve_and_check
from jaxfem.sweeps.patterns import halved, merged
from jaxfem.sweeps.pilots import pilot_need


class ChosenMesh:
    """The fit runs on the halves of `pattern`, so that a solve on that shows their error."""

    def __init__(self, file: ProblemFile, times: np.ndarray | None) -> None:
        self.file = file
        # The limit is for the fit's own steps, and these solves take shorter ones.
        self._options = file.options | {"times": times, "max_steps": None}
        need, failure = pilot_need(file.problem, self._options)
        if need is None:
            raise ValueError(f"The problem cannot be solved where the fit starts. {failure}")
        self._needs, self.pattern = [need], merged([need])
        self.error, self._allowed = np.nan, np.nan

    @property
    def options(self) -> Arguments:
        """Of the fit's solves."""
        return options_on(halved(self.pattern), self.file.problem, self.file.options)

    @property
    def cells(self) -> int:
        return 2 * (len(self.pattern.nodes) - 1)

    def suits(self, values: Values) -> bool:
        with warnings.catch_warnings(action="ignore"):  # the fit gives them
            solution, allowed = solve_and_check(self._problem(values), self.pattern, self._options)
        self.error, self._allowed = float(solution.estimated_error), float(allowed)
        return self.error <= self._allowed

    def improve(self, values: Values) -> bool:
        """Make it suit these values too; or say that no mesh will."""
        need, failure = pilot_need(self._problem(values), self._options)
        if need is None or failure:
            return False
        self._needs.append(need)
        better = merged(self._needs)
        self.pattern = better if len(better.nodes) > len(self.pattern.nodes) else halved(better)
        return True

    @property
    def shortfall(self) -> str:
        size = f"is about {self.error:.2g}" if np.isfinite(self.error) else "cannot be estimated"
        return (
            f"At the estimates, the error in u on the chosen mesh of {self.cells} cells {size}, "
            f"where rtol allows {self._allowed:.2g}. Raise solve.rtol, or give solve.cells."
        )

    def _problem(self, values: Values) -> Line:
        problem = self.file.build(values)
        assert isinstance(problem, Line)
        return problem


def twice_as_fine(options: Arguments, file: ProblemFile) -> Arguments:
    """The options of `solve`, with cells and steps half as long."""
    finer = dict(options)
    for key in {"cells", "mesh", "steps"} & finer.keys():
        if key == "mesh" and file.is_rectangle:
            finer[key] = [_bisected(axis) for axis in finer[key]]
        elif key == "cells" or not np.ndim(finer[key]):
            finer[key] = 2 * np.asarray(finer[key])
        else:
            finer[key] = _bisected(finer[key])
    if "like" in finer:
        finer["like"] = halved(finer["like"])
    if file.chooses_steps:
        finer["rtol"] = finer.get("rtol", DEFAULT_RTOL) / 2**4  # they are of fourth order
        if "max_steps" in finer:
            finer["max_steps"] = 2 * finer["max_steps"]
    return finer


def _bisected(points: object) -> np.ndarray:
    ends = np.asarray(points)
    return np.sort(np.append(ends, ends[1:] - np.diff(ends) / 2))
