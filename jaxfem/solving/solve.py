"""The one entry point."""

from collections.abc import Sequence
from typing import Any

from jax.typing import ArrayLike

from jaxfem.adaptivity.adaptive import LOOKS, control_options
from jaxfem.adaptivity.refine import solve_to_tolerance
from jaxfem.adaptivity.request import Request
from jaxfem.discretisation.options import (
    Final,
    require_memory_to_solve,
    space_options,
    time_options,
)
from jaxfem.linalg.factors import SOLVERS
from jaxfem.problem.fields import Numbers
from jaxfem.problem.layers import layers_of
from jaxfem.problem.poisson import Poisson2D
from jaxfem.problem.wave import Line, Wave
from jaxfem.rectangle.solve import solve_plane
from jaxfem.solving.line import solve_line
from jaxfem.tracing.arguments import brief, points, require_choice
from jaxfem.tracing.pytree import changed


def solve(
    problem: Line | Poisson2D,
    *,
    cells: int | Sequence[int] | None = None,
    mesh: Numbers | None = None,
    degree: int | None = None,
    quadrature: str = "gauss",
    mass: str = "consistent",
    project_initial: bool = False,
    steps: int | Numbers | None = None,
    theta: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    rtol: ArrayLike | None = None,
    max_steps: int | None = None,
    until: tuple[ArrayLike, ArrayLike] | None = None,
    reduce: float | None = None,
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
        degree: Of the elements: 1, 2 or 3. The default is 1, or 3 if the mesh is chosen.
        quadrature: "gauss", or "trapezoid" to sample every field at the nodes.
        mass: "consistent" or "lumped".
        project_initial: Start from the L2 projection of `initial`.
        steps: A count of equal steps, or the time levels from `t_start` to `t_end`.
        theta: The plain θ-scheme. Left out: second order, damped after the start and
            after each jump of a stepped table.
        beta: Newmark's β, for a `Wave`: ¼ by default, and 0 for leapfrog.
        rtol: The error allowed, as a share of the range of u, in whichever of the mesh and
            the steps is left out and so is chosen. The default is 1e-4.
        max_steps: The most steps that may be chosen.
        until: (x, value): end the run when u reaches the value there, at `Solution.t_stop`.
        reduce: Step on a small basis, with this error as a share of the range of u.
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
    stepping = {"max_steps": max_steps, "until": until}
    if isinstance(problem, Poisson2D):
        in_time = {
            "steps": steps,
            "theta": theta,
            "beta": beta,
            "rtol": rtol,
            "reduce": reduce,
            **stepping,
        }
        _refuse("a Poisson2D", **in_time, times=None if times is Final else times)
        _refuse("a Poisson2D", degree=None if degree == 1 else degree)
        return solve_plane(
            problem, **shared, **iterative, probes=probes, solver=solver, throw=throw
        )
    if not isinstance(problem, Line):
        raise TypeError(f"The problem must be a Heat, a Wave or a Poisson2D, not {brief(problem)}.")
    _refuse("a problem on a line", **iterative)
    require_choice("solver", solver, SOLVERS)
    is_wave = isinstance(problem, Wave)
    if is_wave and problem.t_end is None:
        raise ValueError("A Wave needs t_end to be solved. Only `modes` does without it.")

    chooses_mesh = cells is None and mesh is None
    chooses_steps = problem.t_end is not None and steps is None
    if is_wave or not chooses_steps:
        _refuse("a Wave, a steady problem or given `steps`", **stepping)
    if not (chooses_mesh or chooses_steps):
        _refuse("a solve that has no mesh or steps left to choose", rtol=rtol)
    if chooses_mesh or steps is None:
        _refuse("a solve without both a mesh and `steps`", reduce=reduce)
    if chooses_steps:
        _refuse("a solve without `steps`", theta=theta, beta=beta)
    time = time_options(
        problem, LOOKS if chooses_steps else steps, theta, beta, times, project_initial
    )
    time = changed(time, is_chosen=True) if chooses_steps else time
    control = control_options(rtol, max_steps, until)
    given_degree = 1 if degree is None else degree
    space = None if chooses_mesh else space_options(problem, **shared, degree=given_degree)
    kept = points(probes, "probes")
    if space is not None and not (is_wave and chooses_steps):
        return solve_line(
            problem, space, time, control if chooses_steps else None, kept, solver, throw, reduce
        )
    elements = {"degree": degree, "quadrature": quadrature, "mass": mass}
    one_each = [1] * len(layers_of(problem.domain))
    coarsest = space or space_options(problem, one_each, None, given_degree, quadrature, mass)
    require_memory_to_solve(coarsest, time, kept)  # the probes are read only after the search
    request = Request(problem, space, elements, time, chooses_steps, control, solver)
    return solve_to_tolerance(request, kept, rtol is not None, throw)


def _refuse(kind: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"`{name}` has no meaning for {kind}. Leave it out.")
