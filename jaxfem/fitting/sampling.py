"""Draws from a posterior by BlackJAX's NUTS, with the chains as one batch.

The chains move in variables z in which the fit's own covariance is the identity, so they need
little warm-up. They share one step and one metric, which all of them help to tune.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray
from jax import Array, lax

from jaxfem.fitting.parameters import AnyArray
from jaxfem.fitting.posterior import Density, Posterior
from jaxfem.fitting.uncertainty import inverse_root
from jaxfem.tracing.memory import require_memory
from jaxfem.tracing.progress import progress_bar, waiting
from jaxfem.tracing.pytree import changed, pytree

try:
    import blackjax
    from blackjax.adaptation.step_size import dual_averaging_adaptation
except ImportError:
    raise ImportError(
        "fit.sample needs BlackJAX, which is the extra `sample`. Run: pip install blackjax"
    ) from None

_LEG = 25  # draws in one compiled call, so that any number of them compiles once
_SETTLING, _MEASURING, _TUNING = 1, 3, 3  # legs after the first: the metric, then the step for it
_FEWEST_DRAWS = 4  # R̂ needs a variance in each half of a chain
_HALVINGS = 2  # of the step: if that is not enough, the posterior has a cliff or a funnel
_ACCEPTANCE = 0.85  # a little over Stan's, since one step must suit every chain
_DOUBLINGS = 8  # of a trajectory: in these variables, one of 256 steps has lost its way
_SCATTERED = 1.5  # standard errors, of the starts: R̂ needs them wider than the posterior
_DRAWS_PER_DIMENSION = 10  # at which the warm-up's covariance counts as much as the fit's
_TURN = 0.5  # standard errors over which the line bends away from a bound
_FAR = 1e30  # stands for no bound, and keeps the derivatives finite
_REDRAWS = 50  # of inputs that shift a parameter out of bounds
# Where a posterior counts as poorly sampled: see Vehtari and others, Bayesian Analysis 16 (2021).
# Their limits are for publication. These are looser, so that a sound short run is not warned.
_POOR_R_HAT, _FEW_EFFECTIVE, _FEW_EFFECTIVE_PER_CHAIN = 1.05, 100, 25

_begin_tuning, _tune, _tuned_step = dual_averaging_adaptation(_ACCEPTANCE)


@pytree
class _Coordinates:
    """p = estimate + width × y, with y = basis z; but for a softplus at each bound."""

    width: AnyArray
    basis: AnyArray

    def __call__(self, density: Density, z: Array) -> tuple[Array, Array]:
        """The parameters, and the logarithm of the map's determinant, less a constant."""
        y, bounds = self.basis @ z, jnp.stack([density.lower, density.upper])
        lower, upper = jnp.clip((bounds - density.estimate) / self.width, -_FAR, _FAR)
        up, down = jax.nn.softplus(lower - y), jax.nn.softplus(y - upper)
        vector = density.estimate + self.width * (y + up - down)
        return jnp.clip(vector, *bounds), -jnp.sum(up + down)


class _Leg(NamedTuple):
    """Each is (draws, chains, …)."""

    z: AnyArray
    vectors: AnyArray
    is_divergent: AnyArray


def sample(
    posterior: Posterior, draws: int, chains: int, *, seed: int, progress: bool
) -> tuple[xarray.Dataset, list[str]]:
    """With any warnings."""
    packing, inputs = posterior.packing, posterior.inputs
    if draws < _FEWEST_DRAWS:
        raise ValueError(f"draws is {draws}, too few to check the chains. Take some hundreds.")
    if taken := {"chain", "draw"} & {*packing.shapes, *inputs.shapes}:
        raise ValueError(f"Draws lie along {taken.pop()!r}, so no parameter may have that name.")
    numbers = draws * (len(packing.start) + len(inputs.labels)) + posterior.linear.jacobian.size
    require_memory(64.0 * chains * numbers, "Sampling", "Use fewer draws or chains")
    random, coordinates = np.random.default_rng(seed), _coordinates(posterior)
    with waiting(silent=not progress), progress_bar(unit=" draws", wanted=progress) as bar:
        batch = _Chains(posterior.density, coordinates, chains, random, tick=bar.update)
        batch.warm_up()
        legs = batch.run(-(-draws // _LEG))
    _, vectors, is_divergent = (
        np.concatenate(each)[:draws].swapaxes(0, 1) for each in zip(*legs, strict=True)
    )
    r_hat, effective = map(np.asarray, _diagnostics(vectors - posterior.density.estimate))
    shifted, held = _with_inputs(posterior, vectors, random)
    result = xarray.Dataset(
        {
            name: (("chain", "draw", *(f"{name}_{i}" for i in range(1, array.ndim - 1))), array)
            for name, array in (packing.unpack(shifted) | inputs.unpack(held)).items()
        },
        coords={"chain": np.arange(chains), "draw": np.arange(draws)},
        attrs={"divergences": int(is_divergent.sum())},
    )
    for name, span in packing.spans.items():
        result[name].attrs = {"r_hat": r_hat[span].max(), "effective_draws": effective[span].min()}
    return result, list(_warnings(posterior, r_hat, effective, is_divergent))


def _coordinates(posterior: Posterior) -> _Coordinates:
    packing = posterior.packing
    boxes = np.diag(np.sqrt(12) / (packing.upper - packing.lower))  # as a uniform prior's variance
    root, undetermined, _ = inverse_root(np.vstack([posterior.linear.rows, boxes]))
    if undetermined.any() or root.shape[0] != root.shape[1]:
        raise ValueError(
            f"The data do not determine {packing.named(posterior.linear.undetermined)}, so the "
            "chains would wander without end. Give a prior, or both bounds; or hold one."
        )
    width = _TURN * np.linalg.norm(root, axis=1)
    return _Coordinates(width=width, basis=root / width[:, None])


class _Chains:
    def __init__(
        self,
        density: Density,
        coordinates: _Coordinates,
        count: int,
        random: np.random.Generator,
        tick: Callable[[int], object],
    ) -> None:
        self.density, self.coordinates, self.random, self.tick = density, coordinates, random, tick
        size = len(density.estimate)
        self.z = _SCATTERED * random.normal(size=(count, size))
        self.tuning = _begin_tuning(size**-0.25)  # as the best step of a normal distribution goes

    def warm_up(self) -> None:
        with waiting("compiling the sampler"):
            self._leg(tunes=True)
        visited = [self._leg(tunes=True).z for _ in range(_SETTLING + _MEASURING)][_SETTLING:]
        turn = _metric(np.reshape(visited, (-1, self.z.shape[1])))
        self.coordinates = changed(self.coordinates, basis=self.coordinates.basis @ turn)
        self.z = np.linalg.solve(turn, self.z.T).T
        self.tuning = _begin_tuning(np.exp(self.tuning.log_step_size_avg))
        for _ in range(_TUNING):
            self._leg(tunes=True)

    def run(self, count: int) -> list[_Leg]:
        """After a divergence it begins again with half the step, which a user would try first."""
        legs: list[_Leg] = []
        halvings = 0
        while len(legs) < count:
            legs.append(self._leg(tunes=False))
            if legs[-1].is_divergent.any() and halvings < _HALVINGS:
                shorter = self.tuning.log_step_size_avg - np.log(2, dtype=self.z.dtype)
                self.tuning = self.tuning._replace(log_step_size_avg=shorter)
                legs, halvings = [], halvings + 1
        return legs

    def _leg(self, *, tunes: bool) -> _Leg:
        key = self.random.integers(2**32, size=2, dtype=np.uint32)
        tuning = jax.tree.map(np.asarray, self.tuning)  # strong types, or it would compile again
        found = _advance(self.density, self.coordinates, self.z, tuning, key, tunes)
        leg, self.tuning = jax.tree.map(np.asarray, found)
        self.z = leg.z[-1]
        self.tick(_LEG)
        return leg


def _metric(visited: np.ndarray) -> np.ndarray:
    """A root of the covariance of these points, drawn toward the identity if they are few."""
    count, size = visited.shape
    trust = count / (count + _DRAWS_PER_DIMENSION * size)
    return np.linalg.cholesky(trust * np.cov(visited.T) + (1 - trust) * np.eye(size))


@jax.jit
def _advance(
    density: Density, coordinates: _Coordinates, z: Array, tuning: Any, key: Array, tunes: Array
) -> tuple[_Leg, Any]:
    def log_density(z: Array) -> Array:
        vector, log_slope = coordinates(density, z)
        return density(vector) + log_slope

    nuts = functools.partial(
        blackjax.nuts.build_kernel(),
        logdensity_fn=log_density,
        inverse_mass_matrix=jnp.ones(z.shape[1]),
        max_num_doublings=_DOUBLINGS,
    )

    def draw(carry: tuple[Any, Any], keys: Array) -> tuple[tuple[Any, Any], _Leg]:
        states, tuning = carry
        step = jnp.where(tunes, jnp.exp(tuning.log_step_size), _tuned_step(tuning))
        states, info = jax.vmap(functools.partial(nuts, step_size=step))(keys, states)
        updated = _tune(tuning, jnp.nan_to_num(info.acceptance_rate).mean())
        tuning = jax.tree.map(functools.partial(jnp.where, tunes), updated, tuning)
        vectors, _ = jax.vmap(functools.partial(coordinates, density))(states.position)
        return (states, tuning), _Leg(states.position, vectors, info.is_divergent)

    states = jax.vmap(lambda z: blackjax.nuts.init(z, log_density))(z)
    # A chain that starts where the model fails would never leave, so it joins the best one.
    sources = jnp.where(
        jnp.isfinite(states.logdensity), jnp.arange(len(z)), states.logdensity.argmax()
    )
    states = jax.tree.map(lambda leaf: leaf[sources], states)
    keys = jax.random.split(jax.random.wrap_key_data(key, impl="threefry2x32"), (_LEG, len(z)))
    (_, tuning), leg = lax.scan(draw, (states, tuning), keys)
    return leg, tuning


@jax.jit
def _diagnostics(changes: Array) -> tuple[Array, Array]:
    """The split R̂ of the ranks, and the effective number of draws, for each parameter."""
    found = blackjax.diagnostics.rhat(changes), blackjax.diagnostics.ess_bulk(changes)
    return found[0].reshape(-1), found[1].reshape(-1)


def _with_inputs(
    posterior: Posterior, vectors: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The parameters, each shifted by a draw of the uncertain inputs; and those draws."""
    inputs, packing = posterior.inputs, posterior.packing
    effects = np.hstack([posterior.shifts * inputs.deviation, posterior.blur])
    scores = np.zeros((*vectors.shape[:2], effects.shape[1]))
    pending = np.ones(vectors.shape[:2], bool)

    def shift(scores: np.ndarray) -> np.ndarray:
        return scores @ effects.T + posterior.valley.bend(scores[..., : len(inputs.labels)])

    for _ in range(_REDRAWS):
        trial = random.normal(size=scores[pending].shape)
        shifted = vectors[pending] + shift(trial)
        is_inside = np.all(shifted == packing.clip(shifted), axis=-1)
        scores[pending], pending[pending] = trial * is_inside[:, None], ~is_inside
    held = inputs.value + inputs.deviation * scores[..., : len(inputs.labels)]
    return packing.clip(vectors + shift(scores)), held


def _warnings(
    posterior: Posterior, r_hat: np.ndarray, effective: np.ndarray, is_divergent: np.ndarray
) -> Iterator[str]:
    named = posterior.packing.named
    if (poor := ~(r_hat <= _POOR_R_HAT)).any():
        yield (
            f"The chains disagree on {named(poor)}: R̂ is {r_hat.max():.3g}, and should be near 1. "
            "Take more draws; if that does not help, the posterior may have several peaks."
        )
    enough = max(_FEW_EFFECTIVE, _FEW_EFFECTIVE_PER_CHAIN * len(is_divergent))
    if (few := ~(effective >= enough)).any():
        yield (
            f"There are only {np.nan_to_num(effective.min()):.0f} effective draws of {named(few)}, "
            "too few for an interval. Take more draws."
        )
    if np.linalg.norm(posterior.linear.rows @ posterior.valley.unfollowed) > 1:
        yield (
            "The draws follow only roughly how the uncertain inputs move the estimates. A result "
            "in which those moves cancel, such as the model itself, may be far off: use predict."
        )
    if is_divergent.any():
        yield (
            f"{is_divergent.sum()} of {is_divergent.size} draws ended in a divergence, so a part "
            "of the posterior may be missed. Give bounds that keep the model from failing, or "
            "priors; or fit parameters in which the model is more nearly linear."
        )
