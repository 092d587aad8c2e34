"""A member whose model solves for itself, and returns a dict of arrays."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxfem.sweeps.inner_reports import largest_result, with_reports
from jaxfem.sweeps.member import Member, Outcome
from jaxfem.tracing.arguments import brief
from jaxfem.tracing.checks import Checks, Status, marking
from jaxfem.tracing.program import lift


@dataclasses.dataclass(frozen=True)
class ArrayMember(Member):
    ORIGIN: ClassVar[str] = "The model"

    def _outcome(self, numbers: dict[str, Array]) -> Outcome:
        with marking(True):
            program = lift(self._arrays, numbers)
        results, report, caution = with_reports(program, numbers)
        checks = Checks()
        checks.require(
            ~functools.reduce(jnp.logical_and, (jnp.isnan(a).all() for a in results.values())),
            Status.NOT_FINITE,
            "The model returned nothing but NaN. If it solves with throw=False, leave that out "
            "to be told why.",
        )
        return Outcome(
            results=results,
            coordinates={},
            report=report.then(checks.report()),
            caution=caution,
            solution_size=largest_result(program) + sum(a.size for a in results.values()),
        )

    def _arrays(self, numbers: dict[str, Array]) -> dict[str, Array]:
        results, _ = self.posed(numbers, padded=False)
        is_named = isinstance(results, Mapping) and all(isinstance(n, str) for n in results)
        if not (is_named and results):
            raise TypeError(
                'The model must return a problem, or a dict of arrays such as {"u": u}, for every '
                f"member; not {brief(results)}."
            )
        return {name: _as_array(name, value) for name, value in results.items()}


def _as_array(name: str, value: Any) -> Array:
    try:
        return jnp.asarray(value)
    except (TypeError, ValueError):
        raise TypeError(
            f"The model's result {name!r} is a {type(value).__name__}, but must be an array or a "
            "number. Of a solution, return such parts as its `u`."
        ) from None
