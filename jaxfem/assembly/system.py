"""The equations that are left once space is discretised.

M u′ + A u = b  for heat,    M u″ + C u′ + A u = b  for waves.
"""

import jax.numpy as jnp
from jax import Array

from jaxfem.assembly import forms, ports
from jaxfem.assembly.matrix import Matrix, Ties, summed
from jaxfem.assembly.ports import Held, Open, PointSource
from jaxfem.assembly.sampler import Sampler, Sign
from jaxfem.assembly.terms import Instant, Term
from jaxfem.problem.layers import contacts_of, layers_of
from jaxfem.problem.wave import Line, Wave
from jaxfem.tracing.checks import Status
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
    ends: tuple[Held | Open, ...]
    pins: tuple[Held, ...]
    point_sources: tuple[PointSource, ...]
    ties: Ties

    @property
    def held(self) -> list[Held]:
        return [port for port in self.ends + self.pins if isinstance(port, Held)]

    @property
    def open(self) -> list[Open]:
        return [end for end in self.ends if isinstance(end, Open)]

    @property
    def stiffness_varies(self) -> bool:
        terms = [self.conduction, self.reaction, *(end.coefficient for end in self.open)]
        return any(term.varies for term in terms)

    @property
    def matrices_vary(self) -> bool:
        return self.stiffness_varies or self.capacity.varies

    def mass(self, instant: Instant) -> Matrix:
        return Matrix.from_cells(self.capacity.at(instant))

    def stiffness(self, instant: Instant) -> Matrix:
        """A: conduction, reaction and Robin terms."""
        reaction = self.reaction.at(instant)
        sums = summed(reaction.sum(axis=1))
        for end in self.open:
            sums = at_row(sums, end.node, sums + end.area * end.coefficient.at(instant))
        return Matrix.symmetric(self.conduction.at(instant) + reaction, sums)

    def local_loads(self, instant: Instant) -> tuple[list[Array], list[Array]]:
        """The parts of b that come from the open ends and from the point sources."""
        ends = [end.area * end.inflow(instant, 0.0) for end in self.open]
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


def build_system(problem: Line, sampler: Sampler) -> System:
    grid, is_wave = sampler.grid, isinstance(problem, Wave)
    conducts, stores, *_ = problem.FIELDS

    def volume(form: forms.Form, name: str, sign: Sign) -> Term:
        fields = [
            (f"The {name} of layer {number}", own[name])
            if name in own
            else (name, getattr(problem, name, jnp.zeros(())))
            for number, own in enumerate(layers_of(problem.domain), start=1)
        ]
        return sampler.volume(form, fields, sign)

    conduction = volume(forms.conduction, conducts, Sign.POSITIVE)
    if contacts := contacts_of(problem.domain):
        resistances = jnp.stack([contact.resistance for contact in contacts])
        joints = grid.vertices[grid.contacts] ** grid.exponent / resistances
        conductance = jnp.zeros(len(grid.layer)).at[grid.contacts].set(joints)
        conduction += Term(forms.link(conductance, grid.degree))
    ends = (
        ports.end(problem.left, "left", jnp.zeros((), int), sampler, 2 * is_wave),
        ports.end(problem.right, "right", grid.last, sampler, 2 * is_wave),
    )
    pins = tuple(
        ports.held(value, f"pinned[{i}]", grid.pins[i], sampler)
        for i, (_, value) in enumerate(problem.pinned)
    )
    fixed = grid.unused
    for port in ends + pins:
        fixed = fixed.at[port.node].set(True) if isinstance(port, Held) else fixed
    if grid.exponent:
        _check_centre(problem, ends[0], sampler)
    return System(
        volume(forms.mass, stores, Sign.POSITIVE),
        conduction,
        volume(forms.reaction, "reaction", Sign.ANY),
        volume(forms.load, "source", Sign.ANY),
        volume(forms.mass, "damping", Sign.NOT_NEGATIVE) if is_wave else None,
        ends,
        pins,
        tuple(
            ports.point_source(x, heat, f"point_sources[{i}]", sampler)
            for i, (x, heat) in enumerate(problem.point_sources)
        ),
        Ties(fixed),
    )


def _check_centre(problem: Line, left: Held | Open, sampler: Sampler) -> None:
    """A centre has no area, so whatever is put there would be lost without a word."""
    radius, require = sampler.grid.vertices[0], sampler.checks.require
    require(
        radius >= 0,
        Status.INVALID_GEOMETRY,
        f"The domain of a {problem.geometry} is a range of radii, but starts at {{:g}}. "
        "Start it at 0 or above.",
        radius,
    )
    insulated = jnp.asarray(False)
    if isinstance(left, Open):
        always = sampler.instant(sampler.times)
        insulated = jnp.all((left.coefficient.at(always) == 0) & (left.flux.at(always) == 0))
    require(
        (radius > 0) | insulated,
        Status.INVALID_GEOMETRY,
        f"left is {type(problem.left).__name__}, but x = 0 is the centre of the "
        f"{problem.geometry} and has no surface. Leave `left` out, or start at a positive radius.",
    )
    require(
        jnp.array([x != 0 for x, _ in problem.point_sources]),
        Status.INVALID_GEOMETRY,
        f"A point source gives heat per area, and the centre of a {problem.geometry} has no "
        "area. Use a source in a thin first layer instead.",
    )
