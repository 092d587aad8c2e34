"""The one entry point."""

import warnings
from collections.abc import Sequence

from jax.typing import ArrayLike

from jaxfem.linalg.factors import SOLVERS
from jaxfem.problem.fields import Numbers, lift_functions
from jaxfem.problem.heat import Heat
from jaxfem.problem.names import require_choice
from jaxfem.solution.solution import Solution
from jaxfem.solving.compute import compute
from jaxfem.solving.discretise import discretise
from jaxfem.solving.memory import require_memory, solve_bytes
from jaxfem.solving.options import points, space_options, time_options
from jaxfem.solving.stable import check_steps, hazards
from jaxfem.tracing.arrays import is_traced
from jaxfem.tracing.checks import Report, enforce, isolate, raise_if_known
from jaxfem.tracing.pytree import changed


def solve(
    problem: Heat,
    *,
    cells: int | Sequence[int] | None = None,
    mesh: Numbers | None = None,
    degree: int = 1,
    quadrature: str = "gauss",
    mass: str = "consistent",
    project_initial: bool = False,
    steps: int | Numbers | None = None,
    theta: ArrayLike | None = None,
    times: Numbers | None = None,
    probes: Numbers | None = None,
    solver: str = "auto",
    throw: bool = True,
) -> Solution:
    """Solve a problem by finite elements. Every JAX transformation works through this.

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
        times: When to keep output. The default is every level.
        probes: Where to keep output. The default is every node.
        solver: "thomas", "cyclic", or "auto" for the first on a CPU and else the second.
        throw: If false, report a failure in `status` instead of raising it.

    >>> rod = fem.Heat((0, 1), right=fem.Dirichlet(0.0), initial=1.0, t_end=0.5)
    >>> print(f"{fem.solve(rod, cells=64, steps=100)(0.0, 0.5):.3f}")
    0.371
    """
    require_choice("solver", solver, ("auto", *SOLVERS))
    space = space_options(problem, cells, mesh, degree, quadrature, mass)
    time = time_options(problem, steps, theta, times, project_initial)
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
    return Solution(x, t, u, history, report, caution, throw)


def _warn(caution: Report) -> None:
    try:
        raise_if_known(caution)
    except ValueError as error:
        warnings.warn(str(error), stacklevel=3)
