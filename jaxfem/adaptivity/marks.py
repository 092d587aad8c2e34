"""The times that chosen steps must land on because of the user's functions."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxfem.discretisation.landmarks import Landmarks, survey
from jaxfem.discretisation.misses import caution_of_lost_derivative
from jaxfem.discretisation.sections import GOLDEN, Section
from jaxfem.problem.fields import Table
from jaxfem.tracing.anatomy import is_differentiated
from jaxfem.tracing.arrays import among, is_traced, rounding, roundoff
from jaxfem.tracing.cautions import OF_A_DERIVATIVE
from jaxfem.tracing.checks import Checks, Report
from jaxfem.tracing.compiling import is_transformed, stage
from jaxfem.tracing.pytree import pytree

_FAINT = 0.1  # of rtol: a feature that stands out by less is left to the error estimate
_STEPS_A_LANDMARK = 40  # enough for half a cycle, at the finest accuracy that a default solve tries
_SPARE_UNIT = 100_000  # steps; each new limit is compiled for
_NO_CAUTION = Report(np.array(-1), np.zeros(4), ())  # type: ignore[arg-type]


@pytree
class Marks:
    """In no order, and padded with the end. They move with what the jumps depend on."""

    times: Array
    caution: Report


def landmarks_of(
    sections: tuple[Section, ...], start: Array, end: Array, rtol: Array, most: int
) -> tuple[Landmarks | None, ...]:
    """Up to `most` of each section; None for one that is constant."""
    if not sections:
        return ()
    found = _surveyed(*lax.stop_gradient((sections, start, end, rtol)), most)
    return tuple(each if each is None or is_traced(each) else _trimmed(each) for each in found)


def marks_in(
    sections: tuple[Section, ...],
    found: tuple[Landmarks | None, ...],
    span: tuple[Array, Array],
    *,
    declared: Array | None = None,
    tables: tuple[Table, ...] = (),
    fix: str,
) -> Marks:
    """`declared` jumps are those that the user has listed, and `tables` are the stepped ones.

    `fix` is the advice for a lost derivative.
    """
    if declared is None and all(each is None for each in found):
        return Marks(np.zeros(0, span[1].dtype), _NO_CAUTION)  # type: ignore[arg-type]
    return _marks(sections, found, span, declared, tables, fix, is_transformed())


@stage()
def jumps_at_an_end(section: Section, start: Array, end: Array) -> Array:
    """Whether it switches just there, as `t > 0` does. No landmark says so."""
    ends, near = jnp.stack([start, end]), roundoff(start, end)
    inside = ends + jnp.stack([near, -near])
    return jnp.any(section.sample(ends).signature != section.sample(inside).signature)


def spare_steps(found: tuple[Landmarks | None, ...]) -> int:
    """What a periodic load may need beyond the default limit, if its landmarks are all known."""
    if is_traced(found):
        return 0
    lists = [each for each in found if each is not None]
    if any(each.count >= len(each.places) for each in lists):
        return 0
    wanted = _STEPS_A_LANDMARK * sum(int(each.count) for each in lists)
    return min(wanted // _SPARE_UNIT, 9) * _SPARE_UNIT


def size_of_data(sections: tuple[Section, ...]) -> int:
    """A function that interpolates a record may need a step for each of its points."""
    return sum(max((n.size for n in s.program.numbers), default=1) - 1 for s in sections)


@stage("most")
def _surveyed(
    sections: tuple[Section, ...], start: Array, end: Array, rtol: Array, most: int
) -> tuple[Landmarks | None, ...]:
    return tuple(
        None if section.is_constant else survey(section, start, end, _FAINT * rtol, most)
        for section in sections
    )


def _trimmed(found: Landmarks) -> Landmarks:
    """Without most of the padding; but in few sizes, to compile less."""
    size, count = 64, int(found.count)
    while size <= count:
        size *= 16
    places, beyond = (np.asarray(rows)[:size] for rows in (found.places, found.beyond))
    return Landmarks(places, beyond, found.count)  # type: ignore[arg-type]


@stage("fix", "transformed")
def _marks(
    sections: tuple[Section, ...],
    found: tuple[Landmarks | None, ...],
    span: tuple[Array, Array],
    declared: Array | None,
    tables: tuple[Table, ...],
    fix: str,
    transformed: bool,
) -> Marks:
    (start, end), cautions = lax.stop_gradient(span), Checks()
    declared = jnp.zeros(0) if declared is None else declared
    # Of marks that all but coincide, steps land on the first. That must be the one that moves.
    times = [declared - rounding(jnp.abs(declared)) / 4]
    jumps = [_jumps_of(table) for table in tables]
    for section, own in zip(sections, found, strict=True):
        if own is None:
            continue
        places, is_jump = own.places, own.beyond > own.places
        if transformed and section.may_jump:
            harmless = start + GOLDEN * (end - start)
            low, high = (jnp.where(is_jump, edge, harmless) for edge in (places, own.beyond))
            is_declared = among(low, declared, start, end)
            lost = section.moves(low, high, traceable_too=False) & ~is_declared
            caution_of_lost_derivative(cautions, lost, low, section.name, "t", fix)
            moves = section.moves(low, high, traceable_too=True)
            jumps.append((jnp.where(is_jump, low, end), moves))
            places = jnp.where(is_jump, section.place(low, high), places)
        times.append(places - is_jump * rounding(jnp.abs(places)) / 8)
    if transformed and len(jumps) > 1:
        at, move = map(jnp.concatenate, zip(*jumps, strict=True))
        _caution_if_tied(cautions, at, move, start, end)
    marks = jnp.concatenate(times)
    inside = (marks > start + rounding(jnp.abs(start))) & (marks < end - rounding(jnp.abs(end)) / 2)
    return Marks(jnp.where(inside, marks, span[1]), cautions.report())


def _jumps_of(table: Table) -> tuple[Array, Array]:
    """Their times, and whether a derivative is being taken in each."""
    times = jnp.where(jnp.diff(table.values) != 0, table.points[1:], jnp.inf)
    return lax.stop_gradient(times), jnp.full(len(times), is_differentiated(table.points) > 0)


def _caution_if_tied(cautions: Checks, times: Array, move: Array, start: Array, end: Array) -> None:
    """Jumps at one time share a level, which cannot move for one and stay for the other."""
    times, move = lax.sort((times, move), num_keys=1)
    near, earlier = 4 * rounding(jnp.abs(times[1:])), times[:-1]
    tied = (jnp.diff(times) <= near) & (earlier > start) & (earlier + near < end)
    cautions.require(
        ~(tied & (move[1:] != move[:-1])),
        OF_A_DERIVATIVE,
        "Two fields jump together at t = {:.9g}, and a derivative is being taken in something that "
        "moves only one of them. It may be far off. Part their times a little.",
        earlier,
    )
