"""Refuse a step that is too long before taking it."""

import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.discretisation.options import Time
from jaxfem.problem.fields import variables_of
from jaxfem.problem.layers import layers_of
from jaxfem.problem.wave import Line, Wave
from jaxfem.stepping.loop import Substep
from jaxfem.stepping.stability import safe_share
from jaxfem.tracing.arrays import is_traced
from jaxfem.tracing.checks import ALL_PASSED, Checks, Report, Status
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import across_members


class _Hazard(NamedTuple):
    """Steps are too long if M − w A is not positive definite, for a weight w of each substep."""

    weights: Callable[[Substep], Array]
    message: str
    at_end: bool = False  # whether A is that of the substep's end, and not of its start
    is_quadratic: bool = False  # whether w grows as the square of the step


_PAST_THE_LIMIT = "The time step {:.7g} is past the stability limit {:.7g} for this mesh and "
_EXPLICIT_HEAT = _Hazard(
    lambda steps: jnp.maximum(steps.length / 2 - steps.implicit, 0),
    _PAST_THE_LIMIT + "theta. Take at least {:.0f} equal steps, or use theta >= 0.5.",
)
_EXPLICIT_WAVE = _Hazard(
    lambda steps: jnp.maximum(steps.length * (steps.length / 4 - steps.implicit), 0),
    _PAST_THE_LIMIT + "beta. Take at least {:.0f} equal steps, or use beta >= 0.25.",
    is_quadratic=True,
)
_GROWTH = _Hazard(
    lambda steps: -steps.implicit,
    "The time step {:.7g} is too long for the growth that the negative reaction "
    "causes: u would change sign. It must be well below {:.7g}: take many more than {:.0f} steps.",
    at_end=True,
)
_LEEWAY, _LEEWAY_ULPS = 1e-12, 16  # so that a step of exactly the limit passes, in either precision


def may_grow(problem: Line) -> bool:
    """Whether the known values leave room for a negative reaction."""
    if isinstance(problem, Wave) or problem.is_nonlinear:  # Newton's method has its own check
        return False
    reactions = [own.get("reaction", problem.reaction) for own in layers_of(problem.domain)]
    return any(variables_of(r) or is_traced(r) or np.asarray(r) < 0 for r in reactions)


def check_stability(
    problem: Line, time: Time | None, discrete: DiscreteProblem, solver: str
) -> Report:
    """Against each hazard that the known values do not rule out."""
    if time is None:
        return ALL_PASSED
    hazards = [_GROWTH] if may_grow(problem) else []
    is_implicit = problem.is_nonlinear or problem.advects  # they are refused any θ below ½
    if time.weight is not None and not is_implicit:
        hazard, safe = (
            (_EXPLICIT_WAVE, 0.25) if isinstance(problem, Wave) else (_EXPLICIT_HEAT, 0.5)
        )
        if is_traced(time.weight) or np.asarray(time.weight) < safe:
            hazards.insert(0, hazard)
    return _check(discrete, tuple(hazards), solver) if hazards else ALL_PASSED


@stage("hazards", "solver", title="the check of stability")
def _check(discrete: DiscreteProblem, hazards: tuple[_Hazard, ...], solver: str) -> Report:
    discrete, checks = lax.stop_gradient(discrete), Checks()
    steps, system = discrete.steps.substeps, discrete.system
    for hazard in hazards:
        weights, instants = hazard.weights(steps), steps.end if hazard.at_end else steps.start
        # A damped half step stands for a step twice as long.
        lengths: Array = jnp.where(steps.length == steps.implicit, steps.length.max(), steps.length)
        if not system.matrices_vary:
            longest = jnp.argmax(jnp.abs(weights) + lengths * (weights != 0))[None]
            instants, weights, lengths = jax.tree.map(
                operator.itemgetter(longest), (instants, weights, lengths)
            )
        share, worst = across_members(safe_share, solver, system, instants, weights)
        share = jnp.sqrt(share) if hazard.is_quadratic else share
        length = lengths[worst.astype(int)]
        leeway = jnp.maximum(_LEEWAY, _LEEWAY_ULPS * jnp.finfo(share.dtype).eps)
        needed = jnp.ceil(steps.length.sum() / (share * length) * (1 - leeway / 2))
        quoted = length, share * length, needed
        checks.require(share >= 1 - leeway, Status.UNSTABLE, hazard.message, *quoted)
    return checks.report()
