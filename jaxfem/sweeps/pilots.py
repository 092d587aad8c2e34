"""Choose a sweep's mesh from a few of its members, each solved with error control."""

import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxfem.adaptivity.pattern import MeshPattern
from jaxfem.adaptivity.steps import DEFAULT_RTOL, finest_rtol, require_rtol
from jaxfem.assembly.forms import Elements
from jaxfem.problem.wave import Line
from jaxfem.solving.solve import solve
from jaxfem.sweeps.accuracy import ELEMENT_OPTIONS
from jaxfem.sweeps.axes import Axes
from jaxfem.sweeps.batches import Group
from jaxfem.sweeps.fingerprint import spread
from jaxfem.sweeps.patterns import Need, knot_count, merged, need_of, pattern_with
from jaxfem.tracing.arguments import real
from jaxfem.tracing.progress import waiting

_CROSSED = 3  # axes whose every corner is tried: 8 solves take about as long as one compilation
_FEWEST = 7  # pilots: with fewer, members between them often miss, and a round is compiled for
_HEADROOM = 2  # times more accurate than rtol, for the sake of those members too
_STAND_INS = 8  # further members that are tried if a pilot fails, as at an extreme that is invalid
_MOST_SHORTFALLS = 2  # each may have taken minutes, and a third would say nothing new
_BLIND_CELLS = 16  # in each layer, if no pilot is solved: as many as `solve` begins with


def pilot_need(problem: Line, options: Mapping[str, Any]) -> tuple[Need | None, str]:
    """The mesh that `solve` reaches, if any; and why it failed, if it did."""
    rtol = DEFAULT_RTOL if options.get("rtol") is None else options["rtol"]
    require_rtol(rtol := real(rtol, "rtol"))
    rtol = np.maximum(rtol / _HEADROOM, finest_rtol(rtol))
    with warnings.catch_warnings(action="ignore"):  # the study itself gives them
        solution = solve(problem, **{**options, "rtol": rtol, "probes": None, "throw": False})
    is_solved = np.isfinite(solution.estimated_error)  # if perhaps not well enough
    return need_of(solution, problem) if is_solved else None, solution.message


def patterns_for(axes: Axes, groups: Sequence[Group]) -> list[MeshPattern]:
    """One for each group. Those that can share a mesh do, so that u fits in one table."""
    kinds: list[tuple[object, ...]] = []
    needs: dict[tuple[object, ...], list[Need]] = {}
    with waiting("solving the pilots"):
        for group in groups:
            found = _needs(axes, group)
            kind = len(found[0].pattern.knots), *map(group.template.options.get, ELEMENT_OPTIONS)
            needs.setdefault(kind, []).extend(found)
            kinds.append(kind)
    patterns = {kind: merged(found) for kind, found in needs.items()}
    return [patterns[kind] for kind in kinds]


def _needs(axes: Axes, group: Group) -> list[Need]:
    met: list[Need] = []
    short: list[Need] = []
    refusals, problem = [], None
    pilots = _pilots(axes, group.members)
    others = group.members[spread(len(group.members), _STAND_INS)]
    candidates = dict.fromkeys([*pilots, *others.tolist()])
    for member in candidates:
        if len(met) == len(pilots) or len(short) == _MOST_SHORTFALLS:
            break
        try:
            problem, options = group.template.posed(_numbers(axes, member), padded=False)
            need, failure = pilot_need(problem, options)
        except ValueError as error:
            refusals.append(error)
        else:
            if need is not None:
                (short if failure else met).append(need)
    if len(refusals) == len(candidates):
        raise refusals[0]  # the call is wrong, and not these values
    assert problem is not None
    return met or short or [_blind(problem, group.template.options)]


def _numbers(axes: Axes, member: int) -> dict[str, Any]:
    """In JAX's arrays, as the model is used to; with the strictest rtol, as all share a mesh."""
    numbers: dict[str, Any] = axes.numbers(member)
    for axis in axes.all:
        if axis.is_number and axis.to_model:
            numbers[axis.name] = real(numbers[axis.name], axis.name, None)
        elif axis.is_number and axis.name == "rtol" and (axis.labels > 0).any():
            numbers[axis.name] = axis.labels[axis.labels > 0].min()
    return numbers | {name: real(value, name, None) for name, value in axes.unswept.items()}


def _blind(problem: Line, options: Mapping[str, Any]) -> Need:
    """On it the members say for themselves why they fail."""
    knots = np.arange(knot_count(problem), dtype=float)
    nodes = np.arange(_BLIND_CELLS * knots[-1] + 1) / _BLIND_CELLS
    trapezoid, lumped = options.get("quadrature") == "trapezoid", options.get("mass") == "lumped"
    degree = options.get("degree") or (1 if trapezoid else 3)
    elements = Elements(degree, trapezoid=trapezoid, lumped=lumped)
    return Need(pattern_with(nodes, knots, elements), kinks=np.zeros(0))


def _pilots(axes: Axes, members: np.ndarray) -> list[int]:
    """Those nearest to the corners and along the diagonal, and one at each extreme of each axis."""
    ranks = list(_ranks(axes, members))
    places = []
    for target in _corners(len(ranks)):
        places.append(np.argmin(sum(np.abs(r - t) for r, t in zip(ranks, target, strict=True))))
    for rank in ranks:
        places += [p for p in (rank.argmin(), rank.argmax()) if rank[p] not in rank[places]]
    return list(dict.fromkeys(members[places].tolist()))


def _ranks(axes: Axes, members: np.ndarray) -> Iterator[np.ndarray]:
    """From 0 to 1 along each axis that varies. An array counts as its mean."""
    for axis in axes.all:
        if (axis.is_number or axis.is_size) and (axis.to_model or axis.name != "rtol"):
            means = axis.labels.reshape(len(axis.labels), -1).mean(axis=1)
            levels = np.unique(means[np.isfinite(means)])
            if len(levels) > 1:
                rank = np.searchsorted(levels, means) / (len(levels) - 1)
                yield np.where(np.isfinite(means), rank, 0.25)[axes.places(axis, members)]


def _corners(count: int) -> np.ndarray:
    """With more axes than can be crossed, a fractional factorial design. Then the diagonal."""
    crossed = np.array(list(itertools.product((0, 1), repeat=_CROSSED)))
    columns = crossed[[1, 2, 4, 7, 3, 5, 6]]  # the factors, and then their interactions
    design = crossed @ np.resize(columns, (count, _CROSSED)).T % 2
    diagonal = np.linspace(0, 1, _FEWEST if count < _CROSSED else 3)
    return np.vstack([design, np.outer(diagonal, np.ones(count))])
