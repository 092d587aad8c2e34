"""Fits against closed forms, SciPy and simulation."""

import copy
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize, stats

import jaxfem as fem
from jaxfem import Parameter
from tests.problems import close
from tests.synthetic import noise

T = np.linspace(0, 4, 200)
DESIGN = np.stack([np.ones_like(T), T], axis=1)
LINE = {"a": Parameter(0.0), "b": Parameter(1.0)}


def line(a, b):
    return a + b * T


def decay(size, rate):
    return size * jnp.exp(-1e7 * rate * T)


def vector(named):
    return np.array(list(named.values()))


def test_the_textbook_formula_on_a_weighted_line_with_missing_values():
    weights = 1 + T
    observed = np.where(np.arange(200) % 7, 2 + 3 * T + noise(T.shape, 0.1), np.nan)
    fit = fem.calibrate(line, observed, LINE, weights=weights, noise="independent")
    known = ~np.isnan(observed)
    values, covariance = np.polyfit(T[known], observed[known], 1, w=weights[known] ** 0.5, cov=True)
    errors = np.sqrt(np.diag(covariance))
    close(vector(fit.values), values[::-1], 1e-9)
    close(vector(fit.stderr), errors[::-1], rtol=1e-9)
    close(fit.correlation[0, 1], covariance[0, 1] / errors.prod(), 1e-9)
    expected = stats.t.interval(0.9, known.sum() - 2, values[0], errors[0])
    close(fit.interval(0.9)["b"], expected, 1e-9)
    close(fit.interval(0.9, "profile")["b"], expected, 1e-5)
    assert fit.converged and not fit.warnings and len(fit.plot(T).axes) == 2


@pytest.mark.parametrize("off", [0.1, 10])
@pytest.mark.parametrize("optimizer", [None, "lbfgs"])
def test_scales_far_apart_and_a_start_ten_times_off(off, optimizer):
    parameters = {"size": Parameter(1e6 / off), "rate": Parameter(1e-7 * off, lower=0)}
    fit = fem.calibrate(decay, decay(1e6, 1e-7), parameters, optimizer=optimizer)
    close(vector(fit.values), [1e6, 1e-7], rtol=1e-8)
    assert fit.converged


def test_any_optax_optimiser():
    observed = 2 + 3 * T + noise(T.shape, 0.1)
    fit = fem.calibrate(line, observed, LINE, optimizer=optax.adam(0.05))
    close(vector(fit.values), np.polyfit(T, observed, 1)[::-1], 1e-4)


@pytest.mark.filterwarnings("ignore:In .* specimens")
@pytest.mark.parametrize("memory", [0.0, 0.9])
@pytest.mark.parametrize("sensors", [1, 3])
@pytest.mark.heavy
def test_intervals_cover_the_truth(memory, sensors):
    """Half of the noise's variance is common to all sensors."""
    runs, truth = 500, {"size": 2.0, "rate": 1e-7}

    def model(size, rate):
        return decay(size, rate)[:, None] * (1 + np.arange(sensors))

    errors = noise((200, runs, sensors), 0.02, memory, 1) + noise((200, runs, 1), 0.02, memory, 2)
    observed = model(**truth) + errors.swapaxes(0, 1)
    parameters = {"size": Parameter(1.0), "rate": Parameter(3e-7)}
    intervals = [fit.interval() for fit in fem.calibrate(model, observed, parameters, specimens={})]
    for name, value in truth.items():
        covered = np.mean([each[name][0] < value < each[name][1] for each in intervals])
        print(f"memory {memory}, {sensors} sensors, {name}: {covered:.3f}")
        assert 0.90 <= covered <= 0.99


def test_a_prior_and_a_stated_noise_give_the_posterior():
    parameters = {"a": Parameter(0.0, prior=(2.2, 0.05)), "b": Parameter(1.0)}
    fit = fem.calibrate(line, 2 + 3 * T, parameters, sigma=0.5, noise="independent")
    covariance = np.linalg.inv(DESIGN.T @ DESIGN / 0.25 + np.diag([400, 0]))
    close(vector(fit.values), covariance @ (DESIGN.T @ (2 + 3 * T) / 0.25 + [880, 0]), 1e-6)
    close(vector(fit.stderr), np.sqrt(np.diag(covariance)), rtol=1e-9)


@pytest.mark.parametrize(
    ("loss", "knee"), [("huber", 1.345), ("soft_l1", 1.287), ("cauchy", 2.385)]
)
def test_robust_losses(loss, knee):
    observed = 2 + 3 * T + noise(T.shape, 0.1) + 30 * (np.arange(200) % 20 == 3)
    expected = optimize.least_squares(
        lambda p: line(*p) - observed, [2, 3], loss=loss, f_scale=knee / 10
    )
    close(
        vector(fem.calibrate(line, observed, LINE, loss=loss, sigma=0.1).values), expected.x, 1e-4
    )
    fit = fem.calibrate(line, observed, LINE, loss=loss)
    close(vector(fit.values), [2, 3], 0.05)
    assert fit.stderr["b"] < 0.015


def test_a_bound_holds_and_is_told():
    with pytest.warns(UserWarning, match="b ended on the upper bound"):
        parameters = LINE | {"b": Parameter(1.0, upper=2.5)}
        fit = fem.calibrate(line, 2 + 3 * T, parameters, noise="independent")
    close(vector(fit.values), [3, 2.5], 1e-4)
    assert fit.converged and fit.interval()["b"][1] == 2.5


def test_running_out_of_iterations_is_told():
    parameters = {"size": Parameter(1.0), "rate": Parameter(1e-6)}
    with pytest.warns(UserWarning, match="did not converge"):
        fit = fem.calibrate(
            decay, decay(1e6, 1e-7), parameters, max_iterations=2, noise="independent"
        )
    assert not fit.converged


def test_many_starts_escape_a_local_minimum():
    observed = np.sin(9 * T) + noise(T.shape, 0.05)
    fit = fem.calibrate(lambda w: jnp.sin(w * T), observed, {"w": Parameter(2, 1, 12)}, starts=24)
    close(fit.values["w"], 9, 0.01)


def test_specimens_with_their_own_known_values():
    slopes, offsets = np.array([1.0, 2.0, 5.0]), np.array([0.0, 7.0, -1.0])
    observed = offsets[:, None] + slopes[:, None] * T
    fits = fem.calibrate(line, observed, {"b": Parameter(1.0)}, specimens={"a": offsets}, starts=2)
    close([fit.values["b"] for fit in fits], slopes, 1e-9)


def test_a_profile_interval_follows_a_change_of_variable():
    observed = 0.1 * T + noise(T.shape, 2.0, seed=3)
    options = {"noise": "independent"}
    straight = fem.calibrate(lambda b: b * T, observed + 0.2 * T, {"b": Parameter(1.0)}, **options)
    curved = fem.calibrate(lambda r: T / r, observed + 0.2 * T, {"r": Parameter(1.0)}, **options)
    close(
        curved.interval(method="profile")["r"],
        1 / np.array(straight.interval()["b"][::-1]),
        rtol=1e-3,
    )


BLUR = np.exp(-(((T[:, None] - np.linspace(0, 4, 60)) / 0.25) ** 2))


def blurred(profile):
    return BLUR @ profile


@pytest.mark.filterwarnings("ignore:.*lower bound")
@pytest.mark.parametrize(
    ("penalty", "truth", "lower"),
    [
        ("smooth", 2 + np.sin(np.linspace(0, 7, 60)), None),
        ("tv", 1.0 * (abs(np.arange(60) - 25) < 9), 0),
    ],
)
def test_a_penalty_of_chosen_strength_recovers_a_profile(penalty, truth, lower):
    parameter = Parameter(np.full(60, 0.5), lower, penalty=penalty)
    fit = fem.calibrate(blurred, blurred(truth) + noise(T.shape, 0.05), {"profile": parameter})
    assert fit.converged and np.abs(fit.values["profile"] - truth).mean() < 0.02
    close(fit.rms, 0.05, 0.005)


def test_a_given_strength_gives_tikhonovs_solution():
    observed, second = blurred(np.arange(60) % 9), np.diff(np.eye(60), 2, axis=0)
    parameter = Parameter(np.zeros(60), penalty="smooth", strength=3.0)
    fit = fem.calibrate(blurred, observed, {"profile": parameter}, sigma=1, noise="independent")
    expected = np.linalg.solve(BLUR.T @ BLUR + 3 * second.T @ second, BLUR.T @ observed)
    close(fit.values["profile"], expected, 1e-3)


def test_conductivity_and_capacity_from_temperatures_alone(compilations):
    def model(conductivity, capacity, surface):
        material = {"conductivity": conductivity, "capacity": capacity}
        rod = fem.Heat((0, 1), right=fem.Dirichlet(surface), initial=0, t_end=4, **material)
        return fem.solve(rod, cells=8, degree=2, steps=796, times=T, probes=[0.0]).u[:, 0]

    n = np.pi * (np.arange(300)[:, None] + 0.5)
    exact = (
        5 - 5 * np.sum(2 * np.sin(n) / n * np.exp(-0.2 * n**2 * T), axis=0) * (T > 0) - 5 * (T == 0)
    )
    starts = {"conductivity": Parameter(3e6), "capacity": Parameter(1e6), "surface": Parameter(1.0)}
    for seed in (0, 1):
        with (
            compilations() as compiled,
            pytest.warns(UserWarning, match="conductivity and capacity:"),
        ):
            fit = fem.calibrate(model, exact + noise(T.shape, 0.01, seed=seed), starts)
        assert bool(compiled) == (seed == 0)
    close(fit.values["conductivity"] / fit.values["capacity"], 0.2, rtol=0.01)
    assert fit.stderr["conductivity"] == fit.stderr["capacity"] == np.inf > fit.stderr["surface"]
    with pytest.raises(ValueError, match="conductivity is -1"):
        fem.calibrate(model, exact, starts | {"conductivity": Parameter(-1.0)})


def test_a_model_that_was_compiled_beforehand():
    fit = fem.calibrate(jax.jit(line), 2 + 3 * T, LINE)
    close(vector(fit.values), [2, 3], 1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observed": T[:5]}, r"shape \(200,\), but observed has shape \(5,\)"),
        ({"observed": np.nan * T}, "nothing to fit"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"loss": "hubber"}, "Did you mean 'huber'"),
        ({"parameters": LINE | {"b": Parameter(1, lower=2)}}, "lower <= start"),
        ({"parameters": LINE | {"b": Parameter(1, penalty="tv")}}, "must be an array"),
        ({"model": lambda a, b: jnp.log(a) * T}, "not finite at the start"),
    ],
)
def test_bad_fits(changes, message):
    with pytest.raises(ValueError, match=message):
        fem.calibrate(**{"model": line, "observed": T, "parameters": LINE} | changes)


@pytest.mark.parametrize("tiny", [1e-12, -1e-30])
@pytest.mark.parametrize("optimizer", [None, "lbfgs"])
def test_a_start_far_too_small(tiny, optimizer):
    observed = 2 + 3 * T + noise(T.shape, 0.1)
    fit = fem.calibrate(line, observed, LINE | {"a": Parameter(tiny)}, optimizer=optimizer)
    close(vector(fit.values), np.polyfit(T, observed, 1)[::-1], 1e-4)
    assert fit.converged


@pytest.mark.parametrize("start", [(0, 0, None), (0, 0, 10), (10, 0, 10), (10, None, 10)])
def test_lbfgs_leaves_a_bound(start):
    observed = 2 + 3 * T + noise(T.shape, 0.1)
    fit = fem.calibrate(line, observed, LINE | {"b": Parameter(*start)}, optimizer="lbfgs")
    close(vector(fit.values), np.polyfit(T, observed, 1)[::-1], 1e-4)


def test_a_stationary_start_is_told():
    with pytest.warns(UserWarning, match="determine b from this start.*another start"):
        fit = fem.calibrate(lambda b: b**2 * T, T, {"b": Parameter(0.0)})
    assert not fit.converged


def test_weights_stay_relative_beside_sigma():
    fit = fem.calibrate(line, 2 + 3 * T, LINE, sigma=0.5, weights=100.0)
    close(vector(fit.stderr), 0.5 * np.sqrt(np.diag(np.linalg.inv(DESIGN.T @ DESIGN))), rtol=1e-9)


def test_a_fit_survives_pickling():
    fit = fem.calibrate(line, 2 + 3 * T + noise(T.shape, 0.1), LINE)
    restored = pickle.loads(pickle.dumps(fit))
    assert (restored.values, restored.interval()) == (fit.values, fit.interval())
    assert copy.deepcopy(fit).interval(method="profile") == fit.interval(method="profile")
    with pytest.raises(ValueError, match="pickled fit"):
        restored.interval(method="profile")


@pytest.mark.parametrize("options", [{}, {"loss": "huber"}, {"optimizer": "lbfgs"}])
@pytest.mark.parametrize("start", [0.0, 1.0])
@pytest.mark.filterwarnings("ignore:The residuals change so slowly")
def test_data_that_are_all_zero(options, start):
    fit = fem.calibrate(line, 0 * T, LINE | {"b": Parameter(start)}, **options)
    close([*fit.values.values(), *fit.interval(method="profile")["b"]], 0, 1e-9)
    assert fit.converged


@pytest.mark.filterwarnings("ignore:The residuals change so slowly")
def test_residuals_whose_squares_underflow():
    for size in np.logspace(-165, -150, 16):  # a smooth misfit, which no line can take up
        fit = fem.calibrate(line, size * np.cos(T), {"a": Parameter(0.0), "b": Parameter(0.0)})
        close(vector(fit.values), 0, 1e-9)


def test_faults_are_located():
    with pytest.raises(ValueError, match="every observation of specimen 1 is missing"):
        fem.calibrate(line, [T, np.nan * T], LINE, specimens={})
    with pytest.raises(ValueError, match=r"not finite at the start, for observation \[199\]\."):
        fem.calibrate(lambda a, b: a + b / (4 - T + a), T, LINE)
    with pytest.raises(TypeError, match="complex"):
        fem.calibrate(lambda a, b: a + 1j * b * T, T, LINE)


@pytest.mark.filterwarnings("ignore:In .* specimens")
def test_intervals_cover_the_truth_when_noise_follows_the_signal():
    truth = {"size": 2.0, "rate": 1e-7}
    observed = decay(**truth) * (1 + noise((200, 500), 0.02).T)
    parameters = {"size": Parameter(1.0), "rate": Parameter(3e-7)}
    intervals = [fit.interval() for fit in fem.calibrate(decay, observed, parameters, specimens={})]
    for name, value in truth.items():
        covered = np.mean([each[name][0] < value < each[name][1] for each in intervals])
        print(f"proportional, {name}: {covered:.3f}")
        assert covered >= 0.90  # these intervals err on the wide side


def test_a_model_is_traced_once_for_its_fit_and_its_checks():
    calls = []

    def model(k):
        calls.append(k)
        wall = fem.Heat((0.0, 1.0), conductivity=k, source=lambda x: x, right=fem.Dirichlet(0.0))
        return fem.solve(wall, cells=4).u[:2]

    observed = (1 - np.array([0.0, 0.25]) ** 3) / 6 / 2.0
    fit = fem.calibrate(model, observed, {"k": fem.Parameter(1.0, 0)}, sigma=1e-3)
    assert len(calls) == 1 and fit.values["k"] == pytest.approx(2.0, rel=1e-6)


def test_a_fit_that_runs_away_says_so():
    x = np.linspace(0, 200, 41)
    rising = 9 + 0.024 * x + 0.02 * np.random.default_rng(0).normal(size=41)
    starts = {"k": fem.Parameter(1.0, lower=0), "top": fem.Parameter(5.0)}
    with pytest.warns(UserWarning, match="k ran far from the start"):
        fem.calibrate(lambda k, top: top - 0.06 / k * x, rising, starts)


def test_a_model_must_solve_its_problem():
    with pytest.raises(TypeError, match="returns a Heat"):
        fem.calibrate(
            lambda k: fem.Heat((0, 1), conductivity=k), np.ones(3), {"k": fem.Parameter(1.0)}
        )
