"""The stop condition: a run ends when u at a point first reaches a value.

The derivative of that time divides by u′, which is only of second order in the step. So the
steps go up to the crossing, and then over it in a short one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.adaptivity.controller import LEEWAY, SAFETY, Decision
from jaxfem.assembly import element
from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.linalg.spectrum import bisect
from jaxfem.solution.history import History
from jaxfem.solution.solution import Solution
from jaxfem.stepping import dirk
from jaxfem.tracing.checks import Checks, Status
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import take
from jaxfem.tracing.pytree import changed, pytree

_SAMPLES = 64  # of a step's cubic, which place a crossing well within the short step
_SHORT = 1 / 8  # of the first step that crosses, which makes u′ some 64 times as accurate


class Until(NamedTuple):
    x: Array
    value: Array


class Approach(NamedTuple):
    """What a trial step shows of the crossing, in each lane."""

    crossed: Array  # by its end
    touch: Array  # the share of it by which its cubic has first crossed, or 1

    @staticmethod
    def never() -> "Approach":
        return Approach(crossed=jnp.zeros(1, bool), touch=jnp.ones(1))

    def longest(self, longest: Array, tried: Array) -> Array:
        """A step in which u crosses and turns back must end sooner."""
        turns_back, share = (self.touch < 1) & ~self.crossed, jnp.minimum(self.touch, SAFETY)
        return jnp.where(turns_back, jnp.minimum(longest, share * tried), longest)

    def revised(
        self, decision: Decision, *, tried: Array, short: Array, forced: Array
    ) -> tuple[Decision, Array]:
        """Let only a `short` step cross. That is zero until one has tried to; and is returned."""
        crosses = decision.accepted & self.crossed
        short = jnp.where(crosses & (short == 0), _SHORT * tried, short)
        too_long = crosses & (tried > LEEWAY * short) & ~forced
        nearly = jnp.maximum(jnp.minimum(self.touch * tried - short / 2, SAFETY * tried), short)
        next_length = jnp.where(too_long, nearly, decision.next_length)
        return Decision(decision.accepted & ~too_long, next_length=next_length), short


@pytree
class Crossing:
    """Σ weights × u[nodes] = value."""

    nodes: Array  # (degree + 1,)
    weights: Array  # likewise
    value: Array

    @staticmethod
    def on(discrete: DiscreteProblem, until: Until, checks: Checks) -> "Crossing":
        grid, solubility = discrete.grid, discrete.system.solubility
        message = "until is at x = {:g} and waits for {:g}: give a point inside, and a number."
        holds = grid.contains(until.x) & jnp.isfinite(until.value)
        checks.require(holds, Status.OUTSIDE_DOMAIN, message, until.x, until.value)
        cell = grid.locate(until.x, "right")
        weights = jnp.stack(element.shapes(grid.degree, grid.position(cell, until.x)))
        weights = weights if solubility is None else weights * solubility[cell]
        return Crossing(nodes=grid.nodes_of(cell), weights=weights, value=until.value)

    def gap(self, u: Array) -> Array:
        return jnp.sum(self.weights * take(u, self.nodes), axis=0) - self.value

    def lies_between(self, initial: Array, u: Array) -> Array:
        return self.gap(initial) * self.gap(u) <= 0

    def approach(self, initial: Array, u: Array, trial: dirk.Step, length: Array) -> Approach:
        """In a `trial` from `u`, in a run that began with the `initial` values."""
        share = jnp.arange(1, _SAMPLES + 1)[:, None] / _SAMPLES
        first, last = self.gap(u), self.gap(trial.u)
        leaving, arriving = (length * (self.gap(slope) + self.value) for slope in trial.slopes)
        beyond = first * dirk.cubic(first, last, leaving, arriving, share) <= 0
        touch = jnp.where(beyond, share, 1.0).min(axis=0)
        return Approach(crossed=self.lies_between(initial, trial.u), touch=touch)


def stopped(solution: Solution, until: Until) -> Solution:
    """With its `t_stop`, and with the output times after that moved back to it."""
    shown = _stopped(solution._history, until)
    return changed(solution, **shown, _history=solution._history.showing(shown["t"]))


@stage()
def _stopped(history: History, until: Until) -> dict[str, Array]:
    output = history.output
    before, after = lax.stop_gradient((output.levels[output.steps[-1]], output.levels[-1]))

    def gap(t: Array, history: History = history, until: Until = until) -> Array:
        return history.value(until.x, t, "right") - until.value

    constant = lax.stop_gradient((history, until))
    side = gap(before, *constant)
    met = side * gap(after, *constant) <= 0
    t = bisect(lambda t: side * gap(t, *constant) > 0, before, after)
    for _ in range(2):  # Newton's steps, for the first and the second derivatives
        distance, rate = jax.jvp(gap, (t,), (jnp.ones_like(t),))
        moves = met & (rate != 0)
        t -= jnp.where(moves, distance / jnp.where(moves, rate, 1.0), 0.0)
    t = jnp.where(met, t, jnp.inf)
    times = jnp.where(output.shown_times < t, output.shown_times, t)
    return {"t_stop": t, "t": times, "u": history.showing(times).u}
