"""What all pictures share."""

from collections.abc import Mapping

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Labels = Mapping[str, str]


def plain(text: str) -> str:
    """A user's text, which matplotlib must neither set as mathematics nor hide."""
    return text.replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))


def label(labels: Labels, name: str) -> str:
    return plain(labels.get(name, name))


def panels(count: int, title: str = "") -> tuple[Figure, list[Axes]]:
    """A figure that needs no screen, with its panels in rows of at most three."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    figure = Figure((max(6.4, 4.6 * columns), 4.1 * rows + 0.3), dpi=110, layout="compressed")
    figure.suptitle(plain(title), wrap=True)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def new_axes() -> Axes:
    """Axes that pyplot knows, so that a notebook or `plt.show()` shows them."""
    from matplotlib import pyplot

    return pyplot.subplots(layout="compressed")[1]


def some(count: int, most: int) -> np.ndarray:
    """At most `most` places among `count`, evenly spread, the first and last included."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def ramp(count: int) -> np.ndarray:
    """Colours for lines that have an order."""
    return matplotlib.colormaps["viridis"](np.linspace(0.2, 0.88, count))


def finish(ax: Axes, x: str, y: str, legend: str | None = None) -> None:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.25)
    if ax.get_legend_handles_labels()[0]:
        # Above the axes, where it hides no data.
        ax.legend(
            title=legend,
            fontsize="small",
            title_fontsize="small",
            ncols=3,
            frameon=False,
            loc="lower center",
            bbox_to_anchor=(0.5, 1.0),
        )
