"""`stage` does what `jit` does, with the effort that the work repays, and side by side."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxfem as fem
from jaxfem.tracing import effort, rehearsal
from jaxfem.tracing.compiling import stage
from tests.problems import close


def test_a_stage_is_compiled_once_for_each_signature(compilations):
    @stage("power")
    def raised(x, power):
        return {"result": x**power}

    x = np.arange(3.0)
    with compilations() as names:
        close(raised(x, 2)["result"], [0, 1, 4])
        close(raised(power=2, x=x + 1)["result"], [1, 4, 9])
    assert len(names) == 1
    close(raised(x, 3)["result"], [0, 1, 8])
    assert raised(x.astype("float32"), 2)["result"].dtype == "float32"
    with jax.enable_x64(False):
        assert raised(x, 2)["result"].dtype == "float32"
    close(jax.vmap(jax.grad(lambda x: raised(x, 3)["result"]))(x), [0, 3, 12])


def test_the_debugging_of_jax_reaches_a_stage():
    with jax.debug_nans(True), pytest.raises(FloatingPointError):
        stage()(lambda x: jnp.log(x))(-1.0)


@pytest.mark.parametrize(
    ("function", "size", "is_optimised"),
    [
        (jnp.sin, 100, False),
        (jnp.sin, 10**7, True),
        (jnp.sum, 10**7, True),
        (lambda x: lax.scan(lambda x, _: (jnp.sin(x), None), x, length=10)[0], 100, False),
        (lambda x: lax.scan(lambda x, _: (jnp.sin(x), None), x, length=10**5)[0], 100, True),
        (lambda x: lax.while_loop(lambda x: x[0] < 1, jnp.exp, x), 1, True),
    ],
)
def test_only_work_that_repays_it_is_optimised(function, size, is_optimised):
    traced = jax.make_jaxpr(function)(jax.ShapeDtypeStruct((size,), float))
    assert effort.compiler_options(traced)["xla_backend_optimization_level"] == 0  # as tests ask
    jax.config.update("jax_disable_most_optimizations", False)
    try:
        assert effort.compiler_options(traced)["xla_backend_optimization_level"] == is_optimised
    finally:
        jax.config.update("jax_disable_most_optimizations", True)


def test_a_rehearsal_compiles_ahead_and_leaves_no_blank_in_the_result(compilations):
    first, second, seen = stage()(lambda x: x + 1), stage()(lambda x: 2 * x), []

    def work():
        middle = first(np.ones(2))
        seen.append(float(np.asarray(middle)[0]))
        return second(middle)

    with compilations() as names:
        close(rehearsal.side_by_side(work), [4, 4])
        close(rehearsal.side_by_side(work), [4, 4])
    assert seen == [0, 2, 2] and len(names) == 2


def test_a_sequel_is_compiled_but_never_run_for_real(compilations):
    first, second, seen = stage()(lambda x: x + 2), stage()(lambda x: 3 * x), []

    def solved():
        return rehearsal.side_by_side(
            lambda: rehearsal.end(first(np.ones(2))), lambda x: seen.append(second(x).sum())
        )

    with compilations() as names:
        close(second(solved()), [9, 9])
        close(second(solved()), [9, 9])
    assert seen == [0] and len(names) == 2


def test_work_that_is_tried_ahead_neither_raises_nor_leaves_a_rehearsal_on(compilations):
    halved = stage()(lambda x: x / 2)
    with compilations() as names:
        rehearsal.ahead(lambda: 1 / float(halved(1.0)))  # a blank is zero
        assert float(halved(1.0)) == 0.5
    assert len(names) == 1


def test_only_a_real_failure_is_raised():
    first = stage()(lambda x: x + 1)
    assert rehearsal.side_by_side(lambda: 1 / float(first(1.0))) == 0.5
    with pytest.raises(ZeroDivisionError):
        rehearsal.side_by_side(lambda: 1 / float(first(np.full((), -1.0, "float32"))))


def test_a_stage_that_another_thread_compiles_has_the_callers_precision():
    third = stage()(lambda x: x / 3)
    with jax.enable_x64(False):
        assert rehearsal.side_by_side(lambda: third(np.ones(2))).dtype == "float32"
    close(rehearsal.side_by_side(lambda: third(np.ones(2))), [1 / 3, 1 / 3], rtol=1e-15)


@pytest.mark.slow
@pytest.mark.parametrize("cycles", [1, 40])
def test_a_rehearsal_compiles_no_search_in_vain(compilations, cycles):
    """The number of landmarks sets the shapes of the search, so it cannot be left blank."""
    left = fem.Dirichlet(lambda t: jnp.sin(2 * jnp.pi * cycles * t))
    jax.clear_caches()
    with compilations() as names:
        fem.solve(fem.Heat((0.0, 1.0), left=left, initial=0.0, t_end=1.0), cells=4, rtol=1e-2)
    assert names.count("jit(choose)") == 1
