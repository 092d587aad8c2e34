"""Build problems from the tables of a file, whose keys are the Python arguments."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxfem.files.formula import Formula, misplaced
from jaxfem.files.recorded import Columns
from jaxfem.files.section import Section, located
from jaxfem.problem.boundaries import Dirichlet, Neumann, Robin
from jaxfem.problem.fields import Laminate, Table, variables_of
from jaxfem.problem.heat import Heat
from jaxfem.problem.latent import LatentHeat
from jaxfem.problem.layers import Contact, Layer, Layers
from jaxfem.problem.poisson import SIDES, Poisson2D
from jaxfem.problem.wave import Wave
from jaxfem.tracing.arguments import real, require_choice, whole_number

MOST_IN_RANGE = 10_000_000
# Text under these keys is no formula.
_WORDS = {"geometry", "over", "interpolation", "quadrature", "mass", "solver", "spacing"}
_WORDS |= {"name", "columns", "penalty"}

Variables = Mapping[str, tuple[str, ...]]
_ON_A_LINE: Variables = {
    **dict.fromkeys(["left", "right", "pinned", "point_sources"], ("t",)),
    **dict.fromkeys(["initial", "velocity"], ("x",)),
}
# What the entries under each key of a problem may depend on. The rest are constants.
FIELD_VARIABLES: dict[str, Variables] = {
    "Heat": {**Heat.FIELDS, **_ON_A_LINE, "left": ("t", "u"), "right": ("t", "u")},
    "Wave": {**Wave.FIELDS, **_ON_A_LINE},
    "Poisson2D": dict.fromkeys(["conductivity", "source", *SIDES], ("x", "y")),
}


def _layers(layers: Any, start: Any = 0.0) -> Layers:
    if not isinstance(layers, list):
        raise TypeError("layers must be a list: start each one with [[problem.domain.layers]].")
    return Layers(*layers, start=start)


def _range(start: Any, stop: Any, count: Any, spacing: Any = "linear") -> np.ndarray:
    require_choice("spacing", spacing, ("linear", "log"))
    if (count := whole_number(count, "count")) > MOST_IN_RANGE:
        raise ValueError(f"count is {count}, and the limit is {MOST_IN_RANGE}.")
    start, stop = real(start, "start"), real(stop, "stop")
    share = np.linspace(0, 1, count)
    if spacing == "linear":
        return start * (1 - share) + stop * share  # type: ignore[return-value]
    if not start * stop > 0:
        raise ValueError(f"A log range cannot run from {start} to {stop}. Keep to one side of 0.")
    return np.geomspace(start, stop, count)


def _needs_record(name: Any = None, columns: Any = None, points: Any = None) -> None:
    raise ValueError('This reads a record. Add a table [record] with file = "NAME.csv".')


PROBLEMS: dict[str, Callable[..., Any]] = {"Heat": Heat, "Wave": Wave, "Poisson2D": Poisson2D}
_PARTS: dict[str, Callable[..., Any]] = {
    **{
        kind.__name__: kind
        for kind in (Dirichlet, Neumann, Robin, Table, Laminate, LatentHeat, Layer, Contact)
    },
    "Layers": _layers,
    "Range": _range,
}


class Builder:
    """Turns entries into objects, with these values for the file's parameters."""

    def __init__(
        self,
        parameters: Mapping[str, Any],
        columns: Columns | None = None,
        variables: Variables | None = None,
    ) -> None:
        self.parameters, self.variables = parameters, variables or {}
        self.parts = _PARTS | {
            "Column": columns.column if columns else _needs_record,
            "Profile": columns.profile if columns else _needs_record,
        }
        self.used: set[str] = set()

    def value(self, entry: Any, place: str) -> Any:
        key = place.rpartition(".")[2]
        if isinstance(entry, dict):
            return self._part(entry, place)
        if isinstance(entry, list):
            return [self.value(item, f"{place}[{i}]") for i, item in enumerate(entry)]
        is_word = key.partition("[")[0] in _WORDS or (key == "initial" and entry == "steady")
        if not isinstance(entry, str) or is_word:
            return entry
        with located(place):
            formula = Formula(entry, self.parameters, self._variables_at(place))
        self.used |= formula.names
        return formula.bind(self.parameters)

    def values(self, section: Section) -> dict[str, Any]:
        return {key: self.value(entry, section.at(key)) for key, entry in section.entries.items()}

    def construct(self, entries: Any, place: str, kinds: Mapping[str, Callable[..., Any]]) -> Any:
        """The object whose class the key `type` names."""
        if "type" not in Section(entries, place).entries:
            keys = {key for kind in kinds.values() for key in inspect.signature(kind).parameters}
            Section(entries, place, ["type", *sorted(keys)])
            raise ValueError(
                f'{place} needs a type, such as type = "{next(iter(kinds))}". '
                f"Choose from: {', '.join(kinds)}."
            )
        require_choice(f"{place}.type", entries["type"], kinds)
        kind = kinds[entries["type"]]
        arguments = inspect.signature(kind).parameters
        section = Section({k: v for k, v in entries.items() if k != "type"}, place, arguments)
        for name, argument in arguments.items():
            if argument.default is argument.empty:
                section.need(name)
        given = self.values(section)
        with located(place):
            return kind(**given)

    def _part(self, entries: dict[str, Any], place: str) -> Any:
        part, allowed = self.construct(entries, place, self.parts), self._variables_at(place)
        for variable in variables_of(part):
            if variable not in allowed:
                with located(place):
                    raise misplaced(f"A {entries['type']}", variable, allowed)
        return part

    def _variables_at(self, place: str) -> tuple[str, ...]:
        keys = re.findall(r"\w+", place)
        allowed = next((self.variables[key] for key in keys if key in self.variables), ())
        is_temperature = "value" in keys or "ambient" in keys  # which cannot depend on u
        return tuple(name for name in allowed if name != "u" or not is_temperature)
