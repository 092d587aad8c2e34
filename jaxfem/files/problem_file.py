"""A problem file: a model with named parameters, and what to do with it."""

import inspect
import keyword
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxfem.files import formula
from jaxfem.files.builder import PROBLEMS, Builder
from jaxfem.files.section import FileError, Section, located, read_toml
from jaxfem.problem.fields import Field, as_field
from jaxfem.problem.names import suggestion
from jaxfem.solving.solve import solve
from jaxfem.tracing.arrays import real

FORMAT = 1
_SECTIONS = ("format", "title", "labels", "parameters", "problem", "solve", "sweep", "reference")
_SOLVE_KEYS = [name for name in inspect.signature(solve).parameters if name != "problem"]
_TAKEN = (*formula.VARIABLES, *formula.FUNCTIONS, "pi", "u", "status", "steady", *_SOLVE_KEYS)


class ProblemFile:
    def __init__(self, path: Path) -> None:
        entries = read_toml(path)
        if (version := entries.get("format", FORMAT)) != FORMAT:
            raise FileError(
                f"{path} has format = {version!r}, and this jaxfem reads format {FORMAT}. "
                "Upgrade jaxfem."
            )
        self.path, self.document = path, Section(entries, "", _SECTIONS)
        self.title: str = self.document.get("title", str, path.stem)
        labels = self.document.section("labels")
        self.parameters = self._parameters()
        Section(labels.entries, "labels", [*formula.VARIABLES, "u", *self.parameters])
        self.labels: dict[str, str] = {name: labels.get(name, str) for name in labels.entries}
        builder = Builder(self.parameters)
        self.problem = builder.construct(self.document.need("problem"), "problem", PROBLEMS)
        self._used = builder.used
        self.options = self._fixed(self.document.section("solve", _SOLVE_KEYS))
        Section(self.options, "solve").get("project_initial", bool)
        Section(self.options, "solve").get("throw", bool)

    def build(self, **values: Any) -> Any:
        """The problem, with some of the parameters changed."""
        builder = Builder(self.parameters | values)
        return builder.construct(self.document.need("problem"), "problem", PROBLEMS)

    def model(self) -> Callable[..., Any]:
        """`build`, as a function whose signature lists the parameters."""

        def function(**values: Any) -> Any:
            return self.build(**values)

        function.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
            [
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=value)
                for name, value in self.parameters.items()
            ]
        )
        return function

    def sweep_arguments(self) -> dict[str, Any] | None:
        if "sweep" not in self.document.entries:
            return None
        sweep = self.document.section("sweep", ("axes", "paired", "sensitivities"))
        axes = self._fixed(Section(sweep.need("axes"), "sweep.axes"))
        sensitivities = sweep.get("sensitivities", list, [])
        self.require_free([*axes, *map(str, sensitivities)], "sweep")
        options = {key: value for key, value in self.options.items() if key not in (*axes, "throw")}
        paired = sweep.get("paired", bool, False)
        return {"axes": axes, "paired": paired, "sensitivities": sensitivities, **options}

    def reference(self) -> tuple[str, Field] | None:
        """The name and the formula of a known solution to compare with."""
        if "reference" not in self.document.entries:
            return None
        section = self.document.section("reference", ("name", "u"))
        builder = Builder(self.parameters)
        u = as_field(
            builder.value(section.need("u"), "reference.u"), "reference.u", formula.VARIABLES
        )
        self._refuse_swept(builder, "reference")
        return section.get("name", str, "reference"), u

    def require_free(self, names: list[str], place: str) -> None:
        """A parameter that the problem never reads would be varied to no effect."""
        for name in names:
            if name in self.parameters and name not in self._used:
                raise FileError(
                    f"{place} varies {name!r}, but [problem] does not use it. Write it in a "
                    f'formula there, as "{name}".'
                )
            if name not in (*self.parameters, *_SOLVE_KEYS):
                hint = suggestion(name, [*self.parameters, "cells", "steps", "theta"])
                raise FileError(
                    f"{place} varies {name!r}, which [parameters] does not list. {hint}"
                )

    def _parameters(self) -> dict[str, Any]:
        section, parameters = self.document.section("parameters"), {}
        for name, entry in section.entries.items():
            if (
                not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)
                or keyword.iskeyword(name)
                or name in _TAKEN
            ):
                raise FileError(
                    f"A parameter cannot be named {name!r}. Use English letters, digits and _, "
                    "and not the name of a variable, a function or an option."
                )
            with located(section.at(name)):
                # No parameter may use another: it would not follow that one through a sweep.
                parameters[name] = real(
                    Builder({}).value(entry, section.at(name) + " "), "A parameter", None
                )
        return parameters

    def _fixed(self, section: Section) -> dict[str, Any]:
        builder = Builder(self.parameters)
        values = builder.values(section)
        self._refuse_swept(builder, section.place)
        return values

    def _refuse_swept(self, builder: Builder, place: str) -> None:
        sweep = self.document.section("sweep")
        varied = [*sweep.section("axes").entries, *sweep.get("sensitivities", list, [])]
        for name in varied:
            if isinstance(name, str) and name in builder.used:
                raise FileError(
                    f"[{place}] uses {name!r}, which is varied; only [problem] follows it. "
                    "Write a number here."
                )
