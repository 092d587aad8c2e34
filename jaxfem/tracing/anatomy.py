"""Run a `Program`, and see how one of its arguments enters it.

A function can jump only where some operation in it changes branch, and a product g(x) h(t)
has in t only the features of h. Both can be read from its trace.
"""

import dataclasses
import functools
from collections.abc import Set
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

from jaxfem.tracing.program import COMPARISONS, ROUNDINGS, Program
from jaxfem.tracing.pytree import changed, pytree, static

_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"}
# Operations that make no narrow feature out of operands that have none.
_MULTILINEAR = {
    *("add", "add_any", "sub", "neg", "mul", "dot_general", "reduce_sum"),
    *("select_n", "and", "or", "not", "convert_element_type"),
    *("broadcast_in_dim", "reshape", "squeeze", "transpose", "slice", "concatenate", "stack"),
}


@pytree
class Switch:
    """An operation whose `branch` changes where `gap` passes some level."""

    branch: Array
    gap: Array
    is_traceable: bool = static(default=True)  # whether that level alone says how the change moves


@dataclasses.dataclass
class Anatomy:
    results: list[Array] = dataclasses.field(default_factory=list)
    factors: list[Array] = dataclasses.field(default_factory=list)  # of that argument alone
    switches: list[Switch] = dataclasses.field(default_factory=list)  # in the order of the trace
    is_separable: bool = True  # whether the results are sums of products of the factors


class _Value(NamedTuple):
    array: Any
    depends: Set[str] = frozenset()  # on the "followed" argument, on any "other", or on both


def dissect(program: Program, arguments: list[Array], followed: int) -> Anatomy:
    """The anatomy of `program(*arguments)` in the argument number `followed`."""
    anatomy = Anatomy()
    inputs = [_Value(number) for number in program.numbers]
    inputs += [
        _Value(a, {"followed" if i == followed else "other"}) for i, a in enumerate(arguments)
    ]
    results = _run(program.recipe.jaxpr, inputs, anatomy)
    _note_factors(results, anatomy)
    anatomy.results = [value.array for value in results]
    return anatomy


def _run(jaxpr: Any, inputs: list[_Value], anatomy: Anatomy) -> list[_Value]:
    constants, jaxpr = getattr(jaxpr, "consts", ()), getattr(jaxpr, "jaxpr", jaxpr)
    values = dict(zip(jaxpr.constvars, map(_Value, constants), strict=True))
    values.update(zip(jaxpr.invars, inputs, strict=True))

    def read(atom: Any) -> _Value:
        return _Value(atom.val) if isinstance(atom, core.Literal) else values[atom]

    for eqn in jaxpr.eqns:
        results = _apply(eqn, [read(atom) for atom in eqn.invars], anatomy)
        values.update(zip(eqn.outvars, results, strict=True))
    return [read(atom) for atom in jaxpr.outvars]


def _apply(eqn: core.JaxprEqn, operands: list[_Value], anatomy: Anatomy) -> list[_Value]:
    name, params = eqn.primitive.name, eqn.params
    if name in _CALLS:
        # `jnp.interp` is continuous, and looking for a jump at each of its knots is slow.
        if params.get("name") == "_interp" and all("other" not in v.depends for v in operands):
            anatomy = Anatomy()
        return _run(params["jaxpr" if "jaxpr" in params else "call_jaxpr"], operands, anatomy)
    # The check in a reading of an earlier solution calls back only on the branch where it fails.
    if name == "cond" and not any(map(_calls_back, params["branches"])):
        branches = [_run(branch, operands[1:], anatomy) for branch in params["branches"]]
        choices = ([operands[0], *cases] for cases in zip(*branches, strict=True))
        return [v for each in choices for v in _noted("select_n", jax.lax.select_n, each, anatomy)]
    return _noted(name, functools.partial(eqn.primitive.bind, **params), operands, anatomy)


def _calls_back(branch: Any) -> bool:
    return any(
        eqn.primitive.name == "pure_callback" for eqn in getattr(branch, "jaxpr", branch).eqns
    )


def _noted(name: str, operation: Any, operands: list[_Value], anatomy: Anatomy) -> list[_Value]:
    """The results of one operation, whose factors and switches are added to `anatomy`."""
    arrays, depends = [v.array for v in operands], {each for v in operands for each in v.depends}
    results = jax.tree.leaves(operation(*arrays))
    switches = _switches(name, arrays, results) if "followed" in depends else []
    if depends == {"followed", "other"}:
        _note_factors(operands, anatomy)
        is_scaling = name == "div" and "followed" not in operands[1].depends
        anatomy.is_separable &= (name in _MULTILINEAR or is_scaling) and not switches
        switches = [changed(switch, is_traceable=False) for switch in switches]
    anatomy.switches += switches
    return [_Value(result, depends) for result in results]


def _note_factors(values: list[_Value], anatomy: Anatomy) -> None:
    for value in values:
        if value.depends == {"followed"} and all(value.array is not f for f in anatomy.factors):
            anatomy.factors.append(value.array)


def _switches(name: str, operands: list[Array], results: list[Array]) -> list[Switch]:
    reals = [a for a in operands if jnp.issubdtype(jnp.result_type(a), jnp.floating)]
    indices = [r for r in results if not jnp.issubdtype(jnp.result_type(r), jnp.inexact)]
    if not reals:
        return []
    if name in COMPARISONS:
        return [Switch(branch=results[0], gap=reals[0] - reals[1])]
    if name in ROUNDINGS or (name == "convert_element_type" and indices):
        return [Switch(branch=results[0], gap=reals[0])]
    if name == "rem":
        quotient = reals[0] / reals[1]
        return [Switch(branch=jnp.round((reals[0] - results[0]) / reals[1]), gap=quotient)]
    if name in ("abs", "max", "min"):  # a kink, which may lie inside a pulse such as |t − c| < w
        gap = reals[0] if name == "abs" else reals[0] - reals[1]
        return [Switch(branch=gap < 0, gap=gap)]
    if name in ("scan", "while", "argmax", "argmin", "le_to", "lt_to"):  # a search
        gap = sum((jnp.sum(operand) for operand in reals), jnp.zeros(()))
        return [Switch(r, jnp.broadcast_to(gap, jnp.shape(r)), is_traceable=False) for r in indices]
    return []


@jax.custom_jvp
def is_differentiated(value: Array) -> Array:
    """1 if a derivative is being taken in anything that `value` depends on, and otherwise 0."""
    return jnp.zeros(())


@is_differentiated.defjvp
def _while_differentiated(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """JAX calls a rule only for an argument that has a tangent."""
    return jnp.ones(()), jnp.zeros(())
