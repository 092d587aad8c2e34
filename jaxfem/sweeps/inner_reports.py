"""Bring out the failures and the cautions of the solves inside a traced model.

Each has left a `MARK` in the trace. Its operands are made results, of the model and of every
`jit` and `scan` on the way. No callback is needed, and each member keeps its own reports.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core

from jaxfem.tracing.cautions import unless_failed
from jaxfem.tracing.checks import MARK, Checks, Report
from jaxfem.tracing.program import Program

_PER_RESULT = ("out_shardings", "out_layouts")  # among the parameters of a jit


class _Mark(NamedTuple):
    params: dict[str, Any]
    operands: list[Any]  # the index and the values


def with_reports(program: Program, numbers: dict[str, Array]) -> tuple[Any, Report, Report]:
    """What the program returns, its first failure and its first caution."""
    recipe = program.recipe
    jaxpr, marks = _exposed(recipe.jaxpr)
    structure = jax.tree_util.treedef_tuple(
        [recipe.structure, jax.tree.structure([(0, 0)] * len(marks))]
    )
    exposed = dataclasses.replace(recipe, jaxpr=jaxpr, structure=structure)
    results, stacks = Program(program.numbers, exposed).pruned()(numbers)
    reports = dict.fromkeys((False, True), Checks().report())
    for mark, (index, values) in zip(marks, stacks, strict=True):
        first, kind = jnp.argmax(index.ravel() >= 0), mark.params["is_caution"]
        quoted = values.reshape(index.size, -1)[first]
        report = Report(index.ravel()[first], quoted, rules=mark.params["rules"])
        reports[kind] = reports[kind].then(report)
    return results, reports[False], unless_failed(reports[True], reports[False].index)


def largest_result(program: Program) -> int:
    """How many numbers any one operation gives, such as a march."""
    sizes = (
        sum(math.prod(getattr(result.aval, "shape", ())) for result in equation.outvars)
        for equation in _all_equations(program.recipe.jaxpr)
    )
    return max(sizes, default=1)


def _exposed(jaxpr: Any) -> tuple[Any, list[_Mark]]:
    """With the operands of its marks as further results."""
    equations, marks = [], []
    for equation in jaxpr.eqns:
        if equation.primitive is MARK:
            marks.append(_Mark(equation.params, equation.invars))
        elif inner := [e for e in _nested_equations(equation) if e.primitive is MARK]:
            if equation.primitive.name in ("jit", "scan"):
                equation, found = _opened(equation)
                marks += found
            elif not all(each.params["is_caution"] for each in inner):
                raise ValueError(
                    f"The model solves inside `{equation.primitive.name}`, from where a member's "
                    "failure cannot be reported. Use jax.vmap, a Python loop or jnp.where; or "
                    "pass throw=False to that solve."
                )
        equations.append(equation)
    extra = [operand for mark in marks for operand in mark.operands]
    info = jaxpr.debug_info.with_unknown_names()
    return jaxpr.replace(eqns=equations, outvars=[*jaxpr.outvars, *extra], debug_info=info), marks


def _opened(call: Any) -> tuple[Any, list[_Mark]]:
    """A `jit`, or a `scan`, which stacks the further results of its body."""
    params, closed = dict(call.params), call.params["jaxpr"]
    body, inner = _exposed(closed.jaxpr)
    params["jaxpr"] = core.ClosedJaxpr(body, closed.consts)
    stack = () if call.primitive.name == "jit" else (params["length"],)

    def result(atom: Any) -> Any:
        return core.Var(jax.core.ShapedArray((*stack, *atom.aval.shape), atom.aval.dtype))

    marks = [_Mark(mark.params, [result(atom) for atom in mark.operands]) for mark in inner]
    extra = [operand for mark in marks for operand in mark.operands]
    if not stack:
        unspecified = jax.make_jaxpr(jax.jit(jnp.negative))(0.0).eqns[0].params
        params |= {key: params[key] + unspecified[key] * len(extra) for key in _PER_RESULT}
    elif "ft_out" in params:
        params["ft_out"] = _with_more_stacked(params["ft_out"], len(extra))
    return call.replace(params=params, outvars=[*call.outvars, *extra]), marks


def _with_more_stacked(results: Any, count: int) -> Any:
    """In JAX 0.12 a scan lists what it carries and what it stacks, in a tree of a private type."""

    def stacks_so_many() -> Any:
        return lax.scan(lambda *_: ((), [jnp.zeros(()) for _ in range(count)]), (), length=1)

    _, more = jax.make_jaxpr(stacks_so_many)().eqns[-1].params["ft_out"].unpack()
    (carried, stacked), pair = results.unpack(), type(results)
    return pair(carried, pair(stacked, more))


def _all_equations(jaxpr: Any) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        yield from _nested_equations(equation)


def _nested_equations(equation: Any) -> Iterator[Any]:
    for value in equation.params.values():
        for each in value if isinstance(value, tuple) else (value,):
            if isinstance(each, core.Jaxpr | core.ClosedJaxpr):
                yield from _all_equations(getattr(each, "jaxpr", each))
