"""The amplitude and the phase of an oscillation."""

import numpy as np
from matplotlib.figure import Figure
from xarray import DataArray

from jaxfem.plots.lines import draw_graded, some_curves
from jaxfem.plots.style import Labels, label, label_axes

_FEWEST_FOR_A_SPECTRUM = 7  # frequencies. Fewer are drawn as a profile each
_FAINT = 1e-5  # of the largest amplitude at a frequency: a fainter one has no phase to trust


def draw_response(figure: Figure, u: DataArray, labels: Labels, *, by_period: bool) -> Figure:
    """`u` is complex, over angular_frequency and x. It is drawn along x, or as a spectrum."""
    u, name = u.sortby("angular_frequency"), "angular_frequency"
    is_spectrum = u.sizes[name] >= _FEWEST_FOR_A_SPECTRUM or u.sizes["x"] == 1
    along, across = (name, "x") if is_spectrum else ("x", name)
    u = u.where(abs(u) > _FAINT * abs(u).max("x")).transpose(across, along)
    phases = u.copy(data=np.degrees([_unwrapped(row, is_spectrum) for row in u.values]))
    titles = {"x": label(labels, "x"), name: "period" if by_period else "angular frequency"}
    figure.set(size_inches=(9.2, 4.4), layout_engine="compressed")
    quantities = {f"amplitude of {label(labels, 'u')}": abs(u), "phase (degrees)": phases}
    for ax, (quantity, values) in zip(figure.subplots(1, 2), quantities.items(), strict=True):
        if by_period:
            with np.errstate(divide="ignore"):
                values = values.assign_coords({name: 2 * np.pi / values[name].values})
        points = values[along].values
        marker = "o" if len(points) < _FEWEST_FOR_A_SPECTRUM else None
        draw_graded(ax, points, some_curves(values, across), marker=marker)
        label_axes(ax, titles[along], quantity, titles[across])
        if is_spectrum and points.min() > 0 and points.max() > 10 * points.min():
            ax.set_xscale("log")
            ax.set_yscale("linear" if quantity.startswith("phase") or u.isnull().all() else "log")
    return figure


def _unwrapped(row: np.ndarray, is_spectrum: bool) -> np.ndarray:
    """The phase, continuous from the lowest frequency, or from the greatest amplitude along x."""
    phases, seen = np.full(len(row), np.nan), np.isfinite(row)
    if seen.any():
        principal, peak = np.angle(row[seen]), 0 if is_spectrum else np.argmax(np.abs(row[seen]))
        continuous = np.unwrap(principal)
        phases[seen] = continuous - continuous[peak] + principal[peak]
    return phases
