"""Solve a `Poisson2D`. Derivatives come from the linear system, whichever solver is used."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly import forms
from jaxfem.assembly.grid import given_grid, uniform_grid
from jaxfem.assembly.terms import integrate
from jaxfem.linalg.matrix import Matrix
from jaxfem.problem.fields import lift_functions, variables_of
from jaxfem.problem.poisson import Poisson2D
from jaxfem.rectangle import relaxation
from jaxfem.rectangle.assembly import EDGES, Plane, build_plane, line_cells
from jaxfem.rectangle.cautions import caution_about_cells
from jaxfem.rectangle.dissection import dissection_solver
from jaxfem.rectangle.separable import Direction, separable_solver
from jaxfem.rectangle.solution import Solution2D, Surface
from jaxfem.rectangle.stencil import Stencil
from jaxfem.tracing.arguments import at_least_two, real, require_choice, whole_number
from jaxfem.tracing.arrays import is_traced
from jaxfem.tracing.cautions import unless_failed, warn_of
from jaxfem.tracing.checks import Checks, Report, Status, enforce, isolate, raise_if_known
from jaxfem.tracing.memory import require_memory
from jaxfem.tracing.pytree import pytree, static

_REFINEMENTS = 12


@pytree
class _Method:
    omega: Array | None
    tolerance: Array
    uniform: tuple[Array, ...] | None  # conductivity and the sides' coefficients, if all constant
    name: str = static()
    most: int = static()


def solve_plane(
    problem: Poisson2D,
    *,
    cells: Any = None,
    mesh: Any = None,
    quadrature: str = "gauss",
    mass: str = "consistent",
    probes: Any = None,
    solver: str = "auto",
    omega: Any = None,
    tolerance: Any = None,
    max_iterations: Any = None,
    throw: bool = True,
) -> Solution2D:
    """`mass` has no effect, since the problem has none; finite differences ask for "lumped"."""
    require_choice("solver", solver, ("auto", "sor", "jacobi"))
    require_choice("quadrature", quadrature, ("gauss", "trapezoid"))
    require_choice("mass", mass, ("consistent", "lumped"))
    if solver == "auto" and any(
        option is not None for option in (omega, tolerance, max_iterations)
    ):
        raise ValueError('omega, tolerance and max_iterations are for solver="sor" or "jacobi".')
    counts, nodes = _mesh_options(cells, mesh)
    points = None if probes is None else real(probes, "probes", None)
    if points is not None and (points.ndim != 2 or points.shape[1] != 2):
        raise ValueError("probes must be a list of (x, y) pairs.")
    fields: Any = (
        problem.conductivity,
        *(getattr(side, "coefficient", np.zeros(())) for side in problem.sides),
    )
    uniform = not any(map(variables_of, fields))
    method = _Method(
        None if omega is None else real(omega, "omega"),
        real(
            float(jnp.finfo(jnp.result_type(float)).eps ** 0.64)
            if tolerance is None
            else tolerance,
            "tolerance",
        ),
        fields if uniform else None,
        solver,
        whole_number(100_000 if max_iterations is None else max_iterations, "max_iterations"),
    )
    floats = 40 if uniform or solver != "auto" else 400
    require_memory(
        8.0 * (floats * math.prod(counts) + method.most), "This solve", "Use fewer cells"
    )

    inputs, options = (
        (lift_functions(problem), nodes, method, points),
        (counts, quadrature == "trapezoid"),
    )
    plane, report, caution = _discretise(*inputs[:3], *options)
    if throw:
        raise_if_known(report)
    elif is_traced(inputs):
        inputs = isolate(report, inputs)
        plane = _discretise(*inputs[:3], *options)[0]
    fields, outcome = _solve(plane, report.index, *inputs[2:])
    report, fields = (
        report.then(outcome),
        warn_of(caution, fields, may_call_back=throw, stacklevel=3),
    )
    return Solution2D(report, caution, throw, *(enforce(report, fields) if throw else fields))


def _mesh_options(cells: Any, mesh: Any) -> tuple[tuple[int, ...], tuple[Array, ...] | None]:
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


@functools.partial(jax.jit, static_argnums=(3, 4))
def _discretise(
    problem: Poisson2D, nodes: Any, method: _Method, counts: tuple[int, ...], trapezoid: bool
) -> tuple[Plane, Report, Report]:
    checks, no_pins = Checks(), jnp.zeros(0)
    axes = tuple(
        uniform_grid(span, jnp.array([counts[i]]), counts[i], no_pins, checks).vertices
        if nodes is None
        else given_grid(span, nodes[i], no_pins, checks).vertices
        for i, span in enumerate(problem.domain)
    )
    for name, value in [("omega", method.omega), ("tolerance", method.tolerance)]:
        if value is not None:
            checks.require(
                value > 0, Status.INVALID_STEPS, f"{name} is {{:g}}, but must be positive.", value
            )
    plane, report = build_plane(problem, axes, trapezoid, checks), checks.report()
    return plane, report, unless_failed(caution_about_cells(problem, axes, trapezoid), report.index)


@jax.jit
def _solve(
    plane: Plane, verdict: Array, method: _Method, probes: Array | None
) -> tuple[Any, Report]:
    checks, fixed = Checks(), plane.fixed
    stencil = plane.stencil.without(fixed)
    rhs = jnp.where(fixed, 0.0, plane.load - plane.stencil @ plane.held)
    still, method = lax.stop_gradient((stencil, method))
    count = omega = history = None

    def solved(solve: Callable[[Array], Any]) -> Any:
        """The correction is zero, and is there for its derivatives."""
        u, extras = solve(lax.stop_gradient(rhs))
        left = rhs - stencil @ u
        correction = lax.custom_linear_solve(
            stencil.__matmul__,
            left - lax.stop_gradient(left),
            lambda _, b: solve(b)[0],
            symmetric=True,
        )
        return u + correction, extras

    if method.name == "auto":
        u, last = solved(_refined(still, fixed, _direct(lax.stop_gradient(plane), still, method)))
        checks.require(
            last <= jnp.finfo(u.dtype).eps ** 0.5,
            Status.NOT_CONVERGED,
            "Round-off leaves a relative error of {:.2g}. Lessen the contrast in the "
            "conductivity or in the cells' sizes.",
            last,
        )
    else:
        omega = _omega(lax.stop_gradient(plane), still, method)
        settings = method.name == "sor", omega, method.tolerance, method.most
        u, (count, history) = solved(lambda b: relaxation.relax(still, b, *settings))
        checks.require(
            history[count] < relaxation.DIVERGED,
            Status.NOT_CONVERGED,
            f"{method.name} diverged in {{:.0f}} iterations with omega = {{:g}}. Keep omega "
            'below 2 for "sor", and at most 1 for "jacobi"; or leave it out.',
            count,
            omega,
        )
        checks.require(
            history[count] <= method.tolerance,
            Status.NOT_CONVERGED,
            f"{method.name} did not converge in {{:.0f}} iterations: the residual is {{:.3g}}, "
            'not {:.3g}. Raise max_iterations, or use solver="auto".',
            *(count, history[count], method.tolerance),
        )
    surface = Surface(plane.axes, jnp.where(verdict < 0, plane.held + u, jnp.nan))
    shown, report = (*plane.axes, surface.values), checks.report()
    if probes is not None:
        values, outside = surface.at(*probes.T)
        shown, report = (*probes.T, values), outside.then(report)
    return (*shown, _inflows(plane, surface.values), count, omega, history, surface), report


def _direct(plane: Plane, stencil: Stencil, method: _Method) -> Callable[[Array], Array]:
    if method.uniform is None:
        return dissection_solver(stencil)
    conductivity, *coefficients = method.uniform

    def direction(axis: int) -> Direction:
        cells, ends = line_cells(plane.axes[axis], plane.trapezoid), (2 * axis, 2 * axis + 1)
        sums = (
            jnp.zeros(len(plane.axes[axis]))
            .at[0]
            .set(coefficients[ends[0]])
            .at[-1]
            .set(coefficients[ends[1]])
        )
        stiffness = Matrix.symmetric(integrate(forms.conduction, cells, conductivity), sums)
        mass = Matrix.from_cells(integrate(forms.mass, cells, jnp.ones(())))
        return Direction(
            mass, stiffness, (plane.exchanges[ends[0]] is None, plane.exchanges[ends[1]] is None)
        )

    return separable_solver(direction(0), direction(1))


def _refined(
    stencil: Stencil, fixed: Array, solve: Callable[[Array], Array]
) -> Callable[[Array], Any]:
    """Solve again for what is left, until that no longer matters; also give its last size."""

    def refine(rhs: Array) -> tuple[Array, Array]:
        def improve(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
            u, _, count = state
            change = solve(jnp.where(fixed, 0.0, rhs - stencil @ u))
            size = jnp.abs(u + change).max()
            return u + change, jnp.abs(change).max() / jnp.where(size == 0, 1.0, size), count + 1

        def rough(state: tuple[Array, Array, int]) -> Array:
            return (state[1] > jnp.finfo(rhs.dtype).eps ** 0.5) & (state[2] < _REFINEMENTS)

        start = jnp.where(fixed, rhs, 0.0), jnp.where(jnp.any(rhs != 0), jnp.inf, 0.0), 0
        return lax.while_loop(rough, improve, start)[:2]

    return refine


def _omega(plane: Plane, stencil: Stencil, method: _Method) -> Array:
    if method.omega is not None:
        return method.omega
    if method.name == "jacobi":
        return relaxation.safe_jacobi(stencil)

    def slowest(held: list[Any]) -> Array:
        """A quarter wave from each end that is held."""
        waves = []
        for i, axis in enumerate(plane.axes):
            share = (axis - axis[0]) / (axis[-1] - axis[0])
            waves.append(
                jnp.cos(jnp.pi / 2 * (held[2 * i + 1] * share - held[2 * i] * (1 - share)))
            )
        return jnp.where(plane.fixed, 0.0, jnp.outer(waves[0], waves[1]))

    # A Robin side acts as held or as free, according to its coefficient.
    held = [side is None for side in plane.exchanges]
    cooled = [side is None or jnp.any(side.matrix.sums > 0) * 1.0 for side in plane.exchanges]
    return relaxation.best_over_relaxation(stencil, [slowest(held), slowest(cooled)])


def _inflows(plane: Plane, u: Array) -> Array:
    """What the equations of a held side's nodes lack is the heat that came in there."""
    lacking = plane.stencil @ u - plane.load
    flows = [
        lacking[edge].sum() if exchange is None else exchange.inflow(u[edge]).sum()
        for exchange, edge in zip(plane.exchanges, EDGES, strict=True)
    ]
    for a, b in np.ndindex(2, 2):
        if plane.exchanges[a] is None and plane.exchanges[2 + b] is None:
            # Each side of a corner takes what conducts away from it, and half of the rest.
            hx, hy = jnp.diff(plane.axes[0])[-a], jnp.diff(plane.axes[1])[-b]
            in_x = plane.corners[0, a, b] * (u[-a, -b] - u[1 - 3 * a, -b]) * hy / hx / 2
            in_y = plane.corners[1, a, b] * (u[-a, -b] - u[-a, 1 - 3 * b]) * hx / hy / 2
            flows[a] -= (lacking[-a, -b] + in_y - in_x) / 2
            flows[2 + b] -= (lacking[-a, -b] + in_x - in_y) / 2
    return jnp.stack(flows)
