"""A profile that moves."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib import animation
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from xarray import DataArray

from jaxfem.plots.lines import Overlay
from jaxfem.plots.style import Labels, escaped, evenly_spread, label, label_axes, panels

_RATE = 12  # frames a second
_DPI = 100
_COLOURS = 31  # in a GIF's palette


def require_writer(path: Path) -> None:
    if path.suffix.lower() not in (".gif", ".mp4"):
        raise ValueError(f"An animation is written as .gif or .mp4, not as {path.name!r}.")
    if path.suffix.lower() == ".mp4" and not animation.writers.is_available("ffmpeg"):
        raise ValueError("MP4 needs ffmpeg, which was not found. Install it, or write a GIF.")
    if not path.parent.is_dir():
        raise ValueError(f"There is no folder {path.parent} to write {path.name} in. Make it.")


def write_animation(
    u: DataArray, path: Path, labels: Labels, overlay: Overlay | None, frames: int, title: str = ""
) -> None:
    require_writer(path)
    if u.sizes.get("t", 1) < 2:
        raise ValueError("An animation needs a transient solution that kept several times.")
    times, arrays = evenly_spread(u.sizes["t"], frames), [u, overlay.u] if overlay else [u]
    shown = [array.sortby(["t", "x"]).isel(t=times) for array in arrays]
    figure, (ax,) = panels(1, title)
    lines = ax.plot(shown[0].x, shown[0][0], "C0-", label="solution")
    if overlay:
        lines += ax.plot(shown[1].x, shown[1][0], "k--", label=escaped(overlay.name))
    values = np.ma.masked_invalid(np.hstack(shown))
    margin = 0.05 * (values.max() - values.min()) or 1.0
    ax.set_ylim(values.min() - margin, values.max() + margin)
    label_axes(ax, label(labels, "x"), label(labels, "u"))
    clock = ax.text(0.02, 0.97, "", transform=ax.transAxes, va="top")
    figure.set_dpi(_DPI)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the axes would shift from frame to frame

    def draw(frame: int) -> None:
        for line, array in zip(lines, shown, strict=True):
            line.set_ydata(array[frame])
        clock.set_text(f"{label(labels, 't')} = {float(shown[0].t[frame]):.4g}")

    if path.suffix.lower() == ".gif":
        _write_gif(figure, draw, len(times), path)
    else:
        animation.FuncAnimation(figure, draw, len(times)).save(path, "ffmpeg", _RATE, _DPI)


def _write_gif(figure: Figure, draw: Callable[[int], None], frames: int, path: Path) -> None:
    """With one palette for all frames, each stores only what moved."""
    canvas, images = FigureCanvasAgg(figure), list[Image.Image]()
    for frame in range(frames):
        draw(frame)
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        palette = images[0] if images else image.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
        images.append(image.quantize(palette=palette, dither=Image.Dither.NONE))
    images[0].save(path, save_all=True, append_images=images[1:], duration=1000 // _RATE, loop=0)
