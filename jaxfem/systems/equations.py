"""A system of equations, in the forms that Newton's method and error control take."""

from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.stepping import newton, switches
from jaxfem.stepping.heat import State
from jaxfem.systems.blocks import Blocks
from jaxfem.systems.volumes import Volumes
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.members import lane_by_lane, widen
from jaxfem.tracing.pytree import changed, pytree

_ITERATIONS = 60  # of Newton's method, in a step that has been accepted or at the start
_NEGLIGIBLE = 1e-3  # of the largest diffusivity: an undershoot of u may turn one so far negative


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
    atol: Array  # (components,)

    def begin(self, solver: str, lanes: int) -> State:
        """The initial values, made to agree with the equations that have no u_t."""
        given = lane_by_lane(lambda v: jax.vmap(v.problem.initial)(v.mesh), self.volumes)
        given = widen(given, lanes)
        equation = _BackwardEuler(self, t=self.t_start, length=None, start=given)
        u, _ = newton.root(_ITERATIONS, equation, given, jnp.ones(1, bool))
        return State(u)

    def stages(self, solver: str, t: Array, length: Array) -> "_Stages":
        return _Stages(self, length)


class _Stages:
    def __init__(self, system: StagedSystem, length: Array) -> None:
        self.system, self.length = system, length

    def content(self, u: Array) -> Array:
        return u

    def solve(
        self, start: Array, guess: Array, t: Array, active: Array, is_trial: bool
    ) -> tuple[Array, Report]:
        equation = _BackwardEuler(self.system, t=t, length=self.length, start=start)
        u, search = newton.root(
            newton.TRIAL_ITERATIONS if is_trial else _ITERATIONS, equation, guess, active
        )
        report = lane_by_lane(_check_stage, *lax.stop_gradient((self.system.volumes, t, search)))
        return u, changed(report, index=jnp.where(active, report.index, -1))

    def filtered(self, error: Array, u: Array, t: Array) -> Array:
        capacity, _ = lane_by_lane(Volumes.rows, self.system.volumes, t, u)
        _, factors = _BackwardEuler(self.system, t=t, length=self.length, start=u).linearised(u)
        return factors.solve(capacity * error / self.length)

    def budget(self, start: Array, u: Array, t: Array) -> None:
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
        return self.system.volumes.problem.may_jump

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
def _check_stage(volumes: Volumes, t: Array, search: newton.NewtonResult) -> Report:
    checks, spread = Checks(), volumes.diffusivities(t, search.last)
    checks.require(
        ~(spread < -_NEGLIGIBLE * jnp.abs(spread).max(axis=0)),
        Status.INVALID_FIELD,
        "The diffusivity of component {:.0f} is negative at x = {:g} and t = {:g}, so the "
        "problem is ill posed. Check the signs of c and f: for heat, f is k * dudx.",
        *(np.arange(spread.shape[1]), volumes.mesh[:-1, None], t),
    )
    _check_switches(volumes, t, search, checks)
    checks.require(
        search.converged > 0,
        Status.NOT_CONVERGED,
        "Newton's method did not converge at t = {:.9g}, even in the shortest step; |u| is up to "
        "{:g}. The solution may blow up there; or pdefun or bcfun is not finite, or leaves a "
        "component undetermined, as p = q = 0 does.",
        *(t, jnp.abs(search.last).max()),
    )
    return checks.report()


def _check_switches(
    volumes: Volumes, t: Array, search: newton.NewtonResult, checks: Checks
) -> None:
    """Whether one member is stuck on a jump in its sources, or in the conditions at its ends."""
    problem, x, u, failed = volumes.problem, volumes.mesh, search.last, search.converged == 0
    slopes = jnp.gradient(u, x, axis=0)
    spans = jnp.ptp(jnp.concatenate([u, u + search.step, jax.vmap(problem.initial)(x)]), axis=0)

    def sources(u: Array) -> Array:
        return jax.vmap(problem.equation, (0, None, 0, 0))(x, t, u, slopes)[:, 2]

    def conditions(u: Array) -> Array:
        return problem.ends(x[0], u[0], x[-1], u[-1], t)[::2]

    def check(name: str, laws: Callable[[Array], Array], rows: slice | np.ndarray) -> None:
        def in_one(component: Array) -> tuple[Array, switches.Bracket]:
            """Each of the `laws`, as that component alone varies."""
            alone = jnp.arange(u.shape[1]) == component

            def each(values: Array) -> Array:
                varied = jnp.where(alone, values.T[..., None], u[rows])
                return jnp.diagonal(jax.vmap(laws)(varied), axis1=0, axis2=2)

            own, step = (v[rows][:, component, None] + 0 * alone for v in (u, search.step))
            return switches.jump_near(each, own, step, failed)

        stuck, jump = jax.vmap(in_one)(jnp.arange(u.shape[1]))
        switches.require_unstuck(checks, stuck, name, jump, spans[:, None, None], ending=".")

    if problem.equation.may_jump:
        check("pdefun's s", sources, slice(None))
    if problem.ends.may_jump:
        check("bcfun's p", conditions, np.array([0, -1]))
