"""The standard sweep as other tools would do it. Each factors once, and returns the inner nodes."""

import ctypes
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np
import skfem
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad


def conductances(periods: np.ndarray, cells: int) -> np.ndarray:
    """One over each cell's exact resistance, as (members, cells)."""
    whole, part = np.divmod(np.linspace(0, 1, cells + 1) / periods[:, None], 1.0)
    return 1 / np.diff(periods[:, None] * (0.75 * whole + np.minimum(part, 0.25 + part / 2)))


@numba.njit(parallel=True, fastmath={"contract"}, error_model="numpy")
def with_numba(g: np.ndarray, k: float, steps: int) -> np.ndarray:
    members, cells = g.shape
    h, n = 1 / cells, cells - 1
    result = np.empty((members, n))
    for member in numba.prange(members):
        off = h / 6 - k / 2 * g[member, 1:-1]
        inverse = 2 * h / 3 + k / 2 * (g[member, :-1] + g[member, 1:])
        down, up = np.zeros(n), np.zeros(n)
        inverse[0] = 1 / inverse[0]
        for i in range(1, n):
            down[i] = up[i - 1] = off[i - 1] * inverse[i - 1]
            inverse[i] = 1 / (inverse[i] - down[i] * off[i - 1])
        u, y = np.sin(np.pi * h * np.arange(cells + 1)), np.empty(n)
        u[-1] = 0.0
        for _ in range(steps):  # (M + kA/2) y = 2 M u, and then u = y − u
            for i in range(n):
                y[i] = h / 3 * (u[i] + 4 * u[i + 1] + u[i + 2])
            value = 0.0  # each recurrence is one fused multiply-add a node
            for i in range(n):
                value = y[i] - down[i] * value
                y[i] = value * inverse[i]
            for i in range(n - 1, -1, -1):
                value = y[i] - up[i] * value
                u[i + 1] = value - u[i + 1]
        result[member] = u[1:-1]
    return result


def with_scikit_fem(g: np.ndarray, k: float, steps: int) -> np.ndarray:
    cells = g.shape[1]
    basis = skfem.Basis(skfem.MeshLine(np.linspace(0, 1, cells + 1)), skfem.ElementLineP1())
    mass = skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis)[1:-1, 1:-1]
    conduction = skfem.BilinearForm(lambda u, v, w: w.k * dot(grad(u), grad(v)))
    results = []
    for row in g:
        stiffness = conduction.assemble(basis, k=np.outer(row / cells, basis.W * 0 + 1))[1:-1, 1:-1]
        solve, old = splu((mass + k / 2 * stiffness).tocsc()).solve, mass - k / 2 * stiffness
        u = np.sin(np.pi * basis.doflocs[0, 1:-1])
        for _ in range(steps):
            u = solve(old @ u)
        results.append(u)
    return np.array(results)


_C = """
#include <math.h>
#define W 32
#define LANES _Pragma("omp simd") for (int l = 0; l < W; l++)
void march(const double *g, double *out, int members, int cells, int steps, double k) {
    const double h = 1.0 / cells;
    #pragma omp parallel for
    for (int first = 0; first < members; first += W) {
        double ratio[cells][W], inverse[cells][W], y[cells + 1][W], u[cells + 1][W];
        LANES ratio[0][l] = y[0][l] = y[cells][l] = u[0][l] = u[cells][l] = 0;
        for (int i = 1; i < cells; i++) for (int l = 0; l < W; l++) {
            const double *own = g + (first + l) * cells + i;
            double below = h / 6 - k / 2 * own[-1], main = 2 * h / 3 + k / 2 * (own[-1] + own[0]);
            inverse[i][l] = 1 / (main - below * ratio[i - 1][l]);
            ratio[i][l] = (h / 6 - k / 2 * own[0]) * inverse[i][l];
            u[i][l] = sin(M_PI * h * i);
        }
        for (int step = 0; step < steps; step++) {
            for (int i = 1; i < cells; i++) LANES y[i][l] =
                h / 3 * (u[i - 1][l] + 4 * u[i][l] + u[i + 1][l]) - ratio[i - 1][l] * y[i - 1][l];
            for (int i = cells - 1; i > 0; i--) LANES {
                y[i][l] = inverse[i][l] * y[i][l] - ratio[i][l] * y[i + 1][l];
                u[i][l] = y[i][l] - u[i][l];
            }
        }
        for (int i = 1; i < cells; i++) LANES out[(first + l) * (cells - 1) + i - 1] = u[i][l];
    }
}
"""


def compiled_c() -> Callable[[np.ndarray, float, int], np.ndarray] | None:
    """Vectorised over 32 members and spread over the cores; None where there is no compiler."""
    if not shutil.which("cc"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        library = str(Path(folder, "march.so"))
        flags = ["-O3", "-march=native", "-fopenmp", "-shared", "-fPIC", "-xc", "-", "-lm"]
        if subprocess.run(["cc", "-o", library, *flags], input=_C, text=True).returncode:
            return None
        march = ctypes.CDLL(library).march

    def with_c(g: np.ndarray, k: float, steps: int) -> np.ndarray:
        result = np.empty((len(g), g.shape[1] - 1))
        march(g.ctypes, result.ctypes, *g.shape, steps, ctypes.c_double(k))
        return result

    return with_c
