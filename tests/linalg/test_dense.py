"""No call to LAPACK gets a batch that jaxlib would share among threads, since that can hang."""

import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from jaxfem.linalg import dense
from tests.problems import close

HELD = {"source": 1.0, "left": fem.Dirichlet(0.0)}


def rectangle(conductivity):
    return fem.solve(fem.Poisson2D(((0, 1), (0, 1)), conductivity=conductivity, **HELD), cells=64).u


def rod(k, **fields):
    return fem.Heat((0, 1), conductivity=k, **HELD, **fields)


MODELS = {
    "dissection": lambda k: rectangle(lambda x, y: 1 + k * x * y),
    "separation": rectangle,
    "reduce": lambda k: fem.solve(rod(k, initial=0, t_end=1), cells=200, steps=9, reduce=1e-3).u,
    "pivoting": lambda k: fem.solve(rod(k, reaction=-1.0), cells=4000).u,
}


@pytest.mark.skipif(jax.__version_info__ >= (0, 12, 1), reason="this jaxlib shares out no batch")
@pytest.mark.parametrize("name", MODELS)
def test_no_batch_is_large_enough_to_be_shared(name):
    text = jax.jit(jax.vmap(MODELS[name])).lower(np.linspace(1, 2, 128)).as_text()
    calls = re.findall(r'@lapack_d(\w+?)_ffi.*num_batch_dims = "(\d+)".*? : \((.*?)\) ->', text)
    assert calls
    for routine, batched, operands in calls:
        *sizes, _ = re.findall(r"tensor<(\w+)>", operands)[-1].split("x")
        batch, item = (list(map(int, s)) for s in (sizes[: int(batched)], sizes[int(batched) :]))
        work = math.prod(item) * (8 if routine == "gtsv" else item[0])
        assert math.prod(batch) == 1 or math.prod(batch) * work < 200_000, (routine, operands)


@pytest.mark.parametrize("count", [3, 7, 24])
def test_pieces_are_put_together_in_order(count):
    matrices = np.random.default_rng(0).normal(size=(2, count, 3, 3))
    inverses = jax.vmap(lambda stack: dense.each(jnp.linalg.inv, 40_000, stack))(matrices)
    close(inverses, np.linalg.inv(matrices), 1e-10)
