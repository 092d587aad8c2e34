"""Solve a `Poisson2D`. Derivatives come from the linear system, whichever solver is used."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly.gridding import given_grid, uniform_grid
from jaxfem.problem.fields import lift_functions, variables_of
from jaxfem.problem.poisson import Poisson2D
from jaxfem.rectangle.assembly import RectangleSystem, assemble_rectangle
from jaxfem.rectangle.cautions import caution_about_cells
from jaxfem.rectangle.solution import Interpolant, Solution2D
from jaxfem.rectangle.solvers import Direct, Relaxation, free_values
from jaxfem.tracing.arguments import at_least_two, real, require_choice, whole_number
from jaxfem.tracing.arrays import is_traced
from jaxfem.tracing.cautions import unless_failed, warn_of
from jaxfem.tracing.checks import Checks, Report, enforce, isolate, raise_if_known
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.memory import require_memory

Solver = Direct | Relaxation
Nodes = tuple[Array, ...] | None  # on each axis; None for equal cells
_MAX_ITERATIONS = 100_000
_TOLERANCE_EXPONENT = 0.64  # of ε, for a default of about 1e-10 in double precision
_FLOATS, _FLOATS_TO_DISSECT = 40, 400  # of memory for each cell; dissection keeps dense factors


class _Discretised(NamedTuple):
    system: RectangleSystem
    report: Report
    caution: Report


def solve_rectangle(
    problem: Poisson2D,
    *,
    cells: object = None,
    mesh: object = None,
    quadrature: str = "gauss",
    mass: str = "consistent",
    probes: object = None,
    solver: str = "auto",
    omega: object = None,
    tolerance: object = None,
    max_iterations: object = None,
    throw: bool = True,
) -> Solution2D:
    """`mass` has no effect, since the problem has none; finite differences ask for "lumped"."""
    require_choice("solver", solver, ("auto", "sor", "jacobi"))
    require_choice("quadrature", quadrature, ("gauss", "trapezoid"))
    require_choice("mass", mass, ("consistent", "lumped"))
    if solver == "auto" and any(v is not None for v in (omega, tolerance, max_iterations)):
        raise ValueError('omega, tolerance and max_iterations are for solver="sor" or "jacobi".')
    counts, nodes = _checked_mesh(cells, mesh)
    points = None if probes is None else real(probes, "probes", None)
    if points is not None and points.shape[1:] != (2,):
        raise ValueError("probes must be a list of (x, y) pairs.")
    method = _checked_solver(problem, math.prod(counts), solver, omega, tolerance, max_iterations)

    problem, trapezoid = lift_functions(problem), quadrature == "trapezoid"
    system, report, caution = _discretise(problem, counts, nodes, method, trapezoid=trapezoid)
    if throw:
        raise_if_known(report)
    elif is_traced(inputs := (problem, nodes, method, points)):
        problem, nodes, method, points = isolate(report, inputs)
        system = _discretise(problem, counts, nodes, method, trapezoid=trapezoid).system

    fields, outcome = _solve(system, method, points, failure=report.index)
    report = report.then(outcome)
    fields = warn_of(caution, fields, may_call_back=throw, stacklevel=3)
    fields = enforce(report, fields) if throw else fields
    return Solution2D(_report=report, _caution=caution, _throw=throw, **fields)


def _checked_mesh(cells: Any, mesh: Any) -> tuple[tuple[int, ...], Nodes]:
    if (cells is None) == (mesh is None):
        raise ValueError("Give one of cells=(nx, ny) and mesh=(x nodes, y nodes).")
    given = cells if mesh is None else mesh
    pair = given if isinstance(given, Sequence) or np.ndim(given) else (given, given)
    if len(pair) != 2:
        raise ValueError("In two dimensions, give cells=(nx, ny) or mesh=(x nodes, y nodes).")
    if mesh is None:
        return tuple(whole_number(count, "cells") for count in pair), None
    nodes = tuple(at_least_two(axis, "Each axis of mesh") for axis in pair)
    return tuple(len(axis) - 1 for axis in nodes), nodes


def _checked_solver(
    problem: Poisson2D, cells: int, name: str, omega: object, tolerance: object, limit: object
) -> Solver:
    """The solver of this name, if it fits in memory."""
    omega = None if omega is None else real(omega, "omega")
    default = float(jnp.finfo(jnp.result_type(float)).eps ** _TOLERANCE_EXPONENT)
    tolerance = real(default if tolerance is None else tolerance, "tolerance")
    limit = whole_number(_MAX_ITERATIONS if limit is None else limit, "max_iterations")
    coefficients = (getattr(side, "coefficient", np.zeros(())) for side in problem.sides)
    fields: Any = (problem.conductivity, *coefficients)
    dissects = name == "auto" and any(map(variables_of, fields))
    floats = (_FLOATS_TO_DISSECT if dissects else _FLOATS) * cells + limit
    require_memory(8.0 * floats, "This solve", "Use fewer cells")
    if name == "auto":
        return Direct(constants=None if dissects else fields)
    return Relaxation(omega=omega, tolerance=tolerance, method=name, max_iterations=limit)


@stage("counts", "trapezoid", title="the assembly")
def _discretise(
    problem: Poisson2D, counts: tuple[int, ...], nodes: Nodes, solver: Solver, trapezoid: bool
) -> _Discretised:
    checks, no_pins = Checks(), jnp.zeros(0)
    axes = tuple(
        uniform_grid(span, jnp.array([counts[i]]), counts[i], no_pins, checks).vertices
        if nodes is None
        else given_grid(span, nodes[i], no_pins, checks).vertices
        for i, span in enumerate(problem.domain)
    )
    solver.check_options(checks)
    system, report = assemble_rectangle(problem, axes, checks, trapezoid=trapezoid), checks.report()
    caution = unless_failed(caution_about_cells(problem, axes, trapezoid=trapezoid), report.index)
    return _Discretised(system=system, report=report, caution=caution)


@stage(title="the solver")
def _solve(
    system: RectangleSystem, solver: Solver, probes: Array | None, failure: Array
) -> tuple[dict[str, Any], Report]:
    """The fields of a `Solution2D`. They are NaN if `failure` is the index of a failed check."""
    checks, result = Checks(), free_values(system, solver)
    solver.check_result(result, checks)
    nodal = jnp.where(failure < 0, system.prescribed + result.u, jnp.nan)
    interpolant = Interpolant(system.axes, nodal)
    (x, y), u, report = system.axes, nodal, checks.report()
    if probes is not None:
        x, y = probes.T
        u, outside = interpolant.at(x, y)
        report = outside.then(report)
    fields = {"x": x, "y": y, "u": u, "inflow": system.inflows(nodal), "_interpolant": interpolant}
    work = {"iterations": result.iterations, "omega": result.omega, "_residuals": result.residuals}
    return fields | work, report
