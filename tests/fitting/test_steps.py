"""The steps of a fit, each alone."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal

from jaxfem import Parameter
from jaxfem.fitting.autoregression import burg
from jaxfem.fitting.objective import KNEES, Point, rho
from jaxfem.fitting.observations import checked_data
from jaxfem.fitting.parameters import Packing
from jaxfem.fitting.profile import reaches_one
from jaxfem.fitting.start import first_cost
from jaxfem.fitting.trust_region import Quadratic
from jaxfem.fitting.tuning import mackay_factor
from jaxfem.plots.fits import Band, Comparison, Readings, draw_fit
from jaxfem.plots.time_axis import time_axis
from tests.problems import close


@pytest.mark.parametrize("name", KNEES)
def test_a_loss_has_the_derivatives_that_it_states(name):
    z, h = np.array([-3.0, -0.4, 0.7, 2.0]), 1e-4
    below, loss, above = (rho(name, z + shift) for shift in (-h, 0, h))
    close(loss.weight * z, (above.value - below.value) / (2 * h), atol=1e-7)
    close(loss.curvature, (above.value - 2 * loss.value + below.value) / h**2, atol=1e-6)


def nearest_to_3_and_4(first):
    """The cost ½|p − (3, 4)|² about p = (1, 1), where each parameter has a scale of 1."""
    packing = Packing({"a": first, "b": Parameter(1.0)})
    point = Point(vector=np.ones((1, 2)), predicted=np.ones((1, 2)), jacobian=np.eye(2)[None])
    data = checked_data([3.0, 4.0], sigma=None, weights=None, noise="correlated", specimens=None)
    return Quadratic(first_cost(data, point, packing, "squared"), point, packing)


def test_a_step_reaches_the_minimum_or_the_trust_radius():
    local = nearest_to_3_and_4(Parameter(1.0))
    close(local.step(np.inf), [[2, 3]], atol=1e-14)
    close(local.predicted_reduction(local.step(np.inf)), 13 / 2, atol=1e-13)
    close(local.step(0.5), 0.5 * np.array([[2, 3]]) / np.sqrt(13), rtol=0.01)


def test_an_active_bound_holds_its_parameter():
    close(nearest_to_3_and_4(Parameter(1.0, upper=1.0)).step(np.inf), [[0, 3]], atol=1e-14)
    close(nearest_to_3_and_4(Parameter(1.0, lower=1.0)).step(np.inf), [[2, 3]], atol=1e-14)


@pytest.mark.parametrize("root", [0.01, 1.0, 300.0])
def test_the_secants_find_where_a_function_is_one(root):
    close(reaches_one(lambda x: np.sqrt(x / root), furthest=np.inf), root, rtol=3e-4)


def test_the_secants_stop_at_a_bound_a_plateau_or_a_failure():
    assert reaches_one(lambda x: x / 5, furthest=4.0) is None
    assert reaches_one(lambda x: np.tanh(x) / 2, furthest=np.inf) is None
    close(reaches_one(lambda x: x / 5 if x < 2 else np.inf, furthest=np.inf), 2, rtol=1e-5)


def test_mackays_factor_is_one_at_its_fixed_point_and_bounded():
    assert [mackay_factor(3.0, cost) for cost in (3.0, 1.5, 0.0, 1e9)] == [1, 2, 10, 0.1]
    assert mackay_factor(0.0, 0.0) == 1


def test_burgs_method_finds_an_autoregression():
    whitener = [1.0, -1.2, 0.5]
    series = signal.lfilter([1.0], whitener, np.random.default_rng(0).normal(size=20_000))
    close(burg(series[:, None], order=2), whitener, atol=0.03)  # five standard errors


def test_a_picture_needs_only_arrays():
    observed, level = np.arange(6.0).reshape(3, 2), np.ones(4)
    band = Band(estimate=level, low=level - 1, high=level + 1)
    model = observed - 0.5
    record = Readings(
        observed, model, model - 1, model + 1, observed < 0, time_axis([0, 1, 2]), "ab"
    )
    shown = Comparison(records=[record], estimates={"q": band})
    _, residuals, array = draw_fit(Figure(), shown, {"q": "flux"}).axes
    close([line.get_ydata() for line in residuals.lines[1:]], 0.5)
    assert array.get_ylabel() == "flux"
