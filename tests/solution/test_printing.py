"""Results print in a few lines, whatever became of them, and printing compiles nothing."""

import jax
import numpy as np
import pytest

import jaxfem as fem
from jaxfem.problem.parts import Part
from tests.problems import COLD_ENDS


def warming(k):
    return fem.Heat((0, 2), conductivity=k, source=3.0, initial=1.0, t_end=1.0)  # u = 1 + 3t


def solved(k):
    return fem.solve(warming(k), cells=8, steps=10, throw=False)


def test_a_solution_and_a_failed_one(compilations):
    good, bad = solved(1.0), solved(-1.0)
    placed = jax.device_put(good, jax.devices()[0])
    with compilations() as compiled:
        texts = [repr(each) for each in (good, placed, bad)]
    assert compiled == [] and texts[0] == texts[1]
    assert texts[0].splitlines() == [
        "Solution on 8 cells of degree 1: ok",
        "  t: <11 values from 0 to 1>",
        "  x: <9 values from 0 to 2>",
        "  u: <11×9 values from 1 to 4>",
    ]
    for words in ["failed as INVALID_FIELD", "none finite", "Failure: conductivity is -1"]:
        assert words in texts[2]


def test_batches_tracers_and_other_leaves():
    good, bad = solved(1.0), solved(-1.0)
    text = repr(jax.tree.map(lambda *each: np.stack(each), good, bad, good))
    for words in ["a batch of 3, 1 failed", "from 1 to 4, and 99 not finite", "First failure"]:
        assert words in text
    texts = []
    shapes = jax.eval_shape(lambda sol: texts.append(repr(sol)) or sol, good)
    assert ": traced" in texts[0] and "u: <11×9 values, traced>" in texts[0]
    assert "u: <11×9 values>" in repr(shapes)
    for change in [lambda _: None, lambda _: 0, np.shape, np.ones_like, np.ravel, str]:
        assert repr(jax.tree.map(change, bad)).startswith("Solution on")


ROD = fem.Heat((0, 1), source=2.0, **COLD_ENDS)  # u = x (1 − x), and λ = (nπ)²
PLATE = fem.Poisson2D(((0, 1), (0, 2)), left=fem.Dirichlet(1.0), right=fem.Dirichlet(0.0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fem.solve(PLATE, cells=(8, 9)), "u: <9×10 values from 0 to 1>"),
        (lambda: fem.response(ROD, angular_frequencies=[0], cells=8), "0 to 0.25 in modulus"),
        (lambda: fem.modes(ROD, 2), "rates: [9.8696, 39.4784]"),
        (lambda: fem.assemble(ROD, cells=500), "stiffness: <501×501 banded matrix"),
        (lambda: fem.galerkin(ROD, [lambda x: x * (1 - x)]), "energy: -0.166667"),
        (lambda: solved(1.0).balance, "stored: <11 values from 0 to 6>"),
    ],
)
def test_other_results(make, words, compilations):
    result = make()
    with compilations() as compiled:
        text = repr(result)
    assert words in text and len(text) < 300 and compiled == []
    assert len(repr(jax.tree.map(lambda a: np.stack([a, a]), result))) < 400
    jax.eval_shape(lambda traced: len(repr(traced)), result)


@pytest.mark.slow
def test_no_cache_or_store_goes_by_how_a_problem_prints(own_cache, tmp_path, monkeypatch):
    """Two tables with one range print alike, so that would take the one for the other."""
    printed = []
    monkeypatch.setattr(Part, "__repr__", lambda part: printed.append(part) or "")
    jax.clear_caches()
    solved(1.0)
    for _ in range(2):
        fem.sweep(warming, {"k": [1.0, 2.0]}, cells=8, steps=10, store=tmp_path / "store")
    assert any(own_cache.rglob("*")) and not printed
