"""The error on a mesh, from a solve on it and one on its halves. All of it can be traced."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.adaptivity.estimate import gaps_in_reservoirs, margin, reservoir_weights, share_of_range
from jaxfem.adaptivity.meshing import PLACES
from jaxfem.adaptivity.pattern import MeshPattern
from jaxfem.adaptivity.steps import DEFAULT_RTOL, check_rtol, finest_rtol
from jaxfem.problem.wave import Line
from jaxfem.solution.solution import Solution
from jaxfem.solving.solve import solve
from jaxfem.sweeps.patterns import halved
from jaxfem.tracing.arguments import real
from jaxfem.tracing.checks import Checks, Status
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.pytree import changed

ELEMENT_OPTIONS = ("degree", "quadrature", "mass")  # which a pattern holds
# How many times more accurate than rtol the steps of the two solves are. The gap between them is
# then the first one's error, and even with its margin leaves half of rtol to the mesh.
_FIRST_ACCURACY, _SECOND_ACCURACY = 5, 50


class Checked(NamedTuple):
    solution: Solution  # on the halves, at every node, with its `estimated_error`
    allowed: Array


def options_on(pattern: MeshPattern, problem: Line, options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a solve that chose its mesh, for one that is given it."""
    chooses_steps = problem.t_end is not None and options.get("steps") is None
    spent = ELEMENT_OPTIONS if chooses_steps else (*ELEMENT_OPTIONS, "rtol")
    return {name: value for name, value in options.items() if name not in spent} | {"like": pattern}


def solve_and_check(
    problem: Line, pattern: MeshPattern, options: Mapping[str, Any], tightening: float = 1.0
) -> Checked:
    """It never raises a failure. Chosen steps are made more accurate by the `tightening`."""
    rtol = real(DEFAULT_RTOL if options.get("rtol") is None else options["rtol"], "rtol")
    given = options_on(pattern, problem, {**options, "rtol": rtol, "probes": None, "throw": False})
    first, second = given, given.copy()
    second["like"] = halved(pattern)
    if "rtol" in given:
        second["rtol"] = jnp.maximum(rtol / (_SECOND_ACCURACY * tightening), finest_rtol(rtol))
        first["rtol"] = second["rtol"] * (_SECOND_ACCURACY / _FIRST_ACCURACY)
    fine, coarse, checks = solve(problem, **second), solve(problem, **first), Checks()
    check_rtol(rtol, checks)
    start = None if problem.initial is None else problem.t_start  # or else it is solved for
    error, allowed = _estimate(*jax.lax.stop_gradient((coarse, fine, start, rtol)))
    report = checks.report().then(fine._report)
    error = jnp.where(report.index < 0, error, jnp.nan)
    return Checked(changed(fine, _report=report, _error=error), allowed=allowed)


@stage(title="the error estimate")
def _estimate(coarse: Solution, fine: Solution, start: Array | None, rtol: Array) -> Array:
    """The error, and how much is allowed."""
    gap = _largest_gap(coarse, fine, start)
    # Two meshes that both overlook a narrow feature of the data would agree.
    is_blind = fine._caution.status == Status.INVALID_MESH
    error = margin(fine._history.grid.degree) * gap
    error = jnp.where(is_blind | ~coarse.ok, jnp.inf, error)
    return jnp.stack([error, _allowed(fine, rtol)])


def _largest_gap(coarse: Solution, fine: Solution, start: Array | None) -> Array:
    vertices = coarse._history.grid.vertices
    places = PLACES.copy()  # JAX remembers a shared array in the precision that first met it
    x = jnp.ravel(vertices[:-1, None] + jnp.diff(vertices)[:, None] * places)[None]
    t = jnp.zeros((1, 1))
    if coarse.t is not None and fine.t is not None:
        t = jnp.minimum(coarse.t, fine.t)[:, None]  # `until` stops them a little apart
    pair = (coarse._history.for_reading, fine._history.for_reading)
    rough, sharp = (each.value(x, t, "right") for each in pair)
    gaps = jnp.abs(rough - sharp)
    if fine._history.discrete.system.reservoirs:
        weights = reservoir_weights(fine._history)
        gaps = jnp.maximum(gaps, gaps_in_reservoirs(*pair, t[:, 0], weights)[:, None])
    # At the start u is the data themselves, which may jump.
    return jnp.max(gaps if start is None else jnp.where(t > start, gaps, 0.0))


def _allowed(solution: Solution, rtol: Array) -> Array:
    history, shown, x = solution._history, solution.u, solution.x
    first = history.showing(None).u[0, : len(x)]
    edges = jnp.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    volumes = jnp.diff(edges ** (history.grid.exponent + 1))
    return share_of_range(rtol, shown, first=first, shares=volumes / volumes.sum())
