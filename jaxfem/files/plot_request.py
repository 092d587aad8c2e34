"""The [plot] table of a problem file, checked before anything is solved."""

import numpy as np

from jaxfem.analysis.homogenize import homogenize
from jaxfem.files.builder import Problem
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.section import FileError, Section, located
from jaxfem.tracing.arguments import points, require_choice, whole_number
from jaxfem.tracing.arrays import NEGLIGIBLE

FRAMES = 60


class PlotRequest:
    def __init__(self, file: ProblemFile) -> None:
        keys = ("kind", "times", "overlay", "period", "animate", "frames")
        section = file.document.section("plot", keys)
        self.kinds = _kinds(section, file)  # none for the default
        self.times = _times(section, file, self.kinds)  # of the profiles; None to choose them
        self.limit = _limit(section, file)  # the homogenised problem, if that is the overlay
        self.animate = section.entries.get("animate")  # the suffix of the animation's file
        if self.animate is not None:
            require_choice("plot.animate", self.animate, ("gif", "mp4"))
            if not file.is_transient:
                raise FileError("plot.animate needs a problem that changes in time. Remove it.")
        elif "frames" in section.entries:
            raise FileError('plot.frames is for an animation. Add animate = "gif".')
        self.frames = whole_number(section.entries.get("frames", FRAMES), "plot.frames")


def _kinds(section: Section, file: ProblemFile) -> list[str]:
    on_a_line = ["profiles", "histories", "map"] if file.is_transient else ["profiles"]
    if file.is_transient and getattr(file.problem, "reservoirs", None):
        on_a_line.append("reservoir")
    allowed, entry = (
        ["contours"] if file.is_rectangle else on_a_line,
        section.entries.get("kind", []),
    )
    kinds: list = entry if isinstance(entry, list) else [entry]
    for kind in kinds:
        require_choice("For this problem, plot.kind", kind, allowed)
    return list(dict.fromkeys(kinds))


def _times(section: Section, file: ProblemFile, kinds: list[str]) -> np.ndarray | None:
    if "times" not in section.entries:
        return None
    if not file.is_transient:
        raise FileError("plot.times needs a problem that changes in time. Remove it.")
    if kinds and "profiles" not in kinds:
        raise FileError('plot.times is for profiles. Add "profiles" to plot.kind, or remove it.')
    given = file.fixed(Section({"times": section.entries["times"]}, "plot"))
    with located("plot.times"):
        times = np.asarray(points(given["times"], "times"))
    start, end = float(file.problem.t_start), float(file.problem.t_end)
    slack, kept = NEGLIGIBLE * (end - start), points(file.options.get("times"), "solve.times")
    for t in times:
        if not start - slack <= t <= end + slack:
            raise FileError(
                f"plot.times holds {t:g}, but the run is from {start:g} to {end:g}. Remove it."
            )
        if kept is not None and np.abs(np.asarray(kept) - t).min() > slack:
            raise FileError(f"plot.times holds {t:g}, which is not kept. Add it to solve.times.")
    return times


def _limit(section: Section, file: ProblemFile) -> Problem | None:
    overlay = section.entries.get("overlay", "reference")
    choices = ["reference"] if file.is_rectangle else ["reference", "homogenize"]
    require_choice("For this problem, plot.overlay", overlay, choices)
    if overlay == "homogenize":
        period = {key: entry for key, entry in section.entries.items() if key == "period"}
        with located("plot.overlay"):
            return homogenize(file.problem, **file.fixed(Section(period, "plot")))
    if "period" in section.entries:
        raise FileError('plot.period is for overlay = "homogenize". Add that, or remove it.')
    if "overlay" in section.entries and "reference" not in file.document.entries:
        raise FileError('plot.overlay needs a table [reference], with u = "FORMULA". Add one.')
    return None
