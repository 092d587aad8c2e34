"""Breakpoints: the times that chosen steps must land on, because of the user's functions."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.discretisation.landmarks import Landmarks, Outline, is_featureless, outline, survey
from jaxfem.discretisation.misses import caution_of_lost_derivative
from jaxfem.discretisation.sections import Section
from jaxfem.problem.fields import Table
from jaxfem.tracing import rehearsal
from jaxfem.tracing.anatomy import is_differentiated
from jaxfem.tracing.arrays import GOLDEN, among, is_traced, rounding, roundoff
from jaxfem.tracing.cautions import OF_A_DERIVATIVE
from jaxfem.tracing.checks import ALL_PASSED, Checks, Report
from jaxfem.tracing.compiling import is_transformed, stage
from jaxfem.tracing.pytree import changed, pytree, static

_FAINT = 0.1  # of rtol: a feature that stands out by less is left to the error estimate
_FEWEST_PADDED, _PADDED_GROWTH = 64, 16  # landmarks; few sizes, since each is compiled for
# Roundings of t by which a level comes before its jump. Of breakpoints that all but coincide,
# steps land on the first; so a declared one, which moves, has the longer lead.
_LEAD_IF_DECLARED, _LEAD = 1 / 4, 1 / 8
_TIED = 4  # roundings of t, within which two jumps share a level


@pytree
class Forcing:
    """How the data of a run depend on t."""

    sections: tuple[Section, ...]  # of its functions
    span: tuple[Array, Array]
    advice: str = static()  # for a jump whose derivative would be lost
    tables: tuple[Table, ...] = ()  # that are stepped
    declared: Array | None = None  # jumps that the user has listed

    @property
    def record_length(self) -> int:
        """A function that interpolates a record may need a step for each of its points."""
        sizes = ([array.size for array in section.program.numbers] for section in self.sections)
        return sum(max(each, default=1) - 1 for each in sizes)


class Breakpoints(NamedTuple):
    times: Array  # in no order, and padded with the end; they move with what the jumps depend on
    caution: Report


def landmarks_of(
    sections: tuple[Section, ...], span: tuple[Array, Array], rtol: Array, limit: int
) -> tuple[Landmarks | None, ...]:
    """Up to `limit` of each section; None for one that is constant."""
    if not sections:
        return ()
    sections, span, rtol = lax.stop_gradient((sections, span, rtol))
    with rehearsal.suspended():
        outlines = _outlined(sections, span)
        if all(each is None or is_featureless(each) for each in outlines):
            return tuple(each and _none_before(span[1], limit) for each in outlines)
        found = _surveyed(sections, span, outlines, rtol, limit=limit)
    return tuple(each if each is None or is_traced(each) else _trimmed(each) for each in found)


def breakpoints_of(forcing: Forcing, landmarks: tuple[Landmarks | None, ...]) -> Breakpoints:
    if forcing.declared is None and all(each is None for each in landmarks):
        return Breakpoints(np.zeros(0, forcing.span[1].dtype), ALL_PASSED)  # type: ignore[arg-type]
    return _breakpoints(forcing, landmarks, transformed=is_transformed())


@stage()
def jumps_at_an_end(section: Section, span: tuple[Array, Array]) -> Array:
    """Whether it switches just there, as `t > 0` does. No landmark says so."""
    ends, near = jnp.stack(span), roundoff(*span)
    inside = ends + jnp.stack([near, -near])
    return jnp.any(section.sample(ends).signature != section.sample(inside).signature)


@stage(title="the survey of the data")
def _outlined(
    sections: tuple[Section, ...], span: tuple[Array, Array]
) -> tuple[Outline | None, ...]:
    return tuple(None if section.is_constant else outline(section, *span) for section in sections)


@stage("limit", title="the survey of the data")
def _surveyed(
    sections: tuple[Section, ...],
    span: tuple[Array, Array],
    outlines: tuple[Outline | None, ...],
    rtol: Array,
    limit: int,
) -> tuple[Landmarks | None, ...]:
    return tuple(
        found and survey(section, *span, found, _FAINT * rtol, limit)
        for section, found in zip(sections, outlines, strict=True)
    )


def _none_before(end: Array, limit: int) -> Landmarks:
    padding = np.full(min(limit + 1, _FEWEST_PADDED), end)
    count = np.zeros((), jnp.result_type(int))
    return Landmarks(places=padding, beyond=padding, count=count)  # type: ignore[arg-type]


def _trimmed(landmarks: Landmarks) -> Landmarks:
    """Without most of the padding."""
    size, count = _FEWEST_PADDED, int(landmarks.count)
    while size <= count:
        size *= _PADDED_GROWTH
    places, beyond = (np.asarray(rows)[:size] for rows in (landmarks.places, landmarks.beyond))
    return changed(landmarks, places=places, beyond=beyond, count=np.asarray(landmarks.count))


@stage("transformed")
def _breakpoints(
    forcing: Forcing, landmarks: tuple[Landmarks | None, ...], transformed: bool
) -> Breakpoints:
    (start, end), cautions = lax.stop_gradient(forcing.span), Checks()
    declared = jnp.zeros(0) if forcing.declared is None else forcing.declared
    parts = [declared - _LEAD_IF_DECLARED * rounding(jnp.abs(declared))]
    jumps = [_jumps_of(table) for table in forcing.tables]
    for section, found in zip(forcing.sections, landmarks, strict=True):
        if found is None:
            continue
        places, is_jump = found.places, found.beyond > found.places
        if transformed and section.may_jump:
            harmless = start + GOLDEN * (end - start)
            low, high = (jnp.where(is_jump, edge, harmless) for edge in (places, found.beyond))
            lost = section.moves(low, high, traceable_too=False) & ~among(low, declared, start, end)
            caution_of_lost_derivative(cautions, lost, low, section.name, "t", forcing.advice)
            moves = section.moves(low, high, traceable_too=True)
            jumps.append((jnp.where(is_jump, low, end), moves))
            places = jnp.where(is_jump, section.place(low, high), places)
        parts.append(places - _LEAD * is_jump * rounding(jnp.abs(places)))
    if transformed and len(jumps) > 1:
        at, move = map(jnp.concatenate, zip(*jumps, strict=True))
        _caution_if_tied(cautions, at, move, start, end)
    times = jnp.concatenate(parts)
    inside = (times > start + rounding(jnp.abs(start))) & (times < end - rounding(jnp.abs(end)) / 2)
    return Breakpoints(jnp.where(inside, times, forcing.span[1]), cautions.report())


def _jumps_of(table: Table) -> tuple[Array, Array]:
    """Their times, and whether a derivative is being taken in each."""
    times = jnp.where(jnp.diff(table.values) != 0, table.points[1:], jnp.inf)
    return lax.stop_gradient(times), jnp.full(len(times), is_differentiated(table.points) > 0)


def _caution_if_tied(cautions: Checks, times: Array, move: Array, start: Array, end: Array) -> None:
    """Jumps at one time share a level, which cannot move for one and stay for the other."""
    times, move = lax.sort((times, move), num_keys=1)
    near, earlier = _TIED * rounding(jnp.abs(times[1:])), times[:-1]
    tied = (jnp.diff(times) <= near) & (earlier > start) & (earlier + near < end)
    cautions.require(
        ~(tied & (move[1:] != move[:-1])),
        OF_A_DERIVATIVE,
        "Two fields jump together at t = {:.9g}, and a derivative is being taken in something that "
        "moves only one of them. It may be far off. Part their times a little.",
        earlier,
    )
