"""Mesh refinement, handed errors in closed form in place of a solver."""

import types

import numpy as np

from jaxfem.adaptivity import meshing
from jaxfem.adaptivity.refinement import Estimate, Resolution, refine
from jaxfem.tracing.arrays import epsilon

ALLOWED = 1e-4


def refined(curvature, *, time_error=0.0, work_a_cell=0.0):
    """Every round. A chord misses a curve by h² |u″|/8."""
    rounds = []

    def solve_at(resolution):
        mesh = resolution.mesh
        defects = np.diff(mesh) ** 2 * curvature((mesh[1:] + mesh[:-1]) / 2) / 8
        estimate = Estimate(
            mesh=mesh,
            defects=defects,
            space_error=defects.max(),
            time_error=time_error / resolution.tightening,
            allowed=ALLOWED,
            work=work_a_cell * len(defects),
        )
        rounds.append(types.SimpleNamespace(estimate=estimate, **resolution._asdict()))
        return rounds[-1]

    last = refine(solve_at, Resolution(np.linspace(0, 1, 5)), degree=1, rtol=ALLOWED)
    assert last is rounds[-1]
    return rounds


def test_cells_go_where_the_solution_bends():
    *earlier, last = refined(lambda x: 100.0 * (x > 0.75))
    assert last.estimate.error <= ALLOWED < earlier[-1].estimate.error
    needed = 0.25 / np.sqrt(8 * ALLOWED / 100)
    assert np.sum(last.mesh < 0.75) == 3 and needed <= np.sum(last.mesh > 0.75) < 3 * needed


def test_an_error_in_time_tightens_the_steps_and_leaves_the_mesh():
    last = refined(lambda x: 1e-3 + 0 * x, time_error=1.0)[-1]
    assert last.estimate.error <= ALLOWED and len(last.mesh) == 5


def test_it_ends_at_the_limits_of_work_of_cells_and_of_round_off():
    *earlier, last = refined(lambda x: 1e6 + 0 * x, work_a_cell=0.01)
    assert earlier[-1].estimate.work <= 1 < last.estimate.work <= 2
    assert (
        meshing.MOST_CELLS / 4 < len(refined(lambda x: 1e9 + 0 * x)[-1].mesh) <= meshing.MOST_CELLS
    )
    *earlier, last = refined(lambda x: 1e-3 + 0 * x, time_error=1e30)
    assert ALLOWED / last.tightening < epsilon() <= ALLOWED / earlier[-1].tightening


def test_it_ends_on_a_solve_that_fails():
    failures = [types.SimpleNamespace(estimate=None)]
    refine(lambda _: failures.pop(), Resolution(np.linspace(0, 1, 5)), degree=1, rtol=ALLOWED)
    assert not failures
