"""A member whose error is estimated, on a mesh that the sweep chose."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.adaptivity import meshing
from jaxfem.adaptivity.pattern import MeshPattern
from jaxfem.assembly import element
from jaxfem.solution.solution import Solution
from jaxfem.sweeps.accuracy import Checked, solve_and_check
from jaxfem.sweeps.member import Member, Outcome
from jaxfem.sweeps.patterns import halved
from jaxfem.tracing.arguments import points
from jaxfem.tracing.checks import Checks, Status, values_only
from jaxfem.tracing.pytree import changed, pytree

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
            solution, allowed = solve_and_check(problem, pattern, options, tightening)
        if (probes := points(options.get("probes"), "probes")) is not None:
            solution = _at_probes(solution, probes)
        elif self.halvings:
            solution = _at_coarser_nodes(solution, 2 * (len(self.pattern.nodes) - 1), self.halvings)
        return Checked(solution, allowed=allowed)


@pytree
class _Resampled(Solution):
    """One that was kept at every node, and shows u at other points."""

    _is_left: Array | None = None  # (points,): of the two sides of a jump

    @property
    def velocity(self) -> Array:
        self._require_wave(True, "velocity")
        return self._shown(changed(self._history, values=self._history.motion().velocity))

    def _shown(self, history: Any) -> Array:
        whole = changed(self, _history=history, _report=_passed(self), _throw=False)
        where = (self.x,) if self.t is None else (self.x[None], self.t[:, None])
        if self._is_left is None:
            return whole(*where)
        return jnp.where(self._is_left, whole(*where, side="left"), whole(*where, side="right"))


def _passed(solution: Solution) -> Any:
    """A report that makes a reading give NaN at a bad point, and raise nothing."""
    return changed(solution._report, index=np.array(0))


def _resampled(solution: Solution, x: Array, is_left: Array | None) -> Solution:
    shown = _Resampled(**vars(solution) | {"x": x}, _is_left=is_left)
    return changed(shown, u=shown._shown(solution._history))


def _at_probes(solution: Solution, probes: Array) -> Solution:
    shown, checks = _resampled(solution, probes, is_left=None), Checks()
    checks.require(
        ~jnp.isnan(shown.u).reshape(-1, len(probes)).all(axis=0),
        Status.OUTSIDE_DOMAIN,
        "The probe x = {:g} is outside the domain ({:g}, {:g}). Move it inside.",
        *(probes, solution.x[0], solution.x[-1]),
    )
    report = solution._report.then(checks.report())
    return changed(shown, _report=report, _error=jnp.where(report.index < 0, shown._error, jnp.nan))


def _at_coarser_nodes(solution: Solution, cells: int, halvings: int) -> Solution:
    """At those of the mesh of so many `cells`, which was halved to make its own."""
    degree, parts, fine = solution._history.grid.degree, 2**halvings, solution.x
    # Both meshes list the point of a jump twice.
    size = len(fine) - degree * cells * (parts - 1)
    number = jnp.cumulative_sum(jnp.diff(fine) > 0, dtype=int, include_initial=True)
    (kept,) = jnp.nonzero(number % parts == 0, size=size)
    x, local = fine[kept], number[kept] // parts % degree
    start = jnp.arange(size) - local
    share = jnp.asarray(element.NODES[degree])[local]
    x = x[start] + share * (x[jnp.minimum(start + degree, size - 1)] - x[start])
    is_left = jnp.append(jnp.diff(jax.lax.stop_gradient(x)) == 0, False)
    return _resampled(solution, x, is_left)
