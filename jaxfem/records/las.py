"""Borehole logs in the Log ASCII Standard, whose header lists each curve and its unit."""

import re

from jaxfem.records.source import Source

_TOP = 2000  # characters, in which the first section begins


def log_source(text: str) -> Source | None:
    """None if the text is of another kind. The names take the place of the line ~A."""
    if not re.search(r"(?im)^ *~V", text[:_TOP]) or not (last := re.search(r"(?im)^ *~A.*", text)):
        return None
    top = text[: last.start()]
    if re.search(r"(?im)^ *WRAP *\.\s+YES", top):
        raise ValueError("its rows are wrapped over several lines. Save it with WRAP set to NO")
    section = re.search(r"(?ims)^ *~C.*?$(.*?)(?=^ *~|\Z)", top)
    curves = re.findall(r"(?m)^ *([^#\s.]+) *\.([^\s:]*)", section[1] if section else "")
    if not curves:
        raise ValueError("it has no section ~Curve that names its columns. Add one")
    names, units = zip(*curves, strict=True)
    null = re.search(r"(?im)^ *NULL *\.\s+(-?\d+\.?\d*)", top)
    return Source(
        text="\n" * top.count("\n") + " ".join(names) + text[last.end() :],
        format="LAS",
        separator=" ",
        header=top.count("\n") + 1,
        units=["ft" if units[0].upper() == "F" else units[0], *units[1:]],
        missing=[float(null[1])] if null else [],
    )
