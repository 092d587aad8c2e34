"""What a column's name says: whether it is the time or a counter, and in which unit."""

import re

from jaxfem.records.cells import bare_name

_SPELLINGS = {
    1e-9: "ns nsec nano nanosec nanosecond",
    1e-6: "us μs usec μsec micro microsec microsecond",
    1e-3: "ms msec msek milli millisec millisecond milliseconde millisekunden milisegundo",
    1.0: "s sec sek seg second seconde secondi sekunde sekunden segundo",
    60.0: "min mn minute minuten minuti minuto",
    3600.0: "h hr hour heure hora ore stunde stunden std uur",
    86400.0: "d day dia día giorni jour tag tage dagen",
}
TIME_UNITS = {word: seconds for seconds, words in _SPELLINGS.items() for word in words.split()}
_TIME = "timestamp|datetime|time|date|elapsed|runtime|uhrzeit|zeit|datum|temps|tiempo|tempo|fecha"
_QUALIFIER = "t|rel|relative|abs|absolute|local|utc|gmt|stamp|in|and|test|run|total|unix|epoch"
_CLOCK_FORM = "hh?mm(ss)?"
_COUNTER = r"#|record|recno|n[or]\.?|index|scan|row|sample|id|unnamed: 0"


def words_of(name: str) -> list[str]:
    """In lower case. "timemin" is two words, and "uSec" is one."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    spaced = re.sub(rf"({_TIME})(\w*)", _parted, spaced)
    spaced = re.sub(r"(?<![^\W_])([mnuμ]|milli|micro|nano)[-_ ](?=s(ec|(?![a-z])))", r"\1", spaced)
    spaced = re.sub(r"(?<![^\W_])of[_ ](the[_ ])?day", "", spaced)
    return re.findall(r"[^\W\d_]+", spaced)


def _parted(match: re.Match[str]) -> str:
    return f"{match[1]} {match[2]}" if unit_seconds(match[2]) else match[0]


def unit_seconds(word: str) -> float | None:
    word = word.strip(". ").casefold()
    singular = word.removesuffix("s") if len(word) > 2 else word  # "ds" and "hs" are no plurals
    return TIME_UNITS.get(word) or TIME_UNITS.get(singular)


def mentions_time(name: str) -> bool:
    bare = bare_name(name)
    timed = any(re.fullmatch(f"{_TIME}|{_CLOCK_FORM}", word) for word in words_of(bare))
    return timed or bare in ("t", "X_Value")  # the second is LabVIEW's


def names_time(name: str) -> bool:
    """Whether it says time and nothing else, as "t_rel" does, but not "T_min" or "time zone"."""
    bare = bare_name(name)
    words = words_of(bare)
    plain = f"{_TIME}|{_QUALIFIER}|{_CLOCK_FORM}"
    if not all(re.fullmatch(plain, word) or unit_seconds(word) for word in words):
        return bare == "X_Value"
    short = bool(re.match(r"t[\W_]", bare)) and len(words) > 1 and words[-1] != "in"
    return mentions_time(name) or short or (len(words) == 1 and bool(unit_seconds(bare)))


def is_counter(name: str) -> bool:
    return bool(re.fullmatch(_COUNTER, name.casefold()))
