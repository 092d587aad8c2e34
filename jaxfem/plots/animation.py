"""A profile that moves."""

from pathlib import Path

import numpy as np
import xarray
from matplotlib import animation

from jaxfem.plots.lines import Overlay
from jaxfem.plots.style import Labels, finish, label, panels, plain, some

_RATE = 12  # frames a second


def require_writer(path: Path) -> str:
    writer = {".gif": "pillow", ".mp4": "ffmpeg"}.get(path.suffix.lower())
    if writer is None:
        raise ValueError(f"An animation is written as .gif or .mp4, not as {path.name!r}.")
    if not animation.writers.is_available(writer):
        raise ValueError("MP4 needs ffmpeg, which was not found. Install it, or write a .gif.")
    return writer


def write_animation(
    u: xarray.DataArray,
    path: Path,
    labels: Labels,
    overlay: Overlay | None,
    frames: int,
    title: str = "",
) -> None:
    writer = require_writer(path)
    if u.sizes.get("t", 1) < 2:
        raise ValueError("An animation needs a transient solution that kept several times.")
    curves = [
        (u, "C0-", "solution"),
        *([(overlay[1], "k--", plain(overlay[0]))] if overlay else []),
    ]
    shown = [array.sortby(["t", "x"]).isel(t=some(u.sizes["t"], frames)) for array, _, _ in curves]
    figure, (ax,) = panels(1, title)
    lines = [
        ax.plot(a.x, a[0], style, label=name)[0]
        for a, (_, style, name) in zip(shown, curves, strict=True)
    ]
    values = np.ma.masked_invalid(shown)
    margin = 0.05 * (values.max() - values.min()) or 1.0
    ax.set_ylim(values.min() - margin, values.max() + margin)
    finish(ax, label(labels, "x"), label(labels, "u"))
    clock = ax.text(0.02, 0.97, "", transform=ax.transAxes, va="top")
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the axes would shift from frame to frame

    def draw(frame: int) -> list:
        for line, array in zip(lines, shown, strict=True):
            line.set_ydata(array[frame])
        clock.set_text(f"{label(labels, 't')} = {float(shown[0].t[frame]):.4g}")
        return lines

    animation.FuncAnimation(figure, draw, len(shown[0])).save(path, writer, _RATE, dpi=80)
