"""The axes of a sweep: where each one goes, and which value each member takes."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxfem.tracing.arguments import brief, real, require_choice, suggestion, whole_number
from jaxfem.tracing.arrays import is_traced

RESERVED = ("x", "t", "u", "status")
SIZES = ("cells", "steps")
_REALS = ("theta", "beta", "omega", "rtol")
OPTION_AXES = (*SIZES, *_REALS, "degree", "quadrature", "mass", "project_initial", "solver")


@dataclasses.dataclass(frozen=True, eq=False)
class Axis:
    name: str
    labels: np.ndarray  # (values, ...)
    to_model: bool  # or else to `solve`
    is_size: bool  # a count of cells or steps, padded so that its values share a program

    @property
    def is_number(self) -> bool:
        """Whether it is traced as a float. If not, nor a size, each value compiles on its own."""
        return self.labels.dtype.kind in "iuf" and (self.to_model or self.name in _REALS)


class Axes:
    """Members are numbered in the order of the result, last axis fastest."""

    def __init__(self, model: Callable[..., Any], given: Mapping[str, Any], paired: bool) -> None:
        if not callable(model):
            raise TypeError(
                "model must be a function that returns a problem or a dict of arrays, "
                f"not {type(model).__name__}."
            )
        if not isinstance(given, Mapping) or not given:
            raise TypeError(_why_not_axes(given))
        parameters = inspect.signature(model).parameters.values()
        named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
        arguments = [p.name for p in named]
        self.all = [_axis(name, values, arguments, takes_any) for name, values in given.items()]
        self.unswept: dict[str, Any] = {}  # arguments that are traced only to be differentiated
        self.defaults = {p.name: p.default for p in named if p.default is not p.empty}
        for name in arguments:
            if name not in given and name not in self.defaults:
                raise ValueError(f"The model needs {name!r}. Add it to axes, or give it a default.")
        lengths = {axis.name: len(axis.labels) for axis in self.all}
        if paired and len(set(lengths.values())) > 1:
            raise ValueError(f"Paired axes must be equally long, but their lengths are {lengths}.")
        self.model, self.paired = model, paired
        self.dims = ("member",) if paired else tuple(lengths)
        self.shape = tuple(lengths.values())[: 1 if paired else None]
        self.count = math.prod(self.shape)

    def without_padding(self) -> None:
        """Compile for each count of cells or steps on its own."""
        self.all = [dataclasses.replace(axis, is_size=False) for axis in self.all]

    def differentiate(self, names: Sequence[str]) -> None:
        """Trace these arguments, at their defaults if they are not swept."""
        swept = {axis.name: axis.is_number for axis in self.all}
        allowed = [name for name in {**self.defaults, **swept} if swept.get(name, True)]
        for name in names:
            require_choice("A name in sensitivities", name, allowed)
        defaults = {name: self.defaults[name] for name in names if name not in swept}
        self.unswept = {n: real(v, f"The default of {n}", None) for n, v in defaults.items()}

    def values(self, axis: Axis, members: np.ndarray | int) -> np.ndarray:
        return axis.labels[self.places(axis, members)]

    def places(self, axis: Axis, members: np.ndarray | int) -> np.ndarray | int:
        if self.paired:
            return members
        place = self.dims.index(axis.name)
        return members // math.prod(self.shape[place + 1 :]) % self.shape[place]

    def numbers(self, members: np.ndarray | int) -> dict[str, np.ndarray]:
        """What is traced, for one member or with a row for each."""
        numbers = {
            axis.name: self.values(axis, members).astype(int if axis.is_size else float)
            for axis in self.all
            if axis.is_number or axis.is_size
        }
        for name, value in self.unswept.items():
            numbers[name] = np.broadcast_to(value, np.shape(members) + value.shape)
        return numbers or {"": np.asarray(members)}  # vmap needs something to count

    def problem(self, member: int) -> Any:
        row = {axis: self.values(axis, member) for axis in self.all if axis.to_model}
        given = {a.name: jnp.asarray(v, float) if a.is_number else v.item() for a, v in row.items()}
        return self.model(**given)

    def coordinates(self) -> dict[str, tuple[Any, ...]]:
        """An axis of arrays, such as profiles, keeps them beside its plain numbering.

        The attributes tell `plot_sweep` the option `theta` from a model's own, and the order of
        paired axes, which a NetCDF file does not keep.
        """
        coordinates = {}
        for number, axis in enumerate(self.all):
            extra = tuple(f"{axis.name}_{i}" for i in range(1, axis.labels.ndim))
            name = f"{axis.name}_values" if extra and not self.paired else axis.name
            dims = ("member" if self.paired else axis.name, *extra)
            about = {"argument_of": "model" if axis.to_model else "solve", "axis_number": number}
            coordinates[name] = (dims, axis.labels, about)
        return coordinates


def _why_not_axes(given: Any) -> str:
    wanted = "axes must be a dict of names and lists of values, or a pandas DataFrame"
    if getattr(given, "ndim", None) == 2:
        return (
            f"{wanted}, but an array of shape {tuple(given.shape)} does not name its columns. With "
            'a row for each member, pass pandas.DataFrame(samples, columns=["k", "h"]), naming the '
            "model's arguments. If it has a column for each member, transpose it first."
        )
    is_rows = isinstance(given, list | tuple) and given and isinstance(given[0], Mapping | Sequence)
    if is_rows or getattr(getattr(given, "dtype", None), "names", None):
        return (
            f"{wanted}, not {brief(given)}. For a row for each member, make a pandas.DataFrame "
            "of them, whose columns are named after the model's arguments."
        )
    return f"{wanted}, not {brief(given)}."


def _axis(name: str, values: object, arguments: list[str], takes_any: bool) -> Axis:
    if not isinstance(name, str):
        raise TypeError(
            f"An axis cannot be named {brief(name)}. Name it after an argument of the model."
        )
    if name in RESERVED:
        raise ValueError(f"An axis cannot be named {name!r}: the result uses that. Rename it.")
    to_model = name in arguments or (takes_any and name not in OPTION_AXES)
    if not to_model and name not in OPTION_AXES:
        raise ValueError(
            f"The axis {name!r} is neither an argument of the model nor an option that can be "
            f"swept. {suggestion(name, [*arguments, *OPTION_AXES])}"
        )
    if is_traced(values):
        raise TypeError(
            "sweep cannot run under a JAX transformation. Use its `sensitivities`, or jax.vmap "
            "over solve."
        )
    try:
        labels = np.array(values)  # a copy, which the result keeps
        if labels.dtype == object:  # as pandas holds words and lists
            labels = np.array(labels.tolist())
    except ValueError:
        labels = np.asarray(None)
    nested = labels.ndim > 1 and not (to_model and labels.dtype.kind in "iuf")
    if labels.ndim == 0 or labels.size == 0 or nested or labels.dtype.kind not in "biufU":
        raise ValueError(
            f"The axis {name!r} must be a list of numbers or of words, not {brief(values)}."
        )
    is_size = not to_model and name in SIZES
    # Counts come as floats from a table that was made of one array.
    if is_size or (not to_model and name == "degree" and labels.dtype.kind == "f"):
        for size in np.unique(labels):
            whole_number(size.item(), name)
        labels = np.rint(labels).astype(int)
    return Axis(name=name, labels=labels, to_model=to_model, is_size=is_size)
