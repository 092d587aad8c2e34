"""Reverse mode for the march of `linear.py`, by its discrete adjoint.

Substep n leads from uₙ to uₙ₊₁, and ūₙ is the seed of a level: its cotangent, if it is kept. The
adjoint z is zero at the fixed nodes and after the end, and elsewhere obeys

    (M + cₙA)ᵀ (zₙ − zₙ₊₁) = ūₙ₊₁ − (kₙ₊₁ − cₙ₊₁ + cₙ) Aᵀ zₙ₊₁.

That is the same march, run backward on the transposed matrices. The cotangent of any input is
then the derivative, with z and the free values of u held still, of the Lagrangian

    Σₙ zₙ · (fₙ − A (kₙuₙ + cₙδₙ) − M δₙ) + ūₙ₊₁ · uₙ₊₁.

The forward pass stores u before each block of about √steps, and the backward pass repeats one
block at a time to have its levels. So memory is of order nodes × √steps.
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
from jaxfem.tracing.loops import row, when, with_row
from jaxfem.tracing.members import Shortcuts, across_members, add_at, lane_count, take
from jaxfem.tracing.pytree import changed

T = TypeVar("T")


def theta_march(
    solver: str, system: System, initial: Initial | None, origin: Instant, steps: TimeSteps
) -> Trajectory:
    """`heat.march` across members, with the shortcuts that constant matrices allow."""
    is_constant = system.laws is None and not system.matrices_vary
    shortcuts = Shortcuts(forward=linear.march, reverse=_reversible) if is_constant else None
    return across_members(heat.march, solver, system, initial, origin, steps, shortcuts=shortcuts)


def _reversible(
    solver: str, system: System, initial: Initial | None, origin: Instant, steps: TimeSteps
) -> Trajectory:
    """JAX itself pulls back through the start, the assembly and the padding of the steps."""
    u = heat.begin(solver, system, initial, origin, lane_count((system, initial, origin, steps))).u
    in_blocks = changed(steps, substeps=steps.after(origin).in_blocks())
    kept = _blank_levels(solver, _March(LinearSystem.of(system, origin), in_blocks, u))
    return Trajectory(kept, peak=jnp.zeros(1))


class _March(NamedTuple):
    linear: LinearSystem
    steps: TimeSteps  # in blocks
    start: Array  # (nodes, lanes)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _blank_levels(solver: str, march: _March) -> Array:
    """It has the derivative of the kept levels, and nobody waits for their values."""
    return march.steps.first_kept(jnp.zeros_like(march.steps.kept_part(march.start)))


def _remember(solver: str, marked: Any) -> tuple[Array, tuple[_March, _March]]:
    march = jax.tree.map(lambda leaf: leaf.value, marked)
    moving = jax.tree.map(lambda leaf: leaf.value if leaf.perturbed else None, marked)
    return _blank_levels(solver, march), (march, moving)


class _Adjoint(NamedTuple):
    """After a substep has been gone back through."""

    state: State  # z
    explicit: Array  # (lanes,) the substep's k − c
    seed: Array  # (nodes, lanes) of its end
    is_seeded: Array
    cotangent: LinearSystem  # so far; None in place of what does not move


def _pull_back(solver: str, remembered: tuple[_March, _March], seeds: Array) -> tuple[_March]:
    march, moving = remembered
    steps, linear = march.steps, march.linear
    first = jax.tree.map(lambda blocks: blocks[0], steps.substeps)
    forward = LinearStepper(solver, linear, changed(steps, substeps=first))
    backward = forward.transposed()
    zero = jnp.zeros_like(march.start)

    def seed_of(slot: Array) -> Array:
        seed = take(seeds, slot[None])[0]
        seed = jnp.where(slot < steps.slots, seed, 0.0)
        return seed if steps.nodes is None else add_at(zero, steps.nodes, seed)

    def back(levels: Array, later: _Adjoint, inputs: tuple) -> tuple[_Adjoint, Substep]:
        n, step, moving_step = inputs
        is_seeded = step.slot.min() < steps.slots
        seed = when(is_seeded | later.is_seeded, lambda _: seed_of(step.slot), later.seed)
        fixed = linear.system.constraints.fixed
        free_seed = jnp.where(fixed, 0.0, seed)
        state = backward.solve(
            later.state, free_seed, later.explicit + step.implicit, step.implicit
        )
        z, z_later = state.u, later.state.u
        transposed = backward.linear
        drawn = transposed.stiffness @ (step.implicit * z + later.explicit * z_later)
        of_forcing = jnp.where(fixed, seed - transposed.mass @ (z - z_later) - drawn, z)
        u, change = row(levels, n), row(levels, n + 1) - row(levels, n)

        def lagrangian(moved: tuple[LinearSystem, Substep]) -> Array:
            system, at = _overlaid((linear, step), moved)
            taken = system.stiffness @ (at.length * u + at.implicit * change) + system.mass @ change
            return jnp.sum(of_forcing * system.forcing(at) - z * taken)

        of_system, of_step = jax.grad(lagrangian)((moving.linear, moving_step))
        total = jax.tree.map(jnp.add, later.cotangent, of_system)
        return _Adjoint(state, step.length - step.implicit, seed, is_seeded, total), of_step

    def back_through_block(carry: tuple, inputs: tuple) -> tuple[tuple, Substep]:
        (later, levels), (u, block, moving_block) = carry, inputs
        numbers = jnp.arange(len(block.length))

        def repeat(carry: tuple, inputs: tuple) -> tuple[tuple, None]:
            (state, levels), (n, step) = carry, inputs
            state = forward.advance(state, step)
            return (state, with_row(levels, n + 1, state.u)[0]), None

        start = forward.start(u), with_row(levels, 0, u)[0]
        (_, levels), _ = lax.scan(repeat, start, (numbers, block))
        within = functools.partial(back, levels)
        later, of_block = lax.scan(within, later, (numbers, block, moving_block), reverse=True)
        return (later, levels), of_block

    def through_block(state: State, block: Substep) -> tuple[State, Array]:
        return lax.scan(lambda at, step: (forward.advance(at, step), None), state, block)[
            0
        ], state.u

    _, checkpoints = lax.scan(through_block, forward.start(march.start), steps.substeps)
    nothing = jax.tree.map(jnp.zeros_like, moving.linear)
    explicit = jnp.zeros(lane_count((first.length, first.implicit)))
    end = _Adjoint(backward.start(zero), explicit, zero, jnp.array(False), nothing)
    levels = jnp.zeros((len(first.length) + 1, *zero.shape))
    (adjoint, _), of_steps = lax.scan(
        back_through_block,
        (end, levels),
        (checkpoints, steps.substeps, moving.steps.substeps),
        reverse=True,
    )
    z, transposed = adjoint.state.u, backward.linear
    of_start = (
        seed_of(jnp.zeros(1, int))
        + transposed.mass @ z
        - adjoint.explicit * (transposed.stiffness @ z)
    )
    return (_March(adjoint.cotangent, changed(moving.steps, substeps=of_steps), of_start),)


_blank_levels.defvjp(_remember, _pull_back, symbolic_zeros=True)


def _overlaid(tree: T, moved: T) -> T:
    return jax.tree.map(lambda old, new: old if new is None else new, tree, moved)
