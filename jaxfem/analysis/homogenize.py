"""The uniform material that a finely layered one behaves like."""

from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxfem.assembly.sampler import Sign, check_field
from jaxfem.problem.fields import Field, Function, Laminate, as_field, variables_of
from jaxfem.problem.heat import Heat
from jaxfem.problem.layers import Layer, Layers
from jaxfem.problem.wave import Line, Wave
from jaxfem.tracing.arguments import brief, real
from jaxfem.tracing.checks import Checks, Status, enforce
from jaxfem.tracing.pytree import changed

Problem = TypeVar("Problem", Heat, Wave)
_SAMPLES = 2**12 * 15  # in a period; halves, thirds and fifths of it fall between samples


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
    for name in ("initial", "velocity"):
        if isinstance(getattr(problem, name, None), Laminate):
            raise ValueError(
                f"{name} is a Laminate, which homogenize cannot average. Give its mean."
            )
    domain = problem.domain
    start = domain.start if isinstance(domain, Layers) else domain[0]
    length = None if period is None else real(period, "period")
    averaged: list[str] = []

    def effective(fields: dict[str, Field]) -> dict[str, Field]:
        means = {}
        for name, field in fields.items():
            rank = list(problem.FIELDS).index(name)
            periodic = length is not None and rank < 2 and isinstance(field, Function)
            if isinstance(field, Laminate) or (periodic and "x" in variables_of(field)):
                if "u" in variables_of(field):
                    raise ValueError(
                        f"{name} depends on both x and u, which homogenize cannot average."
                    )
                means[name] = _mean(field, name, rank, start, length, problem.t_start)
        averaged.extend(means)
        return fields | means

    fields: dict[str, Any] = effective({name: getattr(problem, name) for name in problem.FIELDS})
    if isinstance(domain, Layers):
        parts = (
            changed(p, fields=effective(p.fields)) if isinstance(p, Layer) else p
            for p in domain.parts
        )
        fields["domain"] = changed(domain, parts=tuple(parts))
    if not averaged:
        raise ValueError(
            "There is nothing to homogenize. Give a Laminate, or a function of x and its `period`."
        )
    return changed(problem, **fields)


def _mean(field: Any, name: str, rank: int, start: Array, period: Any, t_start: Array) -> Field:
    """`rank` is the field's place in `FIELDS`: 0 conducts and 1 stores."""
    checks, sign = Checks(), Sign.POSITIVE if rank < 2 else Sign.ANY

    def average(values: Array, shares: Array | None = None) -> Array:
        if rank == 0:
            return 1 / jnp.average(1 / values, weights=shares)
        return jnp.average(values, weights=shares)

    if isinstance(field, Laminate):
        check_field(checks, field, name, sign)
        return enforce(checks.report(), average(field.values, field.fractions))
    x = start + period * (jnp.arange(_SAMPLES) + 0.5) / _SAMPLES
    checks.require(
        period > 0, Status.INVALID_FIELD, "period is {:g}, but must be positive.", period
    )
    check_field(checks, field, name, sign, x=x, t=t_start)
    first, second = field(x=x, t=t_start), field(x=x + period, t=t_start)
    checks.require(
        jnp.mean(jnp.abs(second - first))
        <= 1e-4 * jnp.mean(jnp.abs(first - first.mean())) + 1e-12 * first.mean(),
        Status.INVALID_FIELD,
        f"{name} does not repeat with the period {{:g}}. Give its own period.",
        period,
    )
    x = enforce(checks.report(), x)
    if "t" in field.variables:
        return as_field(lambda t: average(field(x=x, t=t)), name, ("t",))
    return average(field(x=x))
