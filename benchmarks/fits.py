"""The soil and wall fits, beside SciPy's least_squares round a factor-once LAPACK solver.

Both sides use the same linear elements and Crank–Nicolson steps, from the same start.
"""

import functools
import os
import warnings
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize
from scipy.linalg import lapack

import jaxfem as fem
from benchmarks.timing import Timing, compare, measure

DATA = Path(os.environ.get("JAXFEM_DATA", Path(__file__).parents[2] / "shared" / "data"))
DEPTHS, SENSORS = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6], [f"T_1_{i}_1" for i in range(1, 8)]


def scipy_march(g: np.ndarray, m: float, u: np.ndarray, ends: np.ndarray, k: float) -> np.ndarray:
    """Every level, for cell conductances `g`, heat capacity `m` a cell, and held `ends`."""
    off, old_off = m / 6 - k / 2 * g, m / 6 + k / 2 * g
    old_main = 2 * m / 3 - k / 2 * (g[:-1] + g[1:])
    d, e, _ = lapack.dpttrf(4 * m / 3 - old_main, off[1:-1])
    levels = np.empty((len(ends), len(u)))
    levels[0], levels[:, [0, -1]] = u, ends
    lift = ends * off[[0, -1]]
    below, above, solve = old_off[:-1], old_off[1:], lapack.dpttrs
    for n in range(1, len(ends)):
        u = levels[n - 1]
        rhs = old_main * u[1:-1] + below * u[:-2] + above * u[2:]
        rhs[0] -= lift[n, 0]
        rhs[-1] -= lift[n, 1]
        levels[n, 1:-1] = solve(d, e, rhs, overwrite_b=True)[0]
    return levels


def sampled(record: fem.Record, names: list[str], per_sample: int) -> tuple[np.ndarray, float]:
    t = np.linspace(0, record.t[-1], per_sample * (len(record) - 1) + 1)
    return np.stack([np.interp(t, record.t, record[name]) for name in names], axis=1), t[1]


def fitted(work: str, model: Any, observed: np.ndarray, parameters: Any, theirs: Timing) -> bool:
    """Whether the goal is met, which is for the fit without `reduce`."""
    met = []
    for reduce, goal in [(None, 5), (1e-6, None)]:
        own = functools.partial(model, reduce=reduce)
        ours = measure(lambda f=own: fem.calibrate(f, observed, parameters, progress=False).values)
        np.testing.assert_allclose(list(ours.result.values()), theirs.result, rtol=1e-4)
        met.append(compare(work + " with `reduce`" * bool(reduce), "SciPy", ours, theirs, goal))
    return all(met)


class Soil:
    """The measured soil: its model here, and its residuals by the factor-once solver."""

    def __init__(self) -> None:
        record = self.record = fem.read_record(
            DATA / "soil-utah" / "21031_Statistics_AmeriFlux37.dat"
        )
        self.observed = np.stack([record[name] for name in SENSORS[1:-1]], axis=1)
        self.first = [record[name][0] for name in SENSORS]
        self.ends, self.k = sampled(record, [SENSORS[0], SENSORS[-1]], 2)
        self.held = {
            "left": fem.Dirichlet(record.table(SENSORS[0])),
            "right": fem.Dirichlet(record.table(SENSORS[-1])),
        }

    def model(self, diffusivity: Any, cells: int = 55, reduce: float | None = None) -> jax.Array:
        start = {"initial": fem.Table("x", DEPTHS, self.first), "t_end": self.record.t[-1]}
        ground = fem.Heat((0.05, 0.6), conductivity=diffusivity, **start, **self.held)
        output = {"times": self.record.t, "probes": DEPTHS[1:-1], "reduce": reduce}
        return fem.solve(ground, cells=cells, steps=len(self.ends) - 1, theta=0.5, **output).u

    def residuals(self, diffusivities: np.ndarray, cells: int = 55) -> np.ndarray:
        x, h = np.linspace(0.05, 0.6, cells + 1, retstep=True)
        start = np.interp(x, DEPTHS, self.first)
        levels = scipy_march(np.ones(cells) * diffusivities / h, h, start, self.ends, self.k)
        node, share = np.divmod((np.array(DEPTHS[1:-1]) - 0.05) / h, 1)
        left, right = levels[::2, node.astype(int)], levels[::2, node.astype(int) + 1]
        return (left + share * (right - left) - self.observed).ravel()


def soil() -> list[bool]:
    ground = Soil()
    model, residuals, observed = ground.model, ground.residuals, ground.observed
    theirs = measure(
        lambda: (
            1e-6
            * optimize.least_squares(lambda p: residuals(1e-6 * p), [2.0], bounds=(0, np.inf)).x
        )
    )
    met = fitted("the soil fit", model, observed, {"diffusivity": fem.Parameter(2e-6, 0)}, theirs)

    def misfit(profile: jax.Array) -> jax.Array:
        steps = fem.Table(
            "x", np.linspace(0.05, 0.6, 201), jnp.append(profile, profile[-1]), "previous"
        )
        return jnp.sum((model(steps, 200) - observed) ** 2) / 2

    def by_differences() -> np.ndarray:
        slopes = optimize.approx_fprime(np.ones(200), lambda p: residuals(p * profile, 200))
        return residuals(profile, 200) @ slopes / profile

    profile, gradient = np.linspace(6e-7, 9e-7, 200), jax.jit(jax.grad(misfit))
    ours, theirs = measure(lambda: gradient(profile)), measure(by_differences, repeats=2)
    np.testing.assert_allclose(ours.result, theirs.result, atol=1e-3 * np.abs(theirs.result).max())
    return [met, compare("a gradient in 200 soil diffusivities", "SciPy", ours, theirs, goal=50)]


def wall() -> list[bool]:
    record = fem.read_record(DATA / "wall-gori" / "DataOWall.csv")
    late, cells = record.t >= 86400, 64
    observed = np.stack([record["Q_in"], -record["Q_out"]], axis=1)[late]
    ends, k = sampled(record, ["T_int", "T_ext"], 8)
    held = {
        "left": fem.Dirichlet(record.table("T_int")),
        "right": fem.Dirichlet(record.table("T_ext")),
    }

    def model(R: jax.Array, C: jax.Array, reduce: float | None = None) -> jax.Array:
        start = {"initial": "steady", "t_end": record.t[-1]}
        slab = fem.Heat((0, 1), conductivity=1 / R, capacity=C, **start, **held)
        output = {"times": record.t[late], "probes": [0.0], "reduce": reduce}
        return fem.solve(slab, cells=cells, steps=len(ends) - 1, theta=0.5, **output).inflow

    def residuals(p: np.ndarray) -> np.ndarray:
        g, m = cells / p[0], 1e5 * p[1] / cells
        levels = scipy_march(np.full(cells, g), m, np.linspace(*ends[0], cells + 1), ends, k)
        rows = 8 * np.flatnonzero(late)
        rate = (3 * levels[rows] - 4 * levels[rows - 1] + levels[rows - 2]) / (2 * k)
        outer, inner = [0, -1], [1, -2]
        conducted = g * (levels[rows][:, outer] - levels[rows][:, inner])
        return (conducted + m / 6 * (2 * rate[:, outer] + rate[:, inner]) - observed).ravel()

    parameters = {"R": fem.Parameter(1.0, 0), "C": fem.Parameter(1e5, 0)}
    theirs = measure(
        lambda: optimize.least_squares(residuals, [1.0, 1.0], bounds=(0, np.inf)).x * [1, 1e5]
    )
    return [fitted("the wall fit", model, observed, parameters, theirs)]


def run() -> bool:
    if not DATA.is_dir():
        print("| the fits | not run: set JAXFEM_DATA to the folder of measured records | | | | |")
        return True
    with warnings.catch_warnings(action="ignore"):  # both records are short beside their memory
        return all(soil() + wall())
