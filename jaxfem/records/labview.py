"""LabVIEW's measurement files, whose headers give the units, and the times of rows without any."""

import datetime
import re

from jaxfem.records.source import Run, Source

_TOP = 2000  # characters, in which the file says what it is
_LONGEST_HEADER = 50  # lines before a segment's names
Header = dict[str, list[str]]  # by key, an entry for each channel


def labview_source(text: str) -> Source | None:
    """None if the text is of another kind. Each segment's header is read and then blanked."""
    if not re.search(r'(?m)^[ "]*LabVIEW Measurement', text[:_TOP]):
        return None
    lines = text.split("\n")
    named = [i for i, line in enumerate(lines) if "X_Value" in line[:12]]
    if not named or not (mark := re.match(r'[ "]*X_Value[ "]*([\t,;])', lines[named[0]])):
        return None
    separator, headers = mark[1], {}
    for end in named:
        top = range(max(end - _LONGEST_HEADER, 0), end)
        start = max((i for i in top if lines[i].lstrip(' "').startswith("Channels")), default=end)
        rows = ([cell.strip(' "') for cell in line.split(separator)] for line in lines[start:end])
        headers[end + 1] = {key: entries for key, *entries in rows}
        start = 0 if end == named[0] else start
        lines[start:end] = [""] * (end - start)
    first_row = next((line for line in lines[named[0] + 1 :] if re.search(r"\d", line)), "")
    has_times = bool(first_row.partition(separator)[0].strip(' "'))
    return Source(
        text="\n".join(lines),
        format="LabVIEW",
        separator=separator,
        decimal="," if re.search(r"Decimal_Separator\t,", text[:_TOP]) else None,
        header=named[0] + 1,
        units=["", *headers[named[0] + 1].get("Y_Unit_Label", [])],
        runs=[] if has_times else _runs(headers),
        has_times=has_times,
    )


def _runs(headers: dict[int, Header]) -> list[Run]:
    """None unless all the channels share one step in time."""
    runs: list[Run] = []
    first = next(iter(headers.values()))
    for line, header in headers.items():
        if not header and runs:
            continue
        steps, begins = _numbers(header, "Delta_X"), _numbers(header, "X0") or {0.0}
        is_time = set(header.get("X_Dimension", [])) <= {"Time", ""}
        if not is_time or len(steps) != 1 or not min(steps) > 0:
            return []
        begin: float | None = min(begins)
        if runs and begin == runs[0].begin:  # then only its clock shows when a segment began
            later = _stamp(header) - _stamp(first)
            begin = min(begins) + later if later > 0 else None
        runs.append(Run(line=line, step=min(steps), begin=begin))
    return runs


def _numbers(header: Header, key: str) -> set[float]:
    """Of the channels that have samples."""
    unused = [i for i, count in enumerate(header.get("Samples", [])) if count == "0"]
    entries = [entry for i, entry in enumerate(header.get(key, [])) if entry and i not in unused]
    try:
        return {float(entry.replace(",", ".")) for entry in entries}
    except ValueError:
        return set()


def _stamp(header: Header) -> float:
    """When its first sample was taken, in seconds; NaN if it does not say."""
    try:
        written = f"{header['Date'][0].replace('/', '-')}T{header['Time'][0]}+00:00"
        return datetime.datetime.fromisoformat(written).timestamp()
    except (KeyError, IndexError, ValueError):
        return float("nan")
