"""Python functions as data, so that new numbers in them need no new compilation."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.extend import core

from jaxfem.tracing.pytree import pytree, static

_JUMPING = {"lt", "le", "gt", "ge", "sign", "floor", "ceil", "round"}


@dataclasses.dataclass(frozen=True)
class Recipe:
    """A traced function, equal to any other that does the same operations."""

    jaxpr: Any = dataclasses.field(compare=False, repr=False)
    operations: Hashable = dataclasses.field(repr=False)
    structure: Any


@pytree
class Program:
    """A function split into its operations (static) and its numbers (leaves).

    The numbers include what the function closed over, so a `Program` carries traced
    values through `jit` and its derivatives reach them.
    """

    numbers: tuple[Array, ...]
    recipe: Recipe = static()

    def __call__(self, *arguments: Any) -> Any:
        run = core.jaxpr_as_fun(core.ClosedJaxpr(self.recipe.jaxpr, ()))
        results = run(*self.numbers, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.recipe.structure, results)

    @property
    def may_jump(self) -> bool:
        """Whether it compares or rounds anything."""
        return _may_jump(self.recipe.jaxpr)

    @property
    def result(self) -> Any:
        """The shapes of what it returns."""
        avals = [variable.aval for variable in self.recipe.jaxpr.outvars]
        shapes = [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in avals]
        return jax.tree.unflatten(self.recipe.structure, shapes)


def lift(function: Callable[..., Any], *examples: Any) -> Program:
    """Trace `function` on arguments shaped like `examples`."""
    # A fresh wrapper defeats JAX's trace cache, which would miss a changed global.
    trace = jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)
    closed, result = trace(*examples)
    jaxpr = closed.jaxpr
    numbers, slots = list(closed.consts), list(jaxpr.constvars)

    def hoist(atom: Any) -> Any:
        if not isinstance(atom, core.Literal):
            return atom
        numbers.append(np.asarray(atom.val, atom.aval.dtype))  # type: ignore[attr-defined]
        slots.append(core.Var(atom.aval))
        return slots[-1]

    equations = [eqn.replace(invars=[hoist(a) for a in eqn.invars]) for eqn in jaxpr.eqns]
    outputs = [hoist(atom) for atom in jaxpr.outvars]
    debug_info = jaxpr.debug_info.with_unknown_names()
    inputs = [*slots, *jaxpr.invars]
    lifted = core.Jaxpr([], inputs, outputs, equations, jaxpr.effects, debug_info)
    recipe = Recipe(lifted, _operations(lifted), jax.tree.structure(result))
    return Program(tuple(map(_plain, numbers)), recipe)


def _may_jump(jaxpr: Any) -> bool:
    inner = (getattr(value, "jaxpr", value) for eqn in jaxpr.eqns for value in eqn.params.values())
    return any(eqn.primitive.name in _JUMPING for eqn in jaxpr.eqns) or any(
        _may_jump(each) for each in inner if hasattr(each, "eqns")
    )


def _plain(number: Any) -> Any:
    return number if isinstance(number, jax.Array) else np.asarray(number)


def _operations(jaxpr: Any) -> Hashable:
    """A key that two jaxprs share only if they compute the same thing."""
    names: dict[Any, int] = {}

    def name(variable: Any) -> int:
        return names.setdefault(variable, len(names))

    inputs = tuple((name(v), v.aval.shape, v.aval.dtype) for v in jaxpr.invars)
    steps = tuple(
        (
            eqn.primitive,
            tuple((key, _hashable(value)) for key, value in sorted(eqn.params.items())),
            tuple(map(name, eqn.invars)),
            tuple(map(name, eqn.outvars)),
        )
        for eqn in jaxpr.eqns
    )
    return inputs, steps, tuple(map(name, jaxpr.outvars))


def _hashable(value: Any) -> Hashable:
    try:
        hash(value)
    except TypeError:
        return object()  # equal to nothing: compiling again is slow but never wrong
    return value
