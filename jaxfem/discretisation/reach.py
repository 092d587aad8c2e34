"""How far a disturbance gets into the last layer of an unbounded body.

In a run of length T that is n √(kT/c), plus the distance that a flow or a front can carry it. A
steady state or an oscillation falls off as exp(−λx), where k λ² + v λ = r + iωc.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.assembly.sampler import by_layer, initials
from jaxfem.discretisation.sections import section_of
from jaxfem.problem.boundaries import Dirichlet
from jaxfem.problem.cut import decay_rate
from jaxfem.problem.fields import (
    Field,
    Function,
    Laminate,
    Table,
    evaluate,
    tables_over,
    variables_of,
)
from jaxfem.problem.heat import Heat
from jaxfem.problem.layers import edges_of, solubilities_of

DIFFUSION_LENGTHS = 10.0  # n, at which erfc(n/2) is 2e-12
DECAY_LENGTHS = 24.0  # at which exp(−λx) is 4e-11
FURTHEST = 1e4  # reaches, past which nothing is followed: round-off would blur what is near
# Depths that serve any units: at which coefficients are read, and features are looked for.
_DEPTHS, _FINE_DEPTHS = (np.geomspace(1e-12, 1e12, 24 * each + 1) for each in (100, 1000))
_DEEPEST_START = 1e3  # to which `initial` is read for its range: it may grow without bound
_LEVEL = 1e-10  # of a field's range: what it may still differ by from its value far away
# A function that needs this many times the depth to come 100 times nearer to that value falls off
# as a low power of x, and what lies beyond any cut would still count.
_LONG_TAIL = 4.0
_TIMES, _TIMES_AT_EACH_DEPTH, _VALUES = 2048, 64, 17  # at which fields of t and of u are tried
_EARLY = np.append(0, np.geomspace(1e-9, 1, 37))  # shares of the run, for what is soon over
_RISES = np.geomspace(1e-12, 1e30, 169)  # of u under a flux, that are tried
_COEFFICIENTS = ("conductivity", "capacity", "advection", "reaction", "source")


class Medium(NamedTuple):
    """The last layer's coefficients, each (depths, times, values of u), or 1 along any of those."""

    conductivity: Array
    capacity: Array
    advection: Array
    loss: Array  # the slope in u of reaction u − source

    def travel(self, duration: Array) -> Array:
        """At each depth, the reach of a run in a body that was all like that."""
        spread = jnp.sqrt(self.conductivity / self.capacity * duration)
        grows = self.loss < 0  # and then a front moves at 2 √(D × rate), as in Fisher's equation
        growth = jnp.sqrt(jnp.where(grows, -self.loss / self.capacity * duration, 1.0))
        drift = jnp.abs(self.advection) / self.capacity * duration
        lengths = spread * (DIFFUSION_LENGTHS + jnp.where(grows, 2 * growth, 0.0)) + drift
        return lengths.max(axis=(1, 2))

    def decay(self, frequency: Array | float) -> Array:
        """λ."""
        return decay_rate(
            self.conductivity, self.advection, self.loss + 1j * frequency * self.capacity
        )

    @property
    def far(self) -> "Medium":
        """Its mean at the greatest depth. What has all but died away there counts as none."""

        def deepest(values: Array) -> Array:
            mean = values[-1].mean()
            return jnp.where(jnp.abs(mean) < _LEVEL * jnp.abs(values).max(), 0.0, mean)

        k, c = self.conductivity[-1].mean(), self.capacity[-1].mean()
        return Medium(k, c, advection=deepest(self.advection), loss=deepest(self.loss))

    def mean_in_time(self) -> "Medium":
        return jax.tree.map(lambda values: values.mean(axis=1, keepdims=True), self)


class Features(NamedTuple):
    depth: Array  # of the last, or 0
    is_level: Array  # whether every field is uniform beyond it


class Survey:
    """Of the last layer, over the `duration` from the start."""

    def __init__(self, problem: Heat, duration: Array) -> None:
        self.problem, self.surface = problem, edges_of(problem.domain)[-2]
        self.fields = {name: by_layer(problem, name)[-1][1] for name in _COEFFICIENTS}
        varies = any("x" in variables_of(field) for field in self.fields.values())
        self.depths = jnp.asarray(_DEPTHS if varies else _DEPTHS[-1:], float)
        count, self.duration = _TIMES_AT_EACH_DEPTH if varies else _TIMES, duration
        self.even_times = problem.t_start + duration * (np.arange(count) + 0.5) / count
        listed = [table.points - problem.t_start for table in tables_over("t", self.fields)]
        uneven = jnp.clip(jnp.concatenate([duration * _EARLY, *listed]), 0, duration)
        self.t = jnp.append(self.even_times, problem.t_start + uneven)

    @property
    def depends_on_u(self) -> bool:
        return any("u" in variables_of(field) for field in self.fields.values())

    def sampled(self, name: str, u: Array, t: Array | None = None) -> Array:
        x, t = self.surface + self.depths, self.t if t is None else t
        field, at = self.fields[name], {"x": x[:, None, None], "t": t[:, None], "u": u}
        return _held(field, **{v: at[v] for v in variables_of(field)}) * jnp.ones((1, 1, 1))

    def medium(self, u: Array, t: Array | None = None) -> Medium:
        """A value that is not valid counts for nothing here; the assembly will tell of it."""
        k, c, v, r = (self.sampled(name, u, t) for name in _COEFFICIENTS[:4])
        if any("u" in variables_of(self.fields[name]) for name in ("reaction", "source")):
            _, r = jax.jvp(
                lambda u: self.sampled("reaction", u, t) * u - self.sampled("source", u, t),
                (u,),
                (jnp.ones_like(u),),
            )
        v, r = (jnp.where(jnp.isfinite(values), values, 0.0) for values in (v, r))
        k, c = _positive(k, otherwise_least=True), _positive(c, otherwise_least=False)
        return Medium(conductivity=k, capacity=c, advection=v, loss=r)

    def covering(self, lengths: Array, beyond: Array) -> Array:
        """The greatest of the `lengths` at all depths that they reach, counted from `beyond`."""
        greatest = lax.cummax(lax.stop_gradient(lengths))
        reached = jnp.cumsum(self.depths >= beyond + greatest) <= 1
        return jnp.where(reached, lengths, 0.0).max()

    def features(self, furthest: Array, u: Array) -> Features:
        """A field that has not levelled off by the `furthest` depth is taken never to."""
        problem, medium = self.problem, lax.stop_gradient(self.medium(u))
        # However faint a tail is, growth may raise it to matter.
        faint = _LEVEL * jnp.exp(
            jnp.minimum(medium.loss / medium.capacity, 0).min() * self.duration
        )
        starts = [] if problem.initial is None else [initials(problem)[-1][1]]
        depths = [x - self.surface for x, _ in problem.point_sources + problem.pinned]
        is_level = jnp.asarray(True)
        for field in (*self.fields.values(), *starts):
            if isinstance(field, Laminate):  # which moves u only if it is a start or a source
                drives = [*starts, self.fields["source"], self.fields["reaction"]]
                is_level &= not any(field is each for each in drives)
            elif isinstance(field, Table) and field.over == "x":
                changes = (jnp.diff(field.values) != 0) & jnp.isfinite(field.points[1:])
                ends = jnp.where(changes, field.points[1:] - self.surface, 0.0)
                is_level &= ends.max() <= furthest
                depths.append(jnp.where(ends <= furthest, ends, 0.0).max())
            elif isinstance(field, Function) and "x" in field.variables:
                depth = self._levelling_depth(field, u, faint)
                is_level &= depth <= furthest
                depths.append(jnp.where(depth <= furthest, depth, 0.0))
        return Features(jnp.max(jnp.array([0.0, *depths])), is_level=is_level)

    def values_of_u(self) -> Array:
        """That the data hold or draw it to, or that an inflow could raise it to."""
        if not self.depends_on_u:
            return jnp.zeros(1)
        problem, solubilities = lax.stop_gradient(
            (self.problem, solubilities_of(self.problem.domain))
        )
        solubilities = jnp.ones(1) if solubilities is None else solubilities
        x, left = lax.stop_gradient(self.surface) + _DEPTHS[_DEPTHS <= _DEEPEST_START], problem.left
        held = [getattr(left, key, None) for key in ("value", "ambient", "initial")]
        held += [value for _, value in problem.pinned]
        ratio = solubilities[-1] / getattr(left, "solubility", solubilities[0])
        data = [ratio * self._extremes(field) for field in held if field is not None]
        if problem.initial is not None:
            _, own = initials(problem)[-1]
            data.append(_held(own, x=x))
            inner = zip(initials(problem)[:-1], edges_of(problem.domain), strict=False)
            for layer, ((_, field), edge) in enumerate(inner):
                data.append(evaluate(field, x=edge[None]) * solubilities[-1] / solubilities[layer])
        if isinstance(problem.right, Dirichlet):
            data.append(self._extremes(problem.right.value))
        values = jnp.concatenate(data or [jnp.zeros(1)])
        low, high = jnp.nanmin(values), jnp.nanmax(values)
        fluxes = [
            getattr(left, "flux", jnp.zeros(())),
            *(heat for _, heat in problem.point_sources),
        ]
        extremes = jnp.stack([self._extremes(flux, u=low) for flux in fluxes])
        low = self._driven(low, jnp.minimum(extremes[:, 0], 0).sum())
        high = self._driven(high, jnp.maximum(extremes[:, 1], 0).sum())
        return lax.stop_gradient(jnp.linspace(low, high, _VALUES))

    def _driven(self, u: Array, flux: Array) -> Array:
        """A little past where a steady `flux` takes a surface: a rise of 2 flux √(T/πkc)."""
        tried = u + jnp.sign(flux) * _RISES
        medium = jax.tree.map(lambda values: values[0].min(axis=0), self.medium(tried))
        effusivity = jnp.sqrt(medium.conductivity * medium.capacity)
        falls_short = _RISES * effusivity < 2 * jnp.abs(flux) * jnp.sqrt(self.duration)
        return tried[jnp.argmin(falls_short)]

    def _extremes(self, field: Field, u: Array | float = 0.0) -> Array:
        is_table = isinstance(field, Table) and field.over == "t"
        values = field.values if is_table else evaluate(field, t=self.t, u=u)  # type: ignore[union-attr]
        return jnp.stack([values.min(), values.max()])

    def _levelling_depth(self, function: Function, u: Array, faint: Array) -> Array:
        """Of its factors in x, which no choice of t or u can hide; or else of its values."""
        when = np.append(_EARLY[::4], np.arange(1, _VALUES) / _VALUES)
        t = self.problem.t_start + self.duration * when
        section = section_of(function, "x", "", t=t, u=jnp.resize(u, t.shape))
        section, x, faint = lax.stop_gradient((section, self.surface + _FINE_DEPTHS, faint))
        values = section.values(x).reshape(len(x), -1)
        values = jnp.where(jnp.isfinite(values), values, jnp.nan)
        last = jnp.where(jnp.isnan(values), 0, np.arange(len(x))[:, None]).max(axis=0)
        distances = jnp.abs(values - jnp.take_along_axis(values, last[None], axis=0))
        shares = jnp.nanmax(distances / jnp.nanmax(distances, axis=0), axis=1, initial=0)[:-1]
        depth, nearer = (
            jnp.where(shares > s, _FINE_DEPTHS[1:], 0).max() for s in (faint, 100 * faint)
        )
        return jnp.where(depth > _LONG_TAIL * nearer, jnp.inf, depth)


def _held(field: Field, **at: Array) -> Array:
    """The field, where a table over x keeps its last value for good."""
    if isinstance(field, Table) and field.over == "x":
        last = jnp.where(jnp.isfinite(field.points), field.points, -jnp.inf).max()
        return field(jnp.minimum(at["x"], last))
    return evaluate(field, **at)


def _positive(values: Array, *, otherwise_least: bool) -> Array:
    """Those that are not are replaced by the least of the others, or else by the greatest."""
    valid = (values > 0) & jnp.isfinite(values)
    others = jnp.where(valid, lax.stop_gradient(values), jnp.nan)
    other = jnp.nanmin(others) if otherwise_least else jnp.nanmax(others)
    return jnp.where(valid, values, jnp.where(valid.any(), other, 1.0))


class Extent(NamedTuple):
    reach: Array  # from the last feature; 0 if nothing gives one
    finest: Array  # the shortest length to resolve; or infinity
    is_level: Array  # whether u is known beyond the reach
