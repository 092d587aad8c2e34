"""What the cells of a logger's file look like."""

import enum
import re
from collections.abc import Callable

SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
MISSING_WORDS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "inf", "-inf")
MISSING_NUMBERS = (-9999.0, -99999.0)
_LONGEST_VALUE = 60  # characters: a longer cell is taken for text, untried by the patterns

NUMBER = r"[-+−]?(?:\d[\d.,'\xa0\u202f]*|[.,]\d+)(?:[eEdD][-+]?\d+)?"
DATE = r"(\d{1,4})[-/. ]([A-Za-z]{3,9}|\d{1,2})[-/. ](\d{4}|\d{1,2})"
ZONE_NAME = r"[A-Z]{2,4}T|UTC|MES?Z|MSK"
_ZONE = rf"(?:(?:UTC|GMT)(?=[-+]))?(Z|[-+]\d\d?(?::?\d\d)?|{ZONE_NAME})?"
_SIXTIETHS = r"\d\d(?:[.,]\d+)?"
CLOCK = rf"(\d+):({_SIXTIETHS})(?::({_SIXTIETHS}))?\s*([AaPp]\.?[Mm]\.?)?\s*{_ZONE}"
DATE_AND_CLOCK = rf"{DATE}(?:[T_, ]\s*{CLOCK})?"

# Other spellings of a time, and how each becomes one of the above.
_RESPELLINGS: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"^(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? +", ""),
    (r"^([A-Za-z]{3}) +(\d\d?) (\d+:[\d:.]+(?: [A-Z]+)?) (\d{4})$", r"\2 \1 \4 \3"),  # C's ctime
    (r"^([A-Za-z]{3,9})\.?[-/ ] ?(\d\d?)(?:st|nd|rd|th)?,?[-/ ](\d{4})(?: at)?", r"\2 \1 \3"),
    (r"^(\d{4})(\d\d)(\d\d)[T_ ](\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\d{4})(\d\d)(\d\d)[T_ ](\d\d):?(\d\d)", r"\1-\2-\3 \4:\5"),
    (r"(\d:\d\d:\d\d):(\d{3})\b", r"\1.\2"),  # Keysight's milliseconds
    (r"^(\d+) days?,? (\d\d?)(?=:\d\d:)", lambda match: str(24 * int(match[1]) + int(match[2]))),
]

_UNITS = (
    r"(?:deg(?:rees?)?\.? ?|[°º]) ?[CFK]?|[CFK℃]|celsius|kelvin|%|[mµun]?s|secs?|seconds?"
    r"|[mkµu]?[VWJ](?:/m\^?[2²]|\W?m\^?-2)?|min(?:ute)?s?|h|hrs?|hours?|d|days?|[mck]?m|[hk]?Pa"
    r"|TS|RN|-|unitless"
)
QUANTITY = rf"({NUMBER})\s*((?i:{_UNITS}))"
# What a spreadsheet or a meter writes in place of a number.
ERROR = r"#[A-Z/0]+[!?]|#{3,}|(?i:err(?:or)?\W?\d*|over(?:load|range|flow)?|open|fault|[-+]?o\.?l)"
UNIT = rf"[\[(].*[\])]|{_UNITS}"
PROCESSING = r"avg|smp|min|max|tot|std|wvc"  # how a Campbell logger made each value


class Kind(enum.Enum):
    MISSING = enum.auto()
    NUMBER = enum.auto()
    QUANTITY = enum.auto()  # a number with its unit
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
    if len(cell) > _LONGEST_VALUE:
        return Kind.TEXT
    dotted_number = re.fullmatch(r"\d{1,3}(\.\d{3})+", cell)
    if re.fullmatch(DATE_AND_CLOCK, cell) and not dotted_number:
        return Kind.DATE
    if re.fullmatch(NUMBER, cell) and _is_grouped_properly(cell):
        return Kind.NUMBER
    if re.fullmatch(QUANTITY, cell):
        return Kind.QUANTITY
    cell = respelled(cell)
    if re.fullmatch(DATE_AND_CLOCK, cell):
        return Kind.DATE
    return Kind.CLOCK if re.fullmatch(CLOCK, cell) else Kind.TEXT


def respelled(time: str) -> str:
    for form, usual in _RESPELLINGS:
        time = re.sub(form, usual, time)
    return time


def _is_grouped_properly(number: str) -> bool:
    """Whether its commas and points can be a decimal mark and thousands marks."""
    forms = (r"\d*[.,]?\d*", r"\d{1,3}([.,'\xa0\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
    digits = re.split("[eEdD]", number.lstrip("+-−"))[0]
    return any(re.fullmatch(form, digits) for form in forms)


def split_unit(name: str) -> tuple[str, str]:
    """The name without its unit, and the unit: "T (°C)", "T [°C]" or HOBO's "T, °C (LGR …)"."""
    for form in (r"(.*?), (.*?) \(LGR .*\)", r"(.*?) ?\((?!LGR )([^()]*)\)", r"(.*?) ?\[(.*)\]"):
        if (match := re.fullmatch(form, name)) and match[1]:
            return match[1], match[2].strip()
    return name, ""


def bare_name(name: str) -> str:
    bare, _ = split_unit(name)
    return bare
