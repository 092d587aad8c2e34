"""The [calibrate] table of a problem file: what to match, and what to vary."""

import functools
import inspect
import warnings

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.files.builder import Builder
from jaxfem.files.fit_mesh import ChosenMesh, twice_as_fine
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.section import Arguments, FileError, Section, located
from jaxfem.files.sensors import Sensor
from jaxfem.fitting.calibrate import calibrate
from jaxfem.fitting.fit import Fit
from jaxfem.fitting.parameters import Parameter
from jaxfem.problem.poisson import SIDES
from jaxfem.solving.solve import solve
from jaxfem.tracing import rehearsal
from jaxfem.tracing.arguments import real, suggestion
from jaxfem.tracing.cautions import unaudited
from jaxfem.tracing.pytree import changed

_OPTIONS = ("loss", "noise", "optimizer", "max_iterations", "starts")
_MOST_FITS = 3  # on ever better meshes. As a rule the second hardly moves the estimates


def _require_fittable(file: ProblemFile) -> None:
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


def _as_arrays(values: dict[str, object]) -> dict[str, Array]:
    return {name: real(value, name, None) for name, value in values.items()}


class Calibration:
    def __init__(self, file: ProblemFile) -> None:
        keys = ("parameters", "observed", "skip", "check_resolution", *_OPTIONS)
        section, self.file = file.document.section("calibrate", keys), file
        _require_fittable(file)
        self.options = {key: section.entries[key] for key in _OPTIONS if key in section.entries}
        self.checks_resolution = section.get("check_resolution", bool, default=True)
        section.need("parameters")
        self.parameters = self._parameters(section.section("parameters"))
        entries = enumerate(section.need_as("observed", list))
        self.sensors = [Sensor(entry, f"calibrate.observed[{i}]", file) for i, entry in entries]
        if not self.sensors:
            source = 'column = "NAME"' if file.is_transient else "value = NUMBER"
            raise FileError(f"calibrate.observed is empty. Add {{ x = POSITION, {source} }}.")
        self.names = [sensor.name for sensor in self.sensors]
        in_positions = set().union(*(sensor.parameters for sensor in self.sensors))
        file.require_free(list(self.parameters), "calibrate", in_positions)
        self.mesh: ChosenMesh | None = None  # once the fit has run, if the file gives none
        self.t: np.ndarray | None = None  # (rows,); `observed` is (rows, sensors), or (sensors,)
        if file.record is not None:
            rows = self._rows(file.record.t, self._number(section, "skip", 0.0))
            self.t = file.record.t[rows]
            self.observed = np.stack([file.record[name][rows] for name in self.names], axis=1)
        elif "skip" in section.entries:
            raise FileError("calibrate.skip is a time, and this problem is steady. Remove it.")
        else:
            self.observed = np.array([self._number(s.section, "value") for s in self.sensors])
            self.options.setdefault("noise", "independent")  # the entries' order means nothing

    def _rows(self, t: np.ndarray, skip: float) -> np.ndarray:
        start, end = float(self.file.problem.t_start), float(self.file.problem.t_end)
        rows = (t >= start + max(skip, 0)) & (t <= end)
        if not rows.any():
            raise FileError(
                f"No rows lie between t = {start + skip:g} and t_end = {end:g}. "
                "Skip less; times are in seconds."
            )
        return rows

    def run(self) -> Fit:
        """The fit, with a warning if a finer mesh and step would move it."""
        with warnings.catch_warnings(action="ignore"):
            self.mesh = ChosenMesh(self.file, self.t) if self.file.chooses_mesh else None
            as_asked = functools.partial(self._fit, self.parameters, self._solving, self.options)
            if self.checks_resolution:  # so that the two fits compile side by side
                rehearsal.ahead(as_asked)
                rehearsal.ahead(lambda: self._finer_fit(self.parameters))
            fit = self._on_a_suitable_mesh(as_asked())
            notes = self._resolution(fit) if self.checks_resolution and fit.converged else []
        return changed(fit, warnings=fit.warnings + notes)

    @property
    def _solving(self) -> Arguments:
        return self.file.options if self.mesh is None else self.mesh.options

    def _on_a_suitable_mesh(self, fit: Fit) -> Fit:
        """The mesh was chosen for the start, and the estimates may lie far from that."""
        fits = 1
        while self.mesh is not None and not self.mesh.suits(values := _as_arrays(fit.values)):
            if fits == _MOST_FITS or not self.mesh.improve(values):
                return changed(fit, warnings=[*fit.warnings, self.mesh.shortfall])
            fit, fits = self._fit(self.parameters, self._solving, self.options), fits + 1
        return fit

    def _fit(self, parameters: dict[str, Parameter], solving: Arguments, fitting: Arguments) -> Fit:
        def model(**values: Array) -> Array:
            return self._readings(values, solving)

        sigmas = [self._number(sensor.section, "sigma") for sensor in self.sensors]
        if 0 < np.isnan(sigmas).sum() < len(sigmas):
            raise FileError("Give sigma for every entry of calibrate.observed, or for none.")
        weights = np.array([self._number(sensor.section, "weight", 1.0) for sensor in self.sensors])
        sigma = None if np.isnan(sigmas).all() else np.array(sigmas)
        return calibrate(model, self.observed, parameters, sigma=sigma, weights=weights, **fitting)

    def _finer_fit(self, parameters: dict[str, Parameter]) -> Fit:
        with unaudited():
            finer = twice_as_fine(self._solving, self.file)
            return self._fit(parameters, finer, self.options | {"starts": 1})

    def _readings(self, values: dict[str, Array], options: Arguments) -> Array:
        """What the sensors (last axis) would read, from a solve that keeps no more than it must."""
        problem, builder = self.file.build(values), Builder(self.file.parameters | values)
        positions = [sensor.position(builder) for sensor in self.sensors]
        points = jnp.array([position for position in positions if position])
        probes = None if not len(points) else points if self.file.is_rectangle else points[:, 0]
        needs_all = any(sensor.reads == "mean" for sensor in self.sensors)
        solution = solve(problem, **options, times=self.t, probes=None if needs_all else probes)
        columns, probe = [], 0
        for sensor, position in zip(self.sensors, positions, strict=True):
            if sensor.side:
                columns.append(getattr(solution, sensor.reads)[..., SIDES.index(sensor.side)])
            elif sensor.reads == "mean":
                columns.append(solution.mean(self.t, layer=sensor.layer))
            elif sensor.reads == "flux":
                columns.append(solution.flux(*position, self.t))
            else:
                columns.append(solution(*position, self.t) if needs_all else solution.u[..., probe])
            probe += bool(position)
        return jnp.stack(columns, axis=-1)

    def _resolution(self, fit: Fit) -> list[str]:
        again = {
            name: changed(parameter, start=fit.values[name], strength=fit.strengths.get(name))
            for name, parameter in self.parameters.items()
        }
        fine = self._finer_fit(again)
        ratios = {  # the floor keeps an exact fit from dividing by 0
            name: np.max(np.abs(fine.values[name] - value) / np.maximum(fit.stderr[name], 1e-300))
            for name, value in fit.values.items()
        }
        halved, more = "mesh", "cells"
        if self.file.is_transient:
            halved = "mesh and the step"
            more = "cells and a smaller rtol" if self.file.chooses_steps else "cells and steps"
        fix = f"Use more {more}."
        if self.mesh is not None:
            fix = "Use a smaller rtol" + (", or more steps." if "steps" in self._solving else ".")
        return [
            f"Halving the {halved} moves {name} by {ratio:.3g} times its standard error. {fix}"
            for name, ratio in ratios.items()
            if ratio > 1
        ]

    def _parameters(self, section: Section) -> dict[str, Parameter]:
        """Each starts from its value in [parameters]."""
        starts = self.file.parameters
        allowed = [name for name in inspect.signature(Parameter).parameters if name != "start"]
        for name in section.entries:
            if name not in starts:
                raise FileError(
                    f"{section.at(name)} is not under [parameters]. List it there, with the value "
                    f"to start from. {suggestion(name, starts)}"
                )
            if "start" in section.section(name).entries:
                raise FileError(
                    f"{section.at(name)}.start is not a key: a fit starts from the value of "
                    f"{name} under [parameters]. Put it there."
                )
        return {
            name: Parameter(starts[name], **self.file.fixed(section.section(name, allowed)))
            for name in section.entries
        }

    def _number(self, section: Section, key: str, default: float = np.nan) -> float:
        one = Section({key: section.entries.get(key, default)}, section.place)
        with located(section.at(key)):
            return float(real(self.file.fixed(one)[key], "it"))
