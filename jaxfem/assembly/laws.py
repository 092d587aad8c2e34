"""The terms of the cells that depend on u.

Each takes and gives values at the nodes of every cell, as (degree + 1, cells), of one member.
Those that take a time also work in a kernel, where lanes follow. A `Law` takes u; the `Laws` take
the unknowns, which are u/solubility.
"""

import functools
import operator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.assembly import element, forms
from jaxfem.assembly.antiderivative import Antiderivative, Extent
from jaxfem.assembly.forms import Cells
from jaxfem.assembly.terms import Instant, Term, integrate
from jaxfem.assembly.upwinding import upwinded
from jaxfem.problem.fields import Field, Table, evaluate
from jaxfem.tracing.checks import Checks, Status
from jaxfem.tracing.members import lane_by_lane
from jaxfem.tracing.pytree import changed, pytree, static

_ROUND_OFF = 1e-9  # of the largest conductivity, by which one that reaches zero may pass it
# Gauss points in u for a capacity of x and u; those of a second rule; and how far they may differ.
_ENTHALPY_POINTS, _CHECK_POINTS, _ENTHALPY_RTOL = 48, 71, 1e-5


def times(cells: Array, vector: Array) -> Array:
    """Each cell's matrix times its own part of `vector`."""
    return sum((cells[:, j] * vector[j] for j in range(1, len(vector))), cells[:, 0] * vector[0])


def _evaluated(field: Field, t: Array, x: Array, u: Array) -> Array:
    return evaluate(field, x=x, t=t, u=u)


@pytree
class Law:
    """A field of u in the cells that it fills. `pattern` is its form for a field of 1."""

    field: Field | None  # None where its antiderivative stands for it
    antiderivative: Antiderivative | None
    cells: Cells
    pattern: Array
    centre: Array  # stands for u in the other cells, where the field may not be defined
    name: str = static()

    def guarded(self, u: Array) -> Array:
        return jnp.where(self.cells.filled, u, self.centre)

    def at(self, t: Array, u: Array) -> Array:
        """Of one member, for values of u at the cells' points. Zero in the other cells."""
        assert self.field is not None
        return jnp.where(self.cells.filled, _evaluated(self.field, t, self.cells.points, u), 0.0)

    def samples(self, t: Array, u: Array) -> Array:
        assert self.field is not None
        at = self.field, t, self.cells.points, self.cells.sampled(self.guarded(u))
        if not t.ndim:
            return _evaluated(*at)
        in_lanes = functools.partial(lane_by_lane, _evaluated)
        if isinstance(self.field, Table):
            return in_lanes(*at)
        # `vmap` puts its own axis first, so the lanes stay last only if theirs is innermost.
        in_cells = jax.vmap(in_lanes, (None, None, 0, 0))
        return jax.vmap(in_cells, (None, None, 0, 0))(*at)

    def on(self, cells: Array) -> "Law":
        region, pattern = jax.tree.map(lambda array: array[..., cells], (self.cells, self.pattern))
        return changed(self, cells=region, pattern=pattern)

    def conduction(self, t: Array, u: Array) -> Array:
        return integrate(forms.conduction, self.cells, self.samples(t, u))

    def conducted(self, t: Array, u: Array) -> Array:
        if self.antiderivative is None:
            return integrate(forms.conducted(self.guarded(u)), self.cells, self.samples(t, u))
        read = functools.partial(lane_by_lane, operator.call) if t.ndim else operator.call
        potential = read(self.antiderivative, self.guarded(u))
        return times(self.pattern, potential - potential[0])

    def enthalpy(self, u: Array, count: int = _ENTHALPY_POINTS) -> Array:
        """Per volume, at the nodes."""
        if self.antiderivative is not None:
            return self.antiderivative(self.guarded(u))
        assert self.field is not None
        rise, (places, weights) = self.guarded(u) - self.centre, element.gauss(count)
        x = self.cells.left + np.array(element.NODES[len(u) - 1])[:, None] * self.cells.width
        path = self.centre + rise[..., None] * places
        return rise * jnp.sum(evaluate(self.field, x=x[..., None], u=path) * weights, axis=-1)


@pytree
class Laws:
    conducting: tuple[Law, ...]
    storing: tuple[Law, ...]  # capacities and latent heats
    producing: tuple[Law, ...]  # sources
    reacting: tuple[Law, ...]
    # The linear conduction and the advection, where upwinding must follow a conductivity of u.
    transport: tuple[Term, Term] | None
    extent: Extent
    level: Array  # of the unknowns, where the data put them
    solubility: Array | None  # (cells,)

    def on(self, cells: Array) -> "Laws":
        laws = jax.tree.map(
            lambda part: part.on(cells) if isinstance(part, Law | Term) else part,
            self,
            is_leaf=lambda part: isinstance(part, Law | Term),
        )
        return laws if self.solubility is None else changed(laws, solubility=self.solubility[cells])

    def values(self, unknowns: Array) -> Array:
        """u."""
        return unknowns if self.solubility is None else self.solubility * unknowns

    def stored(self, unknowns: Array) -> Array:
        """∫ H(u) φ_i x^m dx, with the enthalpy H interpolated between the nodes."""
        u = self.values(unknowns)
        return sum((times(law.pattern, law.enthalpy(u)) for law in self.storing), 0 * u)

    def stored_alone(self, unknowns: Array) -> Array:
        """The part of that which each node's own value decides."""
        u = self.values(unknowns)
        parts = (jnp.diagonal(law.pattern).T * law.enthalpy(u) for law in self.storing)
        return sum(parts, 0 * u)

    def conducted(self, instant: Instant, unknowns: Array) -> Array:
        """∫ k(u) u′ φ_i′ x^m dx."""
        u = self.values(unknowns)
        return sum((law.conducted(instant.t, u) for law in self.conducting), 0 * u)

    def absorbed(self, instant: Instant, unknowns: Array) -> Array:
        """∫ (advection u′ + reaction(u) u − source(u)) φ_i x^m dx."""
        u = self.values(unknowns)
        total = 0 * u
        for law in self.producing:
            total -= integrate(forms.load, law.cells, law.samples(instant.t, u))
        for law in self.reacting:
            rate = law.samples(instant.t, u) * law.cells.sampled(u)
            total += integrate(forms.load, law.cells, rate)
        if self.transport is not None:
            linear, advection = (term.at(instant) for term in self.transport)
            conduction = sum((law.conduction(instant.t, u) for law in self.conducting), linear)
            total += times(upwinded(conduction, advection), u - u[0])
        return total

    def check(self, instant: Instant, unknowns: Array, checks: Checks) -> None:
        u = self.values(unknowns)
        for law in self.conducting:
            if not isinstance(law.field, Table):  # which was checked whole
                k = jnp.where(law.cells.filled, law.samples(instant.t, u), 0.0)
                checks.require(
                    k >= -_ROUND_OFF * jnp.abs(jnp.nan_to_num(k)).max(),
                    Status.INVALID_FIELD,
                    f"{law.name} is {{:g}} at u = {{:g}}, x = {{:g}} and t = {{:g}}, but must not "
                    "be negative. Extend its law to that u; or, if u has overshot at a front, "
                    'use mass="lumped", degree 1 and shorter steps.',
                    *(k, law.cells.sampled(u), law.cells.points, instant.t),
                )
        for law in self.storing:
            heat, capacity = jax.jvp(law.enthalpy, (u,), (jnp.ones_like(u),))
            checks.require(
                capacity >= 0,
                Status.INVALID_FIELD,
                f"{law.name} is negative or not finite at u = {{:g}}, which the run reaches at "
                "t = {:g}. Extend its law to that u.",
                *(u, instant.t),
            )
            if law.antiderivative is None:
                error = jnp.abs(law.enthalpy(u, count=_CHECK_POINTS) - heat)
                checks.require(
                    error <= _ENTHALPY_RTOL * jnp.abs(heat).max(),
                    Status.INVALID_FIELD,
                    f"{law.name} depends on x and u, and is too sharp in u, up to {{:g}}, to be "
                    "integrated. Make it a function of u alone in each Layer, or use latent_heat.",
                    u,
                )
