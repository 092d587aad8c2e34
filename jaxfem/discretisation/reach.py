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
from jaxfem.problem.boundaries import Dirichlet
from jaxfem.problem.fields import Field, Function, Laminate, Table, evaluate, variables_of
from jaxfem.problem.heat import Heat
from jaxfem.problem.layers import edges_of, solubilities_of

DIFFUSION_LENGTHS = 10.0  # n, at which erfc(n/2) is 2e-12
DECAY_LENGTHS = 24.0  # at which exp(−λx) is 4e-11
_DEPTHS = np.geomspace(1e-12, 1e12, 2401)  # at which a function of x is surveyed, in any units
_DEEPEST_START = 1e3  # to which `initial` is read for its range: it may grow without bound
_LEVEL = 1e-10  # of a field's range: what it may still differ by from its value far away
_TIMES, _VALUES = 64, 17  # at which fields of t and of u are tried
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
        """λ, by whichever form of the root does not cancel."""
        k, v, z = self.conductivity, self.advection, self.loss + 1j * frequency * self.capacity
        root = jnp.sqrt(jnp.where(z == 0, 1.0, v**2 + 4 * k * z))
        with_the_flow = 2 * z / jnp.where(v > 0, root + v, 1.0)
        rate = jnp.where(v > 0, with_the_flow, (root - v) / (2 * k))
        return jnp.where(z == 0, jnp.maximum(-v, 0) / k, rate)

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
        self.t = problem.t_start + duration * (np.arange(_TIMES) + 0.5) / _TIMES
        self.duration = duration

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

    def features(self, furthest: Array) -> Features:
        """A function that has not levelled off by the `furthest` depth is taken never to."""
        problem = self.problem
        starts = [] if problem.initial is None else [initials(problem)[-1][1]]
        depths = [x - self.surface for x, _ in problem.point_sources + problem.pinned]
        is_level = jnp.asarray(True)
        for field in (*self.fields.values(), *starts):
            if isinstance(field, Laminate):  # which moves u only if it is a start or a source
                drives = [*starts, self.fields["source"], self.fields["reaction"]]
                is_level &= not any(field is each for each in drives)
            elif isinstance(field, Table) and field.over == "x":
                changes = (jnp.diff(field.values) != 0) & jnp.isfinite(field.points[1:])
                depths.append(jnp.where(changes, field.points[1:] - self.surface, 0.0).max())
            elif isinstance(field, Function) and "x" in field.variables:
                depth = self._levelling_depth(lax.stop_gradient(field))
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
        if (flux := getattr(left, "flux", None)) is not None:
            least, most = self._extremes(flux, u=low)
            low, high = (
                self._driven(low, jnp.minimum(least, 0)),
                self._driven(high, jnp.maximum(most, 0)),
            )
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

    def _levelling_depth(self, function: Function) -> Array:
        x, t = lax.stop_gradient((self.surface + _DEPTHS[:, None], self.t[::5]))
        values = function(x=x, t=t, u=jnp.ones(()))
        values = jnp.where(jnp.isfinite(values), values, jnp.nan)
        far = values[jnp.where(jnp.isnan(values), 0, np.arange(len(x))[:, None]).max(), :]
        apart = jnp.abs(values - far) > _LEVEL * (jnp.nanmax(values) - jnp.nanmin(values))
        return jnp.where(apart.any(axis=1)[:-1], _DEPTHS[1:], 0.0).max()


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
