"""Priors and penalties under correlated noise, against closed forms and seeded simulation."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg

import jaxfem as fem
from jaxfem import Parameter
from tests.problems import close, fibre_board
from tests.synthetic import noise

T = np.linspace(0, 5, 2000)
SLOPES = np.stack([-T * np.exp(-T), np.exp(-T)], axis=1)  # of the decay, at a = b = 1
SLOW = np.exp(-T) + noise(T.shape, 0.02, 0.95)
SPIKES = 1.0 * (np.arange(2000) % 40 == 7)
CONFLICT = "The data conflict with the prior of b,.*widen it"


def decay(a, b):
    return b * jnp.exp(-a * T)


def two_sensors(a, b):
    return jnp.stack([b * jnp.ones_like(T), a * T], axis=1)


def fit_decay(observed, prior, upper=None, **options):
    parameters = {"a": Parameter(0.5, 0, upper), "b": Parameter(1.0, prior=prior)}
    return fem.calibrate(decay, observed, parameters, **options)


def vector(named):
    return np.array(list(named.values()))


def information(slopes, deviation, memory):
    """The inverse of the covariance of least squares under AR(1) noise."""
    noise_covariance = deviation**2 * linalg.toeplitz(memory ** np.arange(len(slopes)))
    plain = slopes.T @ slopes
    return plain @ np.linalg.solve(slopes.T @ noise_covariance @ slopes, plain)


def score(fits, name, truth):
    """The rms error, and the share of 95% intervals that hold the truth."""
    values = np.array([fit.values[name] for fit in fits])
    low, high = np.swapaxes([fit.interval()[name] for fit in fits], 0, 1)
    return np.sqrt(np.mean((values - truth) ** 2)), np.mean((low < truth) & (truth < high))


def drawn_from_the_prior(runs):
    """Scaled so that the prior's mean alone would have an rms error of just 0.003."""
    draws = np.random.default_rng(1).normal(size=runs)
    return 1 + 0.003 * draws / np.sqrt(np.mean(draws**2))


def test_slow_noise_does_not_outvote_a_prior():
    """Each noise is used with both signs, so that luck neither helps nor hurts."""
    truth, errors = np.tile(drawn_from_the_prior(30), 2), noise((2000, 30), 0.02, 0.99).T
    observed = truth[:, None] * np.exp(-T) + np.concatenate([errors, -errors])
    fits = fit_decay(observed, (1, 0.003), specimens={})
    assert score(fits, "b", truth)[0] <= 0.003
    assert max(fit.stderr["b"] for fit in fits) <= 0.003


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In . of 300 specimens")
@pytest.mark.parametrize("memory", [0.0, 0.9, 0.99])
def test_coverage_with_a_prior(memory):
    truth = drawn_from_the_prior(300)
    observed = truth[:, None] * np.exp(-T) + noise((2000, 300), 0.02, memory).T
    fits = fit_decay(observed, (1, 0.003), specimens={})
    posterior = np.linalg.inv(information(SLOPES, 0.02, memory) + np.diag([0, 0.003**-2]))
    for name, value, least in zip("ab", (1, truth), np.sqrt(np.diag(posterior)), strict=True):
        rms, covered = score(fits, name, value)
        print(f"memory {memory}, {name}: rms {rms:.3g} (known noise: {least:.3g}), {covered:.3f}")
        assert rms < 1.1 * least and 0.92 <= covered <= 0.98
    warned = sum(bool(fit.warnings) for fit in fits)
    print(f"{warned} warned")
    assert warned <= 3


@pytest.mark.parametrize("options", [{}, {"loss": "huber"}, {"sigma": 0.002}, {"starts": 3}])
def test_a_prior_joins_the_fit_that_has_none(options):
    """By the product of two normal densities. The stated sigma is ten times too small."""
    observed = SLOW + SPIKES * ("loss" in options)
    alone = fit_decay(observed, None, **options)
    errors = vector(alone.stderr)
    known = np.linalg.inv(alone.correlation * np.outer(errors, errors))
    mean, width = alone.values["b"] + 2 * errors[1], errors[1]
    covariance = np.linalg.inv(known + np.diag([0, width**-2]))
    expected = covariance @ (known @ vector(alone.values) + [0, mean / width**2])
    fit = fit_decay(observed, (mean, width), **options)
    close((vector(fit.values) - expected) / errors, 0, 0.05)
    close(vector(fit.stderr), np.sqrt(np.diag(covariance)), rtol=0.03)
    for name, limits in fit.interval(method="profile").items():
        close(limits, fit.interval()[name], 0.1 * fit.stderr[name])


def test_each_sensor_counts_by_its_own_noise():
    """One is loud and drifts, so its prior wins. The other is quiet, and beats its prior."""
    errors = np.stack([noise(T.shape, 0.1, 0.9), noise(T.shape, 0.01, seed=1)], axis=1)
    observed = np.asarray(two_sensors(1.0, 1.0)) + errors
    priors = {"a": (1.001, 0.001), "b": (1.0, 0.003)}
    parameters = {name: Parameter(2.0, prior=prior) for name, prior in priors.items()}
    fit = fem.calibrate(two_sensors, observed, parameters)
    held = {"a": information(T[:, None], 0.01, 0.0), "b": information(T[:, None] ** 0, 0.1, 0.9)}
    alone = {"a": T @ observed[:, 1] / (T @ T), "b": observed[:, 0].mean()}
    for name, (mean, width) in priors.items():
        variance = 1 / (held[name].item() + width**-2)
        expected = variance * (held[name].item() * alone[name] + mean / width**2)
        close(fit.values[name], expected, 0.1 * variance**0.5)
        close(fit.stderr[name], variance**0.5, rtol=0.05)


@pytest.mark.filterwarnings("ignore:a ended on the upper bound")
@pytest.mark.parametrize(
    "options", [{}, {"loss": "cauchy"}, {"sigma": 0.1}, {"noise": "independent"}, {"upper": 0.9}]
)
def test_a_very_wide_prior_changes_nothing(options):
    observed = np.where(np.arange(2000) % 9, np.exp(-T) + noise(T.shape, 0.1, 0.9), np.nan)
    alone, wide = (fit_decay(observed, prior, **options) for prior in (None, (3.0, 1e4)))
    errors = vector(alone.stderr)
    close((vector(wide.values) - vector(alone.values)) / errors, 0, 1e-3)
    close(vector(wide.stderr), errors, rtol=1e-4)
    for method in ("linear", "profile"):
        limits = [vector(fit.interval(method=method)) for fit in (alone, wide)]
        close((limits[1] - limits[0]) / errors[:, None], 0, 2e-3)
    assert wide.warnings == alone.warnings


@pytest.mark.parametrize("width", [1e-14, 1e-8])
def test_a_very_narrow_prior_holds_its_value_and_frees_the_others(width):
    fit = fit_decay(SLOW, (1.0, width))
    close(fit.values["b"], 1, width)
    close(fit.stderr["a"], information(SLOPES, 0.02, 0.95)[0, 0] ** -0.5, rtol=0.2)
    assert fit.stderr["b"] <= width and abs(fit.values["a"] - 1) < 3 * fit.stderr["a"]


@pytest.mark.filterwarnings("ignore:The data cannot separate")
@pytest.mark.parametrize("width", [1e-9, 0.1, 1e12])
def test_a_prior_that_the_data_cannot_test_keeps_its_width(width):
    parameters = {"a": Parameter(1.0), "b": Parameter(1.0, prior=(2.0, width))}
    fit = fem.calibrate(lambda a, b: decay(a / b, 1.0), SLOW, parameters)
    assert (1 - 1e-6) * width < fit.stderr["b"] <= width


@pytest.mark.parametrize("options", [{}, {"loss": "cauchy"}, {"sigma": 0.02}])
@pytest.mark.parametrize("prior", [(1.15, 0.003), (3.0, 1e-12), (0.5, 0.1)])
def test_a_conflict_is_told(prior, options):
    with pytest.warns(UserWarning, match=CONFLICT):
        fit = fit_decay(SLOW, prior, **options)
    assert fit.stderr["b"] <= prior[1]


def test_priors_that_conflict_only_together_are_both_named():
    parameters = {"a": Parameter(1.0, prior=(3, 0.01)), "b": Parameter(1.0, prior=(2, 0.01))}
    with pytest.warns(UserWarning, match="conflict with the prior of a and b"):
        fem.calibrate(lambda a, b: decay(a / b, 1.0), SLOW, parameters)


def test_a_profile_with_a_prior_follows_a_change_of_variable():
    observed = np.asarray(two_sensors(0.02, 1.0)) + noise((2000, 2), 0.1, 0.95)
    parameters = {"a": Parameter(1.0), "b": Parameter(1.0, prior=(1.0, 0.01))}
    straight = fem.calibrate(two_sensors, observed, parameters)
    curved = fem.calibrate(lambda a, b: two_sensors(1 / a, b), observed, parameters)
    expected = 1 / np.array(straight.interval()["a"][::-1])
    close(curved.interval(method="profile")["a"], expected, rtol=1e-3)


@pytest.mark.slow
def test_the_depth_of_a_sensor_in_the_measured_fibre_board(data):
    model, measured = fibre_board(data)

    def fitted(depth):
        start, placed = Parameter(0.1, lower=0), Parameter(depth, prior=(depth, 0.02e-3))
        return fem.calibrate(model, measured, {"cold": start, "hot": start, "depth": placed})

    fit = fitted(11.44e-3)
    close(fit.values["depth"], 11.44e-3, 0.04e-3)
    assert fit.stderr["depth"] <= 0.02e-3 and not fit.warnings
    with pytest.warns(UserWarning, match="conflict with the prior of depth"):
        fitted(11e-3)


TIMES, PLACES = np.linspace(0, 4, 200), np.linspace(0, 4, 60)
BLUR = np.exp(-(((TIMES[:, None] - PLACES) / 0.25) ** 2))
PROFILE = 2 + np.sin(1.75 * PLACES)
BLURRED = BLUR @ PROFILE + noise(TIMES.shape, 0.05, 0.9)


def blurred(profile, gain=1.0):
    return gain * (BLUR @ profile)


def fit_profile(observed, others=None, *, runs=False, **belief):
    parameters = {"profile": Parameter(np.ones(60), **belief)} | (others or {})
    options = {"optimizer": "trust-region", "specimens": {} if runs else None}
    return fem.calibrate(blurred, observed, parameters, **options)


def error_with_known_noise(observed, memory):
    """The rms error with the true noise whitened, and each strength the likeliest on a grid."""
    root = 0.05 * np.linalg.cholesky(linalg.toeplitz(memory ** np.arange(200)))
    slopes, values = np.linalg.solve(root, BLUR), np.linalg.solve(root, np.atleast_2d(observed).T)
    second, estimates, evidences = np.diff(np.eye(60), 2, axis=0), [], []
    for strength in np.logspace(2, 5, 61):
        curvature = slopes.T @ slopes + strength * second.T @ second
        estimates.append(np.linalg.solve(curvature, slopes.T @ values))
        explained = np.sum(values * (slopes @ estimates[-1]), axis=0)
        evidences.append(explained + 58 * np.log(strength) - np.linalg.slogdet(curvature)[1])
    chosen = np.array(estimates)[np.argmax(evidences, axis=0), :, np.arange(values.shape[1])]
    return np.sqrt(np.mean((chosen - PROFILE) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("memory", [0.0, 0.9, 0.99])
def test_coverage_with_a_penalty(memory):
    observed = BLUR @ PROFILE + noise((200, 40), 0.05, memory).T
    rms, covered = score(fit_profile(observed, runs=True, penalty="smooth"), "profile", PROFILE)
    least = error_with_known_noise(observed, memory)
    print(f"memory {memory}: rms {rms:.3g} (known noise: {least:.3g}), {covered:.3f}")
    assert rms < 1.15 * least and covered >= 0.90


def test_a_penalty_does_not_take_slow_noise_for_signal():
    fit = fit_profile(BLURRED, penalty="smooth")
    assert score([fit], "profile", PROFILE)[0] < 1.15 * error_with_known_noise(BLURRED, 0.9)
    for same in (
        fit_profile(BLURRED, penalty="smooth", strength=fit.strengths["profile"]),
        fit_profile(BLURRED, penalty="smooth", prior=(0.0, 1e6)),
        fit_profile(BLURRED, {"gain": Parameter(1.0, prior=(1.0, 1e-10))}, penalty="smooth"),
    ):
        close((same.values["profile"] - fit.values["profile"]) / fit.stderr["profile"], 0, 0.1)
        close(same.stderr["profile"], fit.stderr["profile"], rtol=0.05)


@pytest.mark.slow
def test_an_array_under_a_prior_has_the_posterior_of_the_true_noise():
    truth = 1 + 0.1 * np.random.default_rng(2).normal(size=(30, 60))
    observed = truth @ BLUR.T + noise((200, 30), 0.05, 0.9).T
    whitened = np.linalg.solve(0.05**2 * linalg.toeplitz(0.9 ** np.arange(200)), BLUR).T
    covariance = np.linalg.inv(whitened @ BLUR + 100 * np.eye(60))
    fits = fit_profile(observed, runs=True, prior=(1.0, 0.1))
    expected = (observed @ whitened.T + 100) @ covariance
    assert score(fits, "profile", expected)[0] < 0.015  # a fifth of the standard error
    errors = np.mean([fit.stderr["profile"] for fit in fits], axis=0)
    close(errors, np.sqrt(np.diag(covariance)), rtol=0.05)


@pytest.mark.parametrize(
    ("belief", "message"),
    [
        ({"prior": (0.0, 0.01)}, "prior of profile"),
        ({"penalty": "smooth", "strength": 1e9}, "strength of the penalty on profile.*Lower"),
    ],
)
def test_a_wrong_belief_about_an_array_is_told(belief, message):
    with pytest.warns(UserWarning, match=message):
        fit_profile(BLURRED, **belief)


def test_many_parameters_leave_white_noise_white():
    waves = np.cos(np.outer(TIMES, np.arange(20)) * np.pi / 4)
    observed, parameters = noise((200, 10), 0.05).T, {"sizes": Parameter(np.ones(20))}
    options = {"optimizer": "trust-region", "specimens": {}}
    fits = fem.calibrate(lambda sizes: waves @ sizes, observed, parameters, **options)
    errors = np.mean([fit.stderr["sizes"] for fit in fits], axis=0)
    close(errors, 0.05 * np.sqrt(np.diag(np.linalg.inv(waves.T @ waves))), rtol=0.1)
