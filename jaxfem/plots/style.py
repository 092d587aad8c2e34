"""What all pictures share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Labels = Mapping[str, str]
_PLAIN = 1e5  # a smaller number is easier to read with no exponent
# A legend above the axes hides no data.
_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0)}


def show(value: object) -> str:
    value = value.item() if hasattr(value, "item") else value
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def rounded(value: float, error: float) -> str:
    """To the second digit of its standard `error`."""
    if not (value and math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.4g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    text = f"{value:#.{min(max(digits, 2), 10)}g}"
    return f"{float(text):.0f}" if "e+" in text and abs(value) < _PLAIN else text.rstrip(".")


def unit_of(text: str) -> str:
    """What a label such as "k (W/(m K))" ends with, in brackets."""
    opening = {")": "(", "]": "["}.get(closing := text.rstrip()[-1:])
    text, depth = text.rstrip(), 0
    for place in reversed(range(len(text) if opening else 0)):
        depth += (text[place] == closing) - (text[place] == opening)
        if not depth:  # with no space before it, it is an argument, as in k(T)
            return text[place + 1 : -1].strip() if text[place - 1 : place] in ("", " ") else ""
    return ""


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


def panels(count: int, title: str = "", figure: Figure | None = None) -> tuple[Figure, list[Axes]]:
    """A new figure, or the empty one given, with its panels in rows of at most three."""
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    inches = max(6.4, 4.6 * columns), 4.1 * rows + 0.3
    figure = titled_figure(title) if figure is None else figure
    figure.suptitle(escaped(title), wrap=True)
    figure.set(size_inches=inches, layout_engine="compressed")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def evenly_spread(count: int, limit: int) -> np.ndarray:
    """At most `limit` places among `count`, evenly spread, the first and last included."""
    return np.unique(np.linspace(0, count - 1, min(count, limit)).round().astype(int))


def label_axes(
    ax: Axes,
    x: str,
    y: str,
    legend: str | None = None,
    *,
    more: Sequence[Artist] = (),
    columns: int = 3,
) -> None:
    """The legend has the title `legend`, and `more` keys than the axes have labels."""
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.25)
    if keys := [*ax.get_legend_handles_labels()[0], *more]:
        sizes: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "ncols": columns}
        ax.legend(handles=keys, title=legend, frameon=False, **sizes, **_ABOVE)
