"""Python functions as data, so that new numbers in them need no new compilation."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core
from jax.interpreters.partial_eval import dce_jaxpr

from jaxfem.tracing.identity import Identity, identify, identify_results
from jaxfem.tracing.pytree import pytree, static
from jaxfem.tracing.rules import shapes_of

COMPARISONS, ROUNDINGS = {"lt", "le", "gt", "ge"}, {"sign", "floor", "ceil", "round"}
_PER_OPERAND = ("in_shardings", "in_layouts", "donated_invars")  # among the parameters of a jit


@dataclasses.dataclass(frozen=True)
class Recipe:
    """A traced function, equal to any other that does the same operations."""

    jaxpr: Any = dataclasses.field(compare=False, repr=False)
    identity: Identity = dataclasses.field(repr=False)
    structure: jax.tree_util.PyTreeDef


@pytree
class Program:
    """A function split into its operations (static) and its numbers (leaves).

    The numbers include what the function closed over, so a `Program` carries traced
    values through `jit` and its derivatives reach them.
    """

    numbers: tuple[Any, ...]  # arrays of JAX or of NumPy
    recipe: Recipe = static()

    def __call__(self, *arguments: Any) -> Any:
        run = core.jaxpr_as_fun(core.ClosedJaxpr(self.recipe.jaxpr, ()))
        results = run(*self.numbers, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.recipe.structure, results)

    def part(self, place: int) -> "Program":
        """Of a function that returns a tuple, the function that returns one entry."""
        recipe, entries = self.recipe, self.recipe.structure.children()
        first = sum(entry.num_leaves for entry in entries[:place])
        outputs = recipe.jaxpr.outvars[first : first + entries[place].num_leaves]
        jaxpr, identity = recipe.jaxpr.replace(outvars=outputs), identify(recipe.identity, place)
        return Program(self.numbers, Recipe(jaxpr, identity=identity, structure=entries[place]))

    def pruned(self) -> Callable[..., Any]:
        """The same function without the work that no result needs, which is slow to transform."""
        jaxpr = self.recipe.jaxpr
        needed, _ = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars), instantiate=True)
        return Program(self.numbers, dataclasses.replace(self.recipe, jaxpr=needed))

    @property
    def identity(self) -> Identity:
        """Of its results, with its numbers. That of its `recipe` holds for any numbers."""
        return identify(identify_results(self.recipe.jaxpr, self.numbers), self.recipe.structure)

    @property
    def may_jump(self) -> bool:
        """Whether it compares or rounds anything."""
        return _may_jump(self.recipe.jaxpr)

    @property
    def result(self) -> Any:
        """The shapes of what it returns."""
        return jax.tree.unflatten(self.recipe.structure, shapes_of(self.recipe.jaxpr.outvars))


def lift(function: Callable[..., Any], *examples: Any) -> Program:
    """Trace `function` on arguments shaped like `examples`."""
    # A fresh wrapper defeats JAX's trace cache, which would miss a changed global.
    trace = jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)
    closed, result = trace(*examples)
    numbers, jaxpr = _hoisted(closed)
    recipe = Recipe(jaxpr=jaxpr, identity=identify(jaxpr), structure=jax.tree.structure(result))
    # NumPy's arrays are copied, since their owner could change them.
    return Program(tuple(n if isinstance(n, jax.Array) else np.array(n) for n in numbers), recipe)


def _hoisted(closed: Any) -> tuple[list[Any], Any]:
    """The numbers in a closed jaxpr and in its branches, and a jaxpr that takes those first."""
    jaxpr = closed.jaxpr
    numbers, slots = list(closed.consts), list(jaxpr.constvars)

    def slot(number: Any, aval: Any) -> Any:
        numbers.append(number)
        slots.append(core.Var(aval))
        return slots[-1]

    def hoist(atom: Any) -> Any:
        is_number = isinstance(atom, core.Literal)
        return slot(np.asarray(atom.val, atom.aval.dtype), atom.aval) if is_number else atom

    def opened(equation: Any) -> Any:
        operands, params = [hoist(atom) for atom in equation.invars], dict(equation.params)
        name = None if equation.effects else equation.primitive.name
        if name == "cond":
            inner, params["branches"] = _hoisted_alike(params["branches"])
            operands += [slot(*number) for number in inner]
        elif name == "jit" and params["name"] == "_piecewise":  # JAX's wrapper round a cond
            inner, (params["jaxpr"],) = _hoisted_alike([params["jaxpr"]])
            operands += [slot(*number) for number in inner]
            params |= {key: params[key] + params[key][:1] * len(inner) for key in _PER_OPERAND}
        return equation.replace(invars=operands, params=params)

    equations = [opened(equation) for equation in jaxpr.eqns]
    outputs = [hoist(atom) for atom in jaxpr.outvars]
    return numbers, jaxpr.replace(
        constvars=[],
        invars=[*slots, *jaxpr.invars],
        outvars=outputs,
        eqns=equations,
        debug_info=jaxpr.debug_info.with_unknown_names(),
    )


def _hoisted_alike(branches: Sequence[Any]) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
    """The numbers of all branches with their types, and branches that each take them all last."""
    hoisted = [_hoisted(branch) for branch in branches]
    numbers = [number for held, _ in hoisted for number in held]
    slots = [slot for held, jaxpr in hoisted for slot in jaxpr.invars[: len(held)]]
    widened = (
        jaxpr.replace(invars=[*jaxpr.invars[len(held) :], *slots]) for held, jaxpr in hoisted
    )
    typed = [(number, slot.aval) for number, slot in zip(numbers, slots, strict=True)]
    return typed, tuple(core.ClosedJaxpr(jaxpr, ()) for jaxpr in widened)


def _may_jump(jaxpr: Any) -> bool:
    inner = (getattr(value, "jaxpr", value) for eqn in jaxpr.eqns for value in eqn.params.values())
    jumps = any(eqn.primitive.name in COMPARISONS | ROUNDINGS for eqn in jaxpr.eqns)
    return jumps or any(_may_jump(each) for each in inner if hasattr(each, "eqns"))
