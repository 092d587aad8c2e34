"""The Ritz–Galerkin method on a basis of the user's own functions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfem.analysis import panels
from jaxfem.analysis.matrices import Checked, Snapshot, require_linear, snapshot
from jaxfem.assembly import element
from jaxfem.assembly.grid import Grid
from jaxfem.discretisation.options import Space, space_options
from jaxfem.linalg import dense
from jaxfem.problem.fields import Function, Numbers, evaluate, lift_functions
from jaxfem.problem.heat import Heat
from jaxfem.problem.layers import contacts_of, layers_of
from jaxfem.tracing.arguments import brief, real
from jaxfem.tracing.cautions import unless_failed
from jaxfem.tracing.checks import Checks, Status, enforce
from jaxfem.tracing.compiling import is_transformed, stage
from jaxfem.tracing.printing import listing
from jaxfem.tracing.pytree import changed, pytree

Basis = tuple[Function, ...]
_COARSE_POINTS = 7  # of a second rule, whose difference from the first estimates the error
_LOAD_RTOL = 1e-5  # of ∫|source| dx, between the two rules; a jump in a panel makes far more
_ENERGY_DIGITS = 0.5  # the share of the digits in which the two rules must agree
_ZERO_DIGITS = 0.6  # the share to which a function must vanish: sin(nπ) is only near 0
_SINGULAR = 64  # in eps: a smaller eigenvalue of a matrix with a unit diagonal is round-off


@pytree
class Expansion:
    """u = lift + Σ coefficient × basis. The lift is the broken line through the held values."""

    basis: Basis
    coefficients: Array
    held: Array  # rows of x and value, in order of x
    span: Array

    def parts(self, x: Array) -> Array:
        """The lift, then the basis, on a new last axis."""
        lift = jnp.interp(x, *self.held.T) if len(self.held) else jnp.zeros_like(x)
        return jnp.stack([lift, *(function(x=x) for function in self.basis)], axis=-1)

    def __call__(self, x: ArrayLike) -> Array:
        x, checks = real(x, "x", None), Checks()
        checks.require_within(x, self.span, "x", "the domain")
        return enforce(checks.report(), self.parts(x) @ jnp.append(1.0, self.coefficients))

    def __repr__(self) -> str:
        return f"<function of x, on a basis of {len(self.basis)}>"


class _Integrals(NamedTuple):
    """Over the lift and the basis."""

    gram: Array
    stiffness: Array
    load: Array
    peaks: Array  # the largest size of each
    gross_load: Array  # ∫|source| x^m dx


class Ritz(NamedTuple):
    coefficients: Array
    energy: Array
    solution: Expansion

    def __call__(self, x: ArrayLike) -> Array:
        return self.solution(x)

    def __repr__(self) -> str:
        return listing("Ritz", self._asdict())


def galerkin(problem: Heat, basis: Sequence[Callable[..., Any]], *, kinks: Numbers = ()) -> Ritz:
    """Make the energy of a steady problem stationary over the span of `basis`.

        energy = ∫ (k u′²/2 + reaction u²/2 − source u) x^m dx + the terms of ends and point sources

    Each function must vanish wherever u is held; non-zero held values are met by adding the
    broken line through them. List in `kinks` the points where a slope jumps.
    Returns the coefficients, the energy and the solution as a function of x.

    >>> rod = fem.Heat((0, 1), source=2.0, left=fem.Dirichlet(0.0), right=fem.Dirichlet(0.0))
    >>> coefficients, energy, u = fem.galerkin(rod, [lambda x: x * (1 - x)])
    >>> print(f"{coefficients[0]:.3f} {energy:.3f} {u(0.5):.3f}")
    1.000 -0.167 0.250
    """
    if not isinstance(problem, Heat) or problem.t_end is not None:
        raise TypeError("galerkin takes a steady Heat problem: one without initial and t_end.")
    require_linear(problem, "galerkin", symmetric=True)
    if problem.periodic:
        raise ValueError(
            "galerkin cannot join the ends. Leave them free, and give periodic functions."
        )
    if contacts_of(problem.domain):
        raise ValueError("u jumps at a Contact, which a continuous basis cannot. Use solve.")
    if not isinstance(basis, Sequence) or not basis or not all(map(callable, basis)):
        raise TypeError(f"basis must be a list of functions of x, not {brief(basis)}.")
    functions = tuple(
        Function(None, lambda x, f=function: f(x), ("x",), f"basis[{i}]")
        for i, function in enumerate(basis)
    )
    space = space_options(problem, panels.PANELS * len(layers_of(problem.domain)))
    problem, functions = lift_functions((problem, functions))
    kinks, breaks = real(kinks, "kinks", 1), panels.cuts_for_data(problem)
    fits_data = not is_transformed()
    return _galerkin(problem, functions, space, kinks, breaks, fits_data=fits_data).unwrap()


@stage("fits_data", title="the projection")
def _galerkin(
    problem: Heat, basis: Basis, space: Space, kinks: Array, breaks: Array, fits_data: bool
) -> Checked[Ritz]:
    checks, cautions = Checks(), Checks()
    # A mesh of panels, which also checks the problem as solve would.
    steady = snapshot(problem, space, problem.t_start, checks)
    grid, span = steady.grid, steady.grid.vertices[np.array([0, -1])]
    rows = [(grid.nodes[p.node], p.value.at(steady.instant)) for p in steady.system.essential]
    held = jnp.array(rows).reshape(-1, 2)
    ordered = held[jnp.argsort(held[:, 0])]
    trial = Expansion(basis=basis, coefficients=jnp.zeros(len(basis)), held=ordered, span=span)
    sources = jnp.array([x for x, _ in problem.point_sources])
    inner = jnp.clip(jnp.concatenate([kinks, breaks, sources]), *span)
    cuts = jnp.sort(jnp.concatenate([grid.vertices, inner]))
    if not fits_data:
        panels.caution_about_panels(problem, grid, cuts, kinks, cautions)

    fine = _integrate(problem, grid, trial, cuts, panels.POINTS)
    coarse = _integrate(problem, grid, trial, cuts, _COARSE_POINTS)
    accurate = jnp.abs(coarse.load - fine.load) <= _LOAD_RTOL * fine.gross_load * fine.peaks
    message = f"source cannot be integrated accurately. {panels.FIX}"
    cautions.require(accurate, Status.INVALID_FIELD, message)
    _check_basis(checks, trial, held[:, 0], fine=fine, coarse=coarse)
    stiffness, load = _with_point_terms(fine, steady, trial)
    checks.require(
        _is_regular(stiffness[1:, 1:]),
        Status.NO_UNIQUE_SOLUTION,
        "The problem has no unique solution on this basis. Hold an end, or remove the constant.",
    )

    coefficients = dense.solve_symmetric(stiffness[1:, 1:], load[1:] - stiffness[1:, 0])
    with_lift = jnp.append(1.0, coefficients)
    energy = with_lift @ stiffness @ with_lift / 2 - load @ with_lift
    solution, report = changed(trial, coefficients=coefficients), checks.report()
    ritz = Ritz(coefficients=coefficients, energy=energy, solution=solution)
    return Checked(ritz, report=report, caution=unless_failed(cautions.report(), report.index))


def _integrate(problem: Heat, grid: Grid, trial: Expansion, cuts: Array, count: int) -> _Integrals:
    """By Gauss's rule with `count` points between each two `cuts`."""
    points, weights = element.gauss(count)
    x = (cuts[:-1] + jnp.outer(points, jnp.diff(cuts))).ravel()
    dx = jnp.outer(weights, jnp.diff(cuts)).ravel() * x**grid.exponent
    x = jnp.where(dx > 0, x, x[jnp.argmax(dx)])  # a piece of no length may sit on a singularity
    layer = grid.layer[grid.locate(x, "right")]
    values, slopes = jax.jvp(trial.parts, (x,), (jnp.ones_like(x),))

    def weighted(name: str) -> Array:
        total = jnp.zeros_like(x)
        for i, fields in enumerate(layers_of(problem.domain)):
            inside = jnp.where(layer == i, x, x[jnp.argmax(layer == i)])
            total += (layer == i) * evaluate(fields.get(name, getattr(problem, name)), x=inside)
        return total * dx

    conductivity, reaction, source = map(weighted, ("conductivity", "reaction", "source"))
    return _Integrals(
        gram=values.T * dx @ values,
        stiffness=slopes.T * conductivity @ slopes + values.T * reaction @ values,
        load=source @ values,
        peaks=jnp.abs(values).max(0),
        gross_load=jnp.abs(source).sum(),
    )


def _with_point_terms(body: _Integrals, steady: Snapshot, trial: Expansion) -> tuple[Array, Array]:
    """The stiffness and the load, with those of the natural ends and the point sources."""
    stiffness, load, grid, instant = body.stiffness, body.load, steady.grid, steady.instant
    for end in steady.system.natural:
        at_end = trial.parts(grid.nodes[end.node])
        stiffness += end.area * end.coefficient.at(instant) * jnp.outer(at_end, at_end)
        load += end.area * end.linear_inflow(instant, 0.0) * at_end
    for point in steady.system.point_sources:
        load += point.x**grid.exponent * point.heat.at(instant) * trial.parts(point.x)
    return stiffness, load


def _check_basis(
    checks: Checks, trial: Expansion, x_held: Array, *, fine: _Integrals, coarse: _Integrals
) -> None:
    """It must vanish where u is held, be independent, and be smooth within each panel."""
    eps, index = jnp.finfo(fine.gram.dtype).eps, jnp.arange(len(trial.basis))
    at_held = trial.parts(x_held)[:, 1:]
    checks.require(
        jnp.abs(at_held) <= eps**_ZERO_DIGITS * fine.peaks[1:],
        Status.INVALID_FIELD,
        "basis[{:.0f}] is {:g} at x = {:g}, where u is held, but must be 0 there. Non-zero held "
        "values are added for you.",
        *(index, at_held, x_held[:, None]),
    )
    checks.require(
        _is_regular(fine.gram[1:, 1:]),
        Status.NO_UNIQUE_SOLUTION,
        "The basis is linearly dependent, or within round-off of it, or not finite. Remove "
        "functions that the others span, or use orthogonal ones.",
    )
    errors = jnp.abs(jnp.diag(coarse.stiffness - fine.stiffness))
    checks.require(
        ~(errors[1:] > eps**_ENERGY_DIGITS * jnp.abs(fine.stiffness).max()),
        Status.INVALID_FIELD,
        "The energy of basis[{:.0f}] cannot be integrated accurately. List in `kinks` the points "
        "where its slope, or a field, jumps.",
        index,
    )


def _is_regular(matrix: Array) -> Array:
    """Whether a symmetric matrix, scaled to a unit diagonal, has no eigenvalue near 0."""
    matrix = jax.lax.stop_gradient(matrix)
    scale = jnp.sqrt(jnp.abs(jnp.diag(matrix)))
    eigenvalues = dense.alone(jnp.linalg.eigvalsh, matrix / jnp.outer(scale, scale))
    return jnp.abs(eigenvalues).min() > _SINGULAR * jnp.finfo(matrix.dtype).eps
