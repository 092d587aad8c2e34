"""A system of equations, in the forms that Newton's method and error control take."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.stepping import newton, switches
from jaxfem.systems.blocks import Blocks
from jaxfem.systems.volumes import Volumes
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.members import lane_by_lane, widen
from jaxfem.tracing.pytree import changed, pytree


@pytree
class Tolerances:
    """An error of atol + rtol |u| in each value."""

    rtol: Array
    atol: Array

    def extremes(self, u: Array) -> Array:
        return jnp.abs(u).max(axis=0)

    def allowed(self, extremes: Array, u: Array) -> Array:
        return self.atol + self.rtol * jnp.abs(u)


@pytree
class StagedSystem:
    volumes: Volumes
    t_start: Array
    atol: Array

    def begin(self, solver: str, lanes: int) -> tuple[Array, None]:
        """The initial values, made to agree with the equations that have no u_t."""
        given = lane_by_lane(lambda v: jax.vmap(v.problem.initial)(v.mesh), self.volumes)
        given = widen(given, lanes)
        equation = _BackwardEuler(self, self.t_start, None, given)
        return newton.root(60, equation, given, jnp.ones(1, bool))[0], None

    def stages(self, solver: str, t: Array, length: Array) -> "_Stages":
        return _Stages(self, length)


class _Stages:
    def __init__(self, system: StagedSystem, length: Array) -> None:
        self.system, self.length = system, length

    def content(self, u: Array) -> Array:
        return u

    def solve(
        self, start: Array, guess: Array, t: Array, active: Array, hasty: bool
    ) -> tuple[Array, Report]:
        equation = _BackwardEuler(self.system, t, self.length, start)
        u, search = newton.root(12 if hasty else 60, equation, guess, active)
        report = lane_by_lane(_verdict, *lax.stop_gradient((self.system.volumes, t, search)))
        return u, changed(report, index=jnp.where(active, report.index, -1))

    def smoothed(self, error: Array, u: Array, t: Array) -> Array:
        capacity = lane_by_lane(Volumes.rows, self.system.volumes, t, u)[0]
        factors = _BackwardEuler(self.system, t, self.length, u).linearised(u)[1]
        return factors.solve(capacity * error / self.length)

    def ledger(self, start: Array, u: Array, t: Array) -> None:
        """A general system has no heat to account for."""


@pytree
class _BackwardEuler:
    """C (u − start)/length = F. With no length, whatever has a C stays at its start."""

    system: StagedSystem
    t: Array
    length: Array | None
    start: Array

    has_kinks: ClassVar[bool] = False

    @property
    def may_switch(self) -> bool:
        problem = self.system.volumes.problem
        return problem.equation.may_jump or problem.ends.may_jump

    @jax.jit
    def residual(self, u: Array) -> Array:
        capacity, gain = lane_by_lane(Volumes.rows, self.system.volumes, self.t, u)
        if self.length is None:
            return jnp.where(capacity == 0, gain, u - self.start)
        return capacity * (u - self.start) / self.length - gain

    @jax.jit
    def linearised(self, u: Array) -> tuple[Array, Blocks]:
        """A node reaches only its neighbours, so every third one can be moved at once."""
        node, count = np.arange(len(u)), u.shape[1]
        colours = node % 3 == np.arange(3)[:, None]
        seeds = colours[:, None, :, None, None] * np.eye(count)[:, None, :, None]
        residual, along = jax.linearize(self.residual, u)
        moved = jax.vmap(jax.vmap(along, 0, 2))(jnp.broadcast_to(seeds, (3, count, *u.shape)))
        return residual, Blocks.factor(*(moved[(node + shift) % 3, node] for shift in (-1, 0, 1)))

    def scale(self, size: Array) -> Array:
        return size.max(axis=0) + self.system.atol

    def limited(self, u: Array, step: Array, cautious: Array) -> Array:
        return step


@jax.jit
def _verdict(volumes: Volumes, t: Array, search: Any) -> Report:
    checks, spread = Checks(), volumes.diffusivities(t, search.last)
    checks.require(
        ~(spread < -1e-3 * jnp.abs(spread).max(axis=0)),
        Status.INVALID_FIELD,
        "The diffusivity of component {:.0f} is negative at x = {:g} and t = {:g}, so the "
        "problem is ill posed. Check the signs of c and f: for heat, f is k * dudx.",
        *(np.arange(spread.shape[1]), volumes.mesh[:-1, None], t),
    )
    switches.check_coupled(volumes, t, search, checks)
    checks.require(
        search.converged > 0,
        Status.NOT_CONVERGED,
        "Newton's method did not converge at t = {:.9g}, even in the shortest step; |u| is up to "
        "{:g}. The solution may blow up there; or pdefun or bcfun is not finite, or leaves a "
        "component undetermined, as p = q = 0 does.",
        *(t, jnp.abs(search.last).max()),
    )
    return checks.report()
