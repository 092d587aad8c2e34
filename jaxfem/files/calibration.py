"""The [calibrate] table of a problem file: what to vary, and the fit of all its experiments."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from jaxfem.files.derived import Derived
from jaxfem.files.experiment import Experiment, require_fittable
from jaxfem.files.experiments import OWN_KEYS, Experiments, within
from jaxfem.files.fit_mesh import ChosenMesh, twice_as_fine
from jaxfem.files.section import Arguments, FileError, Section
from jaxfem.fitting.calibrate import calibrate
from jaxfem.fitting.fit import Fit
from jaxfem.fitting.parameters import Parameter, Uncertain
from jaxfem.tracing import rehearsal
from jaxfem.tracing.arguments import brief, real, require_choice, suggestion
from jaxfem.tracing.cautions import unaudited
from jaxfem.tracing.pytree import changed

_OPTIONS = ("loss", "optimizer", "max_iterations", "starts")
_MOST_FITS = 3  # on ever better meshes. As a rule the second hardly moves the estimates
Parameters = dict[str, Parameter | Uncertain]


class Calibration:
    def __init__(self, source: Experiments) -> None:
        keys = ("parameters", "derived", "check_resolution", *OWN_KEYS, *_OPTIONS)
        section, self.source = source.shared.section("calibrate", keys), source
        self.options = {key: section.entries[key] for key in _OPTIONS if key in section.entries}
        self.checks_resolution = section.get("check_resolution", bool, default=True)
        for name, file in source.files.items():
            with within(name):
                require_fittable(file)
        section.need("parameters")
        listed = section.section("parameters")
        self.parameters = {name: self._parameter(listed, name) for name in listed.entries}
        self.derived = Derived(section.section("derived"), source.parameters)
        for shared in sorted(self.derived.used):
            if (experiment := source.set_apart(shared)) is not None:
                raise FileError(
                    f"calibrate.derived uses {shared}, of which the experiment {brief(experiment)} "
                    "has its own value. Write the number that you mean, or another parameter."
                )
        self.experiments: dict[str | None, Experiment] = {}
        for name, file in source.files.items():
            with within(name):
                self.experiments[name] = Experiment(file)
                source.require_used(name, self.experiments[name].named)
        used = set().union(*(each.used for each in self.experiments.values()))
        used |= self.derived.used & self.uncertain.keys()
        source.first.require_free(list(self.parameters), "calibrate", also=used)

    @property
    def uncertain(self) -> dict[str, Uncertain]:
        return {name: p for name, p in self.parameters.items() if isinstance(p, Uncertain)}

    def run(self) -> Fit:
        """The fit, with a warning if a finer mesh and step would move it."""
        with warnings.catch_warnings(action="ignore"):
            for name, each in self.experiments.items():
                with within(name):
                    each.mesh = ChosenMesh(each.file, each.t) if each.file.chooses_mesh else None
            as_asked = functools.partial(
                self._fit, self.parameters, lambda each: each.solving, self.options
            )
            if self.checks_resolution:  # so that the two fits compile side by side
                rehearsal.ahead(as_asked)
                rehearsal.ahead(lambda: self._finer_fit(self.parameters))
            fit = self._on_suitable_meshes(as_asked)
            notes = self._resolution(fit) if self.checks_resolution and fit.converged else []
        return changed(fit, warnings=fit.warnings + notes)

    def _on_suitable_meshes(self, fitted: Callable[[], Fit]) -> Fit:
        """They were chosen for the start, and the estimates may lie far from that."""
        meshes = [each.mesh for each in self.experiments.values() if each.mesh is not None]
        for fits in range(1, _MOST_FITS + 1):
            fit = fitted()
            values = {name: real(value, name, None) for name, value in fit.values.items()}
            poor = [mesh for mesh in meshes if not mesh.suits(values)]
            if fits == _MOST_FITS or not [mesh for mesh in poor if mesh.improve(values)]:
                break
        return changed(fit, warnings=[*fit.warnings, *(mesh.shortfall for mesh in poor)])

    def _each(self, function: Callable[[Experiment], Any]) -> Any:
        """In a dict by experiment, as for a joint fit; or alone."""
        results = {}
        for name, experiment in self.experiments.items():
            with within(name):
                results[name] = function(experiment)
        return results.get(None, results)

    def _fit(
        self, parameters: Parameters, solving: Callable[[Experiment], Arguments], fitting: Arguments
    ) -> Fit:
        options = {each: solving(each) for each in self.experiments.values()}

        def model(**values: Array) -> Any:
            return self._each(lambda each: each.readings(values, options[each]))

        return calibrate(
            model,
            self._each(lambda each: each.observed),
            parameters,
            sigma=self._each(lambda each: each.sigma),
            weights=self._each(lambda each: each.weights),
            noise=self._each(lambda each: each.noise),
            **fitting,
        )

    def _finer_fit(self, parameters: Parameters) -> Fit:
        def finer(experiment: Experiment) -> Arguments:
            return twice_as_fine(experiment.solving, experiment.file)

        with unaudited():
            return self._fit(parameters, finer, self.options | {"starts": 1})

    def _resolution(self, fit: Fit) -> list[str]:
        again = {
            name: changed(self.parameters[name], start=value, strength=fit.strengths.get(name))
            for name, value in fit.values.items()
        }
        fine = self._finer_fit(again)  # the uncertain inputs keep the values that the file gives
        ratios = {  # the floor keeps an exact fit from dividing by 0
            name: np.max(np.abs(fine.values[name] - value) / np.maximum(fit.stderr[name], 1e-300))
            for name, value in fit.values.items()
        }
        experiments = self.experiments.values()
        halved = "mesh and the step" if any(e.file.is_transient for e in experiments) else "mesh"
        fix = " ".join(dict.fromkeys(map(_finer, experiments)))
        return [
            f"Halving the {halved} moves {name} by {ratio:.3g} times its standard error. {fix}"
            for name, ratio in ratios.items()
            if ratio > 1
        ]

    def _parameter(self, listed: Section, name: str) -> Parameter | Uncertain:
        """It takes its start, or its value, from [parameters]."""
        starts, own = self.source.parameters, listed.section(name)
        if name not in starts:
            raise FileError(
                f"{own.place} is not under [parameters]. List it there, with the value "
                f"to start from. {suggestion(name, starts)}"
            )
        if "deviation" in own.entries and "type" not in own.entries:
            raise FileError(f'{own.place} has a deviation. To hold it, add type = "Uncertain".')
        kinds: dict[Any, Any] = {"Parameter": Parameter, "Uncertain": Uncertain}
        require_choice(own.at("type"), kind := own.entries.get("type", "Parameter"), kinds)
        first, *allowed = inspect.signature(kinds[kind]).parameters
        if first in own.entries:
            raise FileError(
                f"{own.at(first)} is not a key: a fit starts from the value of "
                f"{name} under [parameters]. Put it there."
            )
        given = Section({k: v for k, v in own.entries.items() if k != "type"}, own.place, allowed)
        if kind == "Uncertain":
            given.need("deviation")
        return kinds[kind](starts[name], **self.source.first.fixed(given))


def _finer(experiment: Experiment) -> str:
    if experiment.mesh is not None:
        return "Use a smaller rtol" + (", or more steps." if "steps" in experiment.solving else ".")
    if not experiment.file.is_transient:
        return "Use more cells."
    return f"Use more cells and {'a smaller rtol' if experiment.file.chooses_steps else 'steps'}."
