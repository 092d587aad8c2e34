"""A member whose error is estimated, on a mesh that the sweep chose."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.adaptivity import meshing
from jaxfem.adaptivity.pattern import MeshPattern
from jaxfem.solution.solution import Solution
from jaxfem.sweeps.accuracy import Checked, solve_and_check
from jaxfem.sweeps.kinks import fitted_to_kinks
from jaxfem.sweeps.member import Member, Outcome
from jaxfem.sweeps.patterns import finite, halved
from jaxfem.sweeps.resampling import at_nodes_of, at_probes
from jaxfem.tracing.arguments import points
from jaxfem.tracing.checks import values_only
from jaxfem.tracing.pytree import changed

_MOST_HALVINGS = 3  # each is compiled for. Three divide the error of cubics by 4096
_TIGHTENING = 8  # of chosen steps at each halving, so that they keep pace with the mesh
_SOLUTIONS_HELD = 4  # in effect: the two, and both read at the points where they are compared


@dataclasses.dataclass(frozen=True)
class ControlledMember(Member):
    """u is shown at the probes, or else at the nodes of the `pattern`'s halves."""

    pattern: MeshPattern
    halvings: int = 0  # of the pattern, before it is compared with its halves

    def finer(self) -> Member | None:
        nodes = np.asarray(halved(self.pattern, self.halvings + 1).nodes)
        has_room = len(nodes) <= meshing.MOST_CELLS and meshing.has_room(nodes).all()
        if self.halvings == _MOST_HALVINGS or not has_room:
            return None
        return dataclasses.replace(self, halvings=self.halvings + 1)

    def solve(self, numbers: Mapping[str, Any], *, padded: bool) -> Solution:
        return self._checked(numbers, padded=padded).solution

    def _outcome(self, numbers: dict[str, Array]) -> Outcome:
        solution, allowed = self._checked(numbers, padded=True)
        outcome, error = self._outcome_of(solution, numbers), solution.estimated_error
        caution = outcome.caution
        if self.finer() is not None:  # what is solved again will say for itself what is amiss
            caution = changed(caution, index=jnp.where(error <= allowed, caution.index, -1))
        size = _SOLUTIONS_HELD * outcome.solution_size
        errors = jnp.stack([error, allowed])
        return changed(outcome, errors=errors, caution=caution, solution_size=size)

    def _checked(self, numbers: Mapping[str, Any], *, padded: bool) -> Checked:
        problem, options = self.posed(numbers, padded=padded)
        pattern, tightening = halved(self.pattern, self.halvings), _TIGHTENING**self.halvings
        with values_only(not self.sensitivities):
            body = finite(problem)
            fitted = fitted_to_kinks(pattern, body)
            own = pattern if fitted is None else fitted.pattern
            solution, allowed = solve_and_check(problem, own, options, tightening)
        if fitted is not None:
            error = solution.estimated_error + jnp.where(fitted.hides_a_jump, jnp.inf, 0.0)
            solution = changed(solution, _error=error)
        if (probes := points(options.get("probes"), "probes")) is not None:
            solution = at_probes(solution, probes)
        elif self.halvings or fitted is not None:
            shown = halved(self.pattern).options_for(body)["mesh"]
            solution = at_nodes_of(solution, shown, parts=2**self.halvings)
        return Checked(solution, allowed=allowed)
