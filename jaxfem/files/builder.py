"""Build problems from the tables of a file, whose keys are the Python arguments."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
from jax.typing import ArrayLike

from jaxfem.files.formula import Formula, Values, misplaced
from jaxfem.files.recorded import Recorded
from jaxfem.files.section import Arguments, Section, located
from jaxfem.problem.boundaries import Dirichlet, Neumann, Reservoir, Robin
from jaxfem.problem.fields import Laminate, Table, variables_of
from jaxfem.problem.heat import Heat
from jaxfem.problem.latent import LatentHeat
from jaxfem.problem.layers import Contact, Layer, Layers
from jaxfem.problem.poisson import SIDES, Poisson2D
from jaxfem.problem.wave import Wave
from jaxfem.tracing.arguments import real, require_choice, whole_number

T = TypeVar("T")
Problem = Heat | Wave | Poisson2D

MOST_IN_RANGE = 10_000_000
# Text under these keys is no formula.
_WORDS = {"geometry", "over", "interpolation", "quadrature", "mass", "solver", "spacing"}
_WORDS |= {"name", "columns", "penalty"}
STARTS = ("steady", "periodic")  # as `initial`, unless a parameter has that name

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


def _layers(layers: object, start: ArrayLike = 0.0) -> Layers:
    if not isinstance(layers, list):
        raise TypeError("layers must be a list: start each one with [[problem.domain.layers]].")
    return Layers(*layers, start=start)


def _range(start: object, stop: object, count: object, spacing: object = "linear") -> ArrayLike:
    require_choice("spacing", spacing, ("linear", "log"))
    if (size := whole_number(count, "count")) > MOST_IN_RANGE:
        raise ValueError(f"count is {size}, and the limit is {MOST_IN_RANGE}.")
    first, last, share = real(start, "start"), real(stop, "stop"), np.linspace(0, 1, size)
    if spacing == "linear":
        return first * (1 - share) + last * share
    if not first * last > 0:
        raise ValueError(f"A log range cannot run from {first} to {last}. Keep to one side of 0.")
    return np.geomspace(first, last, size)


def _out_of_place(name: object = None, columns: object = None, points: object = None) -> None:
    raise ValueError("Measurements can be used only under [problem]. Write numbers here.")


def _keys_of(kind: Callable[..., object]) -> set[str]:
    return set(inspect.signature(kind).parameters)


PROBLEMS: dict[str, Callable[..., Problem]] = {"Heat": Heat, "Wave": Wave, "Poisson2D": Poisson2D}
_CLASSES = (Dirichlet, Neumann, Robin, Reservoir, Table, Laminate, LatentHeat, Layer, Contact)
_PARTS: dict[str, Callable[..., object]] = {kind.__name__: kind for kind in _CLASSES}
_PARTS |= {"Layers": _layers, "Range": _range}


class Builder:
    """Turns entries into objects, with these values for the file's parameters."""

    def __init__(
        self, parameters: Values, record: Recorded | None = None, variables: Variables | None = None
    ) -> None:
        self.parameters, self.variables = parameters, variables or {}
        self.parts = _PARTS | {
            "Column": record.column if record else _out_of_place,
            "Profile": record.profile if record else _out_of_place,
        }
        self.used: set[str] = set()  # the names in the formulas that it has built

    def value(self, entry: object, place: str) -> object:
        key = place.rpartition(".")[2]
        if isinstance(entry, dict):
            return self._part(entry, place)
        if isinstance(entry, list):
            return [self.value(item, f"{place}[{i}]") for i, item in enumerate(entry)]
        is_start = key == "initial" and entry in STARTS and entry not in self.parameters
        is_word = key.partition("[")[0] in _WORDS or is_start
        if not isinstance(entry, str) or is_word:
            return entry
        with located(place):
            formula = Formula(entry, self.parameters, self._variables_at(place))
        self.used |= formula.names
        return formula.bind(self.parameters)

    def values(self, section: Section) -> Arguments:
        return {key: self.value(entry, section.at(key)) for key, entry in section.entries.items()}

    def construct(self, entries: Arguments, place: str, kinds: Mapping[str, Callable[..., T]]) -> T:
        """The object whose class the key `type` names."""
        if "type" not in entries:
            keys = {key for kind in kinds.values() for key in _keys_of(kind)}
            Section(entries, place, ["type", *sorted(keys)])  # a misspelt key is told first
            likely = [name for name, kind in kinds.items() if entries.keys() <= _keys_of(kind)]
            raise ValueError(
                f'{place} needs a type, such as type = "{next(iter(likely or kinds))}". '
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

    def _part(self, entries: Arguments, place: str) -> object:
        part, allowed = self.construct(entries, place, self.parts), self._variables_at(place)
        for variable in variables_of(part) if isinstance(part, Table | Laminate) else ():
            if variable not in allowed:
                with located(place):
                    raise misplaced(f"A {entries['type']}", variable, allowed)
        return part

    def _variables_at(self, place: str) -> tuple[str, ...]:
        keys = re.findall(r"\w+", place)
        allowed = next((self.variables[key] for key in keys if key in self.variables), ())
        is_temperature = "value" in keys or "ambient" in keys  # which cannot depend on u
        return tuple(name for name in allowed if name != "u" or not is_temperature)
