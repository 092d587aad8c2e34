"""The posterior, against closed forms and quadrature."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxfem as fem
from jaxfem import Parameter, Uncertain
from tests.problems import close
from tests.synthetic import noise

T = np.linspace(0, 4, 400)
LINE = {"a": Parameter(0.0), "b": Parameter(1.0, lower=0)}


def line(a, b, gain=1.0):
    return a + gain * b * T


def curvature(fit):
    def density(vector):
        return fit.log_density(**dict(zip(fit.values, vector, strict=True)))

    return -jax.jit(jax.hessian(density))(np.array(list(fit.values.values())))


def test_the_density_is_the_likelihood_times_the_prior():
    observed, parameters = (
        line(2, 3) + noise(T.shape, 0.1),
        LINE | {"a": Parameter(0.0, prior=(2, 0.1))},
    )
    fit = fem.calibrate(line, observed, parameters, sigma=0.1, noise="independent")
    a, b = np.array([2.0, 1.9, 2.2]), np.array([3.0, 3.1, 0.0])
    exact = stats.norm.logpdf(observed, line(a[:, None], b[:, None]), 0.1).sum(axis=1)
    found = jax.vmap(fit.log_density)(a=a, b=b)
    close(np.diff(found), np.diff(exact + stats.norm.logpdf(a, 2, 0.1)), rtol=1e-9)
    assert fit.log_density(a=2, b=-1e-9) == fit.log_density(a=np.nan, b=3) == -np.inf


@pytest.mark.parametrize("held", [{}, {"gain": Uncertain(1.0, 0.01)}])
def test_its_curvature_is_the_covariance_under_memory(held):
    fit = fem.calibrate(line, line(2, 3) + noise(T.shape, 0.1, memory=0.9), LINE | held)
    close(np.linalg.inv(curvature(fit)), fit.covariance, rtol=0.02)


def test_an_input_that_is_given_keeps_its_own_distribution():
    parameters = LINE | {"gain": Uncertain(1.0, 0.01)}
    fit = fem.calibrate(line, line(2, 3), parameters, sigma=0.1)
    one_off = fit.log_density(a=2, b=3 / 1.01, gain=1.01) - fit.log_density(a=2, b=3, gain=1)
    close(one_off, -0.5, 1e-6)


def test_where_the_model_fails_there_is_no_density_and_no_slope():
    def wall(k):
        return fem.solve(
            fem.Heat((0, 1), conductivity=k, source=2, right=fem.Dirichlet(0)), cells=2
        ).u

    fit = fem.calibrate(wall, [0.5, 0.375, 0], {"k": Parameter(1.0)}, sigma=0.01)
    density = jax.jit(jax.vmap(jax.value_and_grad(lambda k: fit.log_density(k=k))))
    values, slopes = density(np.array([-1.0, 1.0]))
    assert values[0] == -np.inf and slopes[0] == 0
    close([values[1], slopes[1]], np.array([-1 / 8, 1 / 2]) * (1 + 0.75**2) / 0.01**2, rtol=1e-6)


def test_bad_calls(monkeypatch):
    fit = fem.calibrate(line, line(2, 3), LINE, sigma=0.1)
    for values, message in [
        ({"a": 1}, "Give b too"),
        ({"a": 1, "b": 1, "B": 1}, "Did you mean 'b'"),
        ({"a": 1, "b": [1, 2]}, "jax.vmap"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            fit.log_density(**values)
    with pytest.raises(ValueError, match="too few"):
        fit.sample(3)
    monkeypatch.setitem(sys.modules, "blackjax", None)
    monkeypatch.delitem(sys.modules, "jaxfem.fitting.sampling", raising=False)
    with pytest.raises(ImportError, match="pip install blackjax"):
        fit.sample(10)


@pytest.mark.slow
@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_draws_agree_with_the_standard_errors(memory):
    observed = line(2, 3) + noise(T.shape, 0.1, memory)
    fit = fem.calibrate(line, observed, LINE | {"gain": Uncertain(1.0, 0.002)})
    draws = fit.sample(1000)
    assert dict(draws.sizes) == {"chain": 4, "draw": 1000}
    for name, error in fit.stderr.items():
        close(draws[name].mean(), fit.values[name], 0.1 * error)
        close(draws[name].std(), error, rtol=0.06)
    close(draws.gain.std(), 0.002, rtol=0.05)
    assert draws.identical(fit.sample(1000)) and not draws.equals(fit.sample(1000, seed=1))
    with pytest.warns(UserWarning) as told:
        fit.sample(6)
    assert any("effective draws" in str(each.message) for each in told)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:a ended on the lower bound")
@pytest.mark.parametrize(("lower", "upper"), [(-0.5, np.inf), (2.0, np.inf), (-0.1, 0.3)])
def test_a_bound_cuts_the_normal_distribution(lower, upper):
    parameters = {"a": Parameter(max(lower, 0.2), lower, upper)}
    fit = fem.calibrate(lambda a: a * jnp.ones(4), np.zeros(4), parameters, sigma=2)
    draws, exact = fit.sample(2000).a.values, stats.truncnorm(lower, upper)
    assert lower <= draws.min() and draws.max() <= upper
    assert stats.kstest(draws.ravel(), exact.cdf).statistic < 0.04


@pytest.mark.slow
def test_a_curved_posterior_against_quadrature():
    x, y = np.array([1, 2, 3, 5, 7, 10]), np.array([109, 149, 149, 191, 213, 224])

    def boxbod(b1, b2):
        return b1 * (1 - jnp.exp(-b2 * x))

    parameters = {"b1": Parameter(100.0, 0, 400), "b2": Parameter(0.75, 0, 2)}
    draws = fem.calibrate(boxbod, y, parameters, sigma=18, noise="independent").sample(2000)
    b1, b2 = np.meshgrid(np.linspace(0, 400, 401), np.linspace(0, 2, 401))
    weights = np.exp(-np.sum((boxbod(b1[..., None], b2[..., None]) - y) ** 2, -1) / 2 / 18**2)
    for name, grid in {"b1": b1, "b2": b2}.items():
        mean = np.average(grid, weights=weights)
        deviation = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        close([draws[name].mean(), draws[name].std()], [mean, deviation], 0.1 * deviation)


@pytest.mark.slow
def test_a_model_that_fails_within_the_posterior_is_told():
    def model(a):
        return jnp.where(a > -0.5, a, jnp.nan) * jnp.ones(4)

    fit = fem.calibrate(model, np.zeros(4), {"a": Parameter(0.2)}, sigma=2)
    with pytest.warns(UserWarning, match="divergence"):
        assert fit.sample(1000).a.min() > -0.5


def test_what_nothing_confines_is_refused():
    parameters = LINE | {"gain": Parameter(1.0)}
    with pytest.warns(UserWarning, match="cannot separate"):
        fit = fem.calibrate(line, line(2, 3), parameters, sigma=0.1)
    with pytest.raises(ValueError, match=r"do not determine b and gain.*prior"):
        fit.sample(10)


def test_a_gradient_in_many_values_where_the_model_is_infinite_at_a_missing_time():
    waves = np.cos(np.outer(T, np.arange(9)))

    def model(sizes, a):
        return waves @ sizes + a * jnp.log(T)

    observed = np.where(T > 0, model(np.ones(9), 0.5), np.nan)
    parameters = {"sizes": Parameter(np.zeros(9)), "a": Parameter(1.0)}
    options = {"sigma": 0.1, "noise": "independent", "optimizer": "trust-region"}
    fit = fem.calibrate(model, observed, parameters, **options)
    slope = jax.grad(lambda a: fit.log_density(sizes=np.ones(9), a=a))(0.6)
    close(slope, -0.1 * np.sum(np.log(T[1:]) ** 2) / 0.1**2, rtol=1e-8)


def test_a_record_that_shares_nothing_leaves_the_posterior_alone():
    wave = np.sin(2 * T) + noise(T.shape, 1.0)
    alone = fem.calibrate(lambda w: jnp.sin(w * T), wave, {"w": Parameter(2.0)})
    joint = fem.calibrate(
        lambda w, a: {"wave": jnp.sin(w * T), "level": a + 0 * T},
        {"wave": wave, "level": noise(T.shape, 1.0, memory=0.9, seed=1)},
        {"w": Parameter(2.0), "a": Parameter(0.0)},
    )
    expected = alone.log_density(w=3) - alone.log_density(w=2)
    close(joint.log_density(w=3, a=0) - joint.log_density(w=2, a=0), expected, rtol=1e-3)
