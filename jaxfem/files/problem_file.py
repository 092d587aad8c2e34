"""A problem file: a model with named parameters, and what to do with it."""

import hashlib
import inspect
import keyword
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from jax import Array

from jaxfem.files import formula, recorded
from jaxfem.files.builder import FIELD_VARIABLES, PROBLEMS, STARTS, Builder, Problem
from jaxfem.files.section import Arguments, FileError, Section, located, read_toml
from jaxfem.files.sizes import require_few_numbers
from jaxfem.problem.fields import Field, as_field
from jaxfem.problem.poisson import Poisson2D
from jaxfem.problem.wave import Wave
from jaxfem.solving.solve import solve
from jaxfem.tracing.arguments import real, suggestion

FORMAT = 1
_SECTIONS = ("format", "title", "labels", "parameters", "problem", "solve", "reference", "plot")
_STUDIES = ("sweep", "calibrate", "modes", "response", "convergence")
_SOLVE_KEYS = [
    name for name in inspect.signature(solve).parameters if name not in ("problem", "like")
]
_TAKEN = (*formula.VARIABLES, *formula.FUNCTIONS, "pi", "status", "steady", "cells", "steps")


def read_document(path: Path) -> Section:
    entries = read_toml(path)
    if (version := entries.get("format", FORMAT)) != FORMAT:
        reads = f"this jaxfem reads format {FORMAT}"
        raise FileError(f"{path} has format = {version!r}, and {reads}. Upgrade jaxfem.")
    return Section(entries, "", (*_SECTIONS, "record", "profile", "experiments", *_STUDIES))


def _task(entries: Collection[str]) -> str:
    """The study that a file describes, or else "solve"."""
    task, *others = [study for study in _STUDIES if study in entries] or ["solve"]
    if others:
        raise FileError(f"A file describes one study. Remove [{task}] or [{others[0]}].")
    if task != "solve" and "plot" in entries:
        raise FileError(f"[plot] is for a single solve; [{task}] draws its own. Remove one.")
    return task


def require_name(name: str, kind: str) -> None:
    """For what a formula can use."""
    if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or name in (*_TAKEN, *keyword.kwlist):
        raise FileError(
            f"A {kind} cannot be named {name!r}. Use English letters, digits and _, "
            "and not the name of a variable, a function, cells or steps."
        )


def read_parameters(section: Section) -> dict[str, Array]:
    require_few_numbers(list(section.entries.values()), {})
    parameters = {}
    for name, entry in section.entries.items():
        require_name(name, "parameter")
        with located(section.at(name)):
            # No parameter may use another: it would not follow that one through a sweep.
            value = Builder({}).value(entry, section.at(name) + " ")
            parameters[name] = real(value, "A parameter", ndim=None)
    return parameters


def keys_in(problem: dict[str, Any]) -> set[str]:
    """Its own, and those of its layers."""
    domain = problem.get("domain")
    layers = domain.get("layers", [domain]) if isinstance(domain, dict) else []
    tables = [problem, *(layers if isinstance(layers, list) else [])]
    return {key for table in tables if isinstance(table, dict) for key in table}


def _checksum(path: Path) -> str | None:
    """SHA-256; or None for a pipe, which can be read only once."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class ProblemFile:
    def __init__(
        self, path: Path, data: Path | None = None, document: Section | None = None
    ) -> None:
        """`data` takes the place of the record that it names, and `document` of its tables."""
        self.document = document or read_document(path)
        entries, self.inputs = self.document.entries, [path]
        if "problem" not in entries:
            raise FileError(f"{path} has no table [problem]. For a model, run: jaxfem example")
        self.task, title = _task(entries), self.document.get("title", str, path.stem)
        # Neither a null nor the stray bytes of a file's name can be written to every result.
        self.title = re.sub("[\0\ud800-\udfff]", "\ufffd", title)
        self.parameters = read_parameters(self.document.section("parameters"))
        self.used_in_settings: set[str] = set()  # the parameters that `fixed` has read so far
        computed = entries.keys() - {"title", "labels", "parameters"}
        require_few_numbers([entries[key] for key in computed], self.parameters)
        self._problem = self.document.need_as("problem", dict)
        self._variables = FIELD_VARIABLES.get(str(self._problem.get("type")))
        start = self._problem.get("initial")
        if self._problem.get("type") == "Wave" and start in STARTS and start not in self.parameters:
            raise FileError(f'problem.initial = "{start}" is for Heat. Give a Wave a formula in x.')
        self._recorded = recorded.Recorded(self.document, path.parent, data)
        self.record, self.profile = self._recorded.record, self._recorded.measured_profile
        self.inputs += self._recorded.paths.values()  # the record is the last
        self._span_record()
        self.checksums = [_checksum(each) for each in self.inputs]  # now, as a logger may write on
        builder = Builder(self.parameters, self._recorded, self._variables)
        self.problem: Any = builder.construct(self._problem, "problem", PROBLEMS)
        self.used = builder.used
        self.options = self._options()
        self._coordinates = ("x", "y") if self.is_rectangle else ("x", "t")
        derived = self.document.section("calibrate").section("derived").entries
        named = [*self._coordinates, "u", *self.parameters, *derived]
        labels = self.document.section("labels", named)
        self.labels = {name: labels.need_as(name, str) for name in labels.entries}

    @property
    def is_rectangle(self) -> bool:
        return isinstance(self.problem, Poisson2D)

    @property
    def is_transient(self) -> bool:
        return getattr(self.problem, "t_end", None) is not None

    @property
    def chooses_mesh(self) -> bool:
        return not self.is_rectangle and not {"cells", "mesh"} & self.options.keys()

    @property
    def chooses_steps(self) -> bool:
        return self.is_transient and "steps" not in self.options

    def build(self, values: formula.Values) -> Problem:
        """The problem, with some of the parameters changed."""
        builder = Builder({**self.parameters, **values}, self._recorded, self._variables)
        return builder.construct(self._problem, "problem", PROBLEMS)

    def model(self) -> Callable[..., Problem]:
        return formula.with_keywords(lambda **values: self.build(values), self.parameters)

    def sweep_arguments(self) -> Arguments:
        keys = ("axes", "paired", "sensitivities", "inflow", "reservoir", "mean")
        sweep = self.document.section("sweep", keys)
        axes = self.fixed(Section(sweep.need("axes"), "sweep.axes"))
        sensitivities = sweep.get("sensitivities", list, [])
        self.require_free([*axes, *map(str, sensitivities)], "sweep")
        self.require_sizes("A sweep", axes.keys() - self.parameters.keys())
        replaced = {*axes, "throw"} - self.parameters.keys()
        options = {key: value for key, value in self.options.items() if key not in replaced}
        paired = sweep.get("paired", bool, default=False)
        return {"axes": axes, "paired": paired, "sensitivities": sensitivities, **options}

    def reference(self) -> tuple[str, Field] | None:
        """The name and the formula of a known solution to compare with."""
        if "reference" not in self.document.entries:
            return None
        section = self.document.section("reference", ("name", "u"))
        variables = self._coordinates if self.is_rectangle or self.is_transient else ("x",)
        builder = Builder(self.parameters, variables={"u": variables})
        u = as_field(builder.value(section.need("u"), "reference.u"), "reference.u", variables)
        self._refuse_swept(builder, "reference")
        return section.get("name", str, "reference"), u

    def require_free(self, names: list[str], place: str, also: Collection[str] = ()) -> None:
        """A parameter that the problem never reads would be varied to no effect."""
        for name in names:
            if name in self.parameters and name not in (*self.used, *also):
                raise FileError(
                    f"{place} varies {name!r}, but [problem] does not use it. Write it in a "
                    f'formula there, as "{name}".'
                )
            if name not in (*self.parameters, *_SOLVE_KEYS):
                hint = suggestion(name, [*self.parameters, "cells", "steps", "theta"])
                raise FileError(
                    f"{place} varies {name!r}, which [parameters] does not list. {hint}"
                )

    def require_sizes(self, study: str, varied: Collection[str] = ()) -> None:
        """A study is compiled once, and the number of a Wave's steps is the size of an array."""
        if self.chooses_steps and isinstance(self.problem, Wave) and "steps" not in varied:
            raise FileError(f"{study} cannot choose the steps of a Wave. Give solve.steps.")

    def _span_record(self) -> None:
        """A run with a record spans it, unless the problem says otherwise."""
        runs = "initial" in keys_in(self._problem) or self._problem.get("type") == "Wave"
        if self.record is not None and runs:
            self._problem = {
                "t_start": self.record.t[0],
                "t_end": self.record.t[-1],
            } | self._problem
            start = self.fixed(Section({"t_start": self._problem["t_start"]}, "problem"))
            self._recorded.t_start = real(start["t_start"], "problem.t_start")

    def _options(self) -> Arguments:
        section = self.document.section("solve", (*_SOLVE_KEYS, "steps_per_sample"))
        for flag in ("project_initial", "throw"):
            section.get(flag, bool, default=False)  # only to check it
        options = self.fixed(section)
        steps_settled = {"steps", "rtol", "max_steps", "until"} & options.keys()
        if self.record is not None and self.is_transient and not steps_settled:
            span = float(self.problem.t_start), float(self.problem.t_end)
            per_sample = options.pop("steps_per_sample", recorded.STEPS_PER_SAMPLE)
            options["steps"] = recorded.steps_for(self.record, *span, per_sample)
        if "steps_per_sample" in options:
            raise FileError(
                "solve.steps_per_sample needs a [record], and takes the place of steps, rtol, "
                "max_steps and until."
            )
        return options

    def fixed(self, section: Section) -> Arguments:
        """The values in a table that does not follow the parameters as they vary."""
        builder = Builder(self.parameters)
        values = builder.values(section)
        self._refuse_swept(builder, section.place)
        self.used_in_settings |= builder.used
        return values

    def _refuse_swept(self, builder: Builder, place: str) -> None:
        sweep = self.document.section("sweep")
        varied = [*sweep.section("axes").entries, *sweep.get("sensitivities", list, [])]
        varied += self.document.section("calibrate").section("parameters").entries
        for name in varied:
            if isinstance(name, str) and name in builder.used:
                raise FileError(
                    f"[{place}] uses {name!r}, which is varied; only [problem] follows it. "
                    "Write a number here."
                )
