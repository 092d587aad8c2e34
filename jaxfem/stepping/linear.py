"""The θ-scheme for a linear problem whose matrices are constant. Each substep is

    (M + cA) δ = f − k A u  at the free nodes,    δ = f − u  at the fixed ones,    u ← u + δ,

where the forcing f does not depend on u: it is the substep's heat, or a node's given value.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxfem.assembly.initial import Initial
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.linalg.factors import Factors, factor
from jaxfem.linalg.fused import FusedStep
from jaxfem.linalg.matrix import Matrix, summed
from jaxfem.stepping.heat import begin
from jaxfem.stepping.loop import Substep, TimeSteps, Trajectory, reused, through_block
from jaxfem.tracing.loops import one_kernel, with_row
from jaxfem.tracing.members import lane_count
from jaxfem.tracing.pytree import changed, pytree

_BURST_SIZE = 2**14  # numbers in a block's forcing. XLA would spread four times as many on threads
_LONGEST_FUSED_ALONE = 300  # nodes. Past that, one member is better vectorised along them

_fused = one_kernel(FusedStep.take)


@pytree
class LinearSystem:
    """M u′ + A u = b, with all that never changes assembled."""

    system: System
    packed_mass: Matrix  # so that a symmetric pair of links has one derivative to sum, not two
    packed_stiffness: Matrix
    source: Array | None  # (nodes, lanes); None if it varies

    @staticmethod
    def of(system: System, origin: Instant) -> "LinearSystem":
        stiffness = system.stiffness(origin)
        return LinearSystem(
            system,
            packed_mass=system.mass(origin).upper_half(),
            packed_stiffness=stiffness.upper_half() if system.is_symmetric else stiffness,
            source=None if system.source.varies else summed(system.source.fixed),
        )

    @property
    def mass(self) -> Matrix:
        return self.packed_mass.mirrored()

    @property
    def stiffness(self) -> Matrix:
        return self.packed_stiffness.mirrored()

    def transposed(self) -> "LinearSystem":
        return changed(self, packed_stiffness=self.stiffness.transposed())

    def forcing(self, step: Substep) -> Array:
        """f: (k − c) b₀ + c b₁, and the essential values at the end."""
        system = self.system
        heat = system.with_loads(step.integral(self._source), *step.integral(system.local_loads))
        if any(condition.jumps for condition in system.essential):
            assert step.previous is not None
            held = self.holding(jnp.zeros(1), step.previous)
            jumps = system.after_jumps(held, step.start) - held
            heat -= (step.length - step.implicit) * (self.stiffness @ jumps)
        return self.holding(heat, step.end)

    def holding(self, vector: Array, instant: Instant) -> Array:
        """`vector`, with the values that the fixed nodes have at that instant."""
        return self.system.imposing(vector, self.system.essential_values(instant))

    def _source(self, instant: Instant) -> Array:
        return summed(self.system.source.at(instant)) if self.source is None else self.source


class State(NamedTuple):
    u: Array  # (nodes, lanes)
    work: Array | None  # as large, for a fused step, which would otherwise clear a new one


class LinearStepper:
    """Takes substeps: fused where it can, and otherwise by operations on whole arrays."""

    def __init__(
        self, solver: str, linear: LinearSystem, steps: TimeSteps, may_fuse: bool = True
    ) -> None:
        self.solver, self.linear, self.constraints = solver, linear, linear.system.constraints
        self.steps = steps
        is_chain = linear.mass.degree == 1 and self.constraints.seam is None
        self.is_fused = may_fuse and is_chain and solver == "thomas"
        self.factors = reused(self._factors, not steps.equal, steps.substeps.implicit[0])

    def transposed(self) -> "LinearStepper":
        if self.linear.system.is_symmetric:
            return self
        return LinearStepper(self.solver, self.linear.transposed(), self.steps, self.is_fused)

    def start(self, u: Array) -> State:
        return State(u, work=jnp.zeros_like(u) if self.is_fused else None)

    def advance(self, state: State, step: Substep) -> State:
        return self.solve(state, self.linear.forcing(step), step.length, step.implicit)

    def solve(self, state: State, forcing: Array, length: Array, implicit: Array) -> State:
        u, factors = state.u, self.factors(implicit)
        if isinstance(factors, FusedStep):
            return State(*_fused(factors, u, state.work, forcing, length))
        drawn = jnp.where(self.constraints.fixed, u, length * (self.linear.stiffness @ u))
        return State(u + factors.solve(forcing - drawn), work=None)

    def _factors(self, implicit: Array) -> FusedStep | Factors:
        mass, stiffness = self.linear.mass, self.linear.stiffness
        if self.is_fused:
            return FusedStep.factor(mass, stiffness, implicit, self.constraints.fixed)
        return factor(self.solver, mass + stiffness * implicit, self.constraints)


_Carry = tuple[State, Array]  # with the kept levels


def march(
    solver: str,
    system: System,
    initial: Initial | None,
    origin: Instant,
    steps: TimeSteps,
    may_fuse: bool = True,
) -> Trajectory:
    """What `heat.march` gives, and checkpoints. If it may fuse, it is not for reverse mode."""
    lanes = lane_count((system, initial, origin, steps))
    u = begin(solver, system, initial, origin, lanes).u
    blocks, seen = steps.after(origin).in_blocks(), steps.kept_part(u)
    is_small = blocks.length.shape[1] * max(u.size, seen.size) <= _BURST_SIZE
    may_fuse &= lanes > 1 or len(u) <= _LONGEST_FUSED_ALONE
    stepper = LinearStepper(solver, LinearSystem.of(system, origin), steps, may_fuse)
    keeps_alike = lane_count((blocks.slot, steps.nodes)) == 1
    through = through_block(stepper.advance, lambda at: steps.kept_part(at.u), steps.slots)

    def checkpointed(carry: _Carry, block: Substep) -> tuple[_Carry, Array]:
        if stepper.is_fused and steps.equal and keeps_alike and is_small:
            return _burst(stepper, carry, block), carry[0].u
        return through(carry, block)[0], carry[0].u

    start = stepper.start(u), steps.first_kept(seen)
    (last, kept), checkpoints = lax.scan(checkpointed, start, blocks)
    return Trajectory(kept, peak=jnp.abs(last.u).max(axis=0), checkpoints=checkpoints)


def _burst(stepper: LinearStepper, carry: _Carry, block: Substep) -> _Carry:
    """A whole block in one call, for a small march, whose time would otherwise go to calls."""
    steps, fused = stepper.steps, stepper.factors(block.implicit[0])
    assert isinstance(fused, FusedStep)

    def substep(carry: _Carry, inputs: tuple[Array, ...]) -> tuple[_Carry, None]:
        (state, kept), (forcing, length, slot) = carry, inputs
        assert state.work is not None
        take = functools.partial(fused.take, forcing=forcing, length=length)
        state = lax.cond(jnp.any(length > 0), lambda at: State(*take(*at)), lambda at: at, state)

        def keep(kept: Array) -> Array:
            kept, _ = with_row(kept, slot[0], steps.kept_part(state.u))
            return kept

        return (state, lax.cond(slot[0] < steps.slots, keep, lambda same: same, kept)), None

    inputs = jax.vmap(stepper.linear.forcing)(block), block.length, block.slot
    carry, _ = one_kernel(lambda *operands: lax.scan(substep, *operands))(carry, inputs)
    return carry
