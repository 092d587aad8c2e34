"""The direct and the iterative solver of a `RectangleSystem`, and the derivative of their answer.

A solver checks its options, gives the `inverse` of a matrix as a function, and checks its result.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxfem.rectangle.assembly import RectangleSystem
from jaxfem.rectangle.dissection import dissection_solver
from jaxfem.rectangle.separable import separable_solver
from jaxfem.rectangle.stencil import Stencil
from jaxfem.tracing.checks import Checks, Status
from jaxfem.tracing.pytree import changed, pytree, static

_MAX_REFINEMENTS = 12  # ends the loop where round-off keeps the corrections from shrinking
_DIVERGED = 1e6  # times the first residual
_BLOCK = 64  # sweeps in one turn of the `while`, which in a batch copies the whole history
_ROUND_OFF = 1e-6  # allowed in Gershgorin's bound, which is at most 2 for five points
_DAMPED = 1.9  # ω times that bound: just short of 2, where Jacobi's method would diverge


@pytree
class Iterate:
    """Where a solver of A u = b has got to."""

    u: Array
    error: Array  # relative: the size of the last correction, or of the residual
    iterations: Array
    omega: Array | None = None
    residuals: Array | None = None  # relative, before each iteration and after the last


@pytree
class Direct:
    """Fast diagonalisation or nested dissection, then iterative refinement."""

    constants: tuple[Array, ...] | None  # the conductivity and the sides' coefficients, if uniform

    def check_options(self, checks: Checks) -> None:
        """It has none."""

    def inverse(self, system: RectangleSystem, matrix: Stencil) -> Callable[[Array], Iterate]:
        """It solves again for the residual, until the correction is below √ε of u."""
        if self.constants is None:
            solve = dissection_solver(matrix)
        else:
            solve = separable_solver(system, *self.constants)
        fixed, tolerance = system.fixed, jnp.finfo(matrix.sums.dtype).eps ** 0.5

        def refined(rhs: Array) -> Iterate:
            def unfinished(state: Iterate) -> Array:
                return (state.error > tolerance) & (state.iterations < _MAX_REFINEMENTS)

            def refine(state: Iterate) -> Iterate:
                correction = solve(jnp.where(fixed, 0.0, rhs - matrix @ state.u))
                u = state.u + correction
                size = jnp.abs(u).max()
                error = jnp.abs(correction).max() / jnp.where(size == 0, 1.0, size)
                return Iterate(u=u, error=error, iterations=state.iterations + 1)

            u, error = jnp.where(fixed, rhs, 0.0), jnp.where(jnp.any(rhs != 0), jnp.inf, 0.0)
            start = Iterate(u=u, error=error, iterations=jnp.zeros((), int))
            return changed(lax.while_loop(unfinished, refine, start), iterations=None)

        return refined

    def check_result(self, result: Iterate, checks: Checks) -> None:
        checks.require(
            result.error <= jnp.finfo(result.u.dtype).eps ** 0.5,
            Status.NOT_CONVERGED,
            "Round-off leaves a relative error of {:.2g}. Lessen the contrast in the "
            "conductivity or in the cells' sizes.",
            result.error,
        )


class _State(NamedTuple):
    u: Array
    residual: Array
    error: Array  # the norm of the residual, relative to the first
    sweeps: Array


@pytree
class Relaxation:
    """Jacobi's method, or successive over-relaxation."""

    omega: Array | None  # None to have it estimated
    tolerance: Array
    method: str = static()  # "sor" or "jacobi"
    max_iterations: int = static()

    def check_options(self, checks: Checks) -> None:
        for name, value in [("omega", self.omega), ("tolerance", self.tolerance)]:
            if value is not None:
                message = f"{name} is {{:g}}, but must be positive."
                checks.require(value > 0, Status.INVALID_STEPS, message, value)

    def inverse(self, system: RectangleSystem, matrix: Stencil) -> Callable[[Array], Iterate]:
        if (omega := self.omega) is None:
            omega = _young_omega(system, matrix) if self.method == "sor" else jacobi_omega(matrix)
        return lambda rhs: self._relax(matrix, omega, rhs)

    def check_result(self, result: Iterate, checks: Checks) -> None:
        checks.require(
            result.error < _DIVERGED,
            Status.NOT_CONVERGED,
            f"{self.method} diverged in {{:.0f}} iterations with omega = {{:g}}. Keep omega "
            'below 2 for "sor", and at most 1 for "jacobi"; or leave it out.',
            *(result.iterations, result.omega),
        )
        checks.require(
            result.error <= self.tolerance,
            Status.NOT_CONVERGED,
            f"{self.method} did not converge in {{:.0f}} iterations: the residual is {{:.3g}}, "
            'not {:.3g}. Raise max_iterations, or use solver="auto".',
            *(result.iterations, result.error, self.tolerance),
        )

    def _relax(self, matrix: Stencil, omega: Array, rhs: Array) -> Iterate:
        """u ← u + ω D⁻¹(b − A u): at all nodes for Jacobi, and colour by colour for SOR."""
        gain = omega / matrix.diagonal
        gains = [gain * colour for colour in matrix.colours()] if self.method == "sor" else [gain]

        def norm(residual: Array) -> Array:
            """Scaled by the diagonal, so that a poor conductor counts as much as a good one."""
            return jnp.linalg.norm(residual / matrix.diagonal)

        def unfinished(state: _State) -> Array:
            is_between = (state.error > self.tolerance) & (state.error < _DIVERGED)
            return is_between & (state.sweeps < self.max_iterations)

        def sweep(state: _State, _: None) -> tuple[_State, Array]:
            u, residual, is_active = state.u, state.residual, unfinished(state)
            for gain in gains:
                u = jnp.where(is_active, u + gain * residual, u)
                residual = rhs - matrix @ u
            error = norm(residual) / jnp.where(first > 0, first, 1.0)
            state = _State(u=u, residual=residual, error=error, sweeps=state.sweeps + is_active)
            return state, jnp.where(is_active, error, jnp.nan)

        def block(carry: tuple[_State, Array]) -> tuple[_State, Array]:
            before, history = carry
            after, errors = lax.scan(sweep, before, length=_BLOCK)
            return after, lax.dynamic_update_slice_in_dim(history, errors, before.sweeps + 1, 0)

        first, zero = norm(rhs), jnp.zeros((), int)
        start = _State(u=jnp.zeros_like(rhs), residual=rhs, error=jnp.sign(first), sweeps=zero)
        history = jnp.full(self.max_iterations + 1 + _BLOCK, jnp.nan).at[0].set(start.error)
        end, history = lax.while_loop(lambda carry: unfinished(carry[0]), block, (start, history))
        error, history = history[end.sweeps], history[: self.max_iterations + 1]
        return Iterate(u=end.u, error=error, iterations=end.sweeps, omega=omega, residuals=history)


def free_values(system: RectangleSystem, solver: Direct | Relaxation) -> Iterate:
    """u less its prescribed values, with the derivative A⁻¹(db − dA u)."""
    matrix = system.stencil.constrained(system.fixed)
    rhs = jnp.where(system.fixed, 0.0, system.load - system.stencil @ system.prescribed)
    inverse = lax.stop_gradient(solver).inverse(*lax.stop_gradient((system, matrix)))
    result = inverse(lax.stop_gradient(rhs))
    residual = rhs - matrix @ result.u
    zero = residual - lax.stop_gradient(residual)  # but its derivative is db − dA u
    correction = lax.custom_linear_solve(
        matrix.__matmul__, zero, lambda _, b: inverse(b).u, symmetric=True
    )
    return changed(result, u=result.u + correction)


def jacobi_omega(matrix: Stencil) -> Array:
    """ω = 1, unless Gershgorin's discs allow that to diverge, as on stretched cells."""
    bound = 1 + jnp.max(matrix.row_sums(tuple(map(jnp.abs, matrix.links))) / matrix.diagonal)
    return jnp.where(bound <= 2 + _ROUND_OFF, 1.0, _DAMPED / bound)


def _young_omega(system: RectangleSystem, matrix: Stencil) -> Array:
    """2/(1 + √(1 − ρ²)), where Jacobi's radius ρ is 1 less the slowest mode's Rayleigh quotient."""

    def quotient(is_held: Sequence[bool | Array]) -> Array:
        """Of a guess at that mode: a quarter wave from each side that is held."""
        waves = []
        for axis, low, high in zip(system.axes, is_held[::2], is_held[1::2], strict=True):
            share = (axis - axis[0]) / (axis[-1] - axis[0])
            waves.append(jnp.cos(jnp.pi / 2 * (high * share - low * (1 - share))))
        v = jnp.where(system.fixed, 0.0, jnp.outer(waves[0], waves[1]))
        return jnp.sum(v * (matrix @ v)) / jnp.sum(matrix.diagonal * v**2)

    # A Robin side acts as held or as free, according to its coefficient.
    is_cooled = [side is None or jnp.any(side.matrix.sums > 0) * 1.0 for side in system.sides]
    slowest = jnp.nanmin(jnp.array([quotient(system.is_dirichlet), quotient(is_cooled), 1.0]))
    return 2 / (1 + jnp.sqrt(slowest * (2 - slowest)))
