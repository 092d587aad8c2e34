"""Split the members of a sweep into batches that each compile once."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxfem.sweeps.axes import SIZES, Axes
from jaxfem.sweeps.member import Member, Outcome
from jaxfem.sweeps.size_classes import size_classes
from jaxfem.tracing.identity import Identity
from jaxfem.tracing.program import Program, lift


class Batch:
    """The members that one compiled program serves."""

    def __init__(
        self, axes: Axes, extra: dict[str, Any], member: Member, members: np.ndarray
    ) -> None:
        self.axes, self.extra, self.member, self.members = axes, extra, member, members
        first = self.numbers_of(members[0])
        try:
            self.program: Program = lift(member, first)
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
            raise TypeError(
                "The model or the measure uses `if`, NumPy, math or float() on a swept value, "
                "which is traced. Use jnp.where and jax.numpy instead."
            ) from error
        self.example: Outcome = self.program.result
        self.member_bytes = 32.0 * self.example.floats * (1 + len(member.sensitivities))

    @functools.cached_property
    def identity(self) -> Identity:
        return self.program.identity

    def numbers(self, members: np.ndarray) -> dict[str, np.ndarray]:
        """What differs between members."""
        numbers = {
            axis.name: self.axes.values(axis, members).astype(int if axis.is_size else float)
            for axis in self.axes.all
            if axis.is_number or axis.is_size
        }
        for name, value in self.extra.items():
            numbers[name] = np.broadcast_to(value, (len(members), *value.shape))
        return numbers or {"": members}  # vmap needs something to count

    def numbers_of(self, member: int) -> dict[str, np.ndarray]:
        return {name: values[0] for name, values in self.numbers(np.array([member])).items()}


def batches_of(axes: Axes, extra: dict[str, Any], common: Member) -> list[Batch]:
    return [Batch(axes, extra, *each) for each in _classes(axes, common)]


def _classes(axes: Axes, common: Member) -> Iterator[tuple[Member, np.ndarray]]:
    """Split the members by the values that cannot be traced, and then by size."""
    everyone = np.arange(axes.count)
    words = [axis for axis in axes.all if not (axis.is_number or axis.is_size)]
    sized = {axis.name: axis for axis in axes.all if axis.is_size}
    for labels in itertools.product(*(dict.fromkeys(axis.labels.tolist()) for axis in words)):
        chosen, arguments, options = everyone, dict(common.arguments), dict(common.options)
        for axis, label in zip(words, labels, strict=True):
            chosen = chosen[axes.values(axis, chosen) == label]
            (arguments if axis.to_model else options)[axis.name] = label
        if not len(chosen):
            continue
        counts = {name: axes.values(axis, chosen) for name, axis in sized.items()}
        work = [counts.get(n, np.full(len(chosen), _size(options, n))) for n in SIZES]
        for group in size_classes(*work) if sized else [np.arange(len(chosen))]:
            sizes = {name: np.unique(values[group]) for name, values in counts.items()}
            member = dataclasses.replace(common, arguments=arguments, options=options, sizes=sizes)
            yield member, chosen[group]


def _size(options: dict[str, Any], name: str) -> int:
    """Roughly how many cells or steps an option that is not swept asks for."""
    value = np.asarray(options.get(name))
    return value.item() if value.dtype.kind == "i" and not value.ndim else value.size
