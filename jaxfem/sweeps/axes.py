"""The axes of a sweep: where each one goes, and which value each member takes."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxfem.tracing.arguments import brief, suggestion, whole_number
from jaxfem.tracing.arrays import is_traced

RESERVED = ("x", "t", "u", "status")
_NUMBERS = ("theta", "beta", "omega", "rtol")
SIZES = ("cells", "steps")
_OPTION_AXES = (*SIZES, *_NUMBERS, "degree", "quadrature", "mass", "project_initial", "solver")


@dataclasses.dataclass(frozen=True, eq=False)
class Axis:
    name: str
    labels: np.ndarray
    to_model: bool
    padded: bool = True  # whether counts of different sizes can share a program

    @property
    def is_size(self) -> bool:
        return self.padded and not self.to_model and self.name in SIZES

    @property
    def is_number(self) -> bool:
        """Whether it is traced as a float. An axis that is neither compiles for each value."""
        return self.labels.dtype.kind in "iuf" and (self.to_model or self.name in _NUMBERS)


class Axes:
    """Members are numbered in the order of the result, last axis fastest."""

    def __init__(self, model: Callable[..., Any], given: Mapping[str, Any], paired: bool) -> None:
        if not callable(model):
            raise TypeError(
                f"model must be a function that returns a problem, not {type(model).__name__}."
            )
        if not isinstance(given, Mapping) or not given:
            raise TypeError(
                f"axes must be a dict of names and lists of values, not {brief(given)}."
            )
        parameters = inspect.signature(model).parameters.values()
        named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
        arguments = [p.name for p in named]
        self.all = [_axis(name, values, arguments, takes_any) for name, values in given.items()]
        self.defaults = {p.name: p.default for p in named if p.default is not p.empty}
        for name in arguments:
            if name not in given and name not in self.defaults:
                raise ValueError(f"The model needs {name!r}. Add it to axes, or give it a default.")
        lengths = {axis.name: len(axis.labels) for axis in self.all}
        if paired and len(set(lengths.values())) > 1:
            raise ValueError(f"Paired axes must be equally long, but their lengths are {lengths}.")
        self.paired = paired
        self.dims = ("member",) if paired else tuple(lengths)
        self.shape = tuple(lengths.values())[: 1 if paired else None]
        self.count = math.prod(self.shape)

    def without_padding(self) -> None:
        """Compile for each count of cells or steps on its own."""
        self.all = [dataclasses.replace(axis, padded=False) for axis in self.all]

    def arguments(self, member: int) -> dict[str, Any]:
        """Of the model, for one member."""
        own = {axis: self.values(axis, np.array([member]))[0] for axis in self.all if axis.to_model}
        return {a.name: jnp.asarray(v, float) if a.is_number else v.item() for a, v in own.items()}

    def positions(self, axis: Axis, members: np.ndarray) -> np.ndarray:
        if self.paired:
            return members
        place = self.dims.index(axis.name)
        return members // math.prod(self.shape[place + 1 :]) % self.shape[place]

    def values(self, axis: Axis, members: np.ndarray) -> np.ndarray:
        return axis.labels[self.positions(axis, members)]

    def describe(self, member: int) -> str:
        pairs = (f"{a.name}={self.values(a, np.array([member]))[0]}" for a in self.all)
        return ", ".join(pairs)

    def coordinates(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """An axis of arrays, such as profiles, keeps them beside its plain numbering."""
        coordinates = {}
        for axis in self.all:
            extra = tuple(f"{axis.name}_{i}" for i in range(1, axis.labels.ndim))
            name = f"{axis.name}_values" if extra and not self.paired else axis.name
            coordinates[name] = (("member" if self.paired else axis.name, *extra), axis.labels)
        return coordinates


def _axis(name: str, values: Any, arguments: list[str], takes_any: bool) -> Axis:
    if name in RESERVED:
        raise ValueError(f"An axis cannot be named {name!r}: the result uses that. Rename it.")
    to_model = name in arguments or (takes_any and name not in _OPTION_AXES)
    if not to_model and name not in _OPTION_AXES:
        raise ValueError(
            f"The axis {name!r} is neither an argument of the model nor an option that can be "
            f"swept. {suggestion(name, [*arguments, *_OPTION_AXES])}"
        )
    if is_traced(values):
        raise TypeError(
            "sweep cannot run under a JAX transformation. Use its `sensitivities`, or jax.vmap "
            "over solve."
        )
    try:
        labels = np.array(values)  # a copy, which the result keeps
    except ValueError:
        labels = np.asarray(None)
    nested = labels.ndim > 1 and not (to_model and labels.dtype.kind in "iuf")
    if labels.ndim == 0 or labels.size == 0 or nested or labels.dtype.kind not in "biufU":
        raise ValueError(
            f"The axis {name!r} must be a list of numbers or of words, not {brief(values)}."
        )
    if not to_model and name in SIZES:
        for size in np.unique(labels):
            whole_number(size.item(), name)
        labels = np.rint(labels).astype(int)
    return Axis(name, labels, to_model)
