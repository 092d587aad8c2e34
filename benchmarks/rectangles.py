"""Poisson's equation on 1000 × 1000 cells and five points, beside SciPy's spsolve."""

import sys

import jax
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import jaxfem as fem
from benchmarks.timing import compare, in_new_process, measure

CELLS = 1000
_MEMORY = """
from benchmarks.rectangles import with_jaxfem
with_jaxfem(1.0).block_until_ready()
print(peak())
"""


def inclusion(x: jax.Array, y: jax.Array) -> jax.Array:
    return 1 + 9999 * ((x - 0.4) ** 2 + (y - 0.5) ** 2 < 0.0501234)


def with_jaxfem(conductivity: object) -> jax.Array:
    sides = dict.fromkeys(["left", "right", "bottom", "top"], fem.Dirichlet(0.0))
    plate = fem.Poisson2D(((0, 1), (0, 1)), conductivity=conductivity, source=1.0, **sides)
    return fem.solve(plate, cells=CELLS, quadrature="trapezoid").u[1:-1, 1:-1]


def matrix(k: np.ndarray) -> sparse.csc_array:
    """From the conductivity at the nodes."""
    difference = sparse.diags_array([-1.0, 1.0], offsets=[-1, 0], shape=(CELLS, CELLS - 1))
    same = sparse.eye_array(CELLS - 1)
    parts = [
        (sparse.kron(difference, same), (k[:-1] + k[1:])[:, 1:-1] / 2),
        (sparse.kron(same, difference), (k[:, :-1] + k[:, 1:])[1:-1] / 2),
    ]
    return sum(d.T @ sparse.diags_array(g.ravel()) @ d for d, g in parts).tocsc()


def run() -> bool:
    met, x = [], np.linspace(0, 1, CELLS + 1)
    load = np.full((CELLS - 1) ** 2, CELLS**-2.0)
    for name, field, goal in [("constant k", 1.0, 10), ("a contrast of 10,000", inclusion, 1)]:
        assembled = matrix(inclusion(x[:, None], x) if callable(field) else np.ones((len(x),) * 2))
        ours = measure(lambda field=field: with_jaxfem(field), repeats=2)
        # The ordering that suits a symmetric matrix, which is faster here than the default.
        theirs = measure(lambda a=assembled: spsolve(a, load, permc_spec="MMD_AT_PLUS_A"), 0)
        np.testing.assert_allclose(ours.result.ravel(), theirs.result, rtol=1e-6)
        if not callable(field) and sys.platform == "linux":
            (memory,) = in_new_process(_MEMORY)
            name += f", in {memory:.0f} MB"
            met.append(memory < 1000)
        met.append(compare(f"1000 × 1000 cells, {name}", "`spsolve`", ours, theirs, goal))
    return all(met)
