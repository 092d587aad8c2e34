"""The picture of a fit."""

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib import colors, pyplot

import jaxfem as fem
from jaxfem.plots.style import rounded, unit_of
from jaxfem.plots.time_axis import record_axis
from tests.problems import close
from tests.synthetic import noise

T = np.arange(40.0)


def test_each_sensor_has_its_colour_and_its_band_through_what_was_not_fitted():
    def model(slope):
        return jnp.outer(slope * T, jnp.array([1, -2]))

    observed, early = model(3) + noise((40, 2), 1.0), 1.0 * (T < 30)[:, None]
    fit = fem.calibrate(model, observed, {"slope": fem.Parameter(1.0)}, weights=early)
    figure, band = fit.plot(T, ["a", "b"]), fit.predict()
    top, _ = figure.axes
    for i in range(2):
        (dots, curve), shade = top.lines[2 * i : 2 * i + 2], top.collections[i]
        assert colors.same_color([dots.get_color(), curve.get_color()], [f"C{i}"] * 2)
        assert colors.same_color(shade.get_facecolor()[0, :3], f"C{i}")
        x, y = shade.get_paths()[0].vertices.T
        close([y[x == 39].min(), y[x == 39].max()], [band.low[-1, i], band.high[-1, i]], 1e-9)
    assert "not fitted" in [text.get_text() for text in top.get_legend().texts]
    assert figure.get_supxlabel().startswith(f"slope = {fit.values['slope']:.4f}")
    with pytest.raises(ValueError, match="t has 5 times"):
        fit.plot(T[:5])
    pyplot.close("all")


@pytest.mark.parametrize(
    ("span", "unit", "last"),
    [(0.6, "ms", 600), (60, "s", 60), (36000, "h", 10), (864e3, "days", 10)],
)
def test_time_has_a_unit_that_suits_it(span, unit, last):
    axis = record_axis(np.array([0, span]), None)
    assert axis.label == f"time ({unit})" and axis.values[-1] == pytest.approx(last)


def test_a_long_record_with_dates_is_drawn_by_them():
    start = np.datetime64("2025-05-01T12:00")
    assert record_axis(np.array([0, 864e2]), start).values[-1] == np.datetime64("2025-05-02T12:00")
    assert record_axis(np.array([0, 600.0]), start).label == "time (min)"


def test_numbers_and_units_in_words():
    pairs = [
        (0.43612, 0.045),
        (296463, 36638),
        (2.0, 0.02),
        (143.2, 12),
        (1.23456, np.inf),
        (-712, 900),
    ]
    assert [rounded(*pair) for pair in pairs] == [
        "0.436",
        "2.96e+05",
        "2.000",
        "143",
        "1.235",
        "-710",
    ]
    labels = ["k (W/(m K))", "R [m²K/W] ", "k(T)", "plain", "odd)", ""]
    assert list(map(unit_of, labels)) == ["W/(m K)", "m²K/W", "", "", "", ""]
