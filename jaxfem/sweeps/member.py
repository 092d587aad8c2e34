"""One member of a sweep, as a function of its numbers."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.discretisation.options import Padded
from jaxfem.solution.solution import Solution
from jaxfem.solving.solve import solve
from jaxfem.tracing.arguments import brief
from jaxfem.tracing.checks import Report, values_only
from jaxfem.tracing.pytree import changed, pytree, static

Measure = Callable[[Solution], Mapping[str, Any]]

MESH_OPTIONS = ("cells", "mesh", "like")


@pytree
class Outcome:
    results: dict[str, Array]
    coordinates: dict[str, Array]  # t, if it is transient; x and y, if u is kept
    report: Report
    caution: Report
    solution_size: int = static()  # how many numbers the solution behind it held
    errors: Array | None = None  # in u, if the sweep chose the mesh: the estimate, and the allowed


@dataclasses.dataclass(frozen=True)
class Member:
    """What all members of one batch have in common."""

    model: Callable[..., Any]
    arguments: dict[str, Any]  # of the model, that are the same for all
    options: dict[str, Any]  # of solve, likewise
    to_model: frozenset[str]  # which of a member's numbers are the model's
    sizes: dict[str, np.ndarray]  # the counts of cells or of steps that occur, in order
    measure: Measure | None
    sensitivities: tuple[str, ...]
    keeps_u: bool

    ORIGIN: ClassVar[str] = "measure"  # of the names among the results that are the user's

    def __call__(self, numbers: dict[str, Array]) -> Outcome:
        if not self.sensitivities:
            return self._outcome(numbers)

        def results(varied: dict[str, Array]) -> tuple[dict[str, Array], Outcome]:
            outcome = self._outcome(numbers | varied)
            return {name: _inexact(array) for name, array in outcome.results.items()}, outcome

        varied = {name: numbers[name] for name in self.sensitivities}
        jacobian, outcome = jax.jacfwd(results, has_aux=True)(varied)
        named = {f"d{of}_d{by}": jacobian[of][by] for of in jacobian for by in self.sensitivities}
        if taken := sorted(named.keys() & outcome.results.keys()):
            raise ValueError(f"A result cannot be named {taken[0]!r}: a sensitivity is. Rename it.")
        return changed(outcome, results=outcome.results | named)

    def finer(self) -> "Member | None":
        """What solves a member again that misses its tolerance, if anything does."""
        return None

    def posed(self, numbers: Mapping[str, Any], *, padded: bool) -> tuple[Any, dict[str, Any]]:
        """What the model returns, and the options of `solve`."""
        arguments = {name: numbers[name] for name in self.to_model}
        options = {name: value for name, value in numbers.items() if name and name not in arguments}
        for name, counts in self.sizes.items():
            options[name] = Padded(numbers[name], int(counts[-1])) if padded else numbers[name]
        return self.model(**self.arguments, **arguments), self.options | options

    def solve(self, numbers: Mapping[str, Any], *, padded: bool) -> Solution:
        problem, options = self.posed(numbers, padded=padded)
        if isinstance(problem, Mapping):
            refuse_for_arrays([n for n in MESH_OPTIONS if options.get(n) is not None])
        with values_only(not self.sensitivities):
            return solve(problem, **options, throw=False)

    def _outcome(self, numbers: dict[str, Array]) -> Outcome:
        return self._outcome_of(self.solve(numbers, padded=True), numbers)

    def _outcome_of(self, solution: Solution, numbers: dict[str, Array]) -> Outcome:
        results = {"u": solution.u} if self.keeps_u else {}
        if self.measure is not None:
            results |= self._measure_unpadded(solution, numbers)
        coordinates = {v: getattr(solution, v, None) for v in ("xyt" if self.keeps_u else "t")}
        return Outcome(
            results=results,
            coordinates={v: points for v, points in coordinates.items() if points is not None},
            report=solution._report,
            caution=solution._caution,
            solution_size=sum(leaf.size for leaf in jax.tree.leaves(solution)),
        )

    def _measure_unpadded(self, solution: Solution, numbers: dict[str, Array]) -> dict[str, Array]:
        if "cells" not in self.sizes or self.options.get("probes") is not None:
            return self._measure(solution)
        # A mean over nodes must not see the padding, so each mesh is cut to its own size.
        counts, degree = self.sizes["cells"], solution._history.grid.degree
        by_size = [
            self._measure(changed(solution, x=solution.x[:size], u=solution.u[..., :size]))
            for size in len(solution.x) - degree * (counts[-1] - counts)
        ]
        for name in by_size[0]:
            require_same_shape(name, {results[name].shape for results in by_size})
        place = jnp.argmax(counts == numbers["cells"])
        return jax.tree.map(lambda *values: jnp.stack(values)[place], *by_size)

    def _measure(self, solution: Solution) -> dict[str, Array]:
        assert self.measure is not None
        results = self.measure(solution)
        if not isinstance(results, Mapping) or not all(isinstance(name, str) for name in results):
            raise TypeError(
                f'measure must give a dict, such as {{"peak": sol.u.max()}}, not {brief(results)}.'
            )
        if "u" in results:
            raise ValueError("measure cannot return the name 'u': the result uses that. Rename it.")
        return {name: jnp.asarray(value) for name, value in results.items()}


def _inexact(array: Array) -> Array:
    return array if jnp.iscomplexobj(array) else array.astype(float)


def refuse_for_arrays(names: Sequence[str]) -> None:
    if names:
        raise ValueError(
            f"`{names[0]}` has no meaning for a model that returns a dict of arrays, since sweep "
            "then solves and measures nothing itself. Do that inside the model."
        )


def require_same_shape(name: str, shapes: set[tuple[int, ...]]) -> None:
    if len(shapes) > 1:
        raise ValueError(
            f"The result {name!r} has different shapes in different members: {sorted(shapes)}. "
            "Use `probes` and `times`, or a measure that reads the solution at fixed points."
        )
