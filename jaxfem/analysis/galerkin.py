"""The Ritz–Galerkin method on a basis of the user's own functions."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfem.analysis import panels
from jaxfem.analysis.matrices import require_linear, system_at
from jaxfem.assembly import element
from jaxfem.discretisation.options import Space, space_options
from jaxfem.linalg import dense
from jaxfem.problem.fields import Function, Numbers, evaluate, lift_functions
from jaxfem.problem.heat import Heat
from jaxfem.problem.layers import contacts_of, layers_of
from jaxfem.tracing.arguments import brief, real
from jaxfem.tracing.cautions import unless_failed, warn_of
from jaxfem.tracing.checks import Checks, Report, Status, enforce
from jaxfem.tracing.compiling import is_transformed
from jaxfem.tracing.pytree import pytree

_MOST_LOAD_IN_DOUBT = 1e-5  # of ∫|source| dx, between two rules; a jump in a panel makes far more


@pytree
class Expansion:
    """u = lift + Σ coefficient × basis. The lift is the broken line through the held values."""

    basis: tuple[Function, ...]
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


class _Integrals(NamedTuple):
    """Over the lift and the basis."""

    gram: Array
    stiffness: Array
    load: Array
    sizes: Array  # the largest value of each
    gross_load: Array  # ∫|source| x^m dx


class Ritz(NamedTuple):
    coefficients: Array
    energy: Array
    solution: Expansion

    def __call__(self, x: ArrayLike) -> Array:
        return self.solution(x)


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
    result, report, caution = _galerkin(
        problem,
        functions,
        space,
        kinks=real(kinks, "kinks", 1),
        breaks=panels.cuts_for_data(problem),
        fits_data=not is_transformed(),
    )
    return warn_of(caution, enforce(report, result), may_call_back=True, stacklevel=2)


@functools.partial(jax.jit, static_argnames="fits_data")
def _galerkin(
    problem: Heat,
    basis: tuple[Function, ...],
    space: Space,
    kinks: Array,
    breaks: Array,
    fits_data: bool,
) -> tuple[Ritz, Report, Report]:
    """The result, the first error, and the first cause for a warning."""
    checks, cautions = Checks(), Checks()
    # A mesh of panels, which also checks the problem as solve would.
    grid, system, instants = system_at(problem, space, problem.t_start[None], checks)
    now, span = jax.tree.map(lambda array: array[0], instants), grid.vertices[np.array([0, -1])]
    held = jnp.array([(grid.nodes[p.node], p.value.at(now)) for p in system.essential]).reshape(
        -1, 2
    )
    trial = Expansion(basis, jnp.zeros(len(basis)), held[jnp.argsort(held[:, 0])], span)
    sources = jnp.array([x for x, _ in problem.point_sources])
    inner = jnp.clip(jnp.concatenate([kinks, breaks, sources]), *span)
    cuts = jnp.sort(jnp.concatenate([grid.vertices, inner]))
    if not fits_data:
        panels.caution_about_panels(problem, grid, cuts, kinks, cautions)

    def integrals(count: int) -> _Integrals:
        points, weights = element.gauss(count)
        x = (cuts[:-1] + jnp.outer(points, jnp.diff(cuts))).ravel()
        dx = jnp.outer(weights, jnp.diff(cuts)).ravel() * x**grid.exponent
        x = jnp.where(dx > 0, x, x[jnp.argmax(dx)])  # a piece of no length may sit on a singularity
        layer = grid.layer[grid.locate(x, "right")]
        values, slopes = jax.jvp(trial.parts, (x,), (jnp.ones_like(x),))

        def weighted(name: str) -> Array:
            total = jnp.zeros_like(x)
            for i, own in enumerate(layers_of(problem.domain)):
                inside = jnp.where(layer == i, x, x[jnp.argmax(layer == i)])
                total += (layer == i) * evaluate(own.get(name, getattr(problem, name)), x=inside)
            return total * dx

        stiffness = (
            slopes.T * weighted("conductivity") @ slopes + values.T * weighted("reaction") @ values
        )
        source = weighted("source")
        return _Integrals(
            gram=values.T * dx @ values,
            stiffness=stiffness,
            load=source @ values,
            sizes=jnp.abs(values).max(0),
            gross_load=jnp.abs(source).sum(),
        )

    (gram, stiffness, load, sizes, gross_load), coarse = integrals(panels.POINTS), integrals(7)
    eps, number = jnp.finfo(gram.dtype).eps, jnp.arange(len(basis))
    rough = jnp.abs(jnp.diag(coarse.stiffness - stiffness)) > eps**0.5 * jnp.abs(stiffness).max()
    cautions.require(
        jnp.abs(coarse.load - load) <= _MOST_LOAD_IN_DOUBT * gross_load * sizes,
        Status.INVALID_FIELD,
        f"source cannot be integrated accurately. {panels.FIX}",
    )
    for end in system.natural:
        at_end = trial.parts(grid.nodes[end.node])
        stiffness += end.area * end.coefficient.at(now) * jnp.outer(at_end, at_end)
        load += end.area * end.linear_inflow(now, 0.0) * at_end
    for point in system.point_sources:
        load += point.x**grid.exponent * point.heat.at(now) * trial.parts(point.x)

    at_held = trial.parts(held[:, 0])[:, 1:]
    checks.require(
        jnp.abs(at_held) <= eps**0.6 * sizes[1:],
        Status.INVALID_FIELD,
        "basis[{:.0f}] is {:g} at x = {:g}, where u is held, but must be 0 there. Non-zero held "
        "values are added for you.",
        *(number, at_held, held[:, :1]),
    )
    checks.require(
        _least_pivot(gram[1:, 1:]) > 64 * eps,
        Status.NO_UNIQUE_SOLUTION,
        "The basis is linearly dependent, or within round-off of it, or not finite. Remove "
        "functions that the others span, or use orthogonal ones.",
    )
    checks.require(
        ~rough[1:],
        Status.INVALID_FIELD,
        "The energy of basis[{:.0f}] cannot be integrated accurately. List in `kinks` the points "
        "where its slope, or a field, jumps.",
        number,
    )
    checks.require(
        _least_pivot(stiffness[1:, 1:]) > 64 * eps,
        Status.NO_UNIQUE_SOLUTION,
        "The problem has no unique solution on this basis. Hold an end, or remove the constant.",
    )
    coefficients = dense.solve_symmetric(stiffness[1:, 1:], load[1:] - stiffness[1:, 0])
    whole = jnp.append(1.0, coefficients)
    energy = whole @ stiffness @ whole / 2 - load @ whole
    result = Ritz(coefficients, energy, Expansion(basis, coefficients, trial.held, span))
    report = checks.report()
    return result, report, unless_failed(cautions.report(), report.index)


def _least_pivot(matrix: Array) -> Array:
    """The least |eigenvalue| of a symmetric matrix scaled to a unit diagonal."""
    matrix = jax.lax.stop_gradient(matrix)
    scale = jnp.sqrt(jnp.abs(jnp.diag(matrix)))
    return jnp.abs(dense.alone(jnp.linalg.eigvalsh, matrix / jnp.outer(scale, scale))).min()
