"""What the data do in a run, and the moments after a jump that are too brief for any mesh."""

import dataclasses

import numpy as np

from jaxfem.discretisation.data import data_of
from jaxfem.discretisation.landmarks import Landmarks
from jaxfem.problem.fields import Table, is_stepped
from jaxfem.problem.wave import Line
from jaxfem.tracing.arrays import epsilon

_SETTLING = 0.01  # of the time from a jump to the next event, which no mesh is asked to resolve
_STEPS_A_FEATURE = 2  # between two landmarks, so that halving them shows the error


@dataclasses.dataclass(frozen=True)
class Events:
    """Both arrays are in order, and begin with the start."""

    jumps: np.ndarray
    times: np.ndarray  # the jumps, the inflections, the points of tables, and the end
    equal_steps: float  # how many it takes to put a few on the briefest feature

    @property
    def just_before(self) -> np.ndarray:
        """Each of the `times`, less what a level that lands on it may fall short by."""
        return self.times - _near(self.times)

    def is_settling(self, t: np.ndarray) -> np.ndarray:
        """Whether each time lies just after a jump."""
        after, last = self._just_after, self._last_jump(t)
        following = np.searchsorted(self.times, after, "right").clip(max=len(self.times) - 1)
        settled = self.jumps + _SETTLING * (self.times[following] - self.jumps)
        return (t > after[last]) & (t < settled[last])

    def unsettled(self, t: np.ndarray, wrong: np.ndarray) -> np.ndarray:
        """Rows (from, to): after each jump, up to the level past the last one that is `wrong`."""
        jump = self._just_after[self._last_jump(t)]
        spans = dict(zip(jump[wrong], t[np.flatnonzero(wrong) + 1], strict=True))
        return np.array(list(spans.items())).reshape(-1, 2)

    @property
    def _just_after(self) -> np.ndarray:
        return self.jumps + _near(self.jumps)

    def _last_jump(self, t: np.ndarray) -> np.ndarray:
        return np.maximum(np.searchsorted(self._just_after, t) - 1, 0)


def events_of(problem: Line, landmarks: tuple[Landmarks | None, ...]) -> Events:
    start, end = float(problem.t_start), float(problem.t_end)  # type: ignore[arg-type]
    tables = [d.field for d in data_of(problem, "t") if isinstance(d.field, Table)]
    functions = [each for each in landmarks if each is not None]
    jumps = [
        np.asarray(t.points)[1:][np.diff(np.asarray(t.values)) != 0]
        for t in tables
        if is_stepped(t)
    ]
    jumps.append(jumps_of_functions(landmarks))
    others = [t.points for t in tables if not is_stepped(t)] + [f.places for f in functions]

    def inside(parts: list) -> np.ndarray:
        times = np.concatenate([np.zeros(0), *parts])
        return np.unique(np.append(times[(times > start) & (times < end)], start))

    # A stepped table is averaged over each step, so no equal steps can miss it.
    briefest = min(
        (np.diff(inside([each])[1:]).min(initial=np.inf) for each in others), default=np.inf
    )
    equal_steps = _STEPS_A_FEATURE * (end - start) / briefest
    times = np.append(inside(jumps + others), end)
    return Events(jumps=inside(jumps), times=times, equal_steps=equal_steps)


def jumps_of_functions(landmarks: tuple[Landmarks | None, ...]) -> np.ndarray:
    jumps = [
        np.asarray(f.places)[np.greater(f.beyond, f.places)] for f in landmarks if f is not None
    ]
    return np.concatenate(jumps) if jumps else np.zeros(0)


def _near(times: np.ndarray) -> np.ndarray:
    """The distance within which the steps take two times for one: twice the shortest of them."""
    ulps = 2048 if epsilon() == np.finfo(np.float64).eps else 32
    return ulps * epsilon() * np.abs(times)


def lie_within(t: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Whether each time lies strictly inside one of the `spans`, which are in order."""
    last = np.searchsorted(spans[:, 0], t) - 1
    return t < np.append(spans[:, 1], -np.inf)[last]
