"""Fields of t alone, which a march sees only as numbers."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.assembly.moments import table_moments
from jaxfem.assembly.terms import Instant
from jaxfem.problem.fields import Field, Table, evaluate, is_stepped
from jaxfem.tracing.pytree import pytree, static


@pytree
class Signal:
    """A field, or its derivative of some `order`."""

    field: Field
    order: int = static(default=0)
    is_heat: bool = static(default=False)  # an inflow or a source
    x: Array | None = None  # at which to read a function that depends on x too

    def at(self, t: Array, opening: Array | bool) -> Array:
        """At a jump, the value before it, unless `t` is `opening` a run."""
        if self.order:
            lower = Signal(self.field, order=self.order - 1)
            _, slope = jax.jvp(lambda t: lower.at(t, opening), (t,), (jnp.ones_like(t),))
            return jnp.where(jnp.isfinite(slope), slope, 0.0)
        if not isinstance(self.field, Table) or not is_stepped(self.field):
            return evaluate(self.field, t=t, **({} if self.x is None else {"x": self.x}))
        return jnp.where(opening, self.field(t), self.field(t, "left"))


def instant_at(signals: tuple[Signal, ...], t: Array, opening: Array | bool) -> Instant:
    return Instant(t, tuple(signal.at(t, opening) for signal in signals))


def within_steps(
    signals: tuple[Signal, ...],
    levels: Array,
    step: Array,
    start: Array,
    end: Array,
    lateness: Array | None,
) -> tuple[Instant, Instant]:
    """The two ends of each substep. A stepped table gives its mean over the `step`.

    `lateness` is the weight that each substep gives to its end. Where it is given, both ends of
    a linear table of heat are shifted alike, so that the substep takes in its exact integral.
    """

    def sample(signal: Signal) -> tuple[Array, Array]:
        table = signal.field if isinstance(signal.field, Table) and not signal.order else None
        if table is not None and is_stepped(table):
            mean = table_moments(table, levels, 1)[0][step]
            return mean, mean
        first, last = signal.at(start, opening=True), signal.at(end, opening=True)
        if table is None or lateness is None or not signal.is_heat:
            return first, last
        mean = table_moments(table, jnp.append(start[:1], end), 1)[0]
        shift = jnp.where(end > start, mean - first - lateness * (last - first), 0.0)
        return first + shift, last + shift

    pairs = [sample(signal) for signal in signals]
    firsts, lasts = tuple(first for first, _ in pairs), tuple(last for _, last in pairs)
    return Instant(start, firsts), Instant(end, lasts)


def product(first: Table, second: Table) -> Table:
    """Of two stepped tables. Its mean over a step is not the product of theirs."""
    points = jnp.sort(jnp.concatenate([first.points, second.points]))
    values = first(points) * second(points)
    return Table("t", points=points, values=values, interpolation="previous")
