"""The tables of a sweep, for the screen and for its report."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from jaxfem.cli.tables import MOST_ROWS
from jaxfem.files.sweep_result import entry_by_entry, free_name
from jaxfem.plots.failures import name_of, some_failures
from jaxfem.plots.members import Members
from jaxfem.plots.sweep_panels import ENTRIES_SHOWN

Table = tuple[str, dict[str, Any]]  # a caption and columns
_POINTS = 3  # at which u and its sensitivities are shown: more would not fit across a terminal


def failure_table(members: Members, limit: int) -> Table:
    columns, count = some_failures(members, limit), int(np.count_nonzero(members.status))
    shown = len(columns["status"])
    return "Failed members" + f", {shown} of the {count}" * (shown < count), columns


def result_tables(members: Members, results: list[str]) -> Iterator[Table]:
    """One along each dimension, with the others held where most members succeeded."""
    members = Members(entry_by_entry(members.study, ENTRIES_SHOWN))
    variables = list(map(str, members.study))
    names = [name for result in results for name in variables if name.partition("[")[0] == result]
    return (_along(members, dim, names) for dim in members.dims)


def _along(members: Members, dim: Hashable, names: list[str]) -> Table:
    place = members.best_slice(dim)
    line, slopes = members.at(place), [name for name in names if name.startswith("du_d")]

    def at_points(name: str) -> dict[str, np.ndarray]:
        points = members.points(_POINTS).items()
        return {f"{name}({text})": line[name].isel(at).values for text, at in points}

    results = {name: line[name].values for name in names if name not in slopes}
    if "u" in line:
        results |= at_points("u")
        if members.reference:
            results[free_name("distance", members.axes)] = members.distance(place).values
        for slope in slopes:
            results |= at_points(slope)
    axes, status = {a: line[a].values for a in members.axes_along[dim]}, line["status"].values
    caption = f"With {held}" if (held := members.held(place)) else ""
    if not status.any():
        return caption, axes | results
    if len(status) > MOST_ROWS:  # thinning could leave nothing but failures
        solved = {name: column[status == 0] for name, column in (axes | results).items()}
        return f"{caption}, those that succeeded" if caption else "Those that succeeded", solved
    cells = {name: np.where(status == 0, c.astype(object), "–") for name, c in results.items()}
    return caption, axes | cells | {"status": [name_of(code) if code else "ok" for code in status]}
