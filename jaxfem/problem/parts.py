"""What a problem and its parts share: each knows the call that would make it again."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import jax

from jaxfem.tracing.arguments import suggestion
from jaxfem.tracing.printing import bracketed, is_all, shortened, summary

Arguments = dict[str, Any]


class Part:
    """It prints as a call of its constructor, without the arguments that have their defaults."""

    _NAMED: ClassVar[tuple[str, ...]] = ()  # required arguments that are unclear without names

    def _arguments(self) -> Arguments:
        """By default, each is held under its own name."""
        return {name: getattr(self, name) for name in _parameters(type(self))}

    def __repr__(self) -> str:
        parameters, items = _parameters(type(self)), []
        for name, value in self._arguments().items():
            parameter = parameters[name]
            if parameter.kind is parameter.VAR_POSITIONAL:
                items += shortened([_text(each) for each in value])
            elif parameter.default is parameter.empty and name not in self._NAMED:
                items.append(_text(value))
            elif not _is_default(value, parameter.default):
                items.append(f"{name}={_text(value)}")
        return bracketed(f"{type(self).__name__}(", items)


@dataclasses.dataclass(frozen=True, eq=False, init=False, repr=False)
class Replaceable(Part):
    """A part of which `replace`, and `dataclasses.replace`, make a changed copy.

    `dataclasses.replace` hands the constructor the fields as they are held, which are not its
    arguments. It also hands over each `InitVar`, and so `_original` brings the part itself.
    """

    _original: dataclasses.InitVar[Any] = dataclasses.field(
        default=property(lambda self: self), kw_only=True
    )

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            cls.__init__ = _taking_original(cls.__init__)  # type: ignore[method-assign]

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed, and checked as they are there.

        >>> rod = fem.Heat((0, 1), initial=1.0, t_end=0.1)
        >>> rod.replace(conductivity=2.0, t_end=0.5)
        Heat((0, 1), conductivity=2, initial=1, t_end=0.5)
        """
        copy = type(self)(**self._checked_arguments(changes))
        copy._warn_of_idle(changes, stacklevel=3)
        return copy

    def _arguments_with(self, changes: Arguments) -> Arguments:
        return self._arguments() | changes

    def _idle_change(self, changes: Arguments) -> str | None:
        """Of the copy: a message, if one of the `changes` does not do what was surely meant."""
        return None

    def _checked_arguments(self, changes: Arguments) -> Arguments:
        kind, allowed = type(self).__name__, _parameters(type(self))
        for name in changes:
            if name not in allowed:
                raise TypeError(f"{kind} has no argument {name!r}. {suggestion(name, allowed)}")
        held = jax.tree.leaves(self._arguments(), lambda node: isinstance(node, Part))
        if any(getattr(leaf, "ndim", 0) for leaf in held):
            raise ValueError(
                f"This {kind} is a stack of several. Change each of them, as in "
                "jax.vmap(lambda each: each.replace(...))(stack)."
            )
        return self._arguments_with(changes)

    def _warn_of_idle(self, changes: Arguments, stacklevel: int) -> None:
        if message := self._idle_change(changes):
            warnings.warn(message, stacklevel=stacklevel)


def _taking_original(constructor: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(constructor)
    def construct(self: Replaceable, *args: Any, _original: Any = None, **named: Any) -> None:
        if _original is None:
            return constructor(self, *args, **named)
        held = vars(_original)
        changes = {k: value for k, value in named.items() if k not in held or value is not held[k]}
        constructor(self, **_original._checked_arguments(changes))
        self._warn_of_idle(changes, stacklevel=4)

    return construct


def _parameters(kind: type) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(kind).parameters


def _is_default(value: object, default: object) -> bool:
    if isinstance(default, int | float):
        return is_all(value, default)
    return type(value) is type(default) and value == default


def _text(value: object) -> str:
    if value is ...:
        return "..."
    if isinstance(value, tuple):
        items = shortened([_text(each) for each in value])
        return f"({items[0]},)" if len(items) == 1 else bracketed("(", items)
    return repr(value) if isinstance(value, Part | str | bool) else summary(value)
