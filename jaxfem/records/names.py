"""What a column's name says: that it is the time, a part of it, a position or a counter."""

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
_ZONE = "utc|gmt|lst|local|[ecmpah]st|[ecmp]dt|akst|[wce]es?t|mes?z|jst"
# From the longest to the shortest. A name is matched whole, less its spaces and any time zone.
PARTS = {
    "year": "year|yr|y|yy|yyyy|aaaa|jahr|jaar|ann[ée]e|anno|a[ñn]o",
    "month": "month|mon|mo|mth|m|mm|monat|maand|mois|mese?",
    "day of year": "doy|ddd|dayyear|daynum(ber)?|[yj]day|jul(ian)?(day)?|dayofyear",
    "day": "day|dy|da|d|dd|dom|daymonth|tag|dag|jour|giorno|d[ií]a",
    "hour": "hours?|hr|h|hh|stunde|uur|heure|h?ora|hh?mm(ss)?|(hr|hour)min(ute)?",
    "minute": "minutes?|min|mn|mi|minuto",
    "second": "seconds?|secs?|s|ss|sekunde|seconde|segundo",
}
_LENGTHS = {
    1e-9: "nm",
    1e-6: "μm um micron",
    1e-3: "mm millimetre millimeter",
    1e-2: "cm centimetre centimeter",
    0.0254: "in inch inches",
    0.3048: "ft foot feet",
    1.0: "m metre meter mbsf mbgl mbgs masl",
    1e3: "km",
}
LENGTH_UNITS = {word: metres for metres, words in _LENGTHS.items() for word in words.split()}
_POSITION = (
    "depths?|dept|tvd|md|distance|dist?|position|pos|height|elevation|altitude|radius|tiefe|teufe"
    "|abstand|höhe|profondeur|profundidad|profundidade|profondità|diepte"
)
_SENSOR = "sensor|probe|channel|thermocouple|logger|station|site|location|level|layer|id"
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


def names_sensor(name: str) -> bool:
    """Whether it may say which sensor a row is from, or where that was."""
    return names_position(name) or any(re.fullmatch(_SENSOR, word) for word in words_of(name))


def has_time_unit(label: str) -> bool:
    return any(map(unit_seconds, words_of(label)))


def has_foreign_unit(unit: str) -> bool:
    """Whether it is the unit of something other than a time. "mm" may be a month's form."""
    is_form = re.fullmatch(r"(?i)[-#]?|ts|yrs?|years?|mo|months?|dy|doy|([ymdhs])\1+|\d+-\d+", unit)
    return not (is_form or has_time_unit(unit) or names_zone(unit) or stated_clock_form(unit))


def names_date(label: str) -> bool:
    """Whether it says date, and not time of day."""
    words = words_of(label)
    dated = any(
        re.fullmatch(r"date|datum|fecha|(dd|mm)*yy(yy)?(mm|ddd?|hh)*|aaaamm(jj)?(hh)?", w)
        for w in words
    )
    return dated and "time" not in words


def names_zone(label: str) -> bool:
    """Whether it names a time zone, and at most that it is the time."""
    words = [word for word in words_of(label) if word != "time"]
    return len(words) == 1 and bool(re.fullmatch(_ZONE, words[0]))


def stated_clock_form(label: str) -> str | None:
    if stated := re.search(r"h?hmm(ss)?|(hr|hour)[_ ]?min", label.casefold()):
        return "hhmmss" if stated[1] else "hhmm"
    return None


def part_named(name: str, after: str | None = None) -> str | None:
    """The key in `PARTS`. An "mm" is the minute if it comes `after` the hour."""
    if re.search(r"\d", bare := bare_name(name)) and bare != "year4":  # as in "H2" or "S_1"
        return None
    spaced = re.sub(r"(?i)of[_ ]?(the[_ ])?(?=year|month)", "", bare)
    word = "".join(w for w in words_of(spaced) if not re.fullmatch(f"{_ZONE}|rtm", w))
    if word in ("m", "mm") and after == "hour":
        return "minute"
    return next((part for part, form in PARTS.items() if re.fullmatch(form, word)), None)


def unit_metres(word: str) -> float | None:
    word = word.strip(". ").casefold()
    return LENGTH_UNITS.get(word) or (LENGTH_UNITS.get(word[:-1]) if len(word) > 4 else None)


def names_position(name: str) -> bool:
    """Whether it says depth or the like, or is a coordinate such as "z" or "x_mm"."""
    words = words_of(bare_name(name))
    is_coordinate = words[:1] in (["x"], ["y"], ["z"], ["r"]) and all(map(unit_metres, words[1:]))
    return is_coordinate or any(re.fullmatch(_POSITION, word) for word in words)
