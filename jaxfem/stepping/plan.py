"""The interface of the three ways to step: given steps, chosen steps and a reduced basis."""

import dataclasses
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from jaxfem.tracing.checks import ALL_PASSED, Report

Discrete = TypeVar("Discrete")
Result = TypeVar("Result")


@dataclasses.dataclass(frozen=True)
class Plan(Generic[Discrete, Result]):
    """Steps that have been checked or chosen, which is never differentiated, and are yet to take.

    `march` is handed the discrete problem again, so that a member which `report` fails can first
    be cut off from derivatives.
    """

    march: Callable[[Discrete], Result]
    report: Report
    caution: Report = ALL_PASSED


class Stepping(Protocol[Discrete, Result]):
    def plan(self, discrete: Discrete, /) -> Plan[Discrete, Result]: ...
