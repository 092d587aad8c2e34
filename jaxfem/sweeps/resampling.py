"""Show a solution that was kept at every node at the points that a sweep's members share."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly import element
from jaxfem.solution.history import History
from jaxfem.solution.solution import Solution
from jaxfem.tracing.checks import Checks, Status
from jaxfem.tracing.pytree import changed, pytree


@pytree
class _Resampled(Solution):
    _is_left: Array | None = None  # (points,): of the two sides of a jump

    @property
    def velocity(self) -> Array:
        self._require_wave(True, "velocity")
        return self._shown(changed(self._history, values=self._history.motion().velocity))

    def _shown(self, history: History) -> Array:
        """NaN throughout if a point is outside."""
        failed = changed(self._report, index=np.array(0))  # so that a reading raises nothing
        read = changed(self, _history=history, _report=failed, _throw=False)
        x, t = (self.x, None) if self.t is None else (self.x[None], self.t[:, None])
        if self._is_left is None:
            return read(x, t)
        return jnp.where(self._is_left, read(x, t, "left"), read(x, t, "right"))


def _resampled(solution: Solution, x: Array, is_left: Array | None) -> Solution:
    fields: dict[str, Any] = {**vars(solution), "x": x, "_is_left": is_left}
    shown = _Resampled(**fields)
    return changed(shown, u=shown._shown(solution._history))


def at_probes(solution: Solution, probes: Array) -> Solution:
    checks, grid = Checks(), solution._history.grid
    message = "The probe x = {:g} is outside the domain ({:g}, {:g}). Move it inside."
    checks.require(grid.contains(probes), Status.OUTSIDE_DOMAIN, message, probes, *grid.span)
    report = solution._report.then(checks.report())
    error = jnp.where(report.index < 0, solution.estimated_error, jnp.nan)
    return changed(_resampled(solution, probes, is_left=None), _report=report, _error=error)


def at_nodes_of(solution: Solution, mesh: Array, parts: int) -> Solution:
    """Of a `mesh` with the same layers, for each of whose cells the solution has so many."""
    degree, cells = solution._history.grid.degree, len(mesh) - 1
    # Both list the point of a jump twice, so the solution's own points show where those are.
    size = len(solution.x) - degree * cells * (parts - 1)
    number = jnp.cumulative_sum(jnp.diff(solution.x) > 0, dtype=int, include_initial=True)
    (kept,) = jnp.nonzero(number % parts == 0, size=size)
    cell, local = jnp.divmod(node := number[kept] // parts, degree)
    start, end = mesh[cell], mesh[jnp.minimum(cell + 1, cells)]
    x = start + jnp.asarray(element.NODES[degree])[local] * (end - start)
    return _resampled(solution, x, is_left=jnp.append(jnp.diff(node) == 0, False))
