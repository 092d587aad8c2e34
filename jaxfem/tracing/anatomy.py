"""Run a `Program`, and see how one of its arguments enters it.

A function can jump only where some operation in it changes branch, and a product g(x) h(t)
has in t only the features of h. Both can be read from its trace.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

from jaxfem.tracing.program import Program
from jaxfem.tracing.pytree import changed, pytree, static

_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"}
_COMPARISONS = {"lt", "le", "gt", "ge"}
_ROUNDINGS = {"sign", "floor", "ceil", "round"}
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
    is_traceable: bool = static()  # whether that level alone says how the place of the change moves


@dataclasses.dataclass
class Anatomy:
    results: list[Array] = dataclasses.field(default_factory=list)
    factors: list[Array] = dataclasses.field(default_factory=list)  # of that argument alone
    switches: list[Switch] = dataclasses.field(default_factory=list)  # in the order of the trace
    is_separable: bool = True  # whether the results are sums of products of the factors


class _Value(NamedTuple):
    array: Any
    own: bool = False  # whether it depends on the argument that is followed
    other: bool = False  # and whether on any other


def dissect(program: Program, arguments: list[Array], followed: int) -> Anatomy:
    """The anatomy of `program(*arguments)` in the argument number `followed`."""
    anatomy = Anatomy()
    inputs = [_Value(number) for number in program.numbers]
    inputs += [_Value(a, i == followed, i != followed) for i, a in enumerate(arguments)]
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


def _apply(eqn: Any, operands: list[_Value], anatomy: Anatomy) -> list[_Value]:
    name, params = eqn.primitive.name, eqn.params
    own, other = any(v.own for v in operands), any(v.other for v in operands)
    if name in _CALLS:
        # `jnp.interp` is continuous, and looking for a jump at each of its knots is slow.
        seen = Anatomy() if params.get("name") == "_interp" and not other else anatomy
        return _run(params["jaxpr" if "jaxpr" in params else "call_jaxpr"], operands, seen)
    if name == "cond":
        branches = [_run(branch, operands[1:], anatomy) for branch in params["branches"]]
        return [_selected([operands[0], *cases], anatomy) for cases in zip(*branches, strict=True)]

    arrays = [value.array for value in operands]
    results = eqn.primitive.bind(*arrays, **params)
    results = results if eqn.primitive.multiple_results else [results]
    switches = _switches(name, arrays, results) if own else []
    if own and other:
        _note_factors(operands, anatomy)
        multilinear = name in _MULTILINEAR or (name == "div" and not operands[1].own)
        anatomy.is_separable &= multilinear and not switches
        switches = [changed(switch, is_traceable=False) for switch in switches]
    anatomy.switches += switches
    return [_Value(result, own, other) for result in results]


def _selected(operands: list[_Value], anatomy: Anatomy) -> _Value:
    own, other = any(v.own for v in operands), any(v.other for v in operands)
    if other:
        _note_factors(operands, anatomy)
    return _Value(jax.lax.select_n(*(value.array for value in operands)), own, other)


def _note_factors(values: list[_Value], anatomy: Anatomy) -> None:
    for value in values:
        if value.own and not value.other and all(value.array is not f for f in anatomy.factors):
            anatomy.factors.append(value.array)


def _switches(name: str, operands: list[Array], results: list[Array]) -> list[Switch]:
    reals = [a for a in operands if jnp.issubdtype(jnp.result_type(a), jnp.floating)]
    whole = [r for r in results if not jnp.issubdtype(jnp.result_type(r), jnp.inexact)]
    if not reals:
        return []
    if name in _COMPARISONS:
        return [Switch(results[0], reals[0] - reals[1], True)]
    if name in _ROUNDINGS or (name == "convert_element_type" and whole):
        return [Switch(results[0], reals[0], True)]
    if name == "rem":
        quotient = reals[0] / reals[1]
        return [Switch(jnp.round((reals[0] - results[0]) / reals[1]), quotient, True)]
    if name in ("abs", "max", "min"):  # a kink, which may lie inside a pulse such as |t − c| < w
        gap = reals[0] if name == "abs" else reals[0] - reals[1]
        return [Switch(gap < 0, gap, True)]
    if name in ("scan", "while", "argmax", "argmin", "le_to", "lt_to"):  # a search
        gap = sum((jnp.sum(operand) for operand in reals), jnp.zeros(()))
        return [Switch(r, jnp.broadcast_to(gap, jnp.shape(r)), False) for r in whole]
    return []


@jax.custom_jvp
def is_differentiated(value: Array) -> Array:
    """1 if a derivative is being taken in anything that `value` depends on, and otherwise 0."""
    return jnp.zeros(())


@is_differentiated.defjvp
def _while_differentiated(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """JAX calls a rule only for an argument that has a tangent."""
    return jnp.ones(()), jnp.zeros(())
