"""The one entry point."""

import warnings
from collections.abc import Sequence
from typing import Any

from jax.typing import ArrayLike

from jaxfem.linalg.factors import SOLVERS
from jaxfem.problem.fields import Numbers, lift_functions
from jaxfem.problem.names import require_choice
from jaxfem.problem.poisson import Poisson2D
from jaxfem.problem.wave import Line, Wave
from jaxfem.solution.solution import Solution
from jaxfem.solving.compute import compute
from jaxfem.solving.discretise import discretise
from jaxfem.solving.memory import require_memory, solve_bytes
from jaxfem.solving.options import Final, points, space_options, time_options
from jaxfem.solving.plane import solve_plane
from jaxfem.solving.stable import check_steps, hazards, may_grow
from jaxfem.tracing.arrays import is_traced
from jaxfem.tracing.checks import Report, enforce, isolate, raise_if_known
from jaxfem.tracing.pytree import changed


def solve(
    problem: Line | Poisson2D,
    *,
    cells: int | Sequence[int] | None = None,
    mesh: Numbers | None = None,
    degree: int = 1,
    quadrature: str = "gauss",
    mass: str = "consistent",
    project_initial: bool = False,
    steps: int | Numbers | None = None,
    theta: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    times: Numbers | None = None,
    probes: Numbers | None = None,
    solver: str = "auto",
    omega: ArrayLike | None = None,
    tolerance: ArrayLike | None = None,
    max_iterations: int | None = None,
    throw: bool = True,
) -> Any:
    """Solve a problem by finite elements. Every JAX transformation works through this.

    Returns a `Solution`, or for a `Poisson2D` a `Solution2D`.

    Args:
        cells: A count, shared equally among the layers, or a count for each layer.
        mesh: The cells' end points, in place of `cells`.
        degree: Of the elements: 1, 2 or 3.
        quadrature: "gauss", or "trapezoid" to sample every field at the nodes.
        mass: "consistent" or "lumped".
        project_initial: Start from the L2 projection of `initial`, not its nodal values.
        steps: A count of equal steps, or the time levels from `t_start` to `t_end`.
        theta: The plain θ-scheme. Left out: second order, damped after the start and
            after each jump of a stepped table.
        beta: Newmark's β, for a `Wave`: ¼ by default, and 0 for leapfrog.
        times: When to keep output. The default is every level.
        probes: Where to keep output. The default is every node.
        solver: "thomas", "cyclic", or "auto" for the first on a CPU and else the second.
            For a `Poisson2D`: "auto", "sor" or "jacobi".
        omega, tolerance, max_iterations: Of those two iterations.
        throw: If false, report a failure in `status` instead of raising it.

    >>> rod = fem.Heat((0, 1), right=fem.Dirichlet(0.0), initial=1.0, t_end=0.5)
    >>> print(f"{fem.solve(rod, cells=64, steps=100)(0.0, 0.5):.3f}")
    0.371
    """
    shared: dict[str, Any] = {"cells": cells, "mesh": mesh, "quadrature": quadrature, "mass": mass}
    iterative: dict[str, Any] = {
        "omega": omega,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
    }
    if isinstance(problem, Poisson2D):
        in_time = {"steps": steps, "theta": theta, "beta": beta}
        _refuse(
            "a Poisson2D",
            **in_time,
            times=None if times is Final else times,
            degree=None if degree == 1 else degree,
        )
        return solve_plane(
            problem, **shared, **iterative, probes=probes, solver=solver, throw=throw
        )
    _refuse("a problem on a line", **iterative)
    require_choice("solver", solver, SOLVERS)
    space = space_options(problem, **shared, degree=degree)
    if isinstance(problem, Wave) and problem.t_end is None:
        raise ValueError("A Wave needs t_end to be solved. Only `modes` does without it.")
    time = time_options(problem, steps, theta, beta, times, project_initial)
    if time is None and may_grow(problem):  # its matrix may not be definite
        solver = "pivoted"
    kept_points = points(probes, "probes")
    require_memory(
        solve_bytes(space, time, None if kept_points is None else len(kept_points)),
        "This solve",
        "Keep less with `times` or `probes`, use fewer cells or steps",
    )
    inputs = lift_functions(problem), space, time, kept_points

    setup, report, caution = discretise(*inputs)
    verdict = report.index
    if throw:
        raise_if_known(report)
    if kinds := hazards(problem, time):
        report = report.then(check_steps(setup, kinds, solver))
        if throw:
            raise_if_known(report)
    if not throw and is_traced(inputs):
        setup = discretise(*isolate(report, inputs))[0]
    _warn(caution)

    x, t, u, history, outcome = compute(setup, verdict, solver)
    report = report.then(outcome)
    if throw:  # the setup is left alone, so that what a batch shares stays shared
        x, t, u, values = enforce(report, (x, t, u, history.values))
        history = changed(history, values=values)
    return Solution(report, caution, throw, x, t, u, history)


def _refuse(kind: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"`{name}` has no meaning for {kind}. Leave it out.")


def _warn(caution: Report) -> None:
    try:
        raise_if_known(caution)
    except ValueError as error:
        warnings.warn(str(error), stacklevel=3)
