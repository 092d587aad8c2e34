"""Draws stay on the floor of the cost's valley, and what changes along it is not determined."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxfem as fem
from jaxfem import Parameter, Uncertain
from tests.problems import close

T = np.linspace(0, 5, 200)
SHAPE, SIGMA = np.exp(-0.7 * T), 0.005
ERROR = SIGMA / np.linalg.norm(SHAPE)  # of whatever multiplies the shape


def scaled(size, gain, area=1.0, more=0.0):
    return size * gain * area * jnp.exp(jnp.sum(more)) * SHAPE


def fit_with(**inputs):
    return fem.calibrate(scaled, 2 * SHAPE, {"size": Parameter(1.0)} | inputs, sigma=SIGMA)


@pytest.fixture(scope="module")
def fit():
    return fit_with(gain=Uncertain(1.0, 0.04), area=Uncertain(1.0, 0.03))


@pytest.mark.parametrize("method", ["linear", "sample"])
def test_inputs_that_a_parameter_makes_up_for_leave_the_band_alone(fit, method):
    band = fit.predict(method=method)
    close([band.low[0], band.high[0]], stats.norm.interval(0.95, 2, ERROR), 0.15 * ERROR)
    again = pickle.loads(pickle.dumps(fit)).predict(scaled, method=method)
    close(again.high, band.high, 1e-9)


def test_draws_follow_the_hyperbola():
    found = fit_with(gain=Uncertain(1.0, 0.1)).predict(lambda size: size, method="sample")
    close([found.high, found.low], 2 / np.array(stats.norm.interval(0.95, 1, 0.1)), rtol=2e-3)


def test_the_density_follows_it_too(fit):
    def along(gain):
        return fit.log_density(size=2 / (gain * 1.03), gain=gain, area=1.03)

    close(along(1.08) - along(1.0), -(2**2) / 2, 0.05)
    close(jax.grad(along)(1.0), 0, 0.1)


@pytest.mark.slow
def test_and_so_does_the_posterior(fit):
    draws = fit.sample(500)
    close(float((draws["size"] * draws.gain * draws.area).std()), ERROR, rtol=0.1)


def test_inputs_too_many_to_follow_are_told_where_it_matters():
    fit = fit_with(gain=Uncertain(1.0, 0.04), more=Uncertain(np.zeros(9), 0.005))
    close(fit.predict().stderr[0], ERROR, rtol=1e-6)
    fit.predict(lambda size: size, method="sample")
    with pytest.warns(UserWarning, match="only roughly"):
        fit.predict(method="sample")


@pytest.mark.parametrize(
    ("fixed", "free"), [(jnp.add, jnp.multiply), (jnp.multiply, jnp.add)], ids=["sum", "product"]
)
def test_what_has_no_slope_along_the_valley_may_still_be_free(fixed, free):
    """From equal starts the fit ends at a = b, where a b is largest for its a + b."""
    with pytest.warns(UserWarning, match="cannot separate"):
        parameters = {"a": Parameter(1.5, lower=0), "b": Parameter(1.5, lower=0)}
        fit = fem.calibrate(lambda a, b: fixed(a, b) * SHAPE, 2 * SHAPE, parameters, sigma=SIGMA)
    found = fit.predict(lambda a, b: [fixed(a, b), free(a, b)])
    close(found.stderr, [ERROR, np.inf], rtol=1e-6)


def test_each_specimen_has_its_own():
    parameters = {"size": Parameter(1.0), "gain": Uncertain(1.0, 0.05)}
    fits = fem.calibrate(
        scaled, np.outer([2, -7], SHAPE), parameters, sigma=SIGMA, specimens={}, starts=2
    )
    close([each.predict(method="sample").stderr[0] for each in fits], ERROR, rtol=0.1)


def test_inputs_that_the_model_does_not_use_cost_the_curve_nothing():
    parameters = {"size": Parameter(1.0), "gain": Uncertain(1.0, 0.1)}
    parameters |= {name: Uncertain(1.0, 0.1) for name in "abcdef"}
    fit = fem.calibrate(
        lambda size, gain, **_: scaled(size, gain), 2 * SHAPE, parameters, sigma=SIGMA
    )
    close(fit.predict(lambda size: size, method="sample").high, 2 / (1 - 0.196), rtol=2e-3)


@pytest.mark.filterwarnings("ignore:Within its deviation")
def test_a_pole_among_the_inputs_is_told_and_wrecks_nothing():
    fit = fit_with(gain=Uncertain(1.0, 0.35), area=Uncertain(1.0, 1e-4))
    with pytest.warns(UserWarning, match="only roughly"):
        found = fit.predict(lambda size: size, method="sample")
    close([found.high, found.low], 2 / np.array(stats.norm.interval(0.95, 1, 0.35)), rtol=0.3)


def test_what_is_determined_stays_so_where_it_is_zero():
    with pytest.warns(UserWarning, match="cannot separate"):
        fit = fem.calibrate(scaled, 2 * SHAPE, {"size": Parameter(1.0), "gain": Parameter(3.0)})
    assert fit.predict(lambda size, gain: size * gain - 2).stderr < 1e-9


@pytest.mark.parametrize(("size", "base"), [(0.0, 1.0), (2.0, 1.0), (2.0, 0.0)])
def test_an_exact_fit_with_a_parameter_at_zero(size, base):
    parameters = {"size": Parameter(1.0), "base": Parameter(base), "gain": Uncertain(1.0, 0.03)}
    fit = fem.calibrate(
        lambda size, base, gain: scaled(size, gain) + base, size * SHAPE, parameters
    )
    found = fit.predict(lambda size: size, method="sample")
    close([found.high, found.low], size / np.array(stats.norm.interval(0.95, 1, 0.03)), 1e-4)
