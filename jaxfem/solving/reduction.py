"""Whether a problem can be stepped on a small basis, and on how large a one."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly import element
from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.discretisation.options import Time
from jaxfem.problem.fields import variables_of
from jaxfem.problem.layers import layers_of
from jaxfem.problem.wave import Line, Wave
from jaxfem.stepping.reduced import Reduction
from jaxfem.tracing.arguments import real
from jaxfem.tracing.arrays import is_traced

_DAMPING_THETA = 0.7  # from which the fastest modes die within a few steps
_SHIFTS_A_DIGIT = {True: 4.0, False: 1.2}  # by whether the scheme rings


def reductions(
    problem: Line, discrete: DiscreteProblem, time: Time, tolerance: Any, solver: str
) -> list[Reduction]:
    """Ever larger ones to try. Under a transformation there can be only the first."""
    if is_traced(tolerance) or not 0 < real(tolerance, "reduce") < 1:
        raise ValueError(f"reduce must be a plain number between 0 and 1, not {tolerance}.")
    faults = {
        "is a Wave": isinstance(problem, Wave),
        "depends on u": problem.is_nonlinear,
        "has advection": problem.advects,
        "is periodic": problem.periodic,
        "has a conductivity, capacity, reaction or Robin coefficient that changes in time": (
            discrete.system.matrices_vary
        ),
        "has a source that is a function of both x and t": bool(
            discrete.system.source.nonseparable
        ),
    }
    for fault in (fault for fault, applies in faults.items() if applies):
        raise ValueError(
            f"`reduce` is for linear heat with constant matrices, but this problem {fault}. "
            "Leave `reduce` out."
        )
    sources = [own.get("source", problem.source) for own in layers_of(problem.domain)]
    has_source = any(variables_of(s) or is_traced(s) or np.asarray(s) != 0 for s in sources)
    theta = time.weight
    rings = theta is None or is_traced(theta) or bool(np.asarray(theta) < _DAMPING_THETA)
    shifts = 4 + math.ceil(_SHIFTS_A_DIGIT[rings] * math.log10(1 / tolerance))
    return [Reduction(shifts * factor, rings, has_source, solver) for factor in (1, 2, 4)]


def readings(discrete: DiscreteProblem) -> Array | None:
    """The weights on the nodes that give u, and the flux, at each probe."""
    grid, probes = discrete.grid, discrete.output.probes
    if probes is None:
        return None
    cells = grid.locate(probes, "right")
    values = jnp.stack(element.shapes(grid.degree, grid.position(cells, probes)), axis=-1)
    fluxes = discrete.system.conduction.fixed[0][:, cells].T
    empty = jnp.zeros((len(grid.nodes), len(probes)))
    where = grid.nodes_of(cells), jnp.arange(len(probes))[:, None]
    return jnp.concatenate([empty.at[where].set(weights) for weights in (values, fluxes)], axis=1)
