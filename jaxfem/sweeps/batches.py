"""Split the members of a sweep into batches that each compile once.

Members are parted by the values that cannot be traced, and then into size classes. Every member
of a class is padded to the class's largest mesh and longest run. A class is split only while the
padding that this saves outweighs compiling one more march.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxfem.sweeps.axes import SIZES, Axes
from jaxfem.sweeps.member import Member, Outcome
from jaxfem.tracing.identity import Identity
from jaxfem.tracing.program import Program, lift

_MAX_SIZE_CLASSES = 10
_COMPILE_COST = 3e9  # cell-steps that run in the time of one compilation


class Batch:
    """The members that one compiled program serves."""

    def __init__(self, axes: Axes, template: Member, members: np.ndarray) -> None:
        self.axes, self.template, self.members = axes, template, members
        self.program = traced(template, axes.numbers(members[0]))
        self.example: Outcome = self.program.result  # the shapes of one member's
        derivatives = (f"du_d{name}" for name in template.sensitivities)
        self.names_of_u = {"u", *derivatives} if template.keeps_u else set()

    @functools.cached_property
    def identity(self) -> Identity:
        return self.program.identity

    @functools.cached_property
    def finer(self) -> "Batch | None":
        """For those of its members that miss their tolerance."""
        template = self.template.finer()
        return None if template is None else Batch(self.axes, template, self.members)


class Group(NamedTuple):
    """The members that agree in all that cannot be traced."""

    template: Member
    members: np.ndarray

    def changed(self, **changes: Any) -> "Group":
        return Group(dataclasses.replace(self.template, **changes), self.members)


def traced(function: Callable[..., Any], numbers: dict[str, np.ndarray]) -> Program:
    try:
        return lift(function, numbers)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise TypeError(
            "The model or the measure uses `if`, NumPy, math or float() on a swept value, "
            "which is traced. Use jnp.where and jax.numpy instead."
        ) from error


def groups_of(axes: Axes, common: Member) -> list[Group]:
    groups = []
    static = [axis for axis in axes.all if not (axis.is_number or axis.is_size)]
    for labels in itertools.product(*(dict.fromkeys(axis.labels.tolist()) for axis in static)):
        members = np.arange(axes.count)
        arguments, options = dict(common.arguments), dict(common.options)
        for axis, label in zip(static, labels, strict=True):
            members = members[axes.values(axis, members) == label]
            (arguments if axis.to_model else options)[axis.name] = label
        if len(members):
            template = dataclasses.replace(common, arguments=arguments, options=options)
            groups.append(Group(template, members))
    return groups


def batches_of(axes: Axes, groups: Sequence[Group]) -> list[Batch]:
    batches = []
    for template, members in groups:
        options = template.options
        counts = {axis.name: axes.values(axis, members) for axis in axes.all if axis.is_size}
        cells, steps = (counts.get(n, np.full(len(members), _size(options.get(n)))) for n in SIZES)
        for group in size_classes(cells, steps) if counts else [np.arange(len(members))]:
            sizes = {name: np.unique(values[group]) for name, values in counts.items()}
            batches.append(Batch(axes, dataclasses.replace(template, sizes=sizes), members[group]))
    return batches


def _size(option: object) -> int:
    """Roughly how many cells or steps an option that is not swept asks for."""
    value = np.asarray(option)
    return value.item() if value.dtype.kind == "i" and not value.ndim else value.size


def size_classes(cells: np.ndarray, steps: np.ndarray) -> list[np.ndarray]:
    """The members of each class."""
    pairs = np.stack([cells, steps], axis=1)
    sizes, size_of, members = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
    classes = [np.arange(len(sizes))]
    while len(classes) < _MAX_SIZE_CLASSES:
        splits = [_best_split(sizes[group].astype(float), members[group]) for group in classes]
        best = int(np.argmax([saving for saving, _ in splits]))
        saving, smaller = splits[best]
        if saving <= _COMPILE_COST:
            break
        group = classes.pop(best)
        classes += [group[smaller], group[~smaller]]
    return [np.flatnonzero(np.isin(size_of.ravel(), group)) for group in classes]


def _best_split(sizes: np.ndarray, members: np.ndarray) -> tuple[float, np.ndarray]:
    """The most work that one cut, in cells or in steps, can save; and the part below it."""
    saving, smaller = 0.0, np.zeros(len(sizes), bool)
    for axis in range(2):
        order = np.argsort(sizes[:, axis], kind="stable")
        below = _padded_work(sizes[order], members[order])
        above = _padded_work(sizes[order[::-1]], members[order[::-1]])[::-1]
        savings = below[-1] - below[:-1] - above[1:]
        if len(savings) and savings.max() > saving:
            saving, smaller = savings.max(), np.argsort(order) <= savings.argmax()
    return saving, smaller


def _padded_work(sizes: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The work of a class made of the first one, two, ... of these sizes."""
    return np.maximum.accumulate(sizes).prod(axis=1) * np.cumsum(members)
