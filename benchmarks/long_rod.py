"""One rod of a million cells for 100 steps, beside LAPACK's dpttrs in a NumPy loop."""

import numpy as np
from scipy.linalg import lapack

import jaxfem as fem
from benchmarks.standard_sweep import T_END, rod
from benchmarks.sweep_peers import conductances
from benchmarks.timing import compare, measure

CELLS, STEPS, PERIOD = 1_000_000, 100, 0.13


def with_lapack() -> np.ndarray:
    g, h, k = conductances(np.array([PERIOD]), CELLS)[0], 1 / CELLS, T_END / STEPS
    d, e, _ = lapack.dpttrf(2 * h / 3 + k / 2 * (g[:-1] + g[1:]), h / 6 - k / 2 * g[1:-1])
    u = np.sin(np.pi * h * np.arange(1, CELLS))
    for _ in range(STEPS):
        twice_the_heat = np.convolve(u, np.array([1, 4, 1]) * h / 3, "same")
        u = lapack.dpttrs(d, e, twice_the_heat, overwrite_b=True)[0] - u
    return u


def run() -> bool:
    options = {"cells": CELLS, "steps": STEPS, "theta": 0.5, "times": [T_END]}
    ours = measure(lambda: fem.solve(rod(PERIOD), **options).u[0, 1:-1], repeats=3)
    theirs = measure(with_lapack, repeats=3)
    # At this size, the peer's diagonal loses most of the mass's digits to round-off.
    np.testing.assert_allclose(ours.result, theirs.result, rtol=0, atol=1e-4)
    return compare("one rod of 1,000,000 cells", "LAPACK", ours, theirs, goal=None)
