"""A solve whose mesh or steps are left to choose, and one attempt at it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from jaxfem.adaptivity import meshing
from jaxfem.adaptivity.breakpoints import Forcing, jumps_at_an_end
from jaxfem.adaptivity.heat import forcing_of
from jaxfem.adaptivity.refinement import Resolution
from jaxfem.adaptivity.settling import Events, events_of, jumps_of_functions
from jaxfem.adaptivity.steps import FEWEST_PADDED, ChosenSteps
from jaxfem.discretisation.landmarks import Landmarks
from jaxfem.discretisation.memory import require_memory_to_solve
from jaxfem.discretisation.options import PaddedMesh, Space, Time, space_options
from jaxfem.problem.wave import Line, Wave
from jaxfem.solution.solution import Solution
from jaxfem.tracing.arguments import real
from jaxfem.tracing.progress import waiting
from jaxfem.tracing.pytree import changed

_MOST_WAVE_STEPS = 2**16  # to start with, before they are halved
_FEWEST_JUMPS = 16  # to pad to
_MOST_WORK = 2.5e7  # cells × linear solves in one run, past which no finer one is tried
# Thousands of cycles of a load cost that much on any mesh. So that limit is for so many events,
# and grows in proportion to any more, up to a factor.
_EVENTS_IN_THAT, _MOST_EXTRA = 2000, 8
_SOLVES_A_STEP, _SOLVES_IF_NONLINEAR = 5, 30  # the stages of a chosen step; Newton's method
_MANY_EVENTS = 100  # past which the march takes longer than its compilation
_FEWEST_CELLS_THEN = 64  # to pad to


SolveOnMesh = Callable[[Line, Space, Time | None, Array | None, ChosenSteps | None], Solution]
"""The array is the probes. With no `ChosenSteps` it keeps to `Time`. It never raises or warns."""


@dataclasses.dataclass(frozen=True)
class Request:
    """What the user has fixed, and what is left to choose."""

    problem: Line
    space: Space | None
    elements: dict[str, Any]  # degree, quadrature and mass; the degree is None if it was left out
    time: Time | None
    steps: ChosenSteps  # whose rtol is that of the mesh too
    solve_on_mesh: SolveOnMesh
    events: Events | None = None  # if the steps are chosen

    @property
    def is_wave(self) -> bool:
        return isinstance(self.problem, Wave)

    @property
    def chooses_steps(self) -> bool:
        return self.time is not None and self.time.is_chosen

    @property
    def shows_levels(self) -> bool:
        return self.time is not None and self.time.times is None

    @property
    def outruns_steps(self) -> bool:
        """Whether a feature of the data is too brief for a Wave's equal steps."""
        events = self.events
        return self.is_wave and events is not None and events.equal_steps > _MOST_WAVE_STEPS

    def solve(self, resolution: Resolution, probes: Array | None = None) -> Solution:
        space, time, chosen = self.space or self._space_on(resolution.mesh), self.time, None
        if time is not None and time.is_chosen and self.is_wave:
            count = int(time.size * resolution.tightening**0.5)  # its error falls as k²
            size = meshing.padded_size(count, FEWEST_PADDED)
            time = changed(time, count=np.asarray(count), size=size)
        elif self.chooses_steps:
            chosen = dataclasses.replace(self.steps, tightening=resolution.tightening)
        require_memory_to_solve(space, time, probes)
        with waiting("" if self.space else f"on {len(resolution.mesh) - 1} cells"):
            return self.solve_on_mesh(self.problem, space, time, probes, chosen)

    def work(self, solution: Solution) -> float:
        """As a share of the most that one solve may take."""
        discrete = solution._history.discrete
        if discrete.transient is None:
            return 0.0
        solves = int(np.count_nonzero(discrete.steps.substeps.length))
        solves *= _SOLVES_A_STEP if discrete.is_adaptive else 1
        solves *= _SOLVES_IF_NONLINEAR if self.problem.is_nonlinear else 1
        extra = float(np.clip(self._event_count / _EVENTS_IN_THAT, 1, _MOST_EXTRA))
        return len(solution.mesh) * solves / (_MOST_WORK * extra)

    def surveyed(self) -> "Request":
        """With the landmarks of its functions of t, and for a Wave with steps that can see them."""
        problem, time = self.problem, self.time
        if time is None or not time.is_chosen or not problem.t_end > problem.t_start:  # type: ignore[operator]
            return self
        forcing = forcing_of(problem)
        steps = self.steps.surveyed(forcing)
        events = events_of(problem, steps.landmarks or ())
        if self.is_wave:
            count = min(max(time.size, events.equal_steps), _MOST_WAVE_STEPS)
            time = changed(time, size=int(count), jumps=_jumps(forcing, steps.landmarks or ()))
        return dataclasses.replace(self, time=time, steps=steps, events=events)

    def _space_on(self, mesh: np.ndarray) -> Space:
        fewest = _FEWEST_CELLS_THEN if self._event_count > _MANY_EVENTS else meshing.FEWEST_PADDED
        spare = meshing.padded_size(len(mesh) - 1, fewest) + 1 - len(mesh)
        nodes = PaddedMesh(real(np.pad(mesh, (0, spare), "edge"), "mesh", 1))
        return space_options(self.problem, mesh=nodes, **self.elements)

    @property
    def _event_count(self) -> int:
        return 0 if self.events is None else len(self.events.times)


def _jumps(forcing: Forcing, landmarks: tuple[Landmarks | None, ...]) -> np.ndarray | None:
    """With both ends of the run, and padded to compile less; or None if no function jumps."""
    inside, (start, end) = jumps_of_functions(landmarks), forcing.span
    at_an_end = (jumps_at_an_end(s, forcing.span) for s in forcing.sections if s.may_jump)
    if not len(inside) and not any(at_an_end):
        return None
    times = np.concatenate([[start], inside, [end]]).astype(start.dtype)
    return meshing.padded(times, least=_FEWEST_JUMPS)
