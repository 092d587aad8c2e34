"""The [plot] table of a problem file, checked before anything is solved."""

from typing import Any

from jaxfem.analysis.homogenize import homogenize
from jaxfem.files.problem_file import ProblemFile
from jaxfem.files.section import FileError, Section, located
from jaxfem.tracing.arguments import require_choice, whole_number

FRAMES = 60


class PlotRequest:
    def __init__(self, file: ProblemFile) -> None:
        section = file.document.section("plot", ("kind", "overlay", "period", "animate", "frames"))
        self.kinds = _kinds(section, file)
        """Those chosen, or none for the default."""
        self.limit = _limit(section, file)
        """The homogenised problem, if it is to be overlaid in place of the reference."""
        self.animate: str | None = section.get("animate")
        """The suffix of the animation's file."""
        if self.animate is not None:
            require_choice("plot.animate", self.animate, ("gif", "mp4"))
            if not file.is_transient:
                raise FileError("plot.animate needs a problem that changes in time. Remove it.")
        elif "frames" in section.entries:
            raise FileError('plot.frames is for an animation. Add animate = "gif".')
        self.frames = whole_number(section.get("frames", default=FRAMES), "plot.frames")


def _kinds(section: Section, file: ProblemFile) -> list[str]:
    if file.is_plane:
        allowed = ["contours"]
    else:
        allowed = ["profiles", "histories", "map"] if file.is_transient else ["profiles"]
    kinds = section.get("kind", default=[])
    kinds = kinds if isinstance(kinds, list) else [kinds]
    for kind in kinds:
        require_choice("For this problem, plot.kind", kind, allowed)
    return list(dict.fromkeys(kinds))


def _limit(section: Section, file: ProblemFile) -> Any:
    overlay = section.get("overlay", default="reference")
    choices = ["reference"] if file.is_plane else ["reference", "homogenize"]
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
