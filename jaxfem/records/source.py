"""A file as text, with what its format says that the text alone does not."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Run(NamedTuple):
    """Rows with no time of their own, a constant `step` apart from the `line` on."""

    line: int
    step: float
    begin: float | None = 0.0  # None if it follows on from the run before


@dataclasses.dataclass(frozen=True)
class Source:
    """The lines of `text` are numbered as in the file. The reader's options overrule the rest."""

    text: str
    format: str = ""
    separator: str | None = None
    decimal: str | None = None
    header: int | None = None
    units: Sequence[str] = ()
    missing: Sequence[float] = ()
    missing_from: Mapping[str, float] = dataclasses.field(default_factory=dict)  # by column
    runs: Sequence[Run] = ()
    has_times: bool = True
    is_typical_year: bool = False
