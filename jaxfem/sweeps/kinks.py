"""Move the nodes of a shared mesh onto the places where one member's data give u a kink.

Inside a cell a kink is met only to first order. And a function that jumps between a node and the
nearest Gauss point does so unseen, on a mesh and on its halves alike.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.adaptivity.pattern import MeshPattern
from jaxfem.discretisation.data import sections_along_x
from jaxfem.discretisation.landmarks import differ
from jaxfem.discretisation.sections import Section
from jaxfem.problem.fields import Laminate, Table, fields_in
from jaxfem.problem.wave import Line
from jaxfem.tracing.arrays import roundoff, search
from jaxfem.tracing.pytree import changed

_HAIR = 1e-7  # of a cell: a kink so near a node is on it. A thinner cell would cost more digits


class Fitted(NamedTuple):
    pattern: MeshPattern
    hides_a_jump: Array  # as when two lie nearest to one node


class _Changes(NamedTuple):
    """The first change of a function's branch in each cell."""

    occurs: Array
    low: Array
    high: Array


def fitted_to_kinks(pattern: MeshPattern, problem: Line) -> Fitted | None:
    """None if the data can have none. The body must be finite, and its functions lifted."""
    sections = [(s, span) for s, span in sections_along_x(problem) if s.may_jump]
    listed = [f for f in fields_in(problem) if isinstance(f, Laminate) or _is_table_of_x(f)]
    if not (sections or listed or problem.point_sources):
        return None
    x, is_knot = pattern.options_for(problem)["mesh"], np.isin(pattern.nodes, pattern.knots)
    kinks = list(_listed_kinks(problem, listed, x))
    for section, span in sections:
        occurs, low, high = _changes(section, span, x)
        places = jnp.where(occurs, section.place(low, high), jnp.inf)
        kinks += [jnp.append(places, jnp.inf), jnp.append(jnp.inf, places)]
    moved = _snapped(x, is_knot, jnp.stack(kinks))
    hidden = [_hides_a_jump(section, span, moved) for section, span in sections]
    return Fitted(changed(pattern, nodes=moved, knots=x[is_knot]), jnp.array(hidden, bool).any())


def _is_table_of_x(field: object) -> bool:
    return isinstance(field, Table) and field.over == "x"


def _listed_kinks(problem: Line, fields: list, x: Array) -> Iterator[Array]:
    """Rows that have, for each node, a kink next to it."""
    for place, _ in problem.point_sources:
        yield jnp.broadcast_to(place, x.shape)
    for field in fields:
        if isinstance(field, Table):
            points = jnp.asarray(field.points)
            after = search(lax.stop_gradient(points), lax.stop_gradient(x), "left")
            yield from (points[jnp.clip(i, 0, len(points) - 1)] for i in (after - 1, after))
        else:
            starts = field.starts[:, None]
            yield from (jnp.round(x / field.period - starts) + starts) * field.period


def _snapped(x: Array, is_knot: np.ndarray, kinks: Array) -> Array:
    """Each node takes the nearest kink to which it is itself the nearest that can move."""
    margin, middle = _margins(x), (x[1:] + x[:-1]) / 2
    low = jnp.append(jnp.inf, jnp.where(is_knot[:-1], x[:-1] + margin, middle + margin / 2))
    high = jnp.append(jnp.where(is_knot[1:], x[1:] - margin, middle + margin / 2), -jnp.inf)
    distance = jnp.where((kinks > low) & (kinks <= high) & ~is_knot, jnp.abs(kinks - x), jnp.inf)
    nearest = kinks[jnp.argmin(distance, axis=0), np.arange(len(x))]
    return jnp.where(jnp.isfinite(distance.min(axis=0)), nearest, x)


def _margins(x: Array) -> Array:
    return _HAIR * jnp.diff(x) + roundoff(x[0], x[-1])


def _changes(section: Section, span: tuple[Array, Array], x: Array) -> _Changes:
    section, (start, end), x = lax.stop_gradient((section, span, x))
    low, high = x[:-1] + _margins(x), x[1:] - _margins(x)
    differs = section.sample(low).signature != section.sample(high).signature
    is_inside = (low > start) & (high < end) & (low < high)
    return _Changes(differs & is_inside, *section.first_change(low, high))


def _hides_a_jump(section: Section, span: tuple[Array, Array], x: Array) -> Array:
    occurs, low, high = _changes(section, span, x)
    before, after = (lax.stop_gradient(section).sample(edge).values for edge in (low, high))
    # Where it only bends, as |x| does, its two values differ by round-off in its whole range.
    threshold = _HAIR * (jnp.nanmax(before, axis=0) - jnp.nanmin(before, axis=0))
    return jnp.any(occurs & differ(before, after, threshold))
