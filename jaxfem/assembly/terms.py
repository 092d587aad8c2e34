"""Arrays that may change in time, split so that as little as possible is redone each step.

    term(t) = fixed + Σ pattern × signal(t) + Σ live(t)

A signal is a field of t alone. It is sampled before the march, which therefore sees
numbers and is compiled once for all such fields. Only a function of both x and t is live.
"""

import functools
import operator

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.forms import Cells, Form
from jaxfem.problem.fields import Function
from jaxfem.tracing.members import lane_by_lane
from jaxfem.tracing.pytree import changed, pytree, static


@pytree
class Instant:
    """A time and the value of every signal then."""

    t: Array
    signals: tuple[Array, ...]


def integrate(form: Form, cells: Cells, samples: Array) -> Array:
    """`form` on the cells that are filled, and zero on the others."""
    samples = jnp.broadcast_arrays(samples, cells.points)[0]
    return jnp.where(cells.filled, form(cells, jnp.where(cells.filled, samples, 1.0)), 0.0)


@pytree
class Nonseparable:
    function: Function
    cells: Cells
    form: Form = static()

    def at(self, t: Array) -> Array:
        if t.ndim:
            return lane_by_lane(Nonseparable.at, self, t)
        return integrate(self.form, self.cells, self.function(x=self.cells.points, t=t))


@pytree
class Term:
    fixed: Array
    patterns: tuple[Array, ...] = ()
    nonseparable: tuple[Nonseparable, ...] = ()
    signals: tuple[int, ...] = static(default=())  # the one that scales each pattern

    @property
    def varies(self) -> bool:
        return bool(self.patterns or self.nonseparable)

    def at(self, instant: Instant) -> Array:
        scaled = [p * instant.signals[i] for p, i in zip(self.patterns, self.signals, strict=True)]
        nonseparable = [part.at(instant.t) for part in self.nonseparable]
        return functools.reduce(operator.add, scaled + nonseparable, self.fixed)

    def __add__(self, other: "Term") -> "Term":
        return Term(
            self.fixed + other.fixed,
            self.patterns + other.patterns,
            self.nonseparable + other.nonseparable,
            self.signals + other.signals,
        )

    def on(self, cells: Array) -> "Term":
        """The same term on some of its cells."""
        fixed, patterns, regions = jax.tree.map(
            lambda array: array[..., cells],
            (self.fixed, self.patterns, [part.cells for part in self.nonseparable]),
        )
        nonseparable = (
            changed(p, cells=region) for p, region in zip(self.nonseparable, regions, strict=True)
        )
        return Term(fixed, patterns, tuple(nonseparable), self.signals)
