"""Given steps, taken on a small basis: whether a problem allows that, and on how large a one."""

import dataclasses
import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly import element
from jaxfem.assembly.interfaces import starts_apart, what_parts
from jaxfem.discretisation.discrete import DiscreteProblem
from jaxfem.problem.fields import variables_of
from jaxfem.problem.layers import layers_of
from jaxfem.problem.wave import Wave
from jaxfem.solution.solution import Solution
from jaxfem.solving.given import GivenSteps
from jaxfem.solving.run import LineRun
from jaxfem.stepping import reduced
from jaxfem.stepping.loop import Trajectory
from jaxfem.tracing.arguments import real
from jaxfem.tracing.arrays import is_traced, known

BYTES_A_ROW = 4e3  # for each step and each node: some hundreds of columns of the basis
_DAMPING_THETA = 0.7  # from which the fastest modes die within a few steps
_FEWEST_SHIFTS = 4  # so that three quarters of them still make a model to compare with
_SHIFTS_A_DIGIT = {True: 4.0, False: 1.2}  # by whether the scheme rings


@dataclasses.dataclass(frozen=True)
class ReducedBasis(GivenSteps):
    rtol: float

    def march(self, run: LineRun) -> Solution:
        """A basis that falls short is doubled, but under a transformation that cannot be known."""
        if is_traced(self.rtol) or not 0 < real(self.rtol, "reduce") < 1:
            raise ValueError(f"reduce must be a plain number between 0 and 1, not {self.rtol}.")
        _require_reducible(run)
        first = self._first_reduction(run)
        for factor in (1, 2, 4):
            reduction = dataclasses.replace(first, shifts=factor * first.shifts)
            solution = run.march(_Projected(reduction), self.rtol)
            if known(solution._report.index) in (None, -1) or known(run.report.index) != -1:
                break
        return solution

    def _first_reduction(self, run: LineRun) -> reduced.Reduction:
        problem, theta = run.problem, run.time and run.time.weight
        sources = [own.get("source", problem.source) for own in layers_of(problem.domain)]
        has_source = any(variables_of(s) or is_traced(s) or np.asarray(s) != 0 for s in sources)
        rings = theta is None or is_traced(theta) or bool(np.asarray(theta) < _DAMPING_THETA)
        shifts = _FEWEST_SHIFTS + math.ceil(_SHIFTS_A_DIGIT[rings] * math.log10(1 / self.rtol))
        return reduced.Reduction(shifts, rings=rings, has_source=has_source, solver=run.solver)


@dataclasses.dataclass(frozen=True)
class _Projected:
    """The θ-method on a reduced basis, as a `Scheme`."""

    reduction: reduced.Reduction

    def __call__(self, discrete: DiscreteProblem, solver: str) -> Trajectory:
        system, initial, origin, steps = discrete.operands
        run = reduced.Run(system, initial, origin, steps, readings=_readings(discrete))
        values, error = reduced.march(self.reduction, run)
        return Trajectory(values, peak=jnp.sum(values), error=error)


def _require_reducible(run: LineRun) -> None:
    problem, system = run.problem, run.discrete.system
    faults = {
        "is a Wave": isinstance(problem, Wave),
        "depends on u": problem.is_nonlinear,
        "has advection": problem.advects,
        "is periodic": problem.periodic,
        f"has {what_parts(problem)}": starts_apart(problem),
        "has a conductivity, capacity, reaction or Robin coefficient that changes in time": (
            system.matrices_vary
        ),
        "has a source that is a function of both x and t": bool(system.source.nonseparable),
    }
    for fault in (fault for fault, applies in faults.items() if applies):
        raise ValueError(
            f"`reduce` is for linear heat with constant matrices, but this problem {fault}. "
            "Leave `reduce` out."
        )


def _readings(discrete: DiscreteProblem) -> Array | None:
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
