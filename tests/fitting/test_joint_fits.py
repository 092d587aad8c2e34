"""Several records at once, and complex data."""

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import optimize

import jaxfem as fem
from jaxfem import Parameter, Uncertain
from tests.problems import close
from tests.synthetic import noise

LONG, SHORT = np.linspace(0, 4, 400), np.linspace(0, 9, 50)
LINE = {"a": Parameter(0.0), "b": Parameter(1.0)}
OBSERVED = {
    "u": 2 + 3 * LONG + noise(LONG.shape, 0.5),
    "flux": 1e6 * (3 * SHORT + noise(SHORT.shape, 0.05, seed=1)),
}


def model(a, b):
    return {"u": a + b * LONG, "flux": 1e6 * b * SHORT}


def weighted_least_squares(sigmas):
    rows = [np.stack([LONG**0, LONG], axis=1), 1e6 * np.stack([0 * SHORT, SHORT], axis=1)]
    design = np.vstack([each / sigma for each, sigma in zip(rows, sigmas, strict=True)])
    data = np.concatenate([y / s for y, s in zip(OBSERVED.values(), sigmas, strict=True)])
    return np.linalg.lstsq(design, data)[0], np.linalg.inv(design.T @ design)


@pytest.mark.parametrize(
    ("sigma", "levels", "rtol"),
    [
        ({"u": 0.6, "flux": 7e4}, [0.6, 7e4], 1e-8),
        ({"flux": 7e4}, [np.std(noise(LONG.shape, 0.5)), 7e4], 0.02),
        (None, [np.std(noise(LONG.shape, 0.5)), np.std(noise(SHORT.shape, 5e4, seed=1))], 0.05),
    ],
)
def test_each_record_is_weighed_by_its_own_noise(sigma, levels, rtol):
    fit = fem.calibrate(model, OBSERVED, LINE, sigma=sigma, noise="independent")
    values, covariance = weighted_least_squares(levels)
    close(list(fit.values.values()), values, 1e-4)
    close(fit.covariance, covariance, rtol=rtol)
    close(fit.interval(method="profile")["b"], fit.interval()["b"], 1e-5)
    for name, residuals in fit.residuals.items():
        close(residuals, OBSERVED[name] - model(**fit.values)[name], rtol=1e-9)
        close(fit.rms[name], np.sqrt(np.mean(residuals**2)), rtol=1e-12)
    close(fit.predict(noise=True).stderr["flux"][0], levels[1], rtol=rtol)
    assert "in flux" in repr(fit) and fit.converged


def test_units_do_not_count():
    def in_other_units(a, b):
        return {"u": 1e-9 * model(a, b)["u"], "flux": model(a, b)["flux"]}

    first = fem.calibrate(model, OBSERVED, LINE)
    second = fem.calibrate(in_other_units, OBSERVED | {"u": 1e-9 * OBSERVED["u"]}, LINE)
    close(list(second.interval().values()), list(first.interval().values()), rtol=1e-8)


@pytest.mark.filterwarnings("ignore:In .* specimens")
def test_a_long_memory_counts_for_less():
    """Weighed by their levels alone, the records would give an error of 0.23."""
    slow, white = noise((1000, 60), 1.0, memory=0.97).T, noise((100, 60), 1.0, seed=1).T
    fits = fem.calibrate(
        lambda a: {"slow": a * jnp.ones(1000), "white": a * jnp.ones(100)},
        {"slow": slow, "white": white},
        {"a": Parameter(1.0)},
        specimens={},
    )
    best = (100 + 1000 * 0.03 / 1.97) ** -0.5
    close(np.sqrt(np.mean([fit.values["a"] ** 2 for fit in fits])), best, rtol=0.25)
    close(np.median([fit.stderr["a"] for fit in fits]), best, rtol=0.1)


def test_records_that_disagree_are_told_and_whether_an_input_explains_it():
    def with_gain(a, b, gain=1.0):
        return model(a, b) | {"flux": gain * model(a, b)["flux"]}

    observed = OBSERVED | {"flux": 1.1 * OBSERVED["flux"]}
    with pytest.warns(UserWarning, match="records disagree"):
        fem.calibrate(with_gain, observed, LINE)
    with pytest.warns(UserWarning, match="agree only if.*Parameter with prior"):
        fem.calibrate(with_gain, observed, LINE | {"gain": Uncertain(1.0, 0.1)})
    assert not fem.calibrate(with_gain, OBSERVED, LINE | {"gain": Uncertain(1.0, 0.1)}).warnings
    advised = fem.calibrate(with_gain, observed, LINE | {"gain": Parameter(1.0, prior=(1.0, 0.1))})
    close(advised.values["gain"], 1.1, 0.02)


def test_a_weight_for_a_whole_record_is_told():
    with pytest.warns(UserWarning, match="no effect"):
        fem.calibrate(model, OBSERVED, LINE, weights={"u": 4})


def test_complex_data_are_their_two_parts():
    omega = np.geomspace(0.1, 10, 40)

    def lag(gain, tau):
        return gain / (1 + 1j * omega * tau)

    observed = lag(2.0, 0.7) + noise((40, 2), 0.01) @ [1, 1j]
    observed[3] = np.nan
    parameters = {"gain": Parameter(1.0), "tau": Parameter(0.1)}
    fit = fem.calibrate(lag, observed, parameters, sigma=0.02, noise="independent")
    expected = optimize.least_squares(
        lambda p: np.delete(lag(*p) - observed, 3).view(float) / 0.02, [2, 0.7], "3-point"
    )
    close(list(fit.values.values()), expected.x, 1e-5)
    close(fit.covariance, np.linalg.inv(expected.jac.T @ expected.jac), rtol=1e-4)
    close(fit.rms, np.sqrt(np.nanmean(abs(lag(*expected.x) - observed) ** 2)), rtol=1e-6)
    band = fit.predict(noise=True)
    close(band.value, lag(*expected.x), 1e-5)
    close(band.stderr.view(float), 0.02, rtol=0.05)
    pyplot.close(fit.plot(omega))


@pytest.mark.slow
def test_a_frequency_response():
    """The far face of an insulated slab follows the near one by 1/cosh(L √(iω/D))."""
    omega = np.geomspace(0.3, 30, 20)

    def far_face(diffusivity):
        slab = fem.Heat((0, 1), conductivity=diffusivity, left=fem.Dirichlet(1.0))
        return fem.response(slab, angular_frequencies=omega, cells=8, degree=3)(1.0)

    observed = 1 / np.cosh(np.sqrt(1j * omega / 0.8)) + noise((20, 2), 0.002) @ [1, 1j]
    fit = fem.calibrate(far_face, observed, {"diffusivity": Parameter(0.2, lower=0)})
    low, high = fit.interval(0.99)["diffusivity"]
    assert low < 0.8 < high < low + 0.02


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observed": {"u": OBSERVED["u"]}}, "returns a dict of 'u', 'flux', but .* of 'u'"),
        ({"observed": OBSERVED["u"]}, "but observed is one array"),
        ({"observed": OBSERVED | {"u": SHORT}}, r"shape \(400,\) for 'u', but observed\['u'\]"),
        ({"observed": OBSERVED | {"u": 1j * LONG}}, "real numbers for 'u'"),
        ({"observed": OBSERVED | {"u": np.nan * LONG}}, "nothing to fit in 'u'"),
        ({"observed": {}}, "under names"),
        ({"sigma": {"Flux": 1.0}}, "Did you mean 'flux'"),
        ({"sigma": LONG}, "sigma must be one too"),
        ({"weights": {"u": SHORT}}, r"weights\['u'\] has shape"),
        ({"noise": {"u": "white"}}, r"noise\['u'\] cannot be"),
        (
            {
                "model": lambda a, b: {"x": a * LONG[:3], "y": a + b},
                "observed": {"x": [1, 2, 3], "y": 2},
            },
            "'y'.*Give its sigma",
        ),
    ],
)
def test_bad_joint_fits(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fem.calibrate(**{"model": model, "observed": OBSERVED, "parameters": LINE} | changes)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In .* specimens")
@pytest.mark.parametrize(
    ("names", "times", "runs", "least"),
    [
        ("pqrstu", 5, 300, 0.90),
        ("pqrstu", 6, 500, 0.92),
        ("p", 9, 2000, 0.93),
        ("p", 15, 2000, 0.93),
    ],
)
def test_the_errors_of_short_records(names, times, runs, least):
    """Their weights are rough, and their residuals alternate."""
    t = np.linspace(0, 1, times)
    observed = {n: 2 + 3 * t + noise((times, runs), 0.1, seed=i).T for i, n in enumerate(names)}
    fits = fem.calibrate(lambda a, b: dict.fromkeys(names, a + b * t), observed, LINE, specimens={})
    limits = np.array([fit.interval()["b"] for fit in fits])
    assert least <= np.mean((limits[:, 0] < 3) & (limits[:, 1] > 3)) <= 0.99
