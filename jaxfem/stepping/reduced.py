"""Step a linear problem with constant matrices on a small basis.

The basis holds the responses (A + sM)⁻¹b to each load b, at shifts s that are spread in
logarithm over the rates that matter. Its own modes then decay one by one. The error is
estimated as the distance from the same march on the first three quarters of the basis.

The basis is held fixed under differentiation. That is right for a reading whose own response
is in the basis too, so derivatives add those of the probes; without probes they are taken
from the full march.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly.initial import Initial
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.linalg import dense
from jaxfem.linalg.factors import factor
from jaxfem.linalg.matrix import Constraints, Matrix, summed
from jaxfem.stepping import heat
from jaxfem.stepping.adjoint import theta_march
from jaxfem.stepping.loop import TimeSteps
from jaxfem.tracing.arrays import GOLDEN
from jaxfem.tracing.loops import one_kernel, row, with_row
from jaxfem.tracing.members import across_members, lane_count
from jaxfem.tracing.pytree import pytree
from jaxfem.tracing.rules import tangent_of

_FEW_NODES = 100  # so few that they are all kept, which is exact
_FASTEST = 8  # over the least c: a scheme that damps leaves little of any mode that is faster
_LEAST_RANGE = 10.0  # of the highest shift over the lowest, so that the responses differ


@dataclasses.dataclass(frozen=True)
class Reduction:
    shifts: int
    rings: bool  # whether the scheme leaves its fastest modes undamped
    has_source: bool
    solver: str


@pytree
class Run:
    system: System
    initial: Initial | None
    origin: Instant
    time_steps: TimeSteps
    readings: Array | None  # (nodes, readings): the weights of each thing read at a probe


def march(reduction: Reduction, run: Run) -> tuple[Array, Array]:
    """The kept values, as (slots, kept nodes), and an estimate of their largest error."""
    if len(run.system.constraints.fixed) <= _FEW_NODES:
        return _Projector(reduction, run).values(None), jnp.zeros(())
    return _march(reduction, run)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _march(reduction: Reduction, run: Run) -> tuple[Array, Array]:
    projector = _Projector(reduction, run)
    basis, smaller = projector.basis(None)
    values = projector.values(basis)
    return values, jnp.abs(values - projector.values(basis[:, :smaller])).max()


@functools.partial(_march.defjvp, symbolic_zeros=True)
def _derivative(reduction: Reduction, primals: Any, tangents: Any) -> Any:
    def values(run: Run) -> Array:
        if run.readings is None:
            operands = run.system, run.initial, run.origin, run.time_steps
            return theta_march(reduction.solver, *operands).values
        projector = _Projector(reduction, run)
        basis, _ = projector.basis(run.readings)
        return projector.values(basis)

    return _march(reduction, *primals), (tangent_of(values, *primals, *tangents), jnp.zeros(()))


class _Projector:
    """The free nodes' equations, with the fixed ones set apart as modes that nothing drives."""

    def __init__(self, reduction: Reduction, run: Run) -> None:
        self.reduction, self.run, system = reduction, run, run.system
        self.fixed, self.steps = system.constraints.fixed, run.time_steps.substeps
        (self.mass, self.stiffness), self.start = across_members(
            _prepared, reduction.solver, system, run.initial, run.origin
        )
        units = jnp.array([self._unit(condition.node) for condition in system.essential])
        self.units = units.reshape(-1, len(self.fixed)).T  # a column for each constrained node
        self.length = jnp.append(0.0, self.steps.length)
        self.implicit = jnp.append(0.0, self.steps.implicit)

        # What each substep takes in is Σ pattern × amount. Row 0 stands for the start.
        loads = self._loads(system)
        self.seeds = [pattern for pattern, _ in loads[not reduction.has_source :]]
        self.seeds += [self.mass @ self.start] * (run.initial is not None)
        loads.append((self.mass @ self.start, (np.arange(len(self.length)) == 0) * 1.0))
        self.levels = []
        for condition, unit in zip(system.essential, self.units.T, strict=True):
            later = jnp.broadcast_to(condition.value.at(self.steps.end), self.steps.length.shape)
            self.levels.append(jnp.append(condition.value.at(run.origin), later))
            loads.append((self.mass @ unit, -jnp.diff(self.levels[-1], prepend=0.0)))
            loads.append((self.stiffness @ unit, -self._amounts(condition.value.at)))
        self.patterns = jnp.stack([pattern for pattern, _ in loads], axis=1)
        self.amounts = [amount for _, amount in loads]

    def _loads(self, system: System) -> list[tuple[Array, Any]]:
        """The pattern and the amounts of each source and each natural condition."""
        loads = [(summed(system.source.fixed), self.length)]
        for pattern, i in zip(system.source.patterns, system.source.signals, strict=True):
            loads.append((summed(pattern), self._amounts(lambda now, i=i: now.signals[i])))
        for end in system.natural:
            inflow = self._amounts(lambda now, end=end: end.linear_inflow(now, 0.0))
            loads.append((end.area * self._unit(end.node), inflow))
        for point in system.point_sources:
            pattern = jnp.zeros(len(self.fixed)).at[point.nodes].add(point.weights)
            loads.append((pattern, self._amounts(point.heat.at)))
        return loads

    def _amounts(self, rate: Callable[..., Array]) -> Array:
        return jnp.append(0.0, jnp.broadcast_to(self.steps.integral(rate), self.steps.length.shape))

    def basis(self, readings: Array | None) -> tuple[Array, int]:
        """Orthonormal in the mass's diagonal; and how many columns make the smaller model."""
        mass, stiffness, length, implicit = lax.stop_gradient(
            (self.mass, self.stiffness, self.length, self.implicit)
        )
        extra = [] if readings is None else list(readings.T)
        seeds = [self._free(seed) for seed in self.seeds + extra] + list(self.units.T)
        low = 1 / length.sum()
        high = jnp.where(self.fixed, 0.0, jnp.abs(stiffness.diagonal) / mass.diagonal).max()
        if not self.reduction.rings:
            high = jnp.minimum(high, _FASTEST / jnp.where(length > 0, implicit, jnp.inf).min())
        # In this order, the first few shifts are themselves well spread.
        places = np.append([0, 1], np.arange(1, self.reduction.shifts - 1) * GOLDEN % 1)
        shifts = low * jnp.maximum(high / low, _LEAST_RANGE) ** places
        operands = self.reduction.solver, mass, stiffness, self.fixed
        response = functools.partial(across_members, _response, *operands)
        each = jax.vmap(jax.vmap(response, (None, 0), 1), (0, None), 1)  # for each shift and seed
        columns = each(shifts, lax.stop_gradient(jnp.stack(seeds))).reshape(len(self.fixed), -1)
        columns = self._free(jnp.column_stack([lax.stop_gradient(self.start), columns]))
        weights = jnp.sqrt(jnp.where(self.fixed, 1.0, mass.diagonal))[:, None]
        smaller = 1 + len(seeds) * (len(places) * 3 // 4)
        return dense.alone(jnp.linalg.qr, weights * columns)[0] / weights, smaller

    def values(self, basis: Array | None) -> Array:
        basis = jnp.eye(len(self.fixed)) if basis is None else basis
        free, apart = self._free(basis), basis - self._free(basis)
        mass, stiffness = (free.T @ _times(matrix, free) for matrix in (self.mass, self.stiffness))
        mass += apart.T @ apart
        rates, modes = dense.modes(mass, stiffness)
        shapes = free @ modes
        modal = modes.T @ mass @ modes
        drives = _divided(modal, shapes.T @ self.patterns).T
        decay = _divided(modal, modes.T @ stiffness @ modes).T
        k, c = self.length[:, None], self.implicit[:, None]
        gains = functools.reduce(jnp.add, map(jnp.outer, self.amounts, drives))
        return self._kept(_history(decay, rates, k, c, gains), shapes)

    def _kept(self, history: Array, shapes: Array) -> Array:
        """From the modes' amplitudes after every substep, to the values that are kept."""
        slots, nodes = self.steps.slot, self.run.time_steps.nodes
        rows = jnp.zeros(self.run.time_steps.slots, int)
        rows = rows.at[slots].set(jnp.arange(1, len(slots) + 1), mode="drop")
        rows = lax.cummax(rows)  # a slot that is padding repeats the last
        shapes, units = (a if nodes is None else a[nodes] for a in (shapes, self.units))
        are_few = 2 * len(rows) < len(slots)  # so that picking them first makes a smaller product
        kept = history[rows] @ shapes.T if are_few else (history @ shapes.T)[rows]
        return sum(map(jnp.outer, [level[rows] for level in self.levels], units.T), kept)

    def _unit(self, node: Array) -> Array:
        return (jnp.arange(len(self.fixed)) == node).astype(float)

    def _free(self, array: Array) -> Array:
        return jnp.where(self.fixed, 0.0, array.T).T


def _prepared(solver: str, system: System, initial: Initial | None, origin: Instant) -> tuple:
    start, _ = heat.begin(solver, system, initial, origin, lane_count((system, initial, origin)))
    return (system.mass(origin), system.stiffness(origin)), start


def _response(
    solver: str, mass: Matrix, stiffness: Matrix, fixed: Array, shift: Array, seed: Array
) -> Array:
    return factor(solver, stiffness + mass * shift, Constraints(fixed)).solve(seed)


def _times(matrix: Matrix, columns: Array) -> Array:
    return jax.tree.map(lambda entries: entries[:, None], matrix) @ columns


def _divided(modal: Array, columns: Array) -> Array:
    """modal⁻¹ columns, where `modal` is the identity but for its derivative."""
    return lax.custom_linear_solve(lambda x: modal @ x, columns, lambda _, b: b, symmetric=True)


def _history(decay: Array, rates: Array, k: Array, c: Array, gains: Array) -> Array:
    """Solve y₁ − y₀ + ((k − c) y₀ + c y₁) decay = gain for every substep at once.

    `decay` is the diagonal matrix of the `rates`, but its derivative is full.
    """

    def equations(y: Array) -> Array:
        before = jnp.pad(y[:-1], ((1, 0), (0, 0)))
        return y - before + ((k - c) * before + c * y) @ decay

    late, early = lax.stop_gradient((c, k - c))
    following = jnp.pad(early[1:], ((0, 1), (0, 0)))
    return lax.custom_linear_solve(
        equations,
        gains,
        solve=lambda _, b: _recurrence(rates, early, late, b),
        transpose_solve=lambda _, b: _recurrence(rates, following[::-1], late[::-1], b[::-1])[::-1],
    )


@one_kernel
def _recurrence(rates: Array, early: Array, late: Array, gains: Array) -> Array:
    def substep(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, y = state
        kept = (1 - row(early, i) * rates) * y
        # From `gains`: were it read from `rows`, XLA might copy all of them in every turn.
        return with_row(rows, i, (kept + row(gains, i)) * (1 / (1 + row(late, i) * rates)))

    rows, _ = lax.fori_loop(0, len(gains), substep, (gains, jnp.zeros_like(gains[0])))
    return rows
