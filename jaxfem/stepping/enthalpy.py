"""The equation of one substep of a nonlinear problem, for the new values u:

    (M + c A)(u − u₀) + H(u) + c N(u) = known,

where H is the enthalpy, and N the outflow, of all that depends on u. A difference of
enthalpies is the heat between two states, whatever peak of capacity lies between them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly.laws import Laws
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.linalg.factors import Factors, factor
from jaxfem.linalg.matrix import Matrix, by_cell, summed
from jaxfem.stepping import switches
from jaxfem.stepping.newton import NewtonResult
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.loops import in_memory, iterate
from jaxfem.tracing.members import at_row, lane_by_lane, take
from jaxfem.tracing.pytree import pytree, static

_REMEDY = "If a law of u has a steep ramp or a sharp peak, widen it."
# Ratios of the heat that a node takes to the heat that its tangent foresees.
_OVERSHOOT = 2  # past this it has run into a peak
_STRAIGHT, _BENT = 1.1, 1.5  # between these, or their reciprocals, it is just past a peak's edge
_BISECTIONS = 80  # more than a float has bits, as the share itself may be tiny
_RUNAWAY = 2  # spreads of the data, beyond which a source is blamed for a failure


def in_cells(u: Array, system: System) -> Array:
    return jnp.stack(by_cell(u, len(system.source.fixed) - 1))


def laws_of(system: System) -> Laws:
    assert system.laws is not None
    return system.laws


def enthalpy(system: System, u: Array) -> Array:
    """H(u)."""
    return summed(lane_by_lane(Laws.stored, system.laws, in_cells(u, system)))


def outflow(system: System, instant: Instant, u: Array) -> Array:
    """N(u)."""
    cells = _leaving(laws_of(system), instant, in_cells(u, system))
    return _through_ends(system, instant, u) + summed(cells)


def _leaving(laws: Laws, instant: Instant, local: Array) -> Array:
    return laws.conducted(instant, local) + laws.absorbed(instant, local)


def _through_ends(system: System, instant: Instant, u: Array) -> Array:
    vector = jnp.zeros_like(u)
    for end in system.natural:
        if end.surface is not None:
            lost = -end.area * end.nonlinear_inflow(instant, take(u, end.node))
            vector = at_row(vector, end.node, lost)
    return vector


def share_before_peak(
    heat: Callable[[Array], Array], u: Array, step: Array, cautious: Array, fixed: Array
) -> Array:
    """Of `step` at each node, by bisection: as far as its `heat` keeps near to its tangent."""
    start, foreseen = jax.jvp(heat, (u,), (step,))
    size = jnp.abs(start) + jnp.abs(foreseen / step * u)
    noise = switches.NOISE_ULPS * jnp.finfo(u.dtype).eps * size

    def bisect(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        share = (low + high) / 2
        expected = jnp.where(cautious, share, 1.0) * foreseen
        visible = (jnp.abs(expected) > noise) & ~fixed
        ratio = jnp.where(visible, (heat(u + share * step) - start) / expected, 1.0)
        bend = jnp.maximum(ratio, 1 / ratio)
        over = jnp.where(cautious, bend > _BENT, ratio > _OVERSHOOT)
        under = jnp.where(cautious, bend < _STRAIGHT, ratio < 1) & (share < 1)
        return jnp.where(over, low, share), jnp.where(under, high, share)

    widest = jnp.zeros_like(u), jnp.full_like(u, 2)  # so that the first share tried is 1
    _, share = iterate(lambda bracket: jnp.any(jnp.less(*bracket)), bisect, widest, _BISECTIONS)
    return share


@pytree
class Enthalpy:
    system: System
    instant: Instant
    weight: Array  # c
    matrix: Matrix  # M + c A
    origin: Array  # u₀
    known: Array
    solver: str = static()
    stores: bool = static()  # false for a steady state, which has no M and no H

    def imbalance(self, u: Array) -> Array:
        """The residual of the heat balance, at the constrained nodes too."""
        change, cells = u - self.origin, self._cells(in_cells(u, self.system))
        flows = zip(cells, self.matrix.flows(change), strict=True)
        cells = [in_memory(nonlinear + linear) for nonlinear, linear in flows]
        return self.matrix.sums * change + summed(cells) + self._ends(u) - self.known

    @jax.jit
    def residual(self, u: Array) -> Array:
        values = self.system.essential_values(self.instant)
        targets = self.system.imposing(jnp.zeros_like(u), values)
        return jnp.where(self.system.constraints.fixed, u - targets, self.imbalance(u))

    @jax.jit
    def linearised(self, u: Array) -> tuple[Array, Factors]:
        return self.residual(u), factor(self.solver, self.jacobian(u), self.system.constraints)

    def jacobian(self, u: Array) -> Matrix:
        local = in_cells(u, self.system)
        _, along = jax.linearize(self._cells, local)
        seeds = np.eye(len(local))[:, :, None, None]
        cells = jnp.stack([along(jnp.broadcast_to(seed, local.shape)) for seed in seeds], axis=1)
        _, ends = jax.jvp(self._ends, (u,), (jnp.ones_like(u),))
        # An infinite slope, as where √u starts from zero, would hold u still and pass for a root.
        cells, ends = (jnp.where(jnp.isfinite(slopes), slopes, 0.0) for slopes in (cells, ends))
        sums = summed(cells.sum(axis=1)) + ends
        return self.matrix + Matrix.general(cells, sums)

    def scale(self, size: Array) -> Array:
        return size.max(axis=0)

    @property
    def has_kinks(self) -> bool:
        return bool(self.stores and laws_of(self.system).storing)

    @property
    def may_switch(self) -> bool:
        return switches.may_switch(self.system)

    def limited(self, u: Array, step: Array, cautious: Array) -> Array:
        """A node that runs into a peak of capacity stops there, having taken the heat foreseen.

        That is quick, but can go in a circle. A `cautious` step ends for all nodes where the
        first one enters or leaves a peak, which cannot (Katzenelson).
        """
        if not self.has_kinks:
            return step
        system, sensible = self.system, self.system.mass(self.instant).diagonal

        def heat(v: Array) -> Array:
            latent = lane_by_lane(Laws.stored_alone, system.laws, in_cells(v, system))
            return summed(latent) + sensible * (v - u)

        share = share_before_peak(heat, u, step, cautious, system.constraints.fixed)
        if (seam := system.constraints.seam) is not None:
            share = jnp.where(seam, jnp.where(seam, share, 1.0).min(axis=0), share)
        return jnp.where(cautious, share.min(axis=0), share) * step

    @jax.jit
    def check(self, result: NewtonResult) -> Report:
        """For each lane: whether u is one that the laws allow, and whether it is a root."""
        return lane_by_lane(Enthalpy._check, *lax.stop_gradient((self, result)))

    def _check(self, result: NewtonResult) -> Report:
        checks, system, now, u = Checks(), self.system, self.instant, result.last
        laws = laws_of(system)
        laws.check(now, in_cells(u, system), checks)
        for end in system.natural:
            if end.surface is not None:
                end.surface.check(now, end.value(u[end.node]), checks)
        switches.check_heat(system, now, result, checks)
        peak, extent = jnp.abs(u).max(), laws.extent
        if self.stores:
            heated = bool(laws.producing or laws.reacting)
            far = heated & (peak > jnp.abs(extent.centre) + _RUNAWAY * extent.spread)
            grows = (heated | jnp.any(self.matrix.sums < 0)) & (result.negative_pivots > 0)
            checks.require(
                ~grows & ((result.converged > 0) | ~far),
                Status.NOT_CONVERGED,
                "The step to t = {:g} did not converge: the source grows with u faster than it "
                "can follow, and |u| has reached {:g}. Take shorter steps. If that time stays, "
                "the solution blows up there: end the run before it.",
                *(now.t, peak),
            )
        checks.require(
            result.converged > 0,
            Status.NOT_CONVERGED,
            f"Newton's method did not converge in the step to t = {{:g}}. Take shorter steps, "
            f"or leave `steps` out. {_REMEDY}"
            if self.stores
            else "Newton's method did not converge to a steady state, nor did steps in pseudo-time "
            "settle on one. There may be none, as when a source runs away or more heat enters "
            f"than can leave; a transient run will show. {_REMEDY}",
            now.t,
        )
        return checks.report()

    @jax.jit
    def _cells(self, local: Array) -> Array:
        leaving = self.weight * _leaving(laws_of(self.system), self.instant, local)
        if not self.has_kinks:
            return leaving
        return leaving + lane_by_lane(Laws.stored, self.system.laws, local)

    def _ends(self, u: Array) -> Array:
        return self.weight * _through_ends(self.system, self.instant, u)
