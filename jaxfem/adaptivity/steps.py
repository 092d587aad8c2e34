"""Steps that follow the error, for `solve` and for `pdepe`."""

import dataclasses
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxfem.adaptivity.breakpoints import Forcing, breakpoints_of, landmarks_of
from jaxfem.adaptivity.meshing import padded_size
from jaxfem.adaptivity.stopping import Until
from jaxfem.discretisation.landmarks import Landmarks
from jaxfem.stepping.plan import Plan
from jaxfem.tracing.arguments import brief, real, whole_number
from jaxfem.tracing.arrays import is_traced, known, leading, search
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.memory import require_memory

Result = TypeVar("Result")

DEFAULT_RTOL = 1e-4
FEWEST_PADDED = 1024  # steps, since each size is compiled for
_MAX_STEPS = 100_000  # beyond one for each breakpoint
_MAX_STEPS_IF_TRACED = 4_000  # likewise, where arrays must be sized for all of them
_STEPS_A_LANDMARK = 40  # enough for half a cycle, at the finest accuracy that a default solve tries
_MOST_EXTENSIONS = 9  # of the default limit, each by its own size, as each limit is compiled for
_FINEST_RTOL, _FINEST_IN_SINGLE = 2e-13, 1e-5  # a thousand ulps, and a hundred


class ChosenLevels(NamedTuple):
    times: Array  # padded with the last
    steps: Array  # their number

    def trimmed(self) -> "ChosenLevels":
        """Without most of the padding, if the count is known."""
        if (count := known(self.steps)) is None:
            return self
        return self._replace(times=leading(self.times, padded_size(count, FEWEST_PADDED) + 1))

    def following(self, breakpoints: Array) -> Array:
        """The same times, which move with the breakpoints on either side under differentiation."""
        after = jnp.clip(search(breakpoints, self.times, "left"), 1, len(breakpoints) - 1)
        gap = breakpoints[after] - breakpoints[after - 1]
        share = lax.stop_gradient((breakpoints[after] - self.times) / gap)
        moved = breakpoints[after] - share * gap
        return self.times + (moved - lax.stop_gradient(moved))


class Adaptable(Protocol[Result]):
    """A discrete problem whose steps can be chosen."""

    BYTES_A_STEP: ClassVar[float]

    @property
    def report(self) -> Report:
        """Of the checks on its input."""

    @property
    def forcing(self) -> Forcing: ...

    @property
    def breakpoint_count(self) -> int:
        """Of those that it knows already: its output times, and the points of its tables."""

    def choose(self, steps: "ChosenSteps", breakpoints: Array) -> Plan[Self, Result]:
        """Search for levels that land on these too, and plan the march on them."""


@dataclasses.dataclass(frozen=True)
class ChosenSteps:
    rtol: Array
    max_steps: int | None = None
    until: Until | None = None
    tightening: float = 1.0  # how many times more accurate than `rtol` to make the steps
    landmarks: tuple[Landmarks | None, ...] | None = None  # of the functions of t, once surveyed

    def plan(self, discrete: Adaptable[Result]) -> Plan[Any, Result]:
        forcing = discrete.forcing
        traced = known(discrete.report.index) is None or is_traced(self.rtol)
        limit = self._limit(forcing, discrete.breakpoint_count, traced)
        require_memory(discrete.BYTES_A_STEP * limit, "This solve", "Lower max_steps")
        landmarks = self.landmarks or landmarks_of(forcing.sections, forcing.span, self.rtol, limit)
        breakpoints = breakpoints_of(forcing, landmarks)
        spare = _spare(landmarks, kinks=0 if traced else limit - _MAX_STEPS)
        limited = dataclasses.replace(self, max_steps=self.max_steps or limit + spare)
        plan = discrete.choose(limited, breakpoints.times)
        return dataclasses.replace(plan, caution=breakpoints.caution.then(plan.caution))

    def surveyed(self, forcing: Forcing) -> "ChosenSteps":
        """With the `landmarks`, so that solves on many meshes share one survey."""
        limit = self._limit(forcing, breakpoint_count=0, traced=False)
        found = landmarks_of(forcing.sections, forcing.span, self.rtol, limit)
        return dataclasses.replace(self, landmarks=found)

    def _limit(self, forcing: Forcing, breakpoint_count: int, traced: bool) -> int:
        free = _MAX_STEPS_IF_TRACED if traced else _MAX_STEPS
        return self.max_steps or free + breakpoint_count + forcing.record_length


def chosen_steps(rtol: ArrayLike | None, max_steps: int | None, until: object) -> ChosenSteps:
    """From a user's options."""
    stop = None
    if until is not None:
        if not isinstance(until, tuple | list) or len(until) != 2:
            raise TypeError(f"until must be a pair (x, value), not {brief(until)}.")
        stop = Until(x=real(until[0], "The x of until"), value=real(until[1], "The value of until"))
    limit = None if max_steps is None else whole_number(max_steps, "max_steps")
    return ChosenSteps(real(DEFAULT_RTOL if rtol is None else rtol, "rtol"), limit, until=stop)


def check_rtol(rtol: Array, checks: Checks) -> None:
    holds, message = _rule_for(rtol)
    checks.require(holds, Status.INVALID_STEPS, message, rtol)


def require_rtol(rtol: Array) -> None:
    """The same check at once, of a value that is known."""
    holds, message = _rule_for(rtol)
    if not holds:
        raise ValueError(message.format(rtol))


def finest_rtol(rtol: Array) -> float:
    """In its precision."""
    return _FINEST_RTOL if rtol.dtype == jnp.float64 else _FINEST_IN_SINGLE


def _rule_for(rtol: Array) -> tuple[Array, str]:
    least = finest_rtol(rtol)
    message = f"rtol is {{:g}}, but must lie between {least:.1g}, near round-off, and 1."
    return (rtol >= least) & (rtol < 1), message


def _spare(landmarks: tuple[Landmarks | None, ...], kinks: int) -> int:
    """The further steps that a periodic load, or the `kinks` of a long record, may need."""
    lists = [each for each in landmarks if each is not None]
    if is_traced(lists) or any(each.count >= len(each.places) for each in lists):
        return 0  # its landmarks are not all known
    wanted = _STEPS_A_LANDMARK * (kinks + sum(int(each.count) for each in lists))
    return min(wanted // _MAX_STEPS, _MOST_EXTENSIONS) * _MAX_STEPS
