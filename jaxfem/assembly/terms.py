"""Arrays that may change in time, split so that as little as possible is redone each step.

    term(t) = fixed + Σ pattern × signal(t) + Σ nonseparable(t)

A signal is a field of t alone. It is sampled before the march, which therefore sees
numbers and is compiled once for all such fields. Only a function of both x and t is
nonseparable: it is integrated anew at each time.
"""

import functools
import operator

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.forms import Cells, Form
from jaxfem.problem.fields import Field, evaluate
from jaxfem.tracing.members import lane_by_lane
from jaxfem.tracing.pytree import changed, pytree, static


@pytree
class Instant:
    """A time and the value of every signal then. All of them have one shape."""

    t: Array
    signals: tuple[Array, ...]


def integrate(form: Form, cells: Cells, samples: Array) -> Array:
    """`form` on the cells that are filled, and zero on the others."""
    samples = jnp.broadcast_arrays(samples, cells.points)[0]
    return jnp.where(cells.filled, form(cells, jnp.where(cells.filled, samples, 1.0)), 0.0)


@pytree
class Nonseparable:
    field: Field
    cells: Cells
    form: Form = static()
    factor: Array | None = None  # (cells,)

    def at(self, t: Array) -> Array:
        if t.ndim:
            return lane_by_lane(Nonseparable.at, self, t)
        arrays = integrate(self.form, self.cells, evaluate(self.field, x=self.cells.points, t=t))
        return arrays if self.factor is None else arrays * self.factor


@pytree
class Term:
    fixed: Array  # a form's result, with the cells last; or (), at one point
    patterns: tuple[Array, ...] = ()  # each of the same shape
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
            fixed=self.fixed + other.fixed,
            patterns=self.patterns + other.patterns,
            nonseparable=self.nonseparable + other.nonseparable,
            signals=self.signals + other.signals,
        )

    def scaled(self, factor: Array | None) -> "Term":
        """By a factor for each cell, or for its one point. It can be done once."""
        if factor is None:
            return self
        fixed, patterns = jax.tree.map(lambda a: a * factor, (self.fixed, self.patterns))
        parts = tuple(changed(part, factor=factor) for part in self.nonseparable)
        return changed(self, fixed=fixed, patterns=patterns, nonseparable=parts)

    def on(self, cells: Array) -> "Term":
        """The same term on some of its cells."""
        take = functools.partial(jax.tree.map, lambda array: array[..., cells])
        fixed, patterns = take((self.fixed, self.patterns))
        parts = tuple(
            changed(part, cells=take(part.cells), factor=take(part.factor))
            for part in self.nonseparable
        )
        return changed(self, fixed=fixed, patterns=patterns, nonseparable=parts)
