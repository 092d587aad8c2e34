"""Check the options of `read_record`, which may come from a problem file."""

from numbers import Integral
from typing import Any

import numpy as np

from jaxfem.records.dates import DATE_ORDERS
from jaxfem.records.elapsed import CLOCK_FORMS, UNIT_CHOICES
from jaxfem.records.names import unit_seconds
from jaxfem.tracing.arguments import brief, require_choice


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_names(value: Any) -> bool:
    return _is_text(value) or (isinstance(value, list | tuple) and all(map(_is_text, value)))


def _is_unit(value: Any) -> bool:
    return _is_text(value) and (value in CLOCK_FORMS or bool(unit_seconds(value)))


def _is_separator(value: Any) -> bool:
    return _is_text(value) and len(value) == 1 and value not in '"\r\n'


def _is_line(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0


def _is_numbers(value: Any) -> bool:
    entries = value if isinstance(value, list | tuple) else [value]
    return all(np.asarray(entry).dtype.kind in "iuf" for entry in entries)


_WANTED = {
    "time": (_is_names, "a column's name, or a list of two"),
    "time_unit": (_is_unit, UNIT_CHOICES),
    "separator": (_is_separator, "one character"),
    "header": (_is_line, "the number of a line, or 0 for none"),
    "missing": (_is_numbers, "a list of numbers"),
    "encoding": (_is_text, "a name such as 'cp1252'"),
    "sheet": (_is_text, "a sheet's name"),
}
_CHOICES = {"date_order": list(DATE_ORDERS), "decimal": [".", ","]}


def check_options(**options: Any) -> None:
    for name, value in options.items():
        if value is None:
            continue
        if name in _CHOICES:
            require_choice(name, value, _CHOICES[name])
        elif not _WANTED[name][0](value):
            raise ValueError(f"{name} must be {_WANTED[name][1]}, not {brief(value)}.")
