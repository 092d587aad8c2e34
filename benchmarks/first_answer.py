"""A small linear problem in a new process: the import, the compilation and the solve."""

import numpy as np

from benchmarks.timing import compare, in_new_process, measure

_OURS = """
import jax.numpy as jnp, jaxfem as fem
ends = {"left": fem.Dirichlet(0.0), "right": fem.Dirichlet(0.0)}
rod = fem.Heat((0, 1), initial=lambda x: jnp.sin(jnp.pi * x), t_end=0.1, **ends)
print(fem.solve(rod, cells=64, steps=100, theta=0.5).u.tolist()[-1][32])
"""
_PLAIN = """
import jax, jax.numpy as jnp
jax.config.update("jax_enable_x64", True)
@jax.jit
def solve(h=1 / 64, k=1e-3):
    off, main = jnp.full(63, h / 6 - k / 2 / h), jnp.full(63, 2 * h / 3 + k / h)
    def step(u, _):
        heat = h / 3 * (4 * u + jnp.pad(u[1:], (0, 1)) + jnp.pad(u[:-1], (1, 0)))
        bands = off.at[0].set(0), main, off.at[-1].set(0)
        return jax.lax.linalg.tridiagonal_solve(*bands, heat[:, None])[:, 0] - u, None
    return jax.lax.scan(step, jnp.sin(jnp.pi * h * jnp.arange(1, 64)), length=100)[0]
print(solve().tolist()[31])
"""


def run() -> bool:
    ours, theirs = (measure(lambda c=code: in_new_process(c), 3) for code in (_OURS, _PLAIN))
    np.testing.assert_allclose(ours.result, theirs.result, rtol=1e-10)
    return compare("a first answer in a new process", "plain JAX", ours, theirs, goal=0.5)
