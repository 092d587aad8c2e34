"""Refuse a step that is too long before taking it."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.discretisation.options import Time
from jaxfem.problem.fields import variables_of
from jaxfem.problem.layers import layers_of
from jaxfem.problem.wave import Line, Wave
from jaxfem.stepping.stability import safe_share
from jaxfem.tracing.arrays import is_traced
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import across_members

_MESSAGES = {
    "explicit": "The time step {:.7g} is past the stability limit {:.7g} for this mesh and "
    "theta. Take at least {:.0f} equal steps, or use theta >= 0.5.",
    "wave": "The time step {:.7g} is past the stability limit {:.7g} for this mesh and "
    "beta. Take at least {:.0f} equal steps, or use beta >= 0.25.",
    "growth": "The time step {:.7g} is too long for the growth that the negative reaction "
    "causes: u would change sign. It must be well below {:.7g}: take many more than {:.0f} steps.",
}


def may_grow(problem: Line) -> bool:
    """Whether the known values leave room for a negative reaction."""
    if isinstance(problem, Wave) or problem.is_nonlinear:  # Newton's method has its own check
        return False
    reactions = [own.get("reaction", problem.reaction) for own in layers_of(problem.domain)]
    return any(variables_of(r) or is_traced(r) or np.asarray(r) < 0 for r in reactions)


def hazards(problem: Line, time: Time | None) -> tuple[str, ...]:
    """The ways of being unstable that the known values do not rule out."""
    if time is None:
        return ()
    kind, safe = ("wave", 0.25) if isinstance(problem, Wave) else ("explicit", 0.5)
    explicit = time.weight is not None and (
        is_traced(time.weight) or np.asarray(time.weight) < safe
    )
    explicit = explicit and not (problem.is_nonlinear or problem.advects)  # those refuse it
    return (kind,) * bool(explicit) + ("growth",) * may_grow(problem)


@stage("kinds", "solver")
def check_steps(discrete: DiscreteProblem, kinds: tuple[str, ...], solver: str) -> Report:
    discrete, checks = lax.stop_gradient(discrete), Checks()
    assert discrete.transient is not None
    steps = discrete.transient.time_steps.substeps
    for kind in kinds:
        if kind == "explicit":
            weights, instants = jnp.maximum(steps.length / 2 - steps.implicit, 0), steps.start
        elif kind == "wave":
            weights = jnp.maximum(steps.length * (steps.length / 4 - steps.implicit), 0)
            instants = steps.start
        else:
            weights, instants = -steps.implicit, steps.end
        # A damped half step stands for a step twice as long.
        lengths: Array = jnp.where(steps.length == steps.implicit, steps.length.max(), steps.length)
        if not discrete.system.matrices_vary:
            longest = jnp.argmax(jnp.abs(weights) + lengths * (weights != 0))[None]
            instants, weights, lengths = jax.tree.map(
                lambda array, rows=longest: array[rows], (instants, weights, lengths)
            )
        share, worst = across_members(safe_share, solver, discrete.system, instants, weights)
        share = jnp.sqrt(share) if kind == "wave" else share
        length = lengths[worst.astype(int)]
        rounding = jnp.maximum(1e-12, 16 * jnp.finfo(share.dtype).eps)
        checks.require(
            share >= 1 - rounding,
            Status.UNSTABLE,
            _MESSAGES[kind],
            length,
            share * length,
            jnp.ceil(steps.length.sum() / (share * length) * (1 - rounding / 2)),
        )
    return checks.report()
