"""What a single cell of a logger file looks like."""

import enum
import re

MISSING_WORDS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "inf", "-inf")
MISSING_NUMBERS = (-9999.0, -99999.0)

NUMBER = r"[-+−]?(?:\d[\d.,'\xa0\u202f]*|[.,]\d+)(?:[eEdD][-+]?\d+)?"
DATE = r"(\d{1,4})[-/. ]([A-Za-z]{3,9}|\d{1,2})[-/. ](\d{4}|\d{1,2})"
_ZONE = r"(?:UTC|GMT)?(Z|[-+]\d\d?(?::?\d\d)?)?"
CLOCK = rf"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AaPp]\.?[Mm]\.?)?\s*{_ZONE}"
DATE_AND_CLOCK = rf"{DATE}(?:[T_, ]\s*{CLOCK})?"

_UNITS = (
    r"(deg(rees?)?\.? ?|[°º]) ?[CFK]?|[CFK]|celsius|kelvin|%|[mk]?[VWJ](/m\^?[2²]|\W?m\^?-2)?"
    r"|[mµun]?s|secs?|seconds?|min(ute)?s?|h|hrs?|hours?|d|days?|[mck]?m|[hk]?Pa|TS|RN|-|unitless"
)
_PROCESSING = r"avg|smp|min|max|tot|std|wvc"  # how a Campbell logger made each value


class Kind(enum.Enum):
    MISSING = enum.auto()
    NUMBER = enum.auto()
    DATE = enum.auto()  # with a time of day or without
    CLOCK = enum.auto()
    TEXT = enum.auto()

    @property
    def is_value(self) -> bool:
        return self not in (Kind.MISSING, Kind.TEXT)


def kind_of(cell: str) -> Kind:
    cell = cell.strip()
    if cell.casefold() in MISSING_WORDS:
        return Kind.MISSING
    if len(cell) > 60:
        return Kind.TEXT
    dotted_number = re.fullmatch(r"\d{1,3}(\.\d{3})+", cell)
    if re.fullmatch(DATE_AND_CLOCK, cell) and not dotted_number:
        return Kind.DATE
    if re.fullmatch(NUMBER, cell) and _is_grouped_properly(cell):
        return Kind.NUMBER
    return Kind.CLOCK if re.fullmatch(CLOCK, cell) else Kind.TEXT


def _is_grouped_properly(number: str) -> bool:
    """Whether its commas and points can be a decimal mark and thousands marks."""
    forms = (r"\d*[.,]?\d*", r"\d{1,3}([.,'\xa0\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
    digits = re.split("[eEdD]", number.lstrip("+-−"))[0]
    return any(re.fullmatch(form, digits) for form in forms)


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(rf"[\[(].*[\])]|{_UNITS}", cell.strip(), re.IGNORECASE))


def is_processing(cell: str) -> bool:
    return bool(re.fullmatch(_PROCESSING, cell.strip(), re.IGNORECASE))


def split_unit(name: str) -> tuple[str, str]:
    """The name without its unit, and the unit: "T (°C)", "T [°C]" or HOBO's "T, °C (LGR …)"."""
    for form in (r"(.*?), (.*?) \(LGR .*\)", r"(.*?) ?\((?!LGR )([^()]*)\)", r"(.*?) ?\[(.*)\]"):
        if (match := re.fullmatch(form, name)) and match[1]:
            return match[1], match[2].strip()
    return name, ""
