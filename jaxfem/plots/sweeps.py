"""A sweep at a glance: its results against one axis, and the members that failed."""

from __future__ import annotations

import textwrap

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxfem.plots.failure_marks import draw_status, mark_failures
from jaxfem.plots.failures import summary
from jaxfem.plots.lines import draw_graded
from jaxfem.plots.members import Members, Place
from jaxfem.plots.placement import is_curve, placement
from jaxfem.plots.style import Labels, escaped, label, label_axes, panels
from jaxfem.plots.sweep_panels import Panel, panels_of
from jaxfem.tracing.arguments import listed, require_choice

_MAX_MARKERS = 24  # more would crowd a line
_MAX_PANELS = 12  # four rows, which fill a page
_LETTERS_PER_INCH, _INCHES_PER_LINE = 13, 0.18  # of the notes under the panels


def plot_sweep(study: xarray.Dataset, *, along: str | None = None) -> Figure:
    """Draw each result of a sweep against one axis, and show which members failed and why.

    The other axes are held where most members succeeded, or else at their last values, and time
    is held at its last value. To choose for yourself, slice first, as in `study.sel(cells=64)`
    or `study[["peak", "status"]]`. No line joins different methods, such as the values of
    `theta`, or the members of a random sample. The figure takes its title from the attribute
    "title", and each label from the attribute "long_name" of that axis or result.

    Args:
        study: What `sweep` returns, or a sweep.nc opened with xarray.
        along: The axis to draw against. By default it is the first that varies.

    >>> def fin(loss):
    ...     return fem.Heat((0, 1), reaction=loss, right=fem.Dirichlet(1.0))
    >>> study = fem.sweep(fin, {"loss": [1.0, 2.0, 3.0]}, cells=8, probes=[0.0, 0.5])
    >>> figure = fem.plot_sweep(study)
    >>> [(ax.get_xlabel(), ax.get_ylabel(), len(ax.lines)) for ax in figure.axes]
    [('loss', 'u', 2)]
    """
    from matplotlib import pyplot  # a notebook or `plt.show()` shows the figures that it knows

    members = Members(study)
    if along is not None:
        require_choice("along", along, members.axes)
    return draw_sweep(pyplot.figure(), members, along or first_axis(members))


def first_axis(members: Members) -> str:
    return (members.varied or members.axes)[0]


def draw_sweep(figure: Figure, members: Members, axis: str) -> Figure:
    study, dim = members.study, members.dim_of(axis)
    named = ((str(name), each.attrs.get("long_name")) for name, each in study.variables.items())
    labels = {name: str(text) for name, text in named if text is not None}
    place, notes = members.best_slice(dim), summary(members)
    has_results = bool((members.status == 0).any())
    wanted = list(panels_of(members, dim, place, labels)) if has_results else []
    # Along a single axis, the marks on the edge of each panel already show every failure.
    has_map = bool(notes) and len(members.varied) > 1
    wanted, left_out = wanted[: _MAX_PANELS - has_map], wanted[_MAX_PANELS - has_map :]
    if left_out:
        names = listed([panel.label.replace(r"\$", "$") for panel in left_out])
        notes.append(f"There is no room for {textwrap.shorten(names, 200, placeholder=' …')}.")
    title = f"{study.attrs.get('title', '')}\n{members.held(place) if wanted else ''}".strip()
    if not wanted and not has_map:
        wanted = [Panel("", [])]
    _, axes = panels(len(wanted) + has_map, title, figure)
    for ax, panel in zip(axes, wanted, strict=False):
        _draw_panel(ax, panel, members, axis, place, labels)
    if has_map:
        draw_status(axes[-1], members, axis, labels)
    if notes:
        _write_under(figure, notes)
    return figure


def _draw_panel(
    ax: Axes, panel: Panel, members: Members, axis: str, place: Place, labels: Labels
) -> None:
    across, is_joined = placement(members, axis), is_curve(members, axis)
    x = across.positions(members.study[axis].values)
    order = np.argsort(x, kind="stable") if is_joined else np.arange(len(x))

    def in_order(curve: xarray.DataArray) -> np.ndarray:
        return np.broadcast_to(curve.values, x.shape)[order].astype(float)

    curves = [(name, in_order(curve)) for name, curve in panel.curves]
    if panel.is_phase and is_joined:
        for _, phases in curves:
            seen = np.isfinite(phases)
            phases[seen] = np.unwrap(phases[seen], period=360)
    # Without a marker, a member between two that failed would not be seen.
    has_gaps = not all(np.isfinite(curve).all() for _, curve in curves)
    marker = "o" if len(x) <= _MAX_MARKERS else "." if has_gaps or not is_joined else None
    drawn = [(name, xarray.DataArray(curve)) for name, curve in curves]
    draw_graded(ax, x[order], drawn, marker=marker, linestyle="-" if is_joined else "")
    for i, known in enumerate(panel.dashed):
        name = None if i else escaped(labels.get(str(members.reference), "reference"))
        style = "k--" if is_joined else "k_"
        ax.plot(x[order], in_order(known), style, linewidth=1, markersize=14, label=name)
    status = members.at(place)["status"] if panel.status is None else panel.status
    mark_failures(ax, members, x, status.values)
    across.rule(ax, "x")
    if panel.is_logarithmic:
        ax.set_yscale("log")
    if not curves:
        ax.set_yticks([])
    columns = 2 if (status > 0).any() else 3  # the names of failures are long
    label_axes(ax, label(labels, axis), panel.label, panel.legend, columns=columns)


def _write_under(figure: Figure, notes: list[str]) -> None:
    width, height = figure.get_size_inches()
    unbroken = [note.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}") for note in notes]
    lines = [
        line for note in unbroken for line in textwrap.wrap(note, int(width * _LETTERS_PER_INCH))
    ]
    figure.set_size_inches(width, height + _INCHES_PER_LINE * len(lines))
    figure.supxlabel(escaped("\n".join(lines)), fontsize="small")
