"""The [calibrate] table of a problem file: what to match, and what to vary."""

import inspect
import warnings
from typing import Any

import numpy as np
from jax import Array

from jaxfem.adaptivity.steps import DEFAULT_RTOL
from jaxfem.files.builder import Builder
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.section import FileError, Section, located
from jaxfem.files.sensors import Sensor, readings
from jaxfem.fitting.calibrate import calibrate
from jaxfem.fitting.fit import Fit
from jaxfem.fitting.parameters import Parameter
from jaxfem.records.record import Record
from jaxfem.tracing.arguments import real, suggestion
from jaxfem.tracing.pytree import changed

_OPTIONS = ("loss", "noise", "optimizer", "max_iterations", "starts")


class Calibration:
    def __init__(self, file: ProblemFile) -> None:
        keys = ("parameters", "observed", "skip", "check_resolution", *_OPTIONS)
        section, self.file = file.document.section("calibrate", keys), file
        if file.is_transient and file.record is None:
            raise FileError("A fit of a transient problem needs a [record]. Add one.")
        if file.record is not None and not file.is_transient:
            raise FileError(
                "A fit to a [record] needs a problem with `initial`. To fit a steady one, remove "
                "[record] and give each entry of calibrate.observed a `value`."
            )
        for key in ("times", "probes", "until", "throw"):
            if key in file.options:
                raise FileError(f"solve.{key} has no use in a fit, which sets its own. Remove it.")
        file.require_sizes("A fit")
        self.options = {key: section.entries[key] for key in _OPTIONS if key in section.entries}
        self.checks_resolution = section.get("check_resolution", bool, True)
        self.parameters = self._parameters(
            Section(section.need("parameters"), section.at("parameters"))
        )
        self.sensors = [
            Sensor(entries, f"calibrate.observed[{i}]", file)
            for i, entries in enumerate(section.need("observed", list))
        ]
        if not self.sensors:
            source = 'column = "NAME"' if file.is_transient else "value = NUMBER"
            raise FileError(f"calibrate.observed is empty. Add {{ x = POSITION, {source} }}.")
        self.names = [sensor.name for sensor in self.sensors]
        in_positions = set().union(*(sensor.parameters for sensor in self.sensors))
        file.require_free(list(self.parameters), "calibrate", in_positions)
        self.t: np.ndarray | None = None
        if file.record is not None:
            rows = self._rows(file.record, self._number(section, "skip", 0.0))
            self.t = file.record.t[rows]
            self.observed = np.stack([file.record[name][rows] for name in self.names], axis=1)
        elif "skip" in section.entries:
            raise FileError("calibrate.skip is a time, and this problem is steady. Remove it.")
        else:
            self.observed = np.array([self._number(s.section, "value") for s in self.sensors])
            self.options.setdefault("noise", "independent")  # the entries' order means nothing

    def _rows(self, record: Record, skip: float) -> np.ndarray:
        start, end = float(self.file.problem.t_start), float(self.file.problem.t_end)
        rows = (record.t >= start + max(skip, 0)) & (record.t <= end)
        if not rows.any():
            raise FileError(
                f"No rows lie between t = {start + skip:g} and t_end = {end:g}. "
                "Skip less; times are in seconds."
            )
        return rows

    def run(self) -> Fit:
        """The fit, with a warning if a finer mesh and step would move it."""
        with warnings.catch_warnings(action="ignore"):
            fit = self._fit(self.parameters, self.file.options, self.options)
            notes = self._resolution(fit) if self.checks_resolution and fit.converged else []
        return changed(fit, warnings=fit.warnings + notes)

    def _fit(
        self, parameters: dict[str, Parameter], solving: dict[str, Any], fitting: dict[str, Any]
    ) -> Fit:
        def model(**values: Array) -> Array:
            builder = Builder(self.file.parameters | values)
            return readings(self.sensors, builder, self.file.build(**values), solving, self.t)

        sigmas = [self._number(sensor.section, "sigma") for sensor in self.sensors]
        if 0 < np.isnan(sigmas).sum() < len(sigmas):
            raise FileError("Give sigma for every entry of calibrate.observed, or for none.")
        weights = np.array([self._number(sensor.section, "weight", 1.0) for sensor in self.sensors])
        sigma = None if np.isnan(sigmas).all() else np.array(sigmas)
        return calibrate(model, self.observed, parameters, sigma=sigma, weights=weights, **fitting)

    def _resolution(self, fit: Fit) -> list[str]:
        finer = dict(self.file.options)
        for key in {"cells", "mesh", "steps"} & finer.keys():
            if key == "mesh" and self.file.is_plane:
                finer[key] = [_bisected(axis) for axis in finer[key]]
            elif key == "cells" or not np.ndim(finer[key]):
                finer[key] = 2 * np.asarray(finer[key])
            else:
                finer[key] = _bisected(finer[key])
        halved, more = (
            ("mesh", "cells") if self.t is None else ("mesh and the step", "cells and steps")
        )
        if self.file.chooses_steps:  # of fourth order, so that this halves them
            finer["rtol"] = finer.get("rtol", DEFAULT_RTOL) / 16
            more = "cells and a smaller rtol"
            if "max_steps" in finer:
                finer["max_steps"] = 2 * finer["max_steps"]
        again = {
            name: changed(parameter, start=fit.values[name], strength=fit.strengths.get(name))
            for name, parameter in self.parameters.items()
        }
        fine = self._fit(again, finer, self.options | {"starts": 1})
        ratios = {
            n: np.max(np.abs(fine.values[n] - v) / np.maximum(fit.stderr[n], 1e-300))
            for n, v in fit.values.items()
        }
        return [
            f"Halving the {halved} moves {name} by {ratio:.3g} times its standard error. "
            f"Use more {more}."
            for name, ratio in ratios.items()
            if ratio > 1
        ]

    def _parameters(self, section: Section) -> dict[str, Parameter]:
        """Each starts from its value in [parameters]."""
        allowed = [name for name in inspect.signature(Parameter).parameters if name != "start"]
        for name in section.entries:
            if name not in self.file.parameters:
                raise FileError(
                    f"{section.at(name)} is not under [parameters]. List it there, with the value "
                    f"to start from. {suggestion(name, self.file.parameters)}"
                )
            if "start" in section.section(name).entries:
                raise FileError(
                    f"{section.at(name)}.start is not a key: a fit starts from the value of "
                    f"{name} under [parameters]. Put it there."
                )
        return {
            name: Parameter(
                self.file.parameters[name], **self.file.fixed(section.section(name, allowed))
            )
            for name in section.entries
        }

    def _number(self, section: Section, key: str, default: float = np.nan) -> float:
        one = Section({key: section.get(key, default=default)}, section.place)
        with located(section.at(key)):
            return float(real(self.file.fixed(one)[key], "it"))


def _bisected(points: Any) -> np.ndarray:
    points = np.asarray(points)
    return np.sort(np.append(points, points[1:] - np.diff(points) / 2))
