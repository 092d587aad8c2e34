"""The one entry point."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

from jax.typing import ArrayLike

from jaxfem.adaptivity.estimate import try_out
from jaxfem.adaptivity.pattern import first_space
from jaxfem.adaptivity.request import Request
from jaxfem.adaptivity.steps import ChosenSteps, chosen_steps
from jaxfem.adaptivity.tolerance import solve_to_tolerance
from jaxfem.discretisation.memory import require_memory_to_solve
from jaxfem.discretisation.options import Space, Time, time_options
from jaxfem.discretisation.suitability import require_suitable
from jaxfem.discretisation.unbounded import cut_off
from jaxfem.linalg.factors import SOLVERS
from jaxfem.problem.fields import Numbers
from jaxfem.problem.heat import Heat
from jaxfem.problem.layers import solid_layers
from jaxfem.problem.poisson import Poisson2D
from jaxfem.problem.wave import Line, Wave
from jaxfem.rectangle.solve import solve_rectangle
from jaxfem.solution.solution import Solution, read_at_a_point
from jaxfem.solving.given import GivenSteps
from jaxfem.solving.line import delivered, solve_line
from jaxfem.solving.padding import Sizes, padded, unpadded
from jaxfem.solving.reduction import BYTES_A_ROW, ReducedBasis
from jaxfem.solving.run import LineRun
from jaxfem.stepping.plan import Stepping
from jaxfem.tracing.arguments import brief, points, require_choice
from jaxfem.tracing.memory import require_memory


def solve(
    problem: Line | Poisson2D,
    *,
    cells: int | Sequence[int] | None = None,
    mesh: Numbers | None = None,
    like: Any = None,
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
    """Solve a problem by finite elements.

    Returns a `Solution`, or for a `Poisson2D` a `Solution2D`. Given `cells`, `mesh` or `like`, it
    works under `jit`, `vmap` and `grad`.

    Args:
        cells: A count, shared equally among the layers, or a count for each layer.
        mesh: The cells' end points, in place of `cells`.
        like: An earlier solution, in place of both: its mesh, stretched layer by layer to this
            problem, and its elements.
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
    _require_solvable(problem)
    require_suitable(problem, options=locals())
    if isinstance(problem, Poisson2D):
        return solve_rectangle(
            problem,
            cells=cells,
            mesh=mesh,
            quadrature=quadrature,
            mass=mass,
            probes=probes,
            solver=solver,
            omega=omega,
            tolerance=tolerance,
            max_iterations=max_iterations,
            throw=throw,
        )

    require_choice("solver", solver, SOLVERS)
    if isinstance(problem, Heat) and problem._is_infinite:
        problem = cut_off(problem, mesh=mesh)
    time = time_options(
        problem, steps, theta=theta, beta=beta, times=times, project=project_initial
    )
    chosen = chosen_steps(rtol, max_steps, until)
    elements = {"degree": degree, "quadrature": quadrature, "mass": mass}
    has_mesh = any(option is not None for option in (cells, mesh, like))
    space = first_space(problem, cells=cells, mesh=mesh, like=like, elements=elements)
    kept = points(probes, "probes")
    require_memory_to_solve(space, time, kept)

    # A Wave keeps to equal steps, whose number is found as a mesh is: from whole solves.
    if not has_mesh or (steps is None and isinstance(problem, Wave)):
        request = Request(
            problem,
            space=space if has_mesh else None,
            elements=space.elements.options if has_mesh else elements,
            time=time,
            steps=chosen,
            solve_on_mesh=functools.partial(solve_line, solver=solver, throw=False, sequel=try_out),
        )
        return solve_to_tolerance(request, kept, strict=rtol is not None, throw=throw)

    stepping, given = _stepping(space, time, chosen, reduce), Sizes(space, time)
    used = padded(problem, space, time) if reduce is None else given
    solution = solve_line(
        problem, *used, kept, stepping, solver=solver, throw=throw, sequel=read_at_a_point
    )
    return delivered(unpadded(solution, given, used))


def _require_solvable(problem: object) -> None:
    if not isinstance(problem, Line | Poisson2D):
        raise TypeError(f"The problem must be a Heat, a Wave or a Poisson2D, not {brief(problem)}.")
    if isinstance(problem, Line) and getattr(problem.t_start, "shape", None):
        raise ValueError(
            "This problem is a stack of several. Solve each of them, as in "
            "jax.vmap(lambda each: solve(each, ...))(stack)."
        )
    if isinstance(problem, Wave) and problem.t_end is None:
        raise ValueError("A Wave needs t_end to be solved. `modes` and `response` do without it.")
    if isinstance(problem, Heat) and problem.t_end is None:
        for number, layer in enumerate(solid_layers(problem.domain), start=1):
            if layer.initial is not None:
                raise ValueError(
                    f"Layer {number} has an initial, but the problem has no t_end. Give that for "
                    "a transient problem, or leave the initial out for a steady one."
                )


def _stepping(
    space: Space, time: Time | None, chosen: ChosenSteps, reduce: float | None
) -> Stepping[LineRun, Solution]:
    if time is not None and time.is_chosen:
        return chosen
    if time is not None and reduce is not None:
        rows = time.size + space.size
        require_memory(BYTES_A_ROW * rows, "This reduced solve", "Leave `reduce` out")
        return ReducedBasis(reduce)
    return GivenSteps()
