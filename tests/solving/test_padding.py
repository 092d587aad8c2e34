"""A small solve is padded to a shared size, and nothing of that shows."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from jaxfem.solving import padding
from tests.problems import COLD_ENDS, close, composite_rod

ENDS = {"left": fem.Dirichlet(lambda t: jnp.sin(9 * t)), "right": fem.Robin(2.0, 1.0)}
WALL = [fem.Layer(0.3, conductivity=1.0), fem.Contact(0.2), fem.Layer(0.7, conductivity=3.0)]
CASES = {
    "layers": (fem.Heat(fem.Layers(*WALL), initial=0.0, t_end=0.3, **ENDS), {"degree": 2}),
    "nonlinear": (
        fem.Heat((0.0, 1.0), conductivity=lambda u: 1 + u**2, initial=0.0, t_end=0.3, **ENDS),
        {"times": [0.1, 0.3]},
    ),
    "mesh": (composite_rod(0.3), {"cells": None, "mesh": np.linspace(0, 1, 12) ** 2}),
    "wave": (fem.Wave((0.0, 1.0), initial=lambda x: x * (1 - x), t_end=0.3, **COLD_ENDS), {}),
}


def test_refining_by_hand_compiles_once(compilations):
    def value(cells):
        solution = fem.solve(composite_rod(0.3, k2=1.0), cells=cells, steps=2 * cells)
        assert solution.u.shape == (2 * cells + 1, cells + 1)
        return float(solution(0.5))

    value(40)
    with compilations() as names:
        errors = np.array([value(cells) for cells in range(42, 61, 2)]) - np.exp(-0.1 * np.pi**2)
    assert names == []
    scaled = errors * np.arange(42, 61, 2) ** 2  # so each was solved on its own cells
    close(scaled, scaled[0], rtol=2e-3)


def test_a_mesh_that_ends_a_rounding_short_gains_no_point():
    wall = fem.Layers(fem.Layer(0.1, conductivity=1.0), fem.Layer(0.2, conductivity=2.0))
    problem = fem.Heat(wall, left=fem.Dirichlet(1.0), right=fem.Robin(2.0, 0.0))
    close(fem.solve(problem, mesh=[0, 0.1, 0.2, 0.3]).mesh, [0, 0.1, 0.2, 0.3], atol=1e-15)


def readings(problem, options):
    solution = fem.solve(problem, **{"cells": 11, "steps": 13} | options)
    read = [
        solution.x,
        solution.t,
        solution.u,
        solution.mesh,
        solution([0.25, 1.0]),
        solution(0.4, 0.1),
    ]
    if isinstance(problem, fem.Wave):
        return [*read, solution.velocity, solution.energy]
    return [*read, solution.flux([0.0, 1.0]), solution.inflow, solution.balance]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_padding_changes_no_result(monkeypatch, case):
    padded = jax.tree.leaves(readings(*CASES[case]))
    monkeypatch.setattr(padding, "_GRAINS", ())
    for mine, plain in zip(padded, jax.tree.leaves(readings(*CASES[case])), strict=True):
        assert np.shape(mine) == np.shape(plain)
        close(mine, plain, atol=1e-11)
