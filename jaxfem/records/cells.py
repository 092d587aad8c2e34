"""What the cells of a logger's file look like."""

import enum
import re
from collections.abc import Callable

SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
MISSING_WORDS = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "inf", "-inf")
MISSING_NUMBERS = (-9999.0, -99999.0)
_LONGEST_VALUE = 60  # characters: a longer cell is taken for text, untried by the patterns

MINUS = "−–‒‐‑"  # as typeset text has it
_DIGITS = r"(?:\d[\d.,'\xa0\u202f]*|[.,]\d+)(?:[eEdD][-+]?\d+)?"
NUMBER = rf"(?:{_DIGITS}[-+{MINUS}]|[-+{MINUS}]?{_DIGITS})"  # accounts put the sign last
DATE = r"(\d{1,4})[-/. ]([A-Za-z]{3,9}|\d{1,2})[-/. ](\d{4}|\d{1,2})"
ZONE_NAME = r"[A-Z]{2,4}T|UTC|MES?Z|MSK"
_ZONE = rf"(?:(?:UTC|GMT)(?=[-+]))?(Z|[-+]\d\d?(?::?\d\d)?|{ZONE_NAME})?"
_SIXTIETHS = r"\d\d(?:[.,]\d+)?"
CLOCK = rf"(\d+):({_SIXTIETHS})(?::({_SIXTIETHS}))?\s*([AaPp]\.?[Mm]\.?)?\s*{_ZONE}"
DATE_AND_CLOCK = rf"{DATE}(?:[T_, ]\s*{CLOCK})?"
_MONTH = r"(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]{0,6}"


def _with_colons(match: re.Match[str]) -> str:
    return f"{match[1]} {match[2]}:{match[3] or '00'}:{match[4] or '00'}"


# Other spellings of a time, and how each becomes one of the above.
_SPELLINGS: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"^(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? +", ""),
    (r"^([A-Za-z]{3}) +(\d\d?) (\d+:[\d:.]+(?: [A-Z]+)?) (\d{4})$", r"\2 \1 \4 \3"),  # C's ctime
    (r"^([A-Za-z]{3,9})\.?[-/ ] ?(\d\d?)(?:st|nd|rd|th)?,?[-/ ](\d{4})(?: at)?", r"\2 \1 \3"),
    (r"^([12]\d{3})(\d\d)(\d\d)(?:[-T_: ]|(?=\d\d:))(?=\d)", r"\1-\2-\3 "),
    (r"^(\d{4}-\d\d-\d\d)[-T_: ](\d\d)(\d\d)?(\d\d)?(?![\d:])", _with_colons),
    (r"(\d:\d\d:\d\d):(\d{3})\b", r"\1.\2"),  # Keysight's milliseconds
    (r"^(\d+) days?,? (\d\d?)(?=:\d\d:)", lambda match: str(24 * int(match[1]) + int(match[2]))),
    # Dates with no year get the year 0000, and months their first day.
    (r"^(\d\d?)[-/](\d\d?)[T ] *(?=\d\d?:\d\d)", r"\1/\2/0000 "),
    (r"^(\d\d?)\.(\d\d?)\. +(?=\d\d?:\d\d)", r"\1/\2/0000 "),
    (r"^(\d\d)/(\d\d)$", r"\1/\2/0000"),
    (rf"^({_MONTH})[-. ] ?(\d\d?),?(?= +\d\d?:\d\d)", r"\2 \1 0000"),
    (rf"^(\d\d?)[-. ]({_MONTH}),?(?= +\d\d?:\d\d|$)", r"\1 \2 0000"),
    (r"^((?:19|20)\d\d)[-/](0[1-9]|1[0-2])$", r"\1-\2-01"),
]
_RESPELLINGS = [(re.compile(form), usual) for form, usual in _SPELLINGS]

_UNITS = (
    r"(?:deg(?:rees?)?\.? ?|[°º]) ?[CFK]?|[CFK℃]|celsius|kelvin|%|[mµun]?s|secs?|seconds?"
    r"|[mkµu]?[VWJ](?:/m\^?[2²]|\W?m\^?-2)?|min(?:ute)?s?|h|hrs?|hours?|d|days?|[mcknµu]?m|ft|feet|in|[hk]?Pa"
    r"|TS|RN|-|unitless"
)
QUANTITY = rf"({NUMBER})\s*((?i:{_UNITS}))"
# What a spreadsheet or a meter writes in place of a number.
ERROR = r"#[A-Z/0]+[!?]|#{3,}|(?i:err(?:or)?\W?\d*|over(?:load|range|flow)?|open|fault|[-+]?o\.?l)"
UNIT = rf"[\[(].*[\])]|{_UNITS}"
PROCESSING = r"avg|smp|min|max|tot|std|wvc"  # how a Campbell logger made each value
_NAMES_WITH_UNITS = (
    r"(.*?), (.*?) \(LGR .*\)",  # HOBO's "T, °C (LGR …)"
    r"(.*?) ?\[([^\[\]]*)\] ?\([A-Z][A-Za-z ]+\)",  # EnergyPlus's "T [C](Hourly)"
    r"(.*?) ?\((?!LGR )([^()]*)\)",
    r"(.*?) ?\[(.*)\]",
)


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
        if form.search(time):  # which is several times quicker than a `sub` that finds nothing
            time = form.sub(usual, time)
    return time


def is_partial_date(cell: str) -> bool:
    """Whether it lacks the year or the day, and a time of day too. A label can look like that."""
    return ":" not in cell and len(re.findall(r"\d+|[A-Za-z]+", cell)) == 2 and "T" not in cell


def _is_grouped_properly(number: str) -> bool:
    """Whether its commas and points can be a decimal mark and thousands marks."""
    forms = (r"\d*[.,]?\d*", r"\d{1,3}([.,'\xa0\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
    digits = re.split("[eEdD]", number.strip(f"+-{MINUS}"))[0]
    return any(re.fullmatch(form, digits) for form in forms)


def split_unit(name: str) -> tuple[str, str]:
    """The name without its unit, and the unit."""
    for form in _NAMES_WITH_UNITS:
        if (match := re.fullmatch(form, name)) and match[1]:
            return match[1], match[2].strip()
    return name, ""


def bare_name(name: str) -> str:
    bare, _ = split_unit(name)
    return bare
