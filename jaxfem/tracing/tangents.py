"""For derivative rules that are defined with `symbolic_zeros=True`."""

from collections.abc import Callable
from typing import Any

import jax
from jax.custom_derivatives import SymbolicZero


def tangent_of(function: Callable[[Any], Any], tree: Any, tangents: Any) -> Any:
    """That of `function(tree)`, in only the leaves that move: 0 × ∞ in another would be NaN."""
    leaves, structure = jax.tree.flatten(tree)
    given = enumerate(jax.tree.leaves(tangents))
    seeds = {i: seed for i, seed in given if not isinstance(seed, SymbolicZero)}

    def of_moving(moving: dict[int, Any]) -> Any:
        moved = [moving.get(i, leaf) for i, leaf in enumerate(leaves)]
        return function(jax.tree.unflatten(structure, moved))

    return jax.jvp(of_moving, ({i: leaves[i] for i in seeds},), (seeds,))[1]
