"""The composite rod at 1024 periods, 256 cells and 400 Crank–Nicolson steps."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import jaxfem as fem
from benchmarks.timing import compare, measure

PERIODS = np.linspace(0.03, 0.3, 1024)
CELLS, STEPS, T_END = 256, 400, 0.1
H, K = 1 / CELLS, T_END / STEPS


def rod(eps: jax.Array) -> fem.Heat:
    return fem.Heat(
        (0.0, 1.0),
        conductivity=fem.Laminate([1.0, 2.0], period=eps),
        left=fem.Dirichlet(0.0),
        right=fem.Dirichlet(0.0),
        initial=lambda x: jnp.sin(jnp.pi * x),
        t_end=T_END,
    )


def with_jaxfem() -> np.ndarray:
    study = fem.sweep(rod, {"eps": PERIODS}, cells=CELLS, steps=STEPS, theta=0.5, progress=False)
    return study.u.values[:, 0, 1:-1]


def conductances(eps: jax.Array) -> jax.Array:
    """One over each cell's exact resistance."""
    whole, part = jnp.divmod(jnp.linspace(0, 1, CELLS + 1) / eps, 1.0)
    return 1 / jnp.diff(eps * (0.75 * whole + jnp.minimum(part, 0.25 + part / 2)))


def plain_rod(eps: jax.Array) -> jax.Array:
    """The inner nodes at the end, by `scan` of `tridiagonal_solve`."""
    g = conductances(eps)
    diagonal, coupling = g[:-1] + g[1:], -g[1:-1]
    main, off = 2 * H / 3 + K / 2 * diagonal, H / 6 + K / 2 * coupling
    old_main, old_off = 2 * H / 3 - K / 2 * diagonal, H / 6 - K / 2 * coupling
    lower, upper = jnp.pad(off, (1, 0)), jnp.pad(off, (0, 1))

    def step(u: jax.Array, _: None) -> tuple[jax.Array, None]:
        rhs = old_main * u + jnp.pad(old_off * u[1:], (0, 1)) + jnp.pad(old_off * u[:-1], (1, 0))
        return lax.linalg.tridiagonal_solve(lower, main, upper, rhs[:, None])[:, 0], None

    return lax.scan(step, jnp.sin(jnp.pi * H * jnp.arange(1, CELLS)), length=STEPS)[0]


def run() -> bool:
    from benchmarks import sweep_peers  # not above, since others measure memory with `rod`

    plain = jax.jit(jax.vmap(plain_rod))
    peers = {
        "parallel Numba": (sweep_peers.with_numba, None, 9),
        "scikit-fem": (sweep_peers.with_scikit_fem, 40, 1),
        "vectorised C, as the limit": (sweep_peers.compiled_c(), 1 / 2, 9),
    }
    ours, theirs = measure(with_jaxfem, repeats=9), measure(lambda: plain(PERIODS), repeats=3)
    np.testing.assert_allclose(ours.result, theirs.result, rtol=0, atol=1e-10)
    met = [compare("the standard sweep", "plain JAX", ours, theirs, goal=20)]
    for name, (peer, goal, repeats) in peers.items():
        if peer is not None:
            other = measure(
                lambda f=peer: f(sweep_peers.conductances(PERIODS, CELLS), K, STEPS), repeats
            )
            np.testing.assert_allclose(ours.result, other.result, rtol=0, atol=1e-10)
            met.append(compare("the standard sweep", name, ours, other, goal))

    def final(eps: jax.Array) -> jax.Array:
        return fem.solve(rod(eps), cells=CELLS, steps=STEPS, theta=0.5, times=[T_END]).u[0, 1:-1]

    mapped = jax.jit(jax.vmap(final))
    forward = measure(lambda: mapped(PERIODS))
    np.testing.assert_allclose(forward.result, theirs.result, rtol=0, atol=1e-10)
    compare("the same by `jit(vmap(solve))`", "plain JAX", forward, theirs, goal=None)

    slopes = [jax.jit(jax.vmap(jax.grad(lambda e, f=f: f(e)[63]))) for f in (final, plain_rod)]
    smooth = PERIODS + 1e-7  # some of the periods put an interface on a node, which is a kink
    ours, theirs = (measure(lambda f=f: f(smooth), repeats=2) for f in slopes)
    np.testing.assert_allclose(ours.result, theirs.result, rtol=0, atol=1e-7)
    work = "its gradient by `jit(vmap(grad))`"
    compare(work, "plain JAX", ours, theirs, goal=None)
    return all([*met, compare(work, "the same run forward", ours, forward, goal=1 / 5)])
