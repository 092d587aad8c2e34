"""Error against time for one composite rod of period 1/8, beside Diffrax and py-pde.

The error is the largest in u at t = 0.1, against the rod's exact modes.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pde

import jaxfem as fem
from benchmarks.radiating import Banded
from benchmarks.standard_sweep import T_END, rod
from benchmarks.timing import measure, start_table
from tests.exact import composite_modes

LAYERS = 16
Answer = Callable[[], tuple[Any, Any]]  # x and u


def with_jaxfem(**options: Any) -> Answer:
    solved = jax.jit(lambda eps: fem.solve(rod(eps), times=[T_END], **options))
    return lambda: ((sol := solved(1 / 8)).x, sol.u)


def with_diffrax(cells: int, rtol: float) -> Answer:
    x = np.linspace(0, 1, cells + 1)[1:-1]
    g = (1.0 + np.arange(cells) * LAYERS // cells % 2) * cells**2

    @jax.jit
    def solved(start: jax.Array) -> jax.Array:
        chord = diffrax.with_stepsize_controller_tols(diffrax.VeryChord)(linear_solver=Banded())
        term = diffrax.ODETerm(lambda t, u, _: jnp.diff(g * jnp.diff(jnp.pad(u, 1))))
        control = diffrax.PIDController(rtol=rtol, atol=rtol)
        method = diffrax.Kvaerno5(root_finder=chord)
        return diffrax.diffeqsolve(
            term, method, 0, T_END, None, start, stepsize_controller=control
        ).ys

    return lambda: (x, solved(np.sin(np.pi * x)))


def with_py_pde(cells: int, rtol: float) -> Answer:
    """py-pde's own operators average k at a jump, so it is given exact conductances."""
    grid = pde.CartesianGrid([(0, 1)], cells)
    x, half = grid.axes_coords[0], 0.5 / (1.0 + np.arange(cells) * LAYERS // cells % 2)
    g = cells**2 / (np.pad(half, (1, 0)) + np.pad(half, (0, 1)))

    class Rod(pde.PDEBase):
        def evolution_rate(self, state: pde.ScalarField, t: float = 0) -> pde.ScalarField:
            return pde.ScalarField(grid, np.diff(g * np.diff(state.data, prepend=0, append=0)))

    options = {"method": "LSODA", "lband": 1, "uband": 1, "rtol": rtol, "atol": rtol}
    solve = functools.partial(Rod().solve, solver="scipy", backend="numpy", tracker=None, **options)
    return lambda: (x, solve(pde.ScalarField(grid, np.sin(np.pi * x)), T_END).data)


def run() -> bool:
    start_table("one composite rod, by", "settings", "error", "ms warm", "s cold")
    ours = [
        {"cells": 64, "steps": 200},
        {"cells": 16, "degree": 3, "steps": 500},
        {"cells": 32, "degree": 3, "rtol": 1e-7},
    ]
    theirs = [{"cells": 64, "rtol": 1e-4}, {"cells": 512, "rtol": 1e-7}]
    for name, make, settings in [
        ("jaxfem", with_jaxfem, ours),
        ("Diffrax", with_diffrax, theirs),
        ("py-pde", with_py_pde, theirs),
    ]:
        for options in settings:
            with warnings.catch_warnings(action="ignore"):
                (x, u), cold, warm = measure(make(**options))
            error = np.abs(u - composite_modes(np.asarray(x), T_END)).max()
            shown = ", ".join(f"{key}={value:g}" for key, value in options.items())
            print(f"| {name} | {shown} | {error:.1e} | {1e3 * warm:.2g} | {cold:.2g} |", flush=True)
    return True
