"""Natural frequencies and decay rates, with their shapes."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxfem.analysis.matrices import Checked, Snapshot, checked_space, mesh_caution, snapshot
from jaxfem.assembly.system import System
from jaxfem.assembly.terms import Instant
from jaxfem.discretisation.options import Space
from jaxfem.linalg.factors import SOLVERS
from jaxfem.linalg.spectrum import eigenpair, eigenvalue
from jaxfem.problem.fields import lift_functions
from jaxfem.problem.layers import layers_of
from jaxfem.problem.wave import Line, Wave
from jaxfem.solution.result import Result
from jaxfem.tracing.arguments import require_choice, whole_number
from jaxfem.tracing.arrays import is_traced
from jaxfem.tracing.cautions import unless_failed, warn_of
from jaxfem.tracing.checks import Checks, Report, Status, enforce, isolate
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.members import across_members
from jaxfem.tracing.memory import require_memory
from jaxfem.tracing.pytree import pytree, static

_CELLS_PER_MODE, _MIN_CELLS = 8, 64  # in each layer, if no mesh is given
_BYTES_PER_NODE = 400.0  # for each mode, which has factors of its own
_CLEAR_OF_ZERO = 1e-3  # of a shape's peak: its first value beyond this gives its sign
_DISTINCT = 1e3  # in eps: eigenvalues that are relatively closer count as one


@pytree
class Modes(Result):
    """`shapes` has a row for each mode, over the nodes `x`. It unpacks as (values, shapes)."""

    x: Array
    values: Array
    shapes: Array
    _oscillate: bool = static()

    @property
    def frequencies(self) -> Array:
        """ω of a `Wave`, in radians per unit time."""
        if not self._oscillate:
            raise AttributeError("The modes of heat have `rates` of decay, not frequencies.")
        return self.values

    @property
    def rates(self) -> Array:
        """λ of `Heat`: a mode decays as exp(−λt)."""
        if self._oscillate:
            raise AttributeError("The modes of a wave have `frequencies`, not rates.")
        return self.values

    def __iter__(self) -> Iterator[Array]:
        return iter((self.values, self.shapes))

    def __repr__(self) -> str:
        values = {"frequencies" if self._oscillate else "rates": self.values}
        return self._printed("Modes", **values, x=self.x, shapes=self.shapes)


def modes(
    problem: Line, count: int, *, solver: str = "auto", throw: bool = True, **options: Any
) -> Modes:
    """The `count` slowest solutions of A v = λ M v, with no dense matrix, differentiably.

    The values are angular frequencies √λ for a `Wave`, without its damping, and decay rates
    for `Heat`. Each shape has vᵀM v = 1 and rises first. `options` are as for `assemble`;
    with no mesh given, it takes eight cubic cells a mode, and at least 64 in each layer.
    With `throw=False`, a failure gives NaN and is reported in `status` instead of being raised.

    >>> string = fem.Wave((0, 1), left=fem.Dirichlet(0.0), right=fem.Dirichlet(0.0))
    >>> print((fem.modes(string, 3).frequencies / jnp.pi).round(6))
    [1. 2. 3.]
    """
    require_choice("solver", solver, SOLVERS)
    count = whole_number(count, "count")
    if not {"cells", "mesh"} & set(options) and isinstance(problem, Line):
        cells = max(_MIN_CELLS, _CELLS_PER_MODE * count) * len(layers_of(problem.domain))
        options = {"cells": cells, "degree": 1 if "quadrature" in options else 3} | options
    space = checked_space(problem, options, "modes")
    if problem.periodic:
        raise ValueError(
            "The modes of a ring come in pairs, which `modes` cannot part. Use its halves."
        )
    nodes = space.size * space.elements.degree
    require_memory(_BYTES_PER_NODE * count * nodes, f"Finding {count} modes", "Ask for fewer")
    inputs = lift_functions(problem), space
    if not throw and is_traced(inputs):
        inputs = isolate(_check(*inputs, count=count), inputs)
    arrays, report, caution = _modes(*inputs, count=count, solver=solver)
    arrays = enforce(report, arrays) if throw else arrays
    arrays["values"] = warn_of(caution, arrays["values"], may_call_back=throw, stacklevel=2)
    oscillate = isinstance(problem, Wave)
    return Modes(**arrays, _report=report, _caution=caution, _throw=throw, _oscillate=oscillate)


def _mode(solver: str, system: System, instant: Instant, index: Array) -> tuple[Array, Array]:
    mass = system.mass(instant)
    pencil = mass, system.stiffness(instant), system.constraints
    value, vector = eigenpair(*pencil, eigenvalue(solver, *jax.lax.stop_gradient(pencil), index))
    first = jnp.argmax(jnp.abs(vector) > _CLEAR_OF_ZERO, axis=0)
    sign = jnp.sign(jnp.take_along_axis(vector, first[None], axis=0))
    return value, sign * vector / jnp.sqrt(jnp.sum(vector * (mass @ vector), axis=0))


def _discretise(problem: Line, space: Space, count: int, checks: Checks) -> Snapshot:
    start = snapshot(problem, space, problem.t_start, checks)
    free = jnp.sum(~start.system.constraints.fixed)
    checks.require(
        free >= count,
        Status.INVALID_MESH,
        f"This mesh has only {{:.0f}} modes, and {count} were asked for. Use more cells.",
        free,
    )
    return start


@stage("count")
def _check(problem: Line, space: Space, count: int) -> Report:
    checks = Checks()
    _discretise(problem, space, count, checks)
    return checks.report()


@stage("count", "solver", title="the modes")
def _modes(problem: Line, space: Space, count: int, solver: str) -> Checked[dict[str, Array]]:
    checks = Checks()
    start = _discretise(problem, space, count, checks)
    indices = jnp.minimum(jnp.arange(count), jnp.sum(~start.system.constraints.fixed) - 1)
    mode = functools.partial(across_members, _mode, solver, start.system, start.instant)
    values, shapes = jax.vmap(mode)(indices)
    checks.require(
        jnp.diff(values) > _DISTINCT * jnp.finfo(values.dtype).eps * jnp.abs(values[1:]),
        Status.NO_UNIQUE_SOLUTION,
        "Modes {:.0f} and {:.0f} have one eigenvalue, so their shapes are not unique. "
        "Solve the parts that a pin or a contact separates one at a time.",
        jnp.arange(1, count),
        jnp.arange(2, count + 1),
    )
    if isinstance(problem, Wave):
        values = jnp.where(values > 0, jnp.sqrt(jnp.where(values > 0, values, 1.0)), 0.0)
    report, used = checks.report(), start.grid.used
    values, shapes = (jnp.where(report.index < 0, a, jnp.nan) for a in (values, shapes[:, used]))
    arrays = {"x": start.grid.nodes[used], "values": values, "shapes": shapes}
    caution = mesh_caution(problem, space, problem.t_start, with_load=False)
    return Checked(arrays, report=report, caution=unless_failed(caution, report.index))
