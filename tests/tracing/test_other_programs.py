"""jaxfem among threads, samplers, exported programs and other devices."""

import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxfem as fem
from jaxfem.systems.problem import coupled

HELD = fem.Dirichlet(0.0)
TABLE = np.ones((2, 2))


def system_with(source):
    def equation(x, t, u, dudx):
        return [1, 1], dudx, jnp.sum(source(u)) * u

    return coupled(0, equation, lambda x: [x, x], lambda xl, ul, xr, ur, t: (ul, [0, 0]) * 2)


def test_tracing_a_system_changes_no_setting_that_other_threads_see():
    before, seen, together = jax.config.values, [], threading.Barrier(4)

    def source(u):
        together.wait(timeout=60)
        seen.append(jax.config.values)
        return u[0]

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(system_with, [source] * 4))
    assert len(seen) >= 4 and all(values == before for values in [*seen, jax.config.values])


@pytest.mark.parametrize(
    "source",
    [
        lambda u: u[2],
        lambda u: u[-3],
        lambda u: (2 * u)[np.int64(2), None],
        lambda u: jnp.asarray(TABLE)[:, 2],
        lambda u: jnp.asarray(TABLE)[::2, 2],
        lambda u: jnp.asarray(TABLE)[u.argmax(), 2],
        lambda u: jnp.asarray(TABLE)[2, jnp.array([0, 1])],
        lambda u: TABLE[2],
        jax.jit(lambda u: u[2]),
        lambda u: jax.lax.cond(u[0] > 0, lambda: u[2], lambda: u[0]),
    ],
    ids=range(10),
)
def test_an_index_out_of_range_is_refused(source):
    with pytest.raises(ValueError, match=r"pdefun has a bad index: index (2|-3) .* 2 component"):
        system_with(source)


@pytest.mark.parametrize(
    ("source", "value"),
    [
        (lambda u: u[-2] + u[1] + u[1:5].sum(), 7),
        (lambda u: u[u.argmax()], 3),
        (lambda u: u[jnp.where(u[0] > 0, 0, 5)], 1),
        (lambda u: u.at[2].get(mode="fill", fill_value=5), 5),
        (lambda u: jax.lax.dynamic_slice(u, (2,), (1,)), 3),
        (lambda u: jnp.where(jnp.arange(2) < 1, u[jnp.arange(2) + 1], 0), 3),
        (lambda u: jnp.roll(u, 3)[0] + jnp.interp(2.0, u, u), 5),
    ],
    ids=range(7),
)
def test_other_indices_are_left_alone(source, value):
    u = jnp.array([1.0, 3.0])
    assert_allclose(system_with(source).equation(0.0, 0.0, u, u)[2], value * u)


def rod(k):
    return fem.Heat((0, 1), conductivity=k, source=2.0, left=HELD, right=HELD)


def middle(k, **options):
    return fem.solve(rod(k), cells=2, **options)(0.5)


def test_a_failure_under_a_transformation_tells_of_throw():
    advice = r"(?s)conductivity is inf.*throw=False.*NaN"
    with pytest.raises(Exception, match=advice):
        jax.jit(middle)(np.inf).block_until_ready()
    with pytest.raises(ValueError, match=advice):
        jax.grad(middle)(np.inf)
    with pytest.raises(ValueError, match=advice):
        jax.vmap(middle)(np.array([1, np.inf]))
    assert np.isnan(middle(np.inf, throw=False))
    with pytest.raises(ValueError, match=r"(?s)^(?!.*throw).*conductivity is inf"):
        middle(np.inf)


def slowest(k, throw=False):
    return fem.modes(rod(k), 1, cells=2, throw=throw)


def test_modes_can_be_exported_and_report_a_failure():
    def found(k):
        result = slowest(k)
        return result.rates[0], result.shapes, result.status

    exported = jax.export.export(jax.jit(found))(1.0)
    assert "callback" not in exported.mlir_module()
    rate, _, status = exported.call(2.0)
    assert_allclose((rate, status), (24, 0))  # one free node: A = 4k and M = 1/3
    rate, shapes, status = exported.call(-2.0)
    assert np.isnan(rate) and np.isnan(shapes).all() and status == fem.Status.INVALID_FIELD


@pytest.mark.slow
def test_failed_modes_do_not_spoil_the_derivatives_of_a_batch():
    def total(scale):
        found = jax.vmap(lambda k: slowest(scale * k))(jnp.array([1.0, 0.0, 2.0]))
        return jnp.where(found.ok, found.rates[:, 0], 0).sum()

    assert_allclose(jax.jit(jax.grad(total))(1.0), 12 + 24)
    failed = slowest(-1.0)
    assert not failed.ok and "conductivity is -1" in failed.message
    with pytest.raises(ValueError, match="conductivity is -1"):
        slowest(-1.0, throw=True)


@pytest.mark.parametrize("platform", ["cpu", "cuda"])
def test_hints_for_the_cpu_reach_only_the_cpu(platform):
    def reading(k):
        return fem.solve(rod(k), cells=2, degree=2, solver="thomas", throw=False).u[1]

    text = jax.export.export(jax.jit(jax.grad(reading)), platforms=[platform])(1.0).mlir_module()
    assert ("inlineable" in text) == ("xla_cpu_small_call" in text) == (platform == "cpu")
