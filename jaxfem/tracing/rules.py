"""Custom derivative rules: to write one, and to trace those that a jaxpr holds as functions."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend import core

RULE_PARAMETERS = {
    "custom_jvp_call": ("jvp_jaxpr_fun",),
    "custom_vjp_call": ("fwd_jaxpr_thunk", "bwd", "out_trees"),
    "custom_vmap_call": ("rule",),
}
"""The primitives that carry a rule, and the parameters that hold it."""


def tangent_of(function: Callable[[Any], Any], tree: Any, tangents: Any) -> Any:
    """Of `function(tree)`, without the `symbolic_zeros` in `tangents`: 0 × ∞ would be NaN."""
    leaves, structure = jax.tree.flatten(tree)
    given = enumerate(jax.tree.leaves(tangents))
    seeds = {i: seed for i, seed in given if not isinstance(seed, SymbolicZero)}

    def of_moving(moving: dict[int, Any]) -> Any:
        moved = [moving.get(i, leaf) for i, leaf in enumerate(leaves)]
        return function(jax.tree.unflatten(structure, moved))

    _, tangent = jax.jvp(of_moving, ({i: leaves[i] for i in seeds},), (seeds,))
    return tangent


def traced_rule(call: core.JaxprEqn) -> core.ClosedJaxpr | None:
    """The derivative of one call; or None, if one trace cannot show all that its rule does."""
    # A batching rule sees which operands are batched, and this kind which tangents are zero.
    if call.primitive.name == "custom_vmap_call" or call.params["symbolic_zeros"]:
        return None
    inputs: list[Any] = [core.Var(atom.aval) for atom in call.invars]
    outputs = [core.Var(atom.aval) for atom in call.outvars]
    origin = call.params["call_jaxpr"].jaxpr.debug_info.with_unknown_names()
    equations = [call.replace(invars=inputs, outvars=outputs)]
    alone = core.Jaxpr([], inputs, outputs, equations, call.effects, origin)
    closed_over = call.params["num_consts"]
    moving = [i for i, atom in enumerate(inputs) if i >= closed_over and _is_inexact(atom.aval)]

    def derivative(operands: list[Any], tangents: list[Any], cotangents: list[Any]) -> Any:
        def function(*values: Any) -> list[Any]:
            given = dict(enumerate(operands)) | dict(zip(moving, values, strict=True))
            results = core.jaxpr_as_fun(core.ClosedJaxpr(alone, ()))(*given.values())
            return list(filter(_is_inexact, results))

        point = [operands[i] for i in moving]
        if call.primitive.name == "custom_jvp_call":
            return jax.jvp(function, point, [tangents[i] for i in moving])
        values, pull_back = jax.vjp(function, *point)
        return values, pull_back(list(filter(_is_inexact, cotangents)))

    try:
        return jax.make_jaxpr(derivative)(shapes_of(inputs), shapes_of(inputs), shapes_of(outputs))
    except Exception:  # a rule may raise anything, and that matters only if it is ever used
        return None


def _is_inexact(array: Any) -> bool:
    return bool(jnp.issubdtype(array.dtype, jnp.inexact))


def shapes_of(variables: list[Any]) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct(each.aval.shape, each.aval.dtype) for each in variables]
