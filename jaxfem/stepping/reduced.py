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
from jaxfem.stepping.loop import TimeSteps
from jaxfem.tracing.loops import one_kernel, row, with_row
from jaxfem.tracing.members import across_members, lane_count
from jaxfem.tracing.pytree import pytree
from jaxfem.tracing.tangents import tangent_of

_GOLDEN = (np.sqrt(5) - 1) / 2
_FEW_NODES = 100  # so few that they are all kept, which is exact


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
    readings: Array | None  # a column of weights on the nodes for each thing read at a probe


def march(reduction: Reduction, run: Run) -> tuple[Array, Array]:
    """The kept values, and an estimate of their largest error."""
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
            return across_members(heat.march, reduction.solver, *operands).values
        projector = _Projector(reduction, run)
        return projector.values(projector.basis(run.readings)[0])

    return _march(reduction, *primals), (tangent_of(values, *primals, *tangents), jnp.zeros(()))


class _Projector:
    """The free nodes' equations, with the fixed ones set apart as modes that nothing drives."""

    def __init__(self, reduction: Reduction, run: Run) -> None:
        self.reduction, self.run, system = reduction, run, run.system
        self.fixed, steps = system.constraints.fixed, run.time_steps.substeps
        self.mass, self.stiffness, self.start = across_members(
            _prepared, reduction.solver, system, run.initial, run.origin
        )
        self.held = (
            jnp.array([self._unit(condition.node) for condition in system.essential])
            .reshape(-1, len(self.fixed))
            .T
        )
        self.length, self.implicit = jnp.append(0.0, steps.length), jnp.append(0.0, steps.implicit)

        def series(value: Any) -> Array:
            return jnp.append(0.0, jnp.broadcast_to(steps.integral(value), steps.length.shape))

        # What each substep takes in is Σ pattern × amount. Row 0 stands for the start.
        source = system.source
        loads = [(summed(source.fixed), self.length)]
        for pattern, i in zip(source.patterns, source.signals, strict=True):
            loads.append((summed(pattern), series(lambda now, i=i: now.signals[i])))
        for end in system.natural:
            inflow = series(lambda now, end=end: end.linear_inflow(now, 0.0))
            loads.append((end.area * self._unit(end.node), inflow))
        for point in system.point_sources:
            pattern = jnp.zeros(len(self.fixed)).at[point.nodes].add(point.weights)
            loads.append((pattern, series(point.heat.at)))
        self.seeds = [pattern for pattern, _ in loads[not reduction.has_source :]]
        self.seeds += [self.mass @ self.start] * (run.initial is not None)
        loads.append((self.mass @ self.start, (np.arange(len(self.length)) == 0) * 1.0))
        self.levels = []
        for condition, unit in zip(system.essential, self.held.T, strict=True):
            later = jnp.broadcast_to(condition.value.at(steps.end), steps.length.shape)
            self.levels.append(jnp.append(condition.value.at(run.origin), later))
            loads.append((self.mass @ unit, -jnp.diff(self.levels[-1], prepend=0.0)))
            loads.append((self.stiffness @ unit, -series(condition.value.at)))
        self.patterns = jnp.stack([pattern for pattern, _ in loads], axis=1)
        self.amounts = [amount for _, amount in loads]

    def basis(self, readings: Array | None) -> tuple[Array, int]:
        """Orthonormal in the mass's diagonal; and how many columns make the smaller model."""
        mass, stiffness, length, implicit = lax.stop_gradient(
            (self.mass, self.stiffness, self.length, self.implicit)
        )
        extra = [] if readings is None else list(readings.T)
        seeds = [self._free(seed) for seed in self.seeds + extra] + list(self.held.T)
        low = 1 / length.sum()
        high = jnp.where(self.fixed, 0.0, jnp.abs(stiffness.diagonal) / mass.diagonal).max()
        if not self.reduction.rings:
            high = jnp.minimum(high, 8 / jnp.where(length > 0, implicit, jnp.inf).min())
        # In this order, the first few shifts are themselves well spread.
        places = np.append([0, 1], np.arange(1, self.reduction.shifts - 1) * _GOLDEN % 1)
        shifts = low * jnp.maximum(high / low, 10.0) ** places

        def response(shift: Array, seed: Array) -> Array:
            operands = mass, stiffness, self.fixed, shift, seed
            return across_members(_response, self.reduction.solver, *operands)

        each = jax.vmap(jax.vmap(response, (None, 0), 1), (0, None), 1)
        columns = each(shifts, lax.stop_gradient(jnp.stack(seeds))).reshape(len(self.fixed), -1)
        columns = self._free(jnp.column_stack([lax.stop_gradient(self.start), columns]))
        weights = jnp.sqrt(jnp.where(self.fixed, 1.0, mass.diagonal))[:, None]
        smaller = 1 + len(seeds) * (len(places) * 3 // 4)
        return dense.alone(jnp.linalg.qr, weights * columns)[0] / weights, smaller

    def values(self, basis: Array | None) -> Array:
        time_steps = self.run.time_steps
        basis = jnp.eye(len(self.fixed)) if basis is None else basis
        free, apart = self._free(basis), basis - self._free(basis)
        mass, stiffness = (free.T @ _times(matrix, free) for matrix in (self.mass, self.stiffness))
        mass += apart.T @ apart
        rates, modes = dense.modes(mass, stiffness)
        shapes = free @ modes
        modal = modes.T @ mass @ modes
        drives = _divided(modal, shapes.T @ self.patterns).T
        history = _history(
            _divided(modal, modes.T @ stiffness @ modes).T,
            rates,
            self.length[:, None],
            self.implicit[:, None],
            functools.reduce(jnp.add, map(jnp.outer, self.amounts, drives)),
        )
        slots = time_steps.substeps.slot
        rows = (
            jnp.zeros(time_steps.slots, int)
            .at[slots]
            .set(jnp.arange(1, len(slots) + 1), mode="drop")
        )
        rows = lax.cummax(rows)  # a slot that is padding repeats the last
        shapes, held = (
            a if time_steps.nodes is None else a[time_steps.nodes] for a in (shapes, self.held)
        )
        kept = (
            history[rows] @ shapes.T if 2 * len(rows) < len(slots) else (history @ shapes.T)[rows]
        )
        return sum(map(jnp.outer, [level[rows] for level in self.levels], held.T), kept)

    def _unit(self, node: Array) -> Array:
        return (jnp.arange(len(self.fixed)) == node).astype(float)

    def _free(self, array: Array) -> Array:
        return jnp.where(self.fixed, 0.0, array.T).T


def _prepared(solver: str, system: System, initial: Any, origin: Instant) -> tuple[Any, ...]:
    lanes = lane_count((system, initial, origin))
    start = heat.begin(solver, system, initial, origin, lanes)[0]
    return system.mass(origin), system.stiffness(origin), start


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

    return lax.fori_loop(0, len(gains), substep, (gains, jnp.zeros_like(gains[0])))[0]
