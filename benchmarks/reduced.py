"""A wall of 1000 cells under a year of synthetic hourly weather, with `reduce` and without."""

import jax
import numpy as np

import jaxfem as fem
from benchmarks.timing import compare, measure

T, TOLERANCE = 3600.0 * np.arange(8761), 1e-4
_NOISE = np.random.default_rng(0).normal(size=(2, len(T)))
_OUTSIDE = 8 - 9 * np.cos(2 * np.pi * T / T[-1]) - 4 * np.cos(2 * np.pi * T / 86400) + _NOISE[0]
WALL = fem.Heat(
    fem.Layers(
        fem.Layer(0.015, conductivity=0.5, capacity=1.3e6),
        fem.Layer(0.2, conductivity=0.77, capacity=1.4e6),
        fem.Layer(0.06, conductivity=0.04, capacity=1e5),
    ),
    left=fem.Robin(7.7, fem.Table("t", T, 20 + _NOISE[1] / 2)),
    right=fem.Robin(25.0, fem.Table("t", T, _OUTSIDE)),
    initial="steady",
    t_end=T[-1],
)


def run() -> bool:
    met = []
    for scheme, theta in [("θ = 1", 1.0), ("default scheme", None)]:

        def solved(reduce: float | None, theta: float | None = theta) -> jax.Array:
            options = {"cells": 1000, "steps": len(T) - 1, "probes": [0.0, 0.1, 0.275]}
            return fem.solve(WALL, theta=theta, reduce=reduce, **options).u

        ours, theirs = (measure(lambda r=r: solved(r), repeats=15) for r in (TOLERANCE, None))
        np.testing.assert_allclose(
            ours.result, theirs.result, atol=TOLERANCE * np.ptp(theirs.result)
        )
        work = f"a wall for a year with `reduce={TOLERANCE:g}`, {scheme}"
        met.append(compare(work, "full stepping", ours, theirs, goal=20))
    return all(met)
