"""A solve whose mesh or steps are left to choose, and one attempt at it."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.adaptivity import meshing
from jaxfem.adaptivity.adaptive import Control, step_limit
from jaxfem.adaptivity.marks import jumps_at_an_end, landmarks_of, size_of_data
from jaxfem.adaptivity.settling import Events, events_of, jumps_of_functions
from jaxfem.discretisation.data import sections_along_t
from jaxfem.discretisation.landmarks import Landmarks
from jaxfem.discretisation.options import PaddedMesh, Space, Time, space_options
from jaxfem.discretisation.sections import Section
from jaxfem.problem.wave import Line
from jaxfem.solution.solution import Solution
from jaxfem.solving.line import solve_line
from jaxfem.tracing.pytree import changed

_MOST_WAVE_STEPS = 2**16  # to start with, before they are halved
_MOST_WORK = 2.5e7  # cells × linear solves in one run, past which no finer one is tried
_MANY_EVENTS = 100  # past which the march takes longer than its compilation


@dataclasses.dataclass(frozen=True)
class Request:
    """What the user has fixed, and what is left to choose."""

    problem: Line
    space: Space | None
    elements: dict[str, Any]  # degree, quadrature and mass; None where they were left out
    time: Time | None
    chooses_steps: bool
    control: Control
    solver: str
    events: Events | None = None  # if the steps are chosen

    def solve(self, mesh: np.ndarray, care: float, probes: Array | None = None) -> Solution:
        """With an error in time that is about 1/`care` of the first attempt's."""
        space, time, control = self.space, self.time, None
        if space is None:
            spare = meshing.padded_size(len(mesh) - 1, self._fewest_cells) + 1 - len(mesh)
            nodes = PaddedMesh(jnp.asarray(np.pad(mesh, (0, spare), "edge")))
            space = space_options(self.problem, mesh=nodes, **self.elements)
        if time is not None and self.chooses_steps and self.is_wave:
            count = int(time.size * care**0.5)
            time = changed(time, count=np.asarray(count), size=meshing.padded_size(count, 1024))
        elif self.chooses_steps:
            control = changed(self.control, care=np.asarray(care, self.control.care.dtype))
        options = space, time, control, probes, self.solver
        return solve_line(self.problem, *options, throw=False, warns=False)

    @property
    def is_wave(self) -> bool:
        return "density" in self.problem.FIELDS

    @property
    def outruns_steps(self) -> bool:
        """Whether a feature of the data is too brief for a Wave's equal steps."""
        events = self.events
        return self.is_wave and events is not None and events.equal_steps > _MOST_WAVE_STEPS

    @property
    def most_work(self) -> float:
        """More for thousands of cycles of a load, which cost that much on any mesh."""
        return _MOST_WORK * float(np.clip(self._event_count / 2000, 1, 8))

    @property
    def _fewest_cells(self) -> int:
        return 64 if self._event_count > _MANY_EVENTS else 256

    @property
    def _event_count(self) -> int:
        return 0 if self.events is None else len(self.events.times)


def surveyed(request: Request) -> Request:
    """With the landmarks of its functions of t, and for a Wave with steps that can see them."""
    problem, control = request.problem, request.control
    if not request.chooses_steps or problem.t_end is None or not problem.t_end > problem.t_start:
        return request
    sections = sections_along_t(problem)
    most = step_limit(control.most, size_of_data(sections), traced=False)
    found = landmarks_of(sections, problem.t_start, problem.t_end, control.rtol, most)
    control = changed(control, landmarks=found)
    request = dataclasses.replace(request, control=control, events=events_of(problem, found))
    if not request.is_wave:
        return request
    assert request.time is not None and request.events is not None
    count = min(max(request.time.size, request.events.equal_steps), _MOST_WAVE_STEPS)
    jumps = _jumps_in(sections, found, problem.t_start, problem.t_end)
    return dataclasses.replace(request, time=changed(request.time, size=int(count), jumps=jumps))


def _jumps_in(
    sections: tuple[Section, ...], found: tuple[Landmarks | None, ...], start: Array, end: Array
) -> np.ndarray | None:
    """With both ends of the run, and padded to compile less; or None if no function jumps."""
    inside = jumps_of_functions(found)
    if not len(inside) and not any(jumps_at_an_end(s, start, end) for s in sections if s.may_jump):
        return None
    return meshing.padded(np.concatenate([[start], inside, [end]]).astype(start.dtype), least=16)
