"""The uniform material that a finely layered one behaves like."""

from __future__ import annotations

from typing import TypeVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfem.assembly.sampler import Sign, by_layer, check_field, initials
from jaxfem.problem.fields import Field, Function, Laminate, as_field, variables_of
from jaxfem.problem.heat import Heat
from jaxfem.problem.layers import Layer, Layers
from jaxfem.problem.wave import Line, Wave
from jaxfem.tracing.arguments import brief, real
from jaxfem.tracing.checks import Checks, Status, enforce
from jaxfem.tracing.pytree import changed

Problem = TypeVar("Problem", Heat, Wave)
_SAMPLES = 2**12 * 15  # in a period; halves, thirds and fifths of it fall between samples
_CONDUCTING = ("conductivity", "stiffness")  # layers in series, so their mean is harmonic
_POSITIVE = (*_CONDUCTING, "capacity", "density")
_MISMATCH = 1e-4  # between two periods, as a share of the field's mean deviation
_ROUND_OFF = 1e-12  # likewise, as a share of its mean: a constant has no deviation


def homogenize(problem: Problem, period: ArrayLike | None = None) -> Problem:
    """The problem that this one tends to as its period tends to zero.

    Each `Laminate` becomes its mean: harmonic for a conductivity or a stiffness, and
    arithmetic otherwise. With `period`, so does each conductivity, capacity, stiffness or
    density that is a function of x; it must have that period.

    >>> rod = fem.Heat((0, 1), conductivity=fem.Laminate([1.0, 2.0], period=0.01))
    >>> print(f"{fem.homogenize(rod).conductivity:.4f}")
    1.3333
    """
    if not isinstance(problem, Line):
        raise TypeError(f"homogenize takes a Heat or a Wave problem, not {brief(problem)}.")
    starts = [*initials(problem), *by_layer(problem, "velocity")]
    for name, field in starts:
        if isinstance(field, Laminate):
            raise ValueError(
                f"{name} is a Laminate, which homogenize cannot average. Give its mean."
            )
    length = None if period is None else real(period, "period")
    means = _means({name: getattr(problem, name) for name in problem.FIELDS}, problem, length)
    has_means, domain = bool(means), problem.domain
    if isinstance(domain, Layers):
        parts = list(domain.parts)
        for i, part in enumerate(parts):
            if isinstance(part, Layer) and (in_layer := _means(part.fields, problem, length)):
                parts[i], has_means = changed(part, fields=part.fields | in_layer), True
        domain = changed(domain, parts=tuple(parts))
    if not has_means:
        raise ValueError(
            "There is nothing to homogenize. Give a Laminate, or a function of x and its `period`."
        )
    return changed(problem, domain=domain, **means)


def _means(fields: dict[str, Field], problem: Line, period: Array | None) -> dict[str, Field]:
    """Of those fields that can be averaged."""
    means: dict[str, Field] = {}
    for name, field in fields.items():
        may_repeat = name in _POSITIVE and "x" in variables_of(field)
        if isinstance(field, Laminate):
            checks = Checks()
            check_field(checks, field, name, Sign.POSITIVE if name in _POSITIVE else Sign.ANY)
            means[name] = enforce(checks.report(), _average(name, field.values, field.fractions))
        elif period is not None and isinstance(field, Function) and may_repeat:
            means[name] = _mean_of_function(field, name, problem, period)
    return means


def _average(name: str, values: Array, weights: Array | None = None) -> Array:
    if name in _CONDUCTING:
        return 1 / jnp.average(1 / values, weights=weights)
    return jnp.average(values, weights=weights)


def _mean_of_function(field: Function, name: str, problem: Line, period: Array) -> Field:
    """By the midpoint rule over the first period, which the second must repeat."""
    if "u" in field.variables:
        raise ValueError(f"{name} depends on both x and u, which homogenize cannot average.")
    start = problem.domain.start if isinstance(problem.domain, Layers) else problem.domain[0]
    checks, x = Checks(), start + period * (jnp.arange(_SAMPLES) + 0.5) / _SAMPLES
    message = "period is {:g}, but must be positive."
    checks.require(period > 0, Status.INVALID_FIELD, message, period)
    check_field(checks, field, name, Sign.POSITIVE, x=x, t=problem.t_start)
    first, second = field(x=x, t=problem.t_start), field(x=x + period, t=problem.t_start)
    allowed = _MISMATCH * jnp.mean(jnp.abs(first - first.mean())) + _ROUND_OFF * first.mean()
    message = f"{name} does not repeat with the period {{:g}}. Give its own period."
    checks.require(jnp.abs(second - first).mean() <= allowed, Status.INVALID_FIELD, message, period)
    x = enforce(checks.report(), x)
    if "t" in field.variables:
        return as_field(lambda t: _average(name, field(x=x, t=t)), name, ("t",))
    return _average(name, field(x=x))
