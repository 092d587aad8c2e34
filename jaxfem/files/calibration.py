"""The [calibrate] table of a problem file: which columns to match, and what to vary."""

import inspect
import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.files.builder import Builder
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.section import FileError, Section, located
from jaxfem.fitting.calibrate import calibrate
from jaxfem.fitting.fit import Fit
from jaxfem.fitting.parameters import Parameter
from jaxfem.problem.names import require_choice
from jaxfem.solving.solve import solve
from jaxfem.tracing.arrays import real
from jaxfem.tracing.pytree import changed

_OPTIONS = ("loss", "noise", "optimizer", "max_iterations", "starts")
_PLACES = ("x", "flux", "inflow")
_ENDS = ("left", "right")


class Calibration:
    def __init__(self, file: ProblemFile) -> None:
        keys = ("parameters", "observed", "skip", "check_resolution", *_OPTIONS)
        section, self.file = file.document.section("calibrate", keys), file
        if file.record is None or file.problem.t_end is None:
            raise FileError("[calibrate] needs a [record] to fit, and a problem with `initial`.")
        for key in ("times", "probes", "throw"):
            if key in file.options:
                raise FileError(
                    f"solve.{key} has no use in a fit, which reads the record's. Remove it."
                )
        self.options = {key: section.entries[key] for key in _OPTIONS if key in section.entries}
        self.checks_resolution = section.get("check_resolution", bool, True)
        self.parameters = self._parameters(
            Section(section.need("parameters"), section.at("parameters"))
        )
        self.sensors = [
            Section(entries, f"calibrate.observed[{i}]", ("column", *_PLACES, "sigma", "weight"))
            for i, entries in enumerate(section.need("observed", list))
        ]
        if not self.sensors:
            raise FileError('calibrate.observed is empty. Add { column = "NAME", x = POSITION }.')
        for sensor in self.sensors:
            if sum(place in sensor.entries for place in _PLACES) != 1:
                raise FileError(f"{sensor.place} needs exactly one of x, flux and inflow.")
            require_choice(sensor.at("inflow"), sensor.get("inflow", default="left"), _ENDS)
        self.names = [sensor.need("column", str) for sensor in self.sensors]
        file.require_free(list(self.parameters), "calibrate", self._places({})[1].used)

        record, problem = file.record, file.problem
        first = float(problem.t_start + self._number(section, "skip", 0.0))
        rows = (record.t >= max(first, problem.t_start)) & (record.t <= problem.t_end)
        if not rows.any():
            raise FileError(
                f"No rows lie between t = {first:g} and t_end = {float(problem.t_end):g}. "
                "Skip less; times are in seconds."
            )
        self.t = record.t[rows]
        self.observed = np.stack([record[name][rows] for name in self.names], axis=1)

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
            places = self._places(values)[0]
            points = [place for kind, place in places if kind != "inflow"]
            problem = self.file.build(**values)
            probes = jnp.array(points) if points else None
            solution = solve(problem, **solving, times=self.t, probes=probes)
            readers = {
                "x": lambda x: solution.u[:, next(i for i, p in enumerate(points) if p is x)],
                "flux": lambda x: solution.flux(x, self.t),
                "inflow": lambda end: solution.inflow[:, _ENDS.index(end)],
            }
            return jnp.stack([readers[kind](place) for kind, place in places], axis=1)

        sigmas = [self._number(sensor, "sigma", np.nan) for sensor in self.sensors]
        if 0 < np.isnan(sigmas).sum() < len(sigmas):
            raise FileError("Give sigma for every entry of calibrate.observed, or for none.")
        weights = np.array([self._number(sensor, "weight", 1.0) for sensor in self.sensors])
        sigma = None if np.isnan(sigmas).all() else np.array(sigmas)
        return calibrate(model, self.observed, parameters, sigma=sigma, weights=weights, **fitting)

    def _resolution(self, fit: Fit) -> list[str]:
        finer = dict(self.file.options)
        for key in ("cells", "mesh", "steps"):
            if key in finer:
                value = np.asarray(finer[key])
                counts = key == "cells" or not value.ndim
                finer[key] = (
                    2 * value
                    if counts
                    else np.sort(np.append(value, value[1:] - np.diff(value) / 2))
                )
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
            f"Halving the mesh and the step moves {name} by {ratio:.3g} times its standard error. "
            "Use more cells and steps."
            for name, ratio in ratios.items()
            if ratio > 1
        ]

    def _parameters(self, section: Section) -> dict[str, Parameter]:
        """Each starts from its value in [parameters]."""
        allowed = [name for name in inspect.signature(Parameter).parameters if name != "start"]
        Section(section.entries, section.place, self.file.parameters)
        return {
            name: Parameter(
                self.file.parameters[name], **self.file.fixed(section.section(name, allowed))
            )
            for name in section.entries
        }

    def _places(self, values: dict[str, Array]) -> tuple[list[tuple[str, Any]], Builder]:
        """What each column measures, and where. A position may be a fitted parameter."""
        builder, places = Builder(self.file.parameters | values), []
        for sensor in self.sensors:
            kind = next(place for place in _PLACES if place in sensor.entries)
            entry, key = sensor.entries[kind], sensor.at(kind)
            places.append(
                (kind, entry if kind == "inflow" else real(builder.value(entry, key), key))
            )
        return places, builder

    def _number(self, section: Section, key: str, default: float) -> float:
        one = Section({key: section.get(key, default=default)}, section.place)
        with located(section.at(key)):
            return float(real(self.file.fixed(one)[key], "it"))
