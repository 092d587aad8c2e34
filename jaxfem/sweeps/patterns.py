"""Meshes that serve many problems: merged from those of a few, and halved."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxfem.adaptivity import meshing
from jaxfem.adaptivity.pattern import MeshPattern, pattern_of
from jaxfem.assembly.forms import Elements
from jaxfem.discretisation.unbounded import cut_off
from jaxfem.problem.fields import lift_functions
from jaxfem.problem.heat import Heat
from jaxfem.problem.layers import layers_of
from jaxfem.problem.wave import Line
from jaxfem.solution.solution import Solution
from jaxfem.tracing.arrays import epsilon
from jaxfem.tracing.pytree import changed

# Of a merged mesh: with its halves, an eighth of what one solve may take, for every member.
_MOST_CELLS = meshing.MOST_CELLS // 8
_SAME_ULPS = 16  # between the shares of two nodes that differ only by their stretching
_NEAR = 1e-3  # of a cell: a node so close to another would add nothing but round-off
_SPARE = 0.05  # of a cell: a stretch that needs little more than n cells gets n


class Need(NamedTuple):
    """The mesh that one problem needs, with its knots at 0, 1, 2 and so on."""

    pattern: MeshPattern
    kinks: np.ndarray  # the nodes that its data fix


def need_of(solution: Solution, problem: Line) -> Need:
    """From a solve that chose its mesh, and so returned the halves of one that would do."""
    found = pattern_of(solution)
    knots, nodes = np.asarray(found.knots), np.asarray(found.nodes)
    numbers = np.arange(len(knots), dtype=knots.dtype)
    sources = np.array([x for x, _ in problem.point_sources])
    kinks = np.append(meshing.breaks_of(finite(problem), meshing.MOST_CELLS), sources)
    unhalved = np.union1d(nodes[::2], knots)  # a cell too thin to halve shifts the count
    shares, fixed = (np.interp(x, knots, numbers) for x in (unhalved, kinks))
    return Need(pattern_with(shares, numbers, found.elements), kinks=fixed)


def merged(needs: Sequence[Need]) -> MeshPattern:
    """Everywhere as fine as the finest, with the nodes that all share or that any data fix."""
    meshes = [np.asarray(need.pattern.nodes) for need in needs]
    every = np.unique(np.concatenate(meshes))
    middles = (every[1:] + every[:-1]) / 2
    widths = [np.diff(m)[np.searchsorted(m, middles).clip(1, len(m) - 1) - 1] for m in meshes]
    count = np.append(0, np.cumsum(np.diff(every) / np.min(widths, axis=0)))  # of cells up to each

    first, same = meshes[0], _SAME_ULPS * epsilon() * every[-1]
    shared = first[np.all([_distance(first, mesh) <= same for mesh in meshes], axis=0)]
    kept = np.asarray(needs[0].pattern.knots)
    is_too_fine = count[-1] > _MOST_CELLS and len(needs) > 1
    for wanted in [*(need.kinks for need in needs), *([] if is_too_fine else [shared])]:
        at = np.interp(wanted := np.unique(wanted), every, count)
        is_apart = _distance(at, np.interp(kept, every, count)) > _NEAR
        kept = np.union1d(kept, wanted[is_apart & (np.diff(at, prepend=-np.inf) > _NEAR)])

    marks = np.interp(kept, every, count)
    thinning = count[-1] / _MOST_CELLS if is_too_fine else 1.0
    ends = np.append(0, np.cumsum(np.ceil(np.diff(marks) / thinning - _SPARE).clip(1))).astype(int)
    nodes = np.interp(np.interp(np.arange(ends[-1] + 1), ends, marks), count, every)
    nodes[ends] = kept
    # If cubics failed on one problem, they may on any.
    lowest = min((need.pattern for need in needs), key=lambda pattern: pattern.elements.degree)
    return changed(lowest, nodes=nodes)


def halved(pattern: MeshPattern, times: int = 1) -> MeshPattern:
    """Its nodes may be traced."""
    nodes, parts = pattern.nodes, 2**times
    cell, part = np.divmod(np.arange(parts * (len(nodes) - 1) + 1), parts)
    start, end = nodes[cell], nodes[np.minimum(cell + 1, len(nodes) - 1)]
    return changed(pattern, nodes=start + part / parts * (end - start))


def finite(problem: Line) -> Line:
    """As `solve` has it."""
    is_infinite = isinstance(problem, Heat) and problem._is_infinite
    return cut_off(problem) if is_infinite else lift_functions(problem)  # type: ignore[arg-type]


def knot_count(problem: Line) -> int:
    return len(layers_of(problem.domain)) + 1 + len(problem.pinned)


def described(pattern: MeshPattern) -> dict[str, Any]:
    """By the names that stores hold for good."""
    return {"nodes": pattern.nodes, "knots": pattern.knots, **pattern.elements.options}


def as_pattern(entries: Mapping[str, np.ndarray]) -> MeshPattern:
    """From what was `described`."""
    trapezoid, lumped = str(entries["quadrature"]) == "trapezoid", str(entries["mass"]) == "lumped"
    elements = Elements(int(entries["degree"]), trapezoid=trapezoid, lumped=lumped)
    return pattern_with(entries["nodes"], entries["knots"], elements)


def pattern_with(nodes: Any, knots: Any, elements: Elements) -> MeshPattern:
    """Of NumPy's arrays, which stay known inside a trace."""
    return MeshPattern(nodes, knots=knots, elements=elements)


def _distance(points: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """From each point to the nearest of those `ordered`."""
    after = np.searchsorted(ordered, points).clip(1, len(ordered) - 1)
    return np.minimum(np.abs(points - ordered[after - 1]), np.abs(ordered[after] - points))
