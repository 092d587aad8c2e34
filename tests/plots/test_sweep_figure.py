"""A sweep's figure, from labelled arrays alone."""

import numpy as np
import xarray

from jaxfem.plots.lines import Overlay
from jaxfem.plots.sweeps import sweep_figure
from tests.problems import close


def test_a_panel_for_each_result_at_the_last_values_of_the_other_axes():
    study = xarray.Dataset(coords={"k": [1.0, 10.0, 100.0], "q": [1.0, 2.0], "x": [0.0, 0.5]})
    k, q, x = study.k, study.q, study.x
    study = study.assign(status=0 * k * q, u=k * q * x, du_dk=q * x + 0 * k, inflow_left=-k * q)
    figure = sweep_figure(study, "k", "Wall", {"u": "T"}, Overlay("exact", x))
    assert figure.get_suptitle() == "Wall\nq = 2"
    labels = ["T", "largest |u − exact|", "inflow", "∂u/∂k"]
    assert [ax.get_ylabel() for ax in figure.axes] == labels
    u, distance, inflow, _ = ([line.get_ydata() for line in ax.lines] for ax in figure.axes)
    close(u, [0 * k, k, np.zeros(3), np.full(3, 0.5)])
    close(distance, [(k - 1) / 2, k - 0.5])
    close(inflow, [-2 * k])
    assert [ax.get_yscale() for ax in figure.axes] == ["linear", "log", "linear", "linear"]
    assert {ax.get_xscale() for ax in figure.axes} == {"log"}
