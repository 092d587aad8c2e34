"""Readings of a history at a user's points and times, each with the check that it was kept."""

from numbers import Integral

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.problem.fields import Field
from jaxfem.solution.history import History
from jaxfem.solution.norms import distance
from jaxfem.tracing.arguments import brief
from jaxfem.tracing.arrays import Side, nearest, search, slack
from jaxfem.tracing.checks import Checks, Report, Status
from jaxfem.tracing.compiling import stage


def checked_layer(layer: object, count: int) -> int:
    if (
        isinstance(layer, bool)
        or not isinstance(layer, Integral)
        or not -count <= int(layer) < count
    ):
        raise ValueError(
            f"layer must be a whole number from 0 to {count - 1}, not {brief(layer)}. Layers count "
            "from 0, and a Contact is not one."
        )
    return int(layer) % count


@stage()
def caution_if_unsettled(spans: Array, t: Array) -> Report:
    cautions, (start, end) = Checks(), spans.T
    last = jnp.maximum(search(start, t, "left") - 1, 0)
    cautions.require(
        (t <= start[last]) | (t >= end[last]),
        Status.INVALID_MESH,
        "t = {:.9g} is so soon after the start or a jump, at t = {:.9g}, that the chosen mesh does "
        "not resolve u until t = {:.9g}. List that time in `times` to have it controlled.",
        *(t, start[last], end[last]),
    )
    return cautions.report()


@stage("what", "side", title="the reading")
def read_points(
    history: History, x: Array, t: Array, what: str, side: Side | None
) -> tuple[Array, Report]:
    report = _check_kept(history, x, t)
    result = getattr(history, what)(x, t, side)
    return jnp.where(report.index < 0, result, jnp.nan), report


@stage("norm", title="the norm")
def read_distance(history: History, exact: Field, t: Array, norm: str) -> tuple[Array, Report]:
    report = _check_kept(history, history.grid.vertices[0], t)
    return jnp.where(report.index < 0, distance(history, exact, t, norm), jnp.nan), report


@stage("layer", title="the mean")
def read_mean(history: History, t: Array, layer: int | None) -> tuple[Array, Report]:
    report = _check_kept(history, history.grid.vertices[0], t)
    return jnp.where(report.index < 0, history.mean(t, layer), jnp.nan), report


@jax.jit
def _check_kept(history: History, x: Array, t: Array) -> Report:
    checks, output = Checks(), history.output
    kept_times = None if output.has_every_level else output.times
    if (limit := history.grid.readable_to) is not None and output.probes is None:
        checks.require(
            ~(x > limit),
            Status.OUTSIDE_DOMAIN,
            "x = {:g} is past x = {:g}, to which this unbounded body was solved, and u does not "
            "level off there. To read further, give a `mesh` that runs further.",
            *(x, limit),
        )
        x = jnp.minimum(x, history.grid.vertices[-1])
    for name, points, span, listed, option in [
        ("x", x, history.grid.vertices, output.probes, "probes"),
        ("t", t, output.levels, kept_times, "times"),
    ]:
        if listed is None:
            checks.require_within(points, span, name, "the solution")
        else:
            closest = listed[nearest(listed, points)]
            checks.require(
                jnp.abs(points - closest) <= slack(span[0], span[-1]),
                Status.OUTSIDE_DOMAIN,
                f"{name} = {{:.12g}} was not kept; the nearest that was is {{:.12g}}. "
                f"Add it to `{option}`.",
                *(points, closest),
            )
    return checks.report()
