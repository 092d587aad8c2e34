"""Reverse mode for the march of `linear.py`, by its discrete adjoint.

Substep n leads from uₙ to uₙ₊₁, and ūₙ is the seed of a level: its cotangent, if it is kept. The
adjoint z is zero at the fixed nodes and after the end, and elsewhere obeys

    (M + cₙA)ᵀ (zₙ − zₙ₊₁) = ūₙ₊₁ − (kₙ₊₁ − cₙ₊₁ + cₙ) Aᵀ zₙ₊₁.

That is the same march, run backward on the transposed matrices. The cotangent of any input is
then the derivative, with z and the free values of u held still, of the Lagrangian

    Σₙ zₙ · (fₙ − A (kₙuₙ + cₙδₙ) − M δₙ) + ūₙ₊₁ · uₙ₊₁.

The march stores u before each block of about √steps, and the backward pass repeats one block at a
time to have its levels. So memory is of order nodes × √steps.
"""

import functools
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly.initial import Initial
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.stepping import heat, linear
from jaxfem.stepping.linear import LinearStepper, LinearSystem, State
from jaxfem.stepping.loop import Substep, TimeSteps, Trajectory
from jaxfem.tracing.loops import in_memory, replaced_if, row, with_row
from jaxfem.tracing.members import Shortcuts, across_members, add_at, lane_count, take, widen
from jaxfem.tracing.pytree import changed

T = TypeVar("T")


def theta_march(
    solver: str, system: System, initial: Initial | None, origin: Instant, steps: TimeSteps
) -> Trajectory:
    """The θ-scheme across members, with the shortcuts that constant matrices allow."""
    operands = system, initial, origin, steps
    if system.laws is not None or system.matrices_vary:
        return across_members(heat.march, solver, *operands)
    shortcuts = Shortcuts(forward=linear.march, reverse=_reversible)
    return across_members(_unfused, solver, *operands, shortcuts=shortcuts)


_unfused = functools.partial(linear.march, may_fuse=False)


class _March(NamedTuple):
    linear: LinearSystem
    steps: TimeSteps  # in blocks
    start: Array  # (nodes, lanes)
    checkpoints: Array  # (blocks, nodes, lanes)


def _reversible(
    solver: str,
    system: System,
    initial: Initial | None,
    origin: Instant,
    steps: TimeSteps,
    checkpoints: Array,
) -> Trajectory:
    """JAX itself pulls back through the start, the assembly and the padding of the steps."""
    lanes = lane_count((system, initial, origin, steps, checkpoints))
    march = _March(
        LinearSystem.of(system, origin),
        steps=changed(steps, substeps=steps.after(origin).in_blocks()),
        start=heat.begin(solver, system, initial, origin, lanes).u,
        checkpoints=widen(checkpoints, lanes),
    )
    return Trajectory(_blank_levels(solver, march), peak=jnp.zeros(1))


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _blank_levels(solver: str, march: _March) -> Array:
    """It has the derivative of the kept levels, and nobody waits for their values."""
    return march.steps.first_kept(jnp.zeros_like(march.steps.kept_part(march.start)))


def _remember(solver: str, marked: Any) -> tuple[Array, tuple[_March, _March]]:
    """The march, and the same with None in place of all that does not move."""
    march = jax.tree.map(lambda leaf: leaf.value, marked)
    moving = jax.tree.map(lambda leaf: leaf.value if leaf.perturbed else None, marked)
    return _blank_levels(solver, march), (march, moving)


def _pull_back(solver: str, remembered: tuple[_March, _March], seeds: Array) -> tuple[_March]:
    march, moving = remembered
    backward = _BackwardPass(solver, march, moving.linear, seeds)
    blocks = march.checkpoints, march.steps.substeps, moving.steps.substeps
    (adjoint, _), of_steps = lax.scan(backward.through_block, backward.end(), blocks, reverse=True)
    cotangent = moving._replace(
        linear=adjoint.of_system,
        steps=changed(moving.steps, substeps=of_steps),
        start=backward.of_start(adjoint),
    )
    return (cotangent,)


_blank_levels.defvjp(_remember, _pull_back, symbolic_zeros=True)


class _Seed(NamedTuple):
    """ū of one level, apart: (nodes, lanes) each, and zero at the other's nodes."""

    free: Array
    fixed: Array


class _Adjoint(NamedTuple):
    """After a substep has been gone back through."""

    state: State  # z
    explicit: Array  # (lanes,) the substep's k − c
    seed: _Seed  # of its end
    is_seeded: Array
    of_system: LinearSystem  # the cotangent so far


_Carry = tuple[_Adjoint, Array]  # with room for the levels of a block


class _BackwardPass:
    def __init__(self, solver: str, march: _March, moving: LinearSystem, seeds: Array) -> None:
        self.linear, self.moving, self.seeds = march.linear, moving, seeds
        self.steps = changed(march.steps, substeps=march.steps.first)  # of the first block
        self.forward = LinearStepper(solver, self.linear, self.steps)
        self.backward = self.forward.transposed()
        self.fixed, self.zero = self.forward.constraints.fixed, jnp.zeros_like(march.start)

    def end(self) -> _Carry:
        block = self.steps.substeps
        adjoint = _Adjoint(
            self.backward.start(self.zero),
            explicit=jnp.zeros(lane_count((block.length, block.implicit))),
            seed=_Seed(self.zero, self.zero),
            is_seeded=jnp.array(False),
            of_system=jax.tree.map(jnp.zeros_like, self.moving),
        )
        return adjoint, jnp.zeros((len(block.length) + 1, *self.zero.shape))

    def through_block(
        self, carry: _Carry, inputs: tuple[Array, Substep, Substep]
    ) -> tuple[_Carry, Substep]:
        (later, levels), (checkpoint, block, moving) = carry, inputs
        numbers = jnp.arange(len(block.length))
        start = self.forward.start(checkpoint), with_row(levels, 0, checkpoint)[0]
        (_, levels), _ = lax.scan(self._repeat, start, (numbers, block))
        back = functools.partial(self._through_substep, levels)
        adjoint, of_block = lax.scan(back, later, (numbers, block, moving), reverse=True)
        return (adjoint, levels), of_block

    def of_start(self, adjoint: _Adjoint) -> Array:
        """ū₀ + (M − (k₀ − c₀) A)ᵀ z₀."""
        z, transposed = adjoint.state.u, self.backward.linear
        seed = self._seed(slot=jnp.zeros(1, int))
        carried = transposed.mass @ z - adjoint.explicit * (transposed.stiffness @ z)
        return seed.free + seed.fixed + carried

    def _repeat(
        self, carry: tuple[State, Array], inputs: tuple[Array, Substep]
    ) -> tuple[tuple[State, Array], None]:
        (state, levels), (n, step) = carry, inputs
        state = self.forward.advance(state, step)
        return (state, with_row(levels, n + 1, state.u)[0]), None

    def _through_substep(
        self, levels: Array, later: _Adjoint, inputs: tuple[Array, Substep, Substep]
    ) -> tuple[_Adjoint, Substep]:
        n, step, moving = inputs
        is_seeded = step.slot.min() < self.steps.slots
        seed = replaced_if(is_seeded | later.is_seeded, self._seed, step.slot, later.seed)
        length = later.explicit + step.implicit
        state = self.backward.solve(later.state, seed.free, length, step.implicit)
        z, z_later, transposed = state.u, later.state.u, self.backward.linear
        # A fixed node's f is its next value, which the equations of its neighbours draw on.
        drawn = transposed.stiffness @ (step.implicit * z + later.explicit * z_later)
        drawn += transposed.mass @ (z - z_later)
        of_forcing = jnp.where(self.fixed, seed.fixed - drawn, z)
        u, change = row(levels, n), row(levels, n + 1) - row(levels, n)

        def lagrangian(moved: tuple[LinearSystem, Substep]) -> Array:
            system, at = _overlaid((self.linear, step), moved)
            taken = system.stiffness @ in_memory(at.length * u + at.implicit * change)
            taken += system.mass @ in_memory(change)
            return jnp.sum(of_forcing * system.forcing(at) - z * taken)

        of_system, of_step = jax.grad(lagrangian)((self.moving, moving))
        total = jax.tree.map(jnp.add, later.of_system, of_system)
        return _Adjoint(state, step.length - step.implicit, seed, is_seeded, total), of_step

    def _seed(self, slot: Array) -> _Seed:
        nodes = self.steps.nodes
        seed = jnp.where(slot < self.steps.slots, take(self.seeds, slot), 0.0)
        seed = seed if nodes is None else add_at(self.zero, nodes, seed)
        return _Seed(free=jnp.where(self.fixed, 0.0, seed), fixed=jnp.where(self.fixed, seed, 0.0))


def _overlaid(tree: T, moved: T) -> T:
    return jax.tree.map(lambda old, new: old if new is None else new, tree, moved)
