"""Arrays of any shapes, real or complex, end to end in one real vector. Pickled fits hold these."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType
from typing import Any, Self

import numpy as np

from jaxfem.fitting.parameters import AnyArray
from jaxfem.tracing.arguments import brief, suggestion


@dataclasses.dataclass(frozen=True)
class Part:
    """One of the arrays. If it is complex, its real and imaginary parts lie along a last axis."""

    name: str | None  # None for an array that was given alone
    shape: tuple[int, ...]
    is_complex: bool
    start: int

    @property
    def real_shape(self) -> tuple[int, ...]:
        return self.shape + (2,) * self.is_complex

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + math.prod(self.real_shape))

    @property
    def times(self) -> int:
        return self.shape[0] if self.shape else 1

    def called(self, whole: str) -> str:
        """As a user would write it, where `whole` is an argument that may be a dict."""
        return whole if self.name is None else f"{whole}[{self.name!r}]"

    def array(self, vector: np.ndarray) -> np.ndarray:
        pairs = np.array(vector[self.span], float).reshape(self.real_shape)
        return pairs.view(complex)[..., 0] if self.is_complex else pairs


@dataclasses.dataclass(frozen=True)
class Layout:
    parts: tuple[Part, ...]

    @classmethod
    def of(cls, arrays: Iterable[tuple[str | None, AnyArray]]) -> Self:
        parts: list[Part] = []
        for name, array in arrays:
            start = parts[-1].span.stop if parts else 0
            parts.append(Part(name, array.shape, is_complex=array.dtype.kind == "c", start=start))
        return cls(tuple(parts))

    @property
    def is_named(self) -> bool:
        return self.parts[0].name is not None

    def gathered(self, each: Sequence[Any]) -> Any:
        """One thing for each part, as the arrays were given: in a dict, or alone."""
        by_name = {part.name: thing for part, thing in zip(self.parts, each, strict=True)}
        return by_name if self.is_named else by_name[None]

    def by_part(self, given: Any, called: str) -> dict[Any, Any]:
        """An argument by the parts' names. A dict may leave some out; all else holds for each."""
        names = [part.name for part in self.parts]
        if not isinstance(given, Mapping):
            return dict.fromkeys(names, given)
        if not self.is_named:
            raise TypeError(f"{called} is a dict, but observed is one array. Make them alike.")
        for key in given:
            if key not in names:
                hint = suggestion(key, names)
                raise ValueError(f"{called} has {brief(key)}, which observed has not. {hint}")
        return dict(given)

    def unpack(self, vector: np.ndarray) -> Any:
        return self.gathered([part.array(vector) for part in self.parts])


def named(given: Any) -> dict[Any, Any]:
    """A dict of arrays as it is, and an array alone under the name None."""
    return dict(given) if isinstance(given, Mapping) else {None: given}


def as_real(array: AnyArray, xp: ModuleType = np) -> AnyArray:
    return xp.stack([array.real, array.imag], axis=-1) if array.dtype.kind == "c" else array


def joined(arrays: Iterable[AnyArray], xp: ModuleType = np) -> AnyArray:
    flat = [as_real(array, xp).ravel() for array in arrays]
    return flat[0] if len(flat) == 1 else xp.concatenate(flat)
