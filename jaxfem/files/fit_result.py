"""All that a file's fit found: the facts of fit.json, the rows of its tables, and its picture."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas

from jaxfem import __version__
from jaxfem.files import description
from jaxfem.files.calibration import Calibration
from jaxfem.files.experiment import Experiment
from jaxfem.files.fit_checks import sensor_warnings
from jaxfem.files.outputs import RESULT_FORMAT
from jaxfem.fitting.fit import Fit, derived_quantity, new_observations
from jaxfem.fitting.layout import named
from jaxfem.fitting.pictures import LEVEL, comparison
from jaxfem.fitting.prediction import Prediction
from jaxfem.plots.fits import Band, Comparison, Readings
from jaxfem.plots.style import unit_of
from jaxfem.plots.time_axis import TimeAxis, record_axis
from jaxfem.tracing.arguments import elements

Facts = dict[str, Any]


class FitResult:
    def __init__(self, calibration: Calibration, fit: Fit) -> None:
        self.calibration, self.fit, self.warnings = calibration, fit, list(fit.warnings)
        self.file, self.experiments = calibration.source.first, calibration.experiments
        self.labels: dict[str, str] = {}
        for each in self.experiments.values():
            self.labels |= each.file.labels
        self.derived = {name: self._derived(name) for name in calibration.derived.texts}
        self.sensors = {name: self._sensors(name) for name in self.experiments}
        self.warnings += sensor_warnings(self.experiments, self.sensors)

    def facts(self, warned: list[str]) -> Facts:
        """Those of a fit with no [experiments] hold the facts of its one experiment too."""
        fit, uncertain = self.fit, self.calibration.uncertain
        experiments = {name: self._experiment(name) for name in self.experiments}
        names = [*fit.values, *uncertain, *self.derived]
        source, others = self.calibration.source, [w for w in warned if w not in self.warnings]
        facts = {
            "jaxfem_version": __version__,
            "jaxfem_format": RESULT_FORMAT,
            "title": self.file.title,
            "question": self._question(),
            "record": None,
            **{key: getattr(fit, key) for key in ("values", "stderr", "labels", "correlation")},
            "interval": fit.interval(LEVEL),
            "level": LEVEL,
            **{key: getattr(fit, key) for key in ("rms", "strengths", "converged", "aic")},
            "warnings": self.warnings,
            "other_warnings": description.without_folders(others, source.inputs),
            "units": {name: unit_of(self.labels.get(name, "")) for name in names},
            "covariance": fit.covariance,
            "budget": fit.budget,
            "derived": self.derived,
            "uncertain": {name: vars(held) for name, held in uncertain.items()},
            "fixed": {n: value for n, value in source.parameters.items() if n not in names},
            "problem_file": {"name": self.file.inputs[0].name, "sha256": self.file.checksums[0]},
            "versions": description.versions(),
        }
        return facts | experiments.get(None, {"experiments": experiments})

    def readings(self) -> pandas.DataFrame:
        """A row for each observation."""
        fit, tables = self.fit, []
        arrays = {"observed": fit.observed, "model": fit.predicted, "residual": fit.residuals}
        any_held_out = any(each.is_held_out.any() for each in self.experiments.values())
        for name, each in self.experiments.items():
            columns: Facts = {} if name is None else {"experiment": name}
            if each.axis is None:
                columns["entry"], is_held_out = each.names, np.zeros(len(each.names), bool)
            else:
                along, places = each.axis
                columns[along] = np.tile(places, len(each.names))
                columns["column"] = np.repeat(each.names, len(places))
                is_held_out = np.tile(each.is_held_out, len(each.names))
            columns |= {key: named(array)[name].T.ravel() for key, array in arrays.items()}
            if any_held_out:
                columns["held_out"] = is_held_out
            tables.append(pandas.DataFrame(columns))
        return pandas.concat(tables)

    def estimates(self) -> dict[str, list[Any]]:
        """Columns with a row for each element of each parameter, and then of each derived value."""
        rows = [
            (label, *(float(np.asarray(each)[i]) for each in found))
            for name, *found in self._intervals()
            for label, i in elements(name, np.shape(found[0]))
        ]
        headings = "parameter", "estimate", "stderr", "95% from", "to"
        return dict(zip(headings, map(list, zip(*rows, strict=True)), strict=True))

    def comparison(self) -> Comparison:
        records = zip(comparison(self.fit).records, self.experiments.values(), strict=True)
        estimates = {
            name: Band(*map(np.asarray, (value, low, high)))
            for name, value, _, low, high in self._intervals()
        }
        panels = [panel for pair in records for panel in _panels(*pair)]
        return Comparison(records=panels, estimates=estimates)

    @functools.cached_property
    def _new_observations(self) -> Prediction:
        return new_observations(self.fit, LEVEL)

    def _intervals(self) -> Iterator[tuple[Any, ...]]:
        """A name, its value and standard error, and their limits."""
        for name, limits in self.fit.interval(LEVEL).items():
            yield name, self.fit.values[name], self.fit.stderr[name], *limits
        for name, found in self.derived.items():
            yield name, found["value"], found["stderr"], *found["interval"]

    def _derived(self, name: str) -> Facts:
        """A formula that fails here must not cost the fit."""
        derived = self.calibration.derived
        try:
            found, budget, doubts = derived_quantity(self.fit, derived.function(name), LEVEL)
            value, stderr, *interval = found
        except ValueError as error:
            value, stderr, interval, budget, doubts = np.nan, np.nan, [np.nan] * 2, {}, [str(error)]
        self.warnings += [f"For the derived {name}: {doubt}" for doubt in doubts]
        found_here = {"value": value, "stderr": stderr, "interval": interval, "budget": budget}
        return {"formula": derived.texts[name]} | found_here

    def _question(self) -> str:
        def matched(each: Experiment) -> str:
            where = "" if each.source is None else f" in {each.file.inputs[-1].name}"
            return description.some_of(each.names) + where

        fitted = description.some_of(list(self.fit.values))
        targets = "; and ".join(map(matched, self.experiments.values()))
        question = f"For what {fitted} does the model match {targets}?"
        if self.derived:
            question += f" What follows for {description.some_of(list(self.derived))}?"
        return question

    def _experiment(self, name: str | None) -> Facts:
        each, record = self.experiments[name], description.record_of(self.experiments[name].file)
        options = each.file.options
        if (mesh := each.mesh) is not None:
            options = {"cells": mesh.cells, "degree": mesh.pattern.elements.degree} | options
        own = self.calibration.source.shared.section("experiments").section(name or "")
        facts = {
            "record": record and record["name"],
            "record_file": record,
            "profile_file": description.profile_of(each.file),
            "model": description.model_of(each.file),
            "mesh": description.mesh_of(each.file, options),
            "sensors": self.sensors[name],
            "settings": description.settings_of(each.file),
            "held_out": each.held_out_span,
        }
        if each.x is not None and each.source is not None:
            facts["rows_outside_domain"] = len(each.source) - len(each.x)
        if name is not None:
            facts["fixed"] = {k: each.file.parameters[k] for k in own.section("parameters").entries}
        return facts | ({} if each.mesh is None else {"estimated_error": each.mesh.error})

    def _sensors(self, name: str | None) -> list[Facts]:
        """How well each is matched: where it was fitted, and where it was held out."""
        each = self.experiments[name]
        observed, residuals = (
            np.atleast_2d(named(a)[name]) for a in (self.fit.observed, self.fit.residuals)
        )
        is_held_out = each.is_held_out if each.axis else np.zeros(1, bool)
        is_fitted = np.atleast_2d(each.is_fitted)
        sensors = [
            {
                "name": sensor.name,
                "reads": sensor.place,
                "unit": unit,
                **{k: sensor.section.entries.get(k) for k in ("sigma", "weight")},
                "fitted": _score(residuals[is_fitted[:, i], i]),
            }
            for i, (sensor, unit) in enumerate(zip(each.sensors, each.units, strict=True))
        ]
        if is_held_out.any():
            _, _, low, high = (named(part)[name] for part in self._new_observations)
            has_noise = is_fitted.any(axis=0) | (each.sigma is not None)  # of its own
            is_scored = has_noise & ~np.isnan(observed)
            is_inside = np.where(is_scored, (low <= observed) & (observed <= high), np.nan)
            for i, facts in enumerate(sensors):
                within = {"within_interval": _score(is_inside[is_held_out, i])["mean"]}
                facts["held_out"] = _score(residuals[is_held_out, i]) | within
        return sensors


def _score(residuals: np.ndarray) -> Facts:
    seen = residuals[~np.isnan(residuals)]
    mean, square = (float(np.mean(seen**power)) if seen.size else np.nan for power in (1, 2))
    return {"count": seen.size, "rms": square**0.5, "mean": mean}


def _panels(readings: Readings, experiment: Experiment) -> Iterator[Readings]:
    """One for each unit among its sensors. The label of u is not for a flux that is beside it."""
    record, labels = experiment.file.record, experiment.file.labels
    is_flux = [sensor.reads in ("flux", "inflow") for sensor in experiment.sensors]
    quantities = []
    for unit, flux in zip(experiment.units, is_flux, strict=True):
        name = "flux" if flux and not all(is_flux) else "observed"
        own = f"{name} ({unit})" if unit else name
        quantities.append(own if name == "flux" else labels.get("u", own))
    if experiment.axis is None:
        quantity = quantities[0] if len(set(quantities)) == 1 else "observed"
        yield readings._replace(axis=None, names=experiment.names, quantity=quantity)
        return
    along, places = experiment.axis
    is_in_metres = along == "x" and getattr(experiment.source, "_is_in_metres", False)
    axis = TimeAxis(places, labels.get(along, "x (m)" if is_in_metres else along))
    if record is not None and "t" not in labels:  # a label is written for seconds
        axis = record_axis(places, record.start)
    for quantity in dict.fromkeys(quantities):
        chosen = [i for i, each in enumerate(quantities) if each == quantity]
        names = [experiment.names[i] for i in chosen]
        yield readings.of_sensors(chosen)._replace(axis=axis, names=names, quantity=quantity)
