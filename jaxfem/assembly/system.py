"""The equations that are left once space is discretised.

M u′ + A u = b  for heat,    M u″ + C u′ + A u = b  for waves.

What depends on u is zero in these matrices, and is left to the `laws` and the ends' surfaces.
"""

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.laws import Laws
from jaxfem.assembly.ports import End, Held, Open, PointSource
from jaxfem.assembly.terms import Instant, Term
from jaxfem.assembly.upwinding import upwinded
from jaxfem.linalg.matrix import Matrix, Ties, summed
from jaxfem.tracing.members import add_at, at_row
from jaxfem.tracing.pytree import pytree


@pytree
class System:
    """Methods that place values at nodes take arrays with lanes, as inside a kernel."""

    capacity: Term
    conduction: Term
    reaction: Term
    source: Term
    damping: Term | None  # a wave has one
    advection: Term | None
    laws: Laws | None  # None if the whole problem is linear
    ends: tuple[End, ...]
    pins: tuple[Held, ...]
    point_sources: tuple[PointSource, ...]
    ties: Ties

    @property
    def is_wave(self) -> bool:
        return self.damping is not None

    @property
    def held(self) -> list[Held]:
        return [port for port in self.ends + self.pins if isinstance(port, Held)]

    @property
    def open(self) -> list[Open]:
        return [end for end in self.ends if isinstance(end, Open)]

    @property
    def stiffness_varies(self) -> bool:
        terms = [self.conduction, self.reaction, *(end.coefficient for end in self.open)]
        return any(term and term.varies for term in [*terms, self.advection])

    @property
    def matrices_vary(self) -> bool:
        return self.stiffness_varies or self.capacity.varies

    def mass(self, instant: Instant) -> Matrix:
        return Matrix.from_cells(self.capacity.at(instant))

    def stiffness(self, instant: Instant) -> Matrix:
        """A: conduction, advection, reaction and Robin terms."""
        reaction = self.reaction.at(instant)
        sums = summed(reaction.sum(axis=1))
        for end in self.open:
            sums = at_row(sums, end.node, sums + end.area * end.coefficient.at(instant))
        conduction = self.conduction.at(instant)
        if self.advection is None:
            return Matrix.symmetric(conduction + reaction, sums)
        carried = upwinded(conduction, self.advection.at(instant))
        return Matrix.general(conduction + carried + reaction, sums)

    def local_loads(self, instant: Instant) -> tuple[list[Array], list[Array]]:
        """The parts of b that come from the open ends and from the point sources."""
        ends = [end.area * end.linear_inflow(instant, 0.0) for end in self.open]
        return ends, [point.weights * point.heat.at(instant) for point in self.point_sources]

    def with_loads(self, vector: Array, ends: list[Array], points: list[Array]) -> Array:
        for end, amount in zip(self.open, ends, strict=True):
            vector = at_row(vector, end.node, vector + amount)
        for point, amounts in zip(self.point_sources, points, strict=True):
            vector = add_at(vector, point.nodes, amounts)
        return vector

    def load(self, instant: Instant) -> Array:
        """b."""
        return self.with_loads(summed(self.source.at(instant)), *self.local_loads(instant))

    def holding(self, vector: Array, values: list[Array]) -> Array:
        """`vector` with `values` at the held nodes and zero at the unused ones."""
        vector = jnp.where(self.ties.fixed, 0.0, vector)
        for port, value in zip(self.held, values, strict=True):
            vector = at_row(vector, port.node, value)
        return vector

    def held_values(self, instant: Instant, derivative: int = 0) -> list[Array]:
        return [port.values[derivative].at(instant) for port in self.held]

    def after_jumps(self, u: Array, start: Instant) -> Array:
        """A node held by a stepped table is at the step's mean from the start of the step."""
        for port in self.held:
            if port.jumps:
                u = at_row(u, port.node, port.value.at(start))
        return u
