"""Each solver against a dense one, for each degree, with a fixed node or with periodic ends."""

import jax
import numpy as np
import pytest

from jaxfem.linalg.factors import factor
from jaxfem.linalg.matrix import Constraints, Matrix
from tests.problems import close


@pytest.mark.parametrize("method", ["thomas", "cyclic", "pivoted"])
@pytest.mark.parametrize(("degree", "periodic"), [(1, True), (3, False)])
def test_factors_solve_the_constrained_equations(method, degree, periodic):
    random, nodes = np.random.default_rng(0), np.arange(3 * degree + 1)
    links = -random.uniform(1, 2, (degree + 1, degree + 1, 3))
    matrix = Matrix.general(links, random.uniform(1, 2, len(nodes)))
    fixed, seam = nodes == 1, (nodes == 0) | (nodes == nodes[-1])
    u = random.normal(size=len(nodes))
    u[-1] = u[0]
    rhs = np.where(fixed, u, matrix.todense() @ u)
    operands = matrix, Constraints(fixed=fixed, seam=seam if periodic else None), rhs

    @jax.jit
    def solve(operands):
        matrix, constraints, rhs = jax.tree.map(lambda array: array[:, None], operands)
        return factor(method, matrix, constraints).solve(rhs)[:, 0]

    close(solve(operands), u, 1e-13)
