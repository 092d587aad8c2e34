"""What each panel of a sweep's figure shows."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
from xarray import DataArray, Dataset

from jaxfem.plots.members import Members, Place
from jaxfem.plots.style import Labels, escaped, evenly_spread, label, show

Curves = list[tuple[str | None, DataArray]]  # each after its name in the legend
_MAX_CURVES = 5  # for points or entries: more would crowd a panel
_MAX_SETTINGS = 6  # curves for the values of a second axis, likewise
ENTRIES_SHOWN = 3  # of a list that u is differentiated in, each of which takes a panel
_ESTIMATE = "estimated_error"
# Results that share a panel, by how their names begin; and the title of its legend.
_FAMILIES = {"inflow": "through", "reservoir": "reservoir"}
_SIDES = ("left", "right", "bottom", "top")


class Panel(NamedTuple):
    label: str
    curves: Curves
    legend: str | None = None
    dashed: tuple[DataArray, ...] = ()  # the reference
    is_logarithmic: bool = False
    is_phase: bool = False
    status: DataArray | None = None  # of its members, if they are not just those of the slice


def panels_of(members: Members, dim: Hashable, place: Place, labels: Labels) -> Iterator[Panel]:
    """Of u first, then of the other results, and then of their sensitivities."""
    line = members.at(place)
    names = [str(n) for n, array in line.data_vars.items() if array.dtype.kind in "biufc"]
    names = [name for name in names if name not in ("status", members.reference)]
    names = [name for name in names if name != _ESTIMATE] or names
    parts = {name: _parts(name, names) for name in names}

    def order(name: str) -> tuple[object, ...]:
        """It is not that of the Dataset, which a NetCDF file does not keep."""
        family, side, by = parts[name]
        return by, family != "u", family, _SIDES.index(side) if side else -1

    families: dict[tuple[str, str, bool], list[str]] = {}
    for name in sorted(names, key=order):
        family, side, by = parts[name]
        families.setdefault((family, by, bool(side)), []).append(name)
    for (family, by, has_sides), group in families.items():
        title = label(labels, group[0]) if group[0] in labels or not has_sides else family
        if by and group[0] not in labels:
            title = f"∂{escaped(family)}/∂{escaped(by)}"
        if has_sides:
            yield from _real(_of_sides(line, dim, {parts[n][1]: n for n in group}, title, family))
            continue
        for panel in _of_result(members, line, dim, group[0], title, labels):
            yield from _real(panel)
        if group == ["u"] and members.reference:
            yield _of_distance(members, dim, place, labels)


def _parts(name: str, names: list[str]) -> tuple[str, str, str]:
    """Its family, its side and what it is a derivative in: dinflow_left_dk has all three."""
    sides = [f"{family}_{side}" for family in _FAMILIES for side in _SIDES]
    results = [of for of in ("u", *names, *sides) if name.startswith(f"d{of}_d")]
    of = max(results, key=len, default=name)
    by = name.removeprefix(f"d{of}_d") if results else ""
    family, _, side = of.partition("_") if of in sides else (of, "", "")
    return family, side, by


def _of_result(
    members: Members, line: Dataset, dim: Hashable, name: str, title: str, labels: Labels
) -> Iterator[Panel]:
    result = line[name]
    space = [d for d in result.dims if d in members.space.dims]
    entries = _entries(result, [dim, *space], first=bool(space))
    if not space:
        dashed = (line[members.reference],) if name == "u" and members.reference else ()
        yield Panel(title, entries, "entry" if len(entries) > 1 else None, dashed)
        return
    points = members.points(_MAX_CURVES)
    position = "; ".join(label(labels, str(v)) for v in "xy" if v in members.space.coords)

    def at_points(array: DataArray) -> Curves:
        return [(text, array.isel(at, missing_dims="ignore")) for text, at in points.items()]

    known = at_points(line[members.reference]) if name == "u" and members.reference else []
    for index, entry in entries:
        yield Panel(title + (index or ""), at_points(entry), position, tuple(c for _, c in known))


def _of_sides(
    line: Dataset, dim: Hashable, names: dict[str, str], title: str, family: str
) -> Panel:
    curves: Curves = [
        (side + (index or ""), entry)
        for side, name in names.items()
        for index, entry in _entries(line[name], [dim], first=True)
    ]
    return Panel(title, curves, _FAMILIES[family])


def _entries(array: DataArray, kept: list[Hashable], *, first: bool) -> Curves:
    """A few of them along the dimensions that are not `kept`: the first, or from end to end."""
    sizes = {dim: size for dim, size in array.sizes.items() if dim not in kept}
    if (count := int(np.prod(list(sizes.values())))) == 1:
        return [(None, array.isel(dict.fromkeys(sizes, 0)))]
    chosen = range(min(count, ENTRIES_SHOWN)) if first else evenly_spread(count, _MAX_CURVES)
    indices = [[int(i) for i in np.unravel_index(n, tuple(sizes.values()))] for n in chosen]
    return [(str(index), array.isel(dict(zip(sizes, index, strict=True)))) for index in indices]


def _real(panel: Panel) -> Iterator[Panel]:
    """A complex result is drawn as a response is. An array with no entries is not drawn."""
    if any(curve.dtype.kind == "c" for _, curve in panel.curves):
        amplitudes = [(name, abs(curve)) for name, curve in panel.curves]
        phases = [
            (name, curve.copy(data=np.angle(curve.values, deg=True)).where(curve != 0))
            for name, curve in panel.curves
        ]
        yield Panel(f"amplitude of {panel.label}", amplitudes, panel.legend)
        yield Panel(f"phase of {panel.label} (degrees)", phases, panel.legend, is_phase=True)
    elif panel.curves:
        yield panel


def _of_distance(members: Members, dim: Hashable, place: Place, labels: Labels) -> Panel:
    """With a curve for each of a few values on a second axis."""
    second = next((d for d in members.dims if d != dim and members.study.sizes[d] > 1), None)
    held = {other: i for other, i in place.items() if other != second}
    distance, status = members.distance(held), members.at(held)["status"]
    name = escaped(labels.get(str(members.reference), "reference"))
    panel = Panel(
        f"largest |u − {name}|", [(None, distance)], is_logarithmic=bool((distance > 0).any())
    )
    if second is None:
        return panel
    axis, shown = members.axes_along[second][0], evenly_spread(status.sizes[second], _MAX_SETTINGS)
    curves: Curves = [
        (escaped(show(distance[axis].values[i])), distance[{second: i}]) for i in shown
    ]
    status = status.isel({second: shown}).max([second])
    return panel._replace(curves=curves, legend=label(labels, axis), status=status)
