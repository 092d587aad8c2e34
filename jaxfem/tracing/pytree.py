"""Frozen dataclasses that are JAX pytrees."""

import dataclasses
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, dataclass_transform

import jax

T = TypeVar("T")


def static(**options: Any) -> Any:
    """Mark a field as structure: it is hashed, and a new value compiles anew."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make `cls` a frozen dataclass and a pytree.

    Unlike `jax.tree_util.register_dataclass`, rebuilding skips `__init__`, so a
    constructor is free to validate and convert what a user gives it.
    """
    inherits_repr = cls.__repr__ is not object.__repr__
    made: Any = dataclasses.dataclass(frozen=True, eq=False, repr=not inherits_repr)(cls)
    fields = dataclasses.fields(made)
    fixed = [field.name for field in fields if field.metadata.get("static")]
    moving = [field.name for field in fields if field.name not in fixed]

    names, children_of, structure_of = (*moving, *fixed), _getter(moving), _getter(fixed)

    def flatten(node: T) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return children_of(node.__dict__), structure_of(node.__dict__)

    def unflatten(structure: tuple[Any, ...], children: Iterable[Any]) -> T:
        node = object.__new__(cls)
        node.__dict__.update(zip(names, (*children, *structure)))  # noqa: B905 - strict is slow
        return node

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)
    return cls


def _getter(names: list[str]) -> Callable[[dict[str, Any]], tuple[Any, ...]]:
    """Every call of a stage flattens dozens of nodes, and a comprehension would be slow."""
    if len(names) > 1:
        return operator.itemgetter(*names)
    return (lambda held: (held[names[0]],)) if names else lambda _: ()


def changed(node: T, **changes: Any) -> T:
    """A copy of `node` with some fields replaced, without validating it again."""
    copy = object.__new__(type(node))
    vars(copy).update(vars(node), **changes)
    return copy
