"""A user's function, seen along one of its variables; and the places where it jumps."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.problem.fields import Function
from jaxfem.tracing.anatomy import Anatomy, Switch, dissect, is_differentiated
from jaxfem.tracing.arrays import GOLDEN
from jaxfem.tracing.program import Program
from jaxfem.tracing.pytree import pytree, static

T = TypeVar("T")
PROBES = 12  # values of the other variables, at which a function that is not separable is seen
_MAX_FACTORS = 16  # past which, as in a Fourier series, their sum has the fewer features
_MODULUS = 2.0**24 - 3  # the largest prime up to which float32 holds every whole number


class Sample(NamedTuple):
    values: Array  # (points, columns), with a column for each thing that is watched
    signature: Array  # a hash of the branches taken, which changes wherever the function jumps


def _for_each(method: Callable[..., T]) -> Callable[..., T]:
    """A method of one point, or of one interval, made to take an array of them."""
    return lambda self, *points, **flags: jax.vmap(partial(method, self, **flags))(*points)


@pytree
class Section:
    """`program` as a function of one argument. Each of the `others` has a row for each probe."""

    program: Program
    others: tuple[Array, ...]
    followed: int = static()  # the place of that argument among them
    name: str = static()

    @_for_each
    def sample(self, point: Array) -> Sample:
        """Its factors, which show a feature wherever the probes lie; and what they leave out."""
        anatomy = self._anatomy(point)
        watched = anatomy.factors if _has_few_factors(anatomy) else []
        watched = watched + ([] if _factors_suffice(anatomy) else anatomy.results)
        return Sample(values=_row(watched), signature=_signature(anatomy.switches))

    @_for_each
    def values(self, point: Array) -> Array:
        """As (points, quantities, probes): its factors; or if those do not suffice, its values."""
        anatomy = self._anatomy(point)
        if _factors_suffice(anatomy):
            return _row(anatomy.factors)[:, None]
        return jnp.concatenate([r.reshape(len(r), -1).T for r in anatomy.results])

    @property
    def is_constant(self) -> bool:
        return not jax.eval_shape(self.sample, jnp.zeros(1)).values.size

    @property
    def needs_probes(self) -> bool:
        """Whether its values are watched at each probe, and not only its factors."""
        return jax.eval_shape(self.values, jnp.zeros(1)).shape[2] > 1

    @property
    def may_jump(self) -> bool:
        return bool(jax.eval_shape(lambda t: [s.gap for s in self._anatomy(t).switches], 0.0))

    def first_change(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Each interval, narrowed by bisection to where the signature first changes in it."""
        before = self.sample(low).signature

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = (low + high) / 2
            same = self.sample(middle).signature == before
            return jnp.where(same, middle, low), jnp.where(same, high, middle)

        return lax.fori_loop(0, jnp.finfo(low.dtype).nmant, halve, (low, high))

    @_for_each
    def place(self, low: Array, high: Array) -> Array:
        """`low`, with the derivatives of the place of the change that lies in (low, high).

        That place τ keeps its switch's gap g(τ, θ) level, so dτ = −g_θ dθ / g_τ.
        """
        changes = self._changes(low, high)
        changed = jnp.concatenate([(flips & s.is_traceable).ravel() for s, flips in changes])

        def gap(point: Array) -> Array:
            return _row([s.gap for s in self._anatomy(point).switches])[jnp.argmax(changed)]

        point, level = low, lax.stop_gradient(gap(low))
        for _ in range(2):  # Newton's steps, for the first and the second derivatives
            value, rate = jax.jvp(gap, (point,), (jnp.ones_like(point),))
            moves = changed.any() & (rate != 0) & jnp.isfinite(rate + value)
            shift = jnp.where(moves, (value - level) / jnp.where(moves, rate, 1.0), 0.0)
            point -= shift - lax.stop_gradient(shift)
        return point

    @_for_each
    def moves(self, low: Array, high: Array, *, traceable_too: bool) -> Array:
        """Whether a derivative is being taken in the place of the change in each interval."""
        moving = [
            changed.any() & (is_differentiated(switch.gap) > 0)
            for switch, changed in self._changes(low, high)
            if traceable_too or not switch.is_traceable
        ]
        return reduce(operator.or_, moving, jnp.asarray(False))

    def _changes(self, low: Array, high: Array) -> list[tuple[Switch, Array]]:
        pairs = zip(self._anatomy(low).switches, self._anatomy(high).switches, strict=True)
        return [(before, before.branch != after.branch) for before, after in pairs]

    def _anatomy(self, point: Array) -> Anatomy:
        """Its results, and the switches that involve other variables, have a row for each probe."""

        def at(others: tuple[Array, ...]) -> Anatomy:
            arguments = [*others[: self.followed], point, *others[self.followed :]]
            return dissect(self.program, arguments, self.followed)

        def probed(others: tuple[Array, ...]) -> tuple[list[Array], list[Switch]]:
            seen = at(others)
            return seen.results, [s for s in seen.switches if not s.is_traceable]

        probes = lax.stop_gradient(self.others)
        anatomy = at(tuple(rows[0] for rows in probes))
        if probes and not _factors_suffice(anatomy):
            anatomy.results, mixed = jax.vmap(probed)(probes)
            anatomy.switches = [s if s.is_traceable else mixed.pop(0) for s in anatomy.switches]
        return anatomy


def section_of(function: Function, variable: str, name: str, **probes: Array) -> Section:
    """`probes` holds the values to try for each other variable."""
    program = function.lifted().program
    assert program is not None
    others = tuple(probes[other] for other in function.variables if other != variable)
    return Section(program, others, followed=function.variables.index(variable), name=name)


def spread_over(low: Array, high: Array, order: int = 1, count: int = PROBES) -> Array:
    """Probes between two values. Those of different `order` are not in step with each other."""
    shares = np.arange(1, count + 1) * GOLDEN**order % 1
    return low + shares.reshape(-1, *[1] * jnp.ndim(low)) * (high - low)


def _has_few_factors(anatomy: Anatomy) -> bool:
    return sum(jnp.size(factor) for factor in anatomy.factors) <= _MAX_FACTORS


def _factors_suffice(anatomy: Anatomy) -> bool:
    return anatomy.is_separable and _has_few_factors(anatomy)


def _row(arrays: list[Array]) -> Array:
    return jnp.concatenate([jnp.zeros(0), *(jnp.real(a).ravel().astype(float) for a in arrays)])


def _signature(switches: list[Switch]) -> Array:
    branches = _row([switch.branch for switch in switches])
    # Any odd weights will do that have no small combination in common.
    weights = np.random.default_rng(0).integers(2**30, size=len(branches)) * 2 + 1
    whole = jnp.mod(jnp.nan_to_num(branches), _MODULUS).astype(jnp.uint32)
    return jnp.sum(whole * weights.astype(np.uint32), dtype=jnp.uint32)
