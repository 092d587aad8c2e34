"""The options of reading. They may come from a problem file, and so be of any type."""

import dataclasses
from collections.abc import Mapping, Sequence
from numbers import Integral, Real

import numpy as np

from jaxfem.records.calendar import DATE_ORDERS
from jaxfem.records.clocks import CLOCK_FORMS
from jaxfem.records.names import unit_metres, unit_seconds
from jaxfem.records.numbers_as_times import UNIT_CHOICES
from jaxfem.records.parts import MOST_PARTS
from jaxfem.tracing.arguments import brief, require_choice

LENGTH_CHOICES = "nm, um, mm, cm, m, km, in or ft"
_CHOICES = {"date_order": list(DATE_ORDERS), "decimal": [".", ","]}


@dataclasses.dataclass(frozen=True)
class Dialect:
    """How a table is written, where the user says so."""

    decimal: str | None
    separator: str | None
    header: int | None
    skip: int
    encoding: str | None
    sheet: str | None


def checked_dialect(arguments: Mapping[str, object]) -> Dialect:
    """Check all of a reader's `arguments`, and take those that describe the table."""
    for name, value in arguments.items():
        if name in _CHOICES and value is not None:
            require_choice(name, value, _CHOICES[name])
        elif value is not None and (wanted := _wanted_instead(name, value)):
            raise ValueError(f"{name} must be {wanted}, not {brief(value)}.")
    if arguments.get("step") is not None and arguments.get("time") is not None:
        raise ValueError("step is for rows that have no time. Give either step or time.")
    given = {field.name: arguments[field.name] for field in dataclasses.fields(Dialect)}
    return Dialect(**given | {"skip": given["skip"] or 0})  # type: ignore[arg-type]


def _wanted_instead(name: str, value: object) -> str | None:
    entries: Sequence[object] = value if isinstance(value, list | tuple) else [value]
    text = value if isinstance(value, str) else ""
    is_count = isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    are_names = all(isinstance(entry, str) for entry in entries)
    match name:
        case "time" if not are_names or not 0 < len(set(entries)) == len(entries) <= MOST_PARTS:
            return f"a column's name, or a list of up to {MOST_PARTS} different ones"
        case "spread" | "position" if not isinstance(value, str):
            return "a column's name"
        case "time_unit" if text not in CLOCK_FORMS and not unit_seconds(text):
            return UNIT_CHOICES
        case "position_unit" if not unit_metres(text):
            return LENGTH_CHOICES
        case "step" if not is_number or not 0 < np.asarray(value, float) < np.inf:
            return "the time between rows, as a positive number"
        case "separator" if len(text) != 1 or text in '"\r\n':
            return "one character"
        case "header" if not is_count:
            return "the number of a line, or 0 for none"
        case "skip" if not is_count:
            return "a number of lines"
        case "missing" if any(np.asarray(entry).dtype.kind not in "iuf" for entry in entries):
            return "a list of numbers"
        case "encoding" | "sheet" if not isinstance(value, str):
            return "a name such as 'cp1252'" if name == "encoding" else "a sheet's name"
    return None
