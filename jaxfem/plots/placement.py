"""Where the values of a sweep's axis lie along one side of a panel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas
from matplotlib.axes import Axes

from jaxfem.plots.members import Members
from jaxfem.plots.style import escaped, evenly_spread, show

MOST_TICKS = 12  # with a name each
_LOG_FROM = 30  # the ratio of an axis's ends from which its scale is logarithmic
_CROWDED = 0.4  # but only if the median is below this share of the top: even values have a half
_LETTERS_ACROSS = 45  # that fit side by side under a panel


class Placement(NamedTuple):
    """Numbers lie on a scale. Words and methods lie at 0, 1, 2, … in the order given."""

    positions: Callable[[np.ndarray], np.ndarray]  # of some of the values
    names: list[str]  # of the places 0, 1, 2, …; or none, on a scale
    is_logarithmic: bool = False

    def rule(self, ax: Axes, side: str) -> None:
        """Give the side "x" or "y" its scale or its names."""
        if self.is_logarithmic:
            ax.set(**{f"{side}scale": "log"})
        if not self.names:
            return
        ticks, ends = evenly_spread(len(self.names), MOST_TICKS), (-0.5, len(self.names) - 0.5)
        texts = [escaped(self.names[i]) for i in ticks]
        if side == "y":
            ax.set_yticks(ticks, texts)
            ax.set_ylim(*ends)
            return
        is_crowded = len(texts) * max(map(len, texts)) > _LETTERS_ACROSS
        ax.set_xticks(
            ticks, texts, rotation=40 * is_crowded, ha="right" if is_crowded else "center"
        )
        ax.set_xlim(*ends)


def placement(members: Members, axis: str) -> Placement:
    values = members.study[axis].values
    distinct = pandas.Index(values).unique()
    if values.dtype.kind in "iuf" and len(finite := values[np.isfinite(values)]):
        is_plain = members.is_scale(axis) and len(finite) == len(values) and len(distinct) > 1
        if is_plain or len(distinct) > MOST_TICKS:
            low, high = float(finite.min()), float(finite.max())
            is_wide = 0 < _LOG_FROM * low <= high and np.median(finite) < _CROWDED * high
            return Placement(lambda some: some.astype(float), [], bool(is_wide))
    return Placement(distinct.get_indexer, [show(value) for value in distinct])


def is_curve(members: Members, axis: str) -> bool:
    """Whether a line may join the members along `axis`.

    Paired axes make a curve if they rise or fall together, as cells and steps that are refined at
    once. A random sample does not.
    """
    paired = [a for a in members.axes_along[members.dim_of(axis)] if a in members.varied]
    if not all(map(members.is_scale, [axis, *paired])) or placement(members, axis).names:
        return False
    order = np.argsort(members.study[axis].values, kind="stable")
    x, *others = (members.study[a].values[order] for a in dict.fromkeys([axis, *paired]))
    are_monotonic = all((v[1:] >= v[:-1]).all() or (v[1:] <= v[:-1]).all() for v in others)
    return are_monotonic and (not others or bool((x[1:] > x[:-1]).all()))
