"""Derived quantities, bands, uncertain inputs and the criterion, against closed forms."""

import pickle

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, signal, stats

import jaxfem as fem
from jaxfem import Parameter, Uncertain
from jaxfem.fitting.criterion import innovations
from tests.problems import close
from tests.synthetic import noise

T = np.linspace(0, 4, 60)
DESIGN = np.stack([np.ones_like(T), T], axis=1)
LINE = {"a": Parameter(0.0), "b": Parameter(1.0)}
OBSERVED = 2 + 3 * T + noise(T.shape, 0.1)
(BEST, (SQUARES,), *_), INVERSE = np.linalg.lstsq(DESIGN, OBSERVED), linalg.inv(DESIGN.T @ DESIGN)
VARIANCE = SQUARES / 58


def line(a, b, t=T):
    return a + b * t


@pytest.fixture(scope="module")
def textbook():
    return fem.calibrate(line, OBSERVED, LINE, noise="independent")


@pytest.mark.parametrize("start", [(1.0, 1.0), (100.0, 0.75)])
def test_boxbod(start):
    """NIST's certified values, from both of its starts."""
    x, y = np.array([1, 2, 3, 5, 7, 10]), [109, 149, 149, 191, 213, 224]
    parameters = dict(zip(["b1", "b2"], map(Parameter, start), strict=True))
    fit = fem.calibrate(
        lambda b1, b2: b1 * (1 - jnp.exp(-b2 * x)), y, parameters, noise="independent"
    )
    errors = [12.354515176, 0.10455993237]
    close(list(fit.values.values()), [213.80940889, 0.54723748542], rtol=2e-5)
    close(np.sqrt(np.diag(fit.covariance)), errors, rtol=5e-5)
    close(fit.predict(lambda b1, b2: [b1, b2]).stderr, errors, rtol=5e-5)
    profile = list(fit.interval(method="profile").values())
    close(profile, [(180.9670, 258.5678), (0.302590, 1.073053)], rtol=5e-5)


@pytest.mark.parametrize("method", ["linear", "sample"])
@pytest.mark.parametrize("is_new", [False, True])
def test_the_textbook_bands_of_a_line(textbook, method, is_new):
    later = np.linspace(4, 9, 7)
    for t, function in [(T, None), (later, lambda a, b: line(a, b, later))]:
        rows = np.stack([np.ones_like(t), t], axis=1)
        error = np.sqrt(VARIANCE * (np.sum(rows @ INVERSE * rows, axis=1) + is_new))
        found = textbook.predict(function, level=0.9, method=method, noise=is_new)
        close(found, [rows @ BEST, error, *stats.t.interval(0.9, 58, rows @ BEST, error)], 1e-9)
    close(textbook.covariance, VARIANCE * INVERSE, rtol=1e-9)


def test_a_parameter_predicts_its_own_interval_under_memory():
    fit = fem.calibrate(line, 2 + 3 * T + noise(T.shape, 0.1, memory=0.8), LINE)
    found = fit.predict(lambda a, b: {"b": b, "a": a})
    for name, limits in fit.interval().items():
        close([found.low[name], found.high[name]], limits, rtol=1e-12)


def test_a_poor_linear_interval_is_told_and_draws_map_the_parameters_own():
    observed = 0.5 + noise((12,), 0.2)
    fit = fem.calibrate(lambda R: R * jnp.ones(12), observed, {"R": Parameter(1.0, 0)})
    with pytest.warns(UserWarning, match='poor.*method="sample"'):
        fit.predict(lambda R: 1 / R)
    found = fit.predict(lambda R: 1 / R, method="sample")
    close([found.high, found.low], 1 / np.array(fit.interval()["R"]), rtol=1e-4)
    with pytest.warns(UserWarning, match="fails for .* of the draws"):
        fit.predict(lambda R: jnp.sqrt(R - 0.95 * observed.mean()), method="sample")


def test_a_function_with_no_slope():
    fit = fem.calibrate(lambda a: a * jnp.ones(4), np.zeros(4), {"a": Parameter(0.0)}, sigma=2)
    with pytest.warns(UserWarning, match="poor"):
        fit.predict(lambda a: a**2)
    close(fit.predict(lambda a: a**2, method="sample").high, stats.chi2.ppf(0.975, 1), rtol=0.15)


@pytest.mark.parametrize("method", ["linear", "sample"])
def test_what_the_data_determine_has_an_error_whatever_its_parameters_have(method, textbook):
    def model(a, k, capacity, idle):
        return line(a, 1e6 * k / capacity)

    starts = {"a": 0.0, "k": 2.0, "capacity": 1e6, "idle": 1e-12}
    with pytest.warns(UserWarning, match="cannot (separate|determine)"):
        parameters = {name: Parameter(start) for name, start in starts.items()}
        fit = fem.calibrate(model, OBSERVED, parameters, noise="independent")
    ratio = fit.predict(lambda k, capacity: k / capacity, method=method)
    close(1e6 * ratio.stderr, np.sqrt(VARIANCE * INVERSE[1, 1]), rtol=1e-3)
    close(fit.predict(method=method).stderr, textbook.predict().stderr, rtol=1e-2)
    for free in (lambda k, capacity: k * capacity, lambda a, idle: a + 1e9 * idle):
        assert fit.predict(free, method=method)[1:] == (np.inf, -np.inf, np.inf)
    assert np.isnan(fit.budget["k"]["noise"]) and fit.covariance[1, 1] == np.inf


def test_a_narrow_combination_of_wide_parameters_under_memory():
    """Far from t = 0 the intercept and the slope are correlated to 1 − 1e-12."""
    observed = 2 + 3 * T + noise(T.shape, 0.1, memory=0.7)
    near = fem.calibrate(line, observed, LINE).predict(lambda a, b: a + 2 * b)
    far = fem.calibrate(lambda a, b: line(a, b, T + 1e6), observed, LINE)
    close(far.predict(lambda a, b: a + (2 + 1e6) * b), near, rtol=1e-5)


def test_the_budget_of_a_line_with_an_uncertain_gain_and_offsets():
    def model(a, b, gain, offsets):
        return a + gain * b * T + offsets[0] + offsets[1] * T

    held = {"gain": Uncertain(1.0, 0.01), "offsets": Uncertain([0.0, 0.0], [0.05, 0.02])}
    fit = fem.calibrate(model, OBSERVED, LINE | held, noise="independent")
    parts = {"noise": VARIANCE * INVERSE[1, 1], "priors": 0}
    parts |= {"gain": (0.01 * BEST[1]) ** 2, "offsets": 0.02**2}
    close(list(fit.values.values()), BEST, 1e-9)
    close(fit.stderr["b"] ** 2, whole := sum(parts.values()), rtol=1e-9)
    assert fit.budget["b"] == pytest.approx({name: part / whole for name, part in parts.items()})
    # What the fit makes up for has no effect on what it fitted.
    slope = fit.predict(lambda b, gain, offsets: gain * b + offsets[1], method="sample")
    close(slope.stderr**2, parts["noise"], rtol=0.1)
    close(fit.predict(lambda gain: gain)[1:], [0.01, *stats.norm.interval(0.95, 1, 0.01)], 1e-8)


def test_a_prior_has_its_share():
    parameters = {"a": Parameter(0.0, prior=(1.0, 0.5)), "shift": Uncertain(0.0, 1.0)}
    fit = fem.calibrate(lambda a, shift: (a + shift) * jnp.ones(4), np.ones(4), parameters, sigma=1)
    parts = np.array([1 / 16, 1 / 16, 1 / 4])  # the data and the prior each have half the say
    close(list(fit.budget["a"].values()), parts / parts.sum(), 1e-9)
    close(fit.stderr["a"], np.sqrt(parts.sum()), 1e-9)


def test_the_criterion_under_white_noise(textbook):
    close(textbook.aic, 60 * np.log(2 * np.pi * SQUARES / 60) + 60 + 2 * 3, 1e-9)
    stated = fem.calibrate(line, OBSERVED, LINE, sigma=0.2, noise="independent")
    close(stated.aic, 2 * 2 - 2 * stats.norm.logpdf(OBSERVED, DESIGN @ BEST, 0.2).sum(), 1e-9)


def test_innovations_give_the_exact_likelihood_of_an_autoregression():
    whitener, series = np.array([1.0, -1.2, 0.5, -0.1]), noise((20,), 1.0)
    impulse = signal.lfilter([1.0], whitener, np.eye(1, 500)[0])
    covariance = linalg.toeplitz([impulse[: 500 - lag] @ impulse[lag:] for lag in range(20)])
    fresh, widths = innovations(series, whitener)
    found = stats.norm.logpdf(fresh).sum() - np.log(widths).sum()
    close(found, stats.multivariate_normal.logpdf(series, cov=covariance), 1e-9)


def test_each_sensor_has_its_own_new_noise():
    def model(a, b, t=T):
        return jnp.stack([line(a, b, t)] * 2, axis=1)

    fit = fem.calibrate(model, model(2, 3), LINE, sigma=[0.1, 3.0])
    later = fit.predict(lambda a, b: model(a, b, T[:5]), noise=True)
    close(later.stderr, np.tile([0.1, 3.0], (5, 1)), rtol=0.04)
    with pytest.raises(ValueError, match=r"must have the shape \(2,\)"):
        fit.predict(lambda a, b: line(a, b, T[:2]), noise=True)


def test_a_pickled_fit_keeps_what_needs_no_model(textbook):
    textbook.log_density(a=2, b=3)
    restored = pickle.loads(pickle.dumps(textbook))
    assert (restored.aic, restored.budget) == (textbook.aic, textbook.budget)
    assert restored.predict(lambda b: 2 * b) == textbook.predict(lambda b: 2 * b)
    for call in (restored.predict, restored.log_density, lambda: restored.sample(10)):
        with pytest.raises(ValueError, match=r"pickled.*profile.*predict.*log_density and sample"):
            call()


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda a, B: a, {}, "names 'B'.*Did you mean 'b'"),
        (lambda a: float(a), {}, "jax.numpy"),
        (lambda a: None, {}, "must return numbers"),
        (lambda a: jnp.log(-a), {}, "NaN at the estimates"),
        ("a", {}, "needs a function"),
        (None, {"level": 95}, "between 0 and 1"),
        (None, {"level": 95, "method": "sample"}, "between 0 and 1"),
        (None, {"method": "samples"}, "Did you mean 'sample'"),
    ],
)
def test_bad_predictions(textbook, function, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        textbook.predict(function, **options)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"a": Uncertain(1, 1), "b": Uncertain(1, 1)}, "Make one a Parameter"),
        (LINE | {"a": Uncertain(1, -1)}, "not negative"),
        (LINE | {"a": Uncertain(1, [1, 2])}, "must be a number or have shape"),
        (LINE | {"noise": Uncertain(1, 1)}, "cannot be named"),
        (LINE | {"c": Uncertain(1, 1)}, "no argument 'c'"),
    ],
)
def test_bad_inputs(parameters, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fem.calibrate(line, OBSERVED, parameters)


def test_draws_that_meet_a_bound_stay_on_the_ridge():
    """Far from t = 0, a slope that stopped at its bound alone would move the whole line."""
    parameters = {"a": Parameter(0.0), "b": Parameter(1.0, lower=0)}
    fit = fem.calibrate(lambda a, b: line(a, b, T + 50), 5 + 0.005 * T, parameters, sigma=0.1)
    middle = fit.predict(lambda a, b: a + 52 * b, method="sample")
    close(middle[2:], stats.norm.interval(0.95, 5.01, 0.1 / np.sqrt(60)), 1e-6)
    assert fit.predict(lambda b: b, method="sample").low == pytest.approx(0, abs=1e-12)


def test_what_was_held_out_keeps_its_sigma():
    fit = fem.calibrate(line, line(2, 3), LINE, sigma=0.01 + T, weights=1.0 * (T < 2))
    close(fit.predict(noise=True).stderr ** 2 - fit.predict().stderr ** 2, (0.01 + T) ** 2, 1e-9)
    with pytest.warns(UserWarning, match="change through the record"):
        fit.predict(lambda a, b: line(a, b, T + 4), noise=True)


def test_an_uncertain_input_may_explain_a_conflict_with_a_prior():
    parameters = {"b": Parameter(1.0, prior=(3, 0.03)), "gain": Uncertain(1.0, 0.05)}
    fit = fem.calibrate(lambda b, gain: gain * b * T, 3.2 * T, parameters, sigma=0.1)
    assert not fit.warnings


def test_the_criterion_of_the_cauchy_loss_is_that_of_students_t():
    observed, dof = OBSERVED + 5 * (np.arange(60) % 20 == 3), 2.385**2 - 1
    fit = fem.calibrate(line, observed, LINE, loss="cauchy", noise="independent")
    *_, scale = stats.t.fit(fit.residuals, fdf=dof, floc=0)
    close(fit.aic, 2 * 3 - 2 * stats.t.logpdf(fit.residuals, dof, scale=scale).sum(), 1e-3)
    close(fit.predict(noise=True).stderr, 0.1, rtol=0.3)


def test_new_noise_at_other_times_follows_the_signal():
    t, other = np.linspace(0, 4, 2000), np.array([0.5, 3.5])
    fit = fem.calibrate(
        lambda a, b: line(a, b, t), line(1, 3, t) * (1 + noise(t.shape, 0.01)), LINE
    )
    found = fit.predict(lambda a, b: line(a, b, other), noise=True)
    close(found.stderr, 0.01 * line(1, 3, other), rtol=0.15)


def test_an_input_that_acts_far_from_linearly_is_told():
    def off_the_middle(size, x):
        return size * jnp.cos(x) * jnp.ones(60)

    with pytest.warns(UserWarning, match="x acts far from linearly"):
        parameters = {"size": Parameter(2.0), "x": Uncertain(0.0, 0.2)}
        fem.calibrate(off_the_middle, np.ones(60), parameters, sigma=0.01, starts=2)

    def wave(size, speed, clock):  # the phase is off by a radian, but the speed makes up for it
        return size * jnp.sin(speed * clock * T)

    parameters = {"size": Parameter(1.0), "speed": Parameter(12.0), "clock": Uncertain(1.0, 0.02)}
    assert not fem.calibrate(wave, wave(1, 12, 1), parameters, sigma=0.01).warnings


def of_three(observed=(1.0, 1.1, 0.9), sigma=None, **inputs):
    parameters = {"a": Parameter(0.0)} | inputs
    return fem.calibrate(
        lambda a, shift=0.0: (a + shift) * jnp.ones(3), observed, parameters, sigma=sigma
    )


def test_an_input_is_normal_however_few_the_readings():
    found = of_three(shift=Uncertain(0.0, 0.1)).predict(lambda shift: shift**2, method="sample")
    close(found.high, 0.01 * stats.chi2.ppf(0.975, 1), rtol=0.15)


def test_an_input_never_narrows_an_interval():
    fits = [of_three(shift=Uncertain(0.0, size)) for size in (0, 0.01, 0.03, 0.06, 0.1, 0.3)]
    widths = np.array([fit.interval()["a"][1] - 1 for fit in fits])
    close(widths[0], stats.t.ppf(0.975, 2) * 0.1 / np.sqrt(3), 1e-9)
    assert np.all(np.diff(widths) > -1e-6)


def test_a_sigma_that_the_residuals_refute_adds_no_freedoms():
    close(of_three(sigma=0.001).interval()["a"], stats.t.interval(0.95, 2, 1, 0.1 / 3**0.5), 1e-9)


def test_as_many_other_times_are_not_taken_for_the_fitted_ones():
    fit = fem.calibrate(line, line(20, 0.01), LINE, sigma=np.where(T < 2, 0.1, 1.0))
    with pytest.warns(UserWarning, match="change through the record"):
        found = fit.predict(lambda a, b: line(a, b, 3 + T / 4), noise=True)
    close(found.stderr, 1.0, rtol=0.01)


def test_noise_that_is_borrowed_from_other_sensors_is_told():
    observed = np.stack([OBSERVED, np.nan * T], axis=1)
    fit = fem.calibrate(lambda a, b: jnp.stack([line(a, b), 1e3 * b * T], axis=1), observed, LINE)
    with pytest.warns(UserWarning, match="no readings in the fit"):
        fit.predict(noise=True)
