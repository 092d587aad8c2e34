"""The equations that are left once space is discretised.

M u′ + A u = b  for heat,    M u″ + C u′ + A u = b  for waves.

What depends on u is zero in these matrices, and is left to the `laws` and the ends' surfaces.
Where layers differ in solubility, the unknown is u/solubility, which is continuous.
"""

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.conditions import End, Essential, Natural, PointSource
from jaxfem.assembly.laws import Laws
from jaxfem.assembly.terms import Instant, Term
from jaxfem.assembly.upwinding import upwinded
from jaxfem.linalg.matrix import Constraints, Matrix, summed
from jaxfem.problem.cut import Tail
from jaxfem.tracing.members import add_at, at_row
from jaxfem.tracing.pytree import changed, pytree


@pytree
class System:
    """Methods that place values at nodes take and give (nodes, lanes), as inside a kernel."""

    capacity: Term  # (degree + 1, degree + 1, cells), as are all the terms of matrices
    conduction: Term
    reaction: Term
    source: Term  # (degree + 1, cells)
    damping: Term | None  # a wave has one
    advection: Term | None  # None too where the `laws` hold it
    laws: Laws | None  # None if the whole problem is linear
    ends: tuple[End, ...]  # left, right
    pins: tuple[Essential, ...]
    point_sources: tuple[PointSource, ...]
    constraints: Constraints
    solubility: Array | None = None  # (cells,)
    tail: Tail | None = None  # beyond the right end

    @property
    def is_wave(self) -> bool:
        return self.damping is not None

    @property
    def is_symmetric(self) -> bool:
        return self.advection is None

    @property
    def essential(self) -> list[Essential]:
        return [each for each in self.ends + self.pins if isinstance(each, Essential)]

    @property
    def natural(self) -> list[Natural]:
        return [end for end in self.ends if isinstance(end, Natural)]

    @property
    def reservoirs(self) -> list[Natural]:
        return [end for end in self.natural if end.capacity is not None]

    @property
    def stiffness_varies(self) -> bool:
        terms = [self.conduction, self.reaction, *(end.coefficient for end in self.natural)]
        return any(term and term.varies for term in [*terms, self.advection])

    @property
    def matrices_vary(self) -> bool:
        return self.stiffness_varies or self.capacity.varies

    def at_frequency(self, frequency: Array) -> "System":
        """With the Robin condition by which a `tail` draws on the right end."""
        if self.tail is None:
            return self
        left, right = self.ends
        coefficient = Term(self.tail.conductivity * self.tail.rate(frequency))
        right = changed(right, coefficient=coefficient, ambient=Term(self.tail.level(frequency)))
        return changed(self, ends=(left, right))

    def mass(self, instant: Instant) -> Matrix:
        """M: of the cells, and of any reservoirs."""
        mass = Matrix.from_cells(self.capacity.at(instant))
        for end in self.reservoirs:
            mass = changed(mass, sums=at_row(mass.sums, end.node, mass.sums + end.mass))
        return mass

    def stiffness(self, instant: Instant) -> Matrix:
        """A: conduction, advection, reaction and Robin terms."""
        reaction = self.reaction.at(instant)
        sums = summed(reaction.sum(axis=1))
        for end in self.natural:
            sums = at_row(sums, end.node, sums + end.conductance(instant))
        conduction = self.conduction.at(instant)
        if self.advection is None:
            return Matrix.symmetric(conduction + reaction, sums)
        carried = upwinded(conduction, self.advection.at(instant))
        return Matrix.general(conduction + carried + reaction, sums)

    def local_loads(self, instant: Instant) -> tuple[list[Array], list[Array]]:
        """The parts of b that come from the natural ends and from the point sources."""
        ends = [end.area * end.linear_inflow(instant, 0.0) for end in self.natural]
        return ends, [point.weights * point.heat.at(instant) for point in self.point_sources]

    def with_loads(self, vector: Array, ends: list[Array], points: list[Array]) -> Array:
        for end, amount in zip(self.natural, ends, strict=True):
            vector = at_row(vector, end.node, vector + amount)
        for point, amounts in zip(self.point_sources, points, strict=True):
            vector = add_at(vector, point.nodes, amounts)
        return vector

    def load(self, instant: Instant) -> Array:
        """b."""
        return self.with_loads(summed(self.source.at(instant)), *self.local_loads(instant))

    def imposing(self, vector: Array, values: list[Array]) -> Array:
        """`vector` with `values` at the essential nodes and zero at the unused ones."""
        vector = jnp.where(self.constraints.fixed, 0.0, vector)
        for condition, value in zip(self.essential, values, strict=True):
            vector = at_row(vector, condition.node, value)
        return vector

    def essential_values(self, instant: Instant, derivative: int = 0) -> list[Array]:
        return [condition.values[derivative].at(instant) for condition in self.essential]

    def after_jumps(self, u: Array, start: Instant) -> Array:
        """A node that follows a stepped table is at the step's mean from the start of the step."""
        for condition in self.essential:
            if condition.jumps:
                u = at_row(u, condition.node, condition.value.at(start))
        return u
