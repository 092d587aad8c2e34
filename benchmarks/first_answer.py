"""A script's first number, in a new process: the imports, the compilation and the solve.

jaxfem runs with nothing cached, and then again. SciPy is given a mesh that is as accurate.
"""

import os
import tempfile
import time
from typing import NamedTuple
from unittest import mock

import numpy as np

from benchmarks.timing import in_new_process, start_table

_ROD = """
import jax.numpy as jnp, jaxfem as fem
ends = {"left": fem.Dirichlet(0.0), "right": fem.Dirichlet(0.0)}
rod = fem.Heat((0, 1), initial=lambda x: jnp.sin(jnp.pi * x), t_end=0.1, **ends)
"""
_ROD_BY_STEPS = """
import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
h, k = 1 / 64, 1e-3
factor = cholesky_banded(np.outer([h / 6 - k / 2 / h, 2 * h / 3 + k / h], np.ones(63)))
u = np.sin(np.pi * h * np.arange(1, 64))
for _ in range(100):
    u = cho_solve_banded((factor, False), np.convolve(u, [h / 3, 4 * h / 3, h / 3], "same")) - u
print(u[31])
"""
_ROD_BY_LINES = """
import numpy as np
from scipy.integrate import solve_ivp
rates = lambda t, u: 128**2 * np.convolve(u, [1, -2, 1], "same")
start = np.sin(np.pi * np.arange(1, 128) / 128)
print(solve_ivp(rates, (0, 0.1), start, "LSODA", lband=1, uband=1, rtol=1e-5).y[63, -1])
"""
_WALL = """
import jax.numpy as jnp, jaxfem as fem
radiation = {"emissivity": 0.8, "absolute_zero": 0.0}
wall = fem.Heat(
    (0, 0.03),
    conductivity=lambda u: 0.4 * (1 + u / 1000),
    capacity=1e6,
    left=fem.Robin(25.0, lambda t: 293 + 900 * (1 - jnp.exp(-t / 300)), **radiation),
    right=fem.Robin(25.0, 293.0, **radiation),
    initial=293.0,
    t_end=1800.0,
)
print(float(fem.solve(wall)(0.03, 1800.0)))
"""
_WALL_BY_LINES = """
import numpy as np
from scipy.integrate import solve_ivp
h = 0.03 / 64
heat = 1e6 * h * np.r_[0.5, np.ones(63), 0.5]
gained = lambda air, u: 25 * (air - u) + 0.8 * 5.670374419e-8 * (air**4 - u**4)
def rates(t, u):
    conducted = -np.diff(0.4 / h * (u + u**2 / 2000))
    fire = 293 + 900 * (1 - np.exp(-t / 300))
    return -np.diff(np.r_[gained(fire, u[0]), conducted, -gained(293, u[-1])]) / heat
start = np.full(65, 293.0)
print(solve_ivp(rates, (0, 1800), start, "LSODA", lband=1, uband=1, rtol=1e-5).y[-1, -1])
"""


class Job(NamedTuple):
    ours: str
    theirs: str
    rtol: float  # between their answers


JOBS = {
    "a rod on 64 cells and 100 steps": Job(
        _ROD + "print(float(fem.solve(rod, cells=64, steps=100, theta=0.5)(0.5, 0.1)))",
        _ROD_BY_STEPS,
        rtol=1e-10,
    ),
    "the same with no mesh or steps given": Job(
        _ROD + "print(float(fem.solve(rod)(0.5, 0.1)))", _ROD_BY_LINES, rtol=2e-4
    ),
    "a radiating wall with k(u), likewise": Job(_WALL, _WALL_BY_LINES, rtol=2e-4),
}
_ROUNDS = 3


def _timed(code: str) -> tuple[float, list[float]]:
    start = time.perf_counter()
    answer = in_new_process(code)
    return time.perf_counter() - start, answer


def _round(job: Job) -> list[float]:
    """Seconds with nothing cached, again, and for the peer."""
    with tempfile.TemporaryDirectory() as folder:
        own_cache = {"JAXFEM_CACHE": "on", "JAX_COMPILATION_CACHE_DIR": folder}
        with mock.patch.dict(os.environ, own_cache):
            (cold, first), (again, second) = _timed(job.ours), _timed(job.ours)
    peer, expected = _timed(job.theirs)
    assert first == second
    np.testing.assert_allclose(first, expected, rtol=job.rtol)
    return [cold, again, peer]


def run() -> bool:
    start_table("a first answer", "jaxfem, s: nothing cached", "run again", "SciPy, s")
    for name, job in JOBS.items():
        seconds = np.min([_round(job) for _ in range(_ROUNDS)], axis=0)
        print(f"| {name} | {' | '.join(f'{s:.2g}' for s in seconds)} |", flush=True)
    alone = min(_timed("import jax")[0] for _ in range(_ROUNDS))
    print(f"| `import jax` alone | {alone:.2g} | {alone:.2g} | |", flush=True)
    return True
