"""What all pictures share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Labels = Mapping[str, str]
# A legend above the axes hides no data.
_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0), "ncols": 3}


def show(value: object) -> str:
    value = value.item() if hasattr(value, "item") else value
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def escaped(text: str) -> str:
    """A user's text, which matplotlib must neither set as mathematics nor hide."""
    return text.replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))


def label(labels: Labels, name: str) -> str:
    return escaped(labels.get(name, name))


def titled_figure(title: str, **options: Any) -> Figure:
    """A figure that needs no screen."""
    figure = Figure(dpi=110, **options)
    figure.suptitle(escaped(title), wrap=True)
    return figure


def panels(count: int, title: str = "") -> tuple[Figure, list[Axes]]:
    """A figure with its panels in rows of at most three."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    inches = max(6.4, 4.6 * columns), 4.1 * rows + 0.3
    figure = titled_figure(title, figsize=inches, layout="compressed")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def evenly_spread(count: int, limit: int) -> np.ndarray:
    """At most `limit` places among `count`, evenly spread, the first and last included."""
    return np.unique(np.linspace(0, count - 1, min(count, limit)).round().astype(int))


def label_axes(ax: Axes, x: str, y: str, legend: str | None = None) -> None:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.25)
    if any(ax.get_legend_handles_labels()):
        ax.legend(title=legend, fontsize="small", title_fontsize="small", frameon=False, **_ABOVE)
