"""Which members of a sweep failed, and why, in words."""

from typing import Any

import numpy as np

from jaxfem.plots.members import Members
from jaxfem.plots.style import evenly_spread, show
from jaxfem.tracing.arguments import listed
from jaxfem.tracing.checks import Status

_CAUSES: dict[float, str] = {
    Status.INVALID_FIELD: "a coefficient, a boundary value or another input is out of its range",
    Status.INVALID_GEOMETRY: "a length, a thickness or a position is out of its range",
    Status.INVALID_MESH: "the mesh does not suit the problem",
    Status.INVALID_STEPS: "the times, or the options of the steps, do not suit the problem",
    Status.TABLE_TOO_SHORT: "a table does not cover the whole body or the whole run",
    Status.OUTSIDE_DOMAIN: "a point or a time lies outside the body or the run",
    Status.NO_UNIQUE_SOLUTION: "the problem has no unique solution",
    Status.UNSTABLE: "the scheme is not stable with this time step and mesh",
    Status.NOT_FINITE: "the result is not finite",
    Status.NOT_CONVERGED: "an iteration did not converge, or the error stayed above its tolerance",
}
_MOST_LISTED = 3  # values of an axis in a sentence; more are given as a range


def name_of(code: float) -> str:
    return (
        Status(int(code)).name.lower().replace("_", " ") if code in _CAUSES else f"status {code:g}"
    )


def by_cause(status: np.ndarray) -> dict[float, np.ndarray]:
    """The places of the members that failed, under their status."""
    return {code: np.flatnonzero(status == code) for code in np.unique(status[status > 0]).tolist()}


def summary(members: Members) -> list[str]:
    """A sentence or two for each cause: how many, why, and what those members have in common."""
    lines, count = [], np.count_nonzero(members.status >= 0)
    for code, failed in by_cause(members.status).items():
        cause = _CAUSES.get(code, "the cause is unknown")
        line = f"{len(failed)} of {count} members failed ({name_of(code)}): {cause}."
        if shared := [text for axis in members.varied if (text := _shared(members, axis, failed))]:
            line += f" {'It has' if len(failed) == 1 else 'They have'} {listed(shared)}."
        lines.append(line)
    return lines


def _shared(members: Members, axis: str, failed: np.ndarray) -> str:
    """The values that the `failed` take on an axis, if they keep to a part of it."""
    every, taken = np.unique(members.study[axis].values), np.unique(members.values(axis, failed))
    if len(taken) == len(every):
        return ""
    if len(taken) <= _MOST_LISTED:
        return f"{axis} = {' or '.join(map(show, taken))}"
    if not members.is_scale(axis):
        return ""
    # Any few samples span less than all of them do. A range tells something if most in it failed.
    spanned = np.count_nonzero((taken[0] <= every) & (every <= taken[-1]))
    is_telling = len(taken) > spanned / 2 and len(every) - spanned > spanned / len(taken)
    is_run = len(taken) == spanned
    return f"{axis} from {show(taken[0])} to {show(taken[-1])}" * bool(is_run or is_telling)


def some_failures(members: Members, limit: int) -> dict[str, Any]:
    """Columns with a row for each of about `limit` failed members, with every cause among them."""
    causes = sorted(by_cause(members.status).values(), key=len)
    rows: list[int] = []
    for place, failed in enumerate(causes):  # the rarest first, which leave the rest their share
        share = max(1, (limit - len(rows)) // (len(causes) - place))
        rows += failed[evenly_spread(len(failed), share)].tolist()
    shown = np.sort(np.array(rows, int))
    columns = {axis: members.values(axis, shown) for axis in members.varied or members.axes}
    return columns | {"status": [name_of(code) for code in members.status[shown]]}
