"""The step controller: whether a trial step is accepted, and how long the next is to be.

    k ← k · safety · (error/allowed)^(−1/4),

since the error estimate is of order k⁴ (Hairer and Wanner). Every array is over the lanes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxfem.tracing.arrays import rounding

SAFETY = 0.9  # a little short, as a rejected step costs as much as an accepted one
LEEWAY = 1.1  # on a bound, as a step may have been stretched to land on a breakpoint
_STRETCH = 0.05  # of a step: a remainder this small is shared out, and takes no step of its own
_LEAST_GROWTH, _MOST_GROWTH = 0.02, 6  # the estimate says little of a length further off
_AFTER_A_FAILURE = 0.25  # growth, where Newton's method has left no estimate
_ROOM_TO_SPARE = 2  # growth that shows a step to have been cut short by a breakpoint
_FEWEST_STEPS = 20  # so that there are levels to show all along the run
_ROUNDINGS = 4  # of t, in the shortest step
_NEAR_ZERO = 1e-6  # of the longest step: what stands for |t| where t itself has no rounding
# At rest, steps start tiny and grow with the time since the start, as a quench would need.
_FIRST_AT_REST = 1e5  # the first is the longest step over this
_GRADING = 4  # each later one is the time so far over this
_SPARE = 4  # up to the length at which the run would take one part in this of max_steps
_FEW_STEPS = 200  # a max_steps that has none to spare


class Decision(NamedTuple):
    accepted: Array
    next_length: Array


class Controller(NamedTuple):
    start: Array
    end: Array
    longest: Array

    @staticmethod
    def over(start: Array, end: Array) -> "Controller":
        return Controller(start=start, end=end, longest=(end - start) / _FEWEST_STEPS)

    def shortest(self, t: Array) -> Array:
        """The step that is accepted whatever its error, as where u jumps."""
        return _ROUNDINGS * rounding(jnp.abs(t) + _NEAR_ZERO * self.longest)

    def longest_at_rest(self, t: Array, max_steps: int) -> Array:
        """Where u has not moved there is no error to go by, but a derivative may have one."""
        graded = jnp.maximum((t - self.start) / _GRADING, self.longest / _FIRST_AT_REST)
        fine = jnp.minimum(graded, _SPARE * (self.end - self.start) / max_steps)
        return self.longest if max_steps < _FEW_STEPS else jnp.minimum(fine, self.longest)


def steps_to_cover(distance: Array, length: Array) -> Array:
    """How many of about `length`. Equal ones up to a breakpoint leave no sliver before it."""
    return jnp.maximum(jnp.ceil(distance / length - _STRETCH), 1)


def decide(
    *, ratio: Array, converged: Array, tried: Array, wanted: Array, longest: Array, forced: Array
) -> Decision:
    """Of a step of the length `tried`, for one `wanted`, whose error is `ratio` of that allowed."""
    accepted = converged & (((ratio <= 1) & (tried <= LEEWAY * longest)) | forced)
    growth = jnp.clip(SAFETY * ratio**-0.25, _LEAST_GROWTH, _MOST_GROWTH)
    growth = jnp.where(converged, growth, _AFTER_A_FAILURE)
    least = jnp.where(accepted & (growth > _ROOM_TO_SPARE), wanted, 0.0)
    return Decision(accepted, next_length=jnp.minimum(jnp.maximum(growth * tried, least), longest))
