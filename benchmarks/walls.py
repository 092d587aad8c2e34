"""1024 walls of three layers at 64 frequencies: the flow through each face, per kelvin outside.

SciPy solves the same equations on the same mesh. The transfer matrices of ISO 13786 have no mesh,
and apply only to uniform layers.
"""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.linalg import solve_banded

import jaxfem as fem
from benchmarks.timing import compare, measure, start_table

WALLS, FREQUENCIES, CELLS = 1024, 64, (8, 36, 20)  # plaster, masonry and insulation
CAPACITIES, INSIDE, OUTSIDE = (1.3e6, 1.6e6, 5e4), 1 / 0.13, 1 / 0.04
_RANDOM = np.random.default_rng(0)
THICKNESSES = _RANDOM.uniform([0.01, 0.1, 0.04], [0.03, 0.25, 0.16], (WALLS, 3))
CONDUCTIVITIES = _RANDOM.uniform([0.3, 0.6, 0.025], [0.8, 1.8, 0.05], (WALLS, 3))


def frequencies(count: int = FREQUENCIES) -> np.ndarray:
    """In radians a second, for periods from a month to three hours."""
    return 2 * np.pi / (3600 * np.geomspace(720, 3, count))


def wall(thicknesses: jax.Array, conductivities: jax.Array) -> fem.Heat:
    layers = (
        fem.Layer(thickness, conductivity=k, capacity=capacity)
        for thickness, k, capacity in zip(thicknesses, conductivities, CAPACITIES, strict=True)
    )
    return fem.Heat(fem.Layers(*layers), left=fem.Robin(INSIDE, 0.0), right=fem.Robin(OUTSIDE, 1.0))


def with_jaxfem(count: int = FREQUENCIES, keep_nodes: bool = False) -> Callable[[], Any]:
    """It returns the inflows, and u at the inner face or at every node."""
    options = {"cells": CELLS, "degree": 1, "probes": None if keep_nodes else [0.0]}

    def member(thicknesses: jax.Array, conductivities: jax.Array) -> tuple[jax.Array, jax.Array]:
        problem = wall(thicknesses, conductivities)
        swing = fem.response(problem, angular_frequencies=frequencies(count), **options)
        return swing.inflow, swing.u

    compiled = jax.jit(jax.vmap(member))
    return lambda: compiled(THICKNESSES, CONDUCTIVITIES)


def bands(diagonal: np.ndarray, off: np.ndarray) -> np.ndarray:
    """Assemble symmetric 2 × 2 cell matrices, given as (walls, cells), in LAPACK's layout."""
    result = np.zeros((len(off), 3, off.shape[1] + 1))
    result[:, 0, 1:] = result[:, 2, :-1] = off
    result[:, 1, 1:] += diagonal
    result[:, 1, :-1] += diagonal
    return result


def with_scipy(keep_nodes: bool = False) -> tuple[np.ndarray, np.ndarray]:
    h = np.repeat(THICKNESSES / CELLS, CELLS, axis=1)
    conductance, heat = np.repeat(CONDUCTIVITIES, CELLS, 1) / h, np.repeat(CAPACITIES, CELLS) * h
    stiffnesses, masses = bands(conductance, -conductance), bands(heat / 3, heat / 6)
    stiffnesses[:, 1, [0, -1]] += INSIDE, OUTSIDE
    rates, nodes = 1j * frequencies()[:, None, None], sum(CELLS) + 1
    u = np.empty((WALLS, FREQUENCIES, nodes if keep_nodes else 2), complex)
    load, kept = np.r_[np.zeros(nodes - 1, complex), OUTSIDE], slice(None, None, nodes - 1)
    fast = {"overwrite_ab": True, "overwrite_b": True, "check_finite": False}
    for i, (stiffness, mass) in enumerate(zip(stiffnesses, masses, strict=True)):
        loads = np.tile(load, (FREQUENCIES, 1))
        for matrix, row in zip(stiffness + rates * mass, loads, strict=True):
            row[:] = solve_banded((1, 1), matrix, row, **fast)
        u[i] = loads if keep_nodes else loads[:, kept]
    return inflows(u[..., 0], u[..., -1]), u if keep_nodes else u[..., :1]


def with_transfer_matrices() -> np.ndarray:
    """Carry u and k u_x from the inner face outward, and then scale to the outdoor air."""
    u, slope, root = 1.0, INSIDE, np.sqrt(1j * frequencies())
    for thickness, k, capacity in zip(THICKNESSES.T, CONDUCTIVITIES.T, CAPACITIES, strict=True):
        growth = np.exp(np.outer(thickness * np.sqrt(capacity / k), root))
        decay, admittance = 1 / growth, np.outer(np.sqrt(capacity * k), root)
        cosh, sinh = (growth + decay) / 2, (growth - decay) / 2
        u, slope = cosh * u + sinh / admittance * slope, admittance * sinh * u + cosh * slope
    air = u + slope / OUTSIDE
    return inflows(1 / air, u / air)


def inflows(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    return np.stack([-INSIDE * inner, OUTSIDE * (1 - outer)], axis=-1)


def run() -> bool:
    work, met = f"{WALLS} walls × {FREQUENCIES} frequencies", []
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # a mesh that is too coarse would be no fair test
        ends, whole = measure(with_jaxfem()), measure(with_jaxfem(keep_nodes=True))
    for kept, ours, keep_nodes in [("the ends", ends, False), ("every node", whole, True)]:
        theirs = measure(lambda keep_nodes=keep_nodes: with_scipy(keep_nodes), repeats=2)
        for mine, other in zip(ours.result, theirs.result, strict=True):
            np.testing.assert_allclose(mine, other, rtol=1e-9)
        met.append(compare(f"{work}, keeping {kept}", "`solve_banded`", ours, theirs, goal=10))

    exact = measure(with_transfer_matrices)
    errors = np.abs(ends.result[0] / exact.result - 1)
    assert errors.max() < 0.05, errors.max()
    work += f", within {errors.max():.1%} (median {np.median(errors):.3%})"
    compare(work, "transfer matrices in NumPy", ends, exact, goal=None)

    start_table("walls", "frequencies", "s", "ns a node and frequency")
    for count in (FREQUENCIES, 256, 1024):
        seconds = (ends if count == FREQUENCIES else measure(with_jaxfem(count), repeats=2)).warm
        each = 1e9 * seconds / (WALLS * count * (sum(CELLS) + 1))
        print(f"| {WALLS} | {count} | {seconds:.3g} | {each:.3g} |", flush=True)
    return all(met)
