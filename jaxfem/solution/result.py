"""What every kind of solution shares: how it ended, and how a stack of them is read."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.solution.history import History
from jaxfem.tracing.arrays import by_numpy
from jaxfem.tracing.checks import ALL_PASSED, Report, enforce, raise_if_known
from jaxfem.tracing.printing import listing, numbers_in
from jaxfem.tracing.pytree import pytree, static


@pytree
class Result:
    _report: Report
    _caution: Report
    _throw: bool = static()

    @property
    def status(self) -> Array:
        """A `Status` number: 0 if the solve succeeded."""
        return self._report.status

    @property
    def ok(self) -> Array:
        return by_numpy(lambda index: index < 0, self._report.index)

    @property
    def message(self) -> str:
        """Why the solve failed, or "". For a batch, why its first failed member did."""
        return self._report.message

    def _printed(self, title: str, **arrays: object) -> str:
        """For `repr`: how it ended, its arrays, and why it failed or was warned of."""
        index, notes = _indices(self._report), []
        if index is None:
            outcome = "traced" if isinstance(self._report.index, jax.core.Tracer) else "no status"
        elif index.ndim:
            outcome = f"a batch of {'×'.join(map(str, index.shape))}, {np.sum(index >= 0)} failed"
        else:
            outcome = "ok" if index < 0 else f"failed as {self._report.rules[index][0].name}"
        for word, report in [("failure", self._report), ("warning", self._caution)]:
            if (index := _indices(report)) is not None and np.any(index >= 0):
                label = f"First {word}" if index.ndim else word.capitalize()
                notes.append(f"{label}: {report.message}")
        return listing(f"{title}: {outcome}", arrays, notes)

    def _stacked(self, read: Callable[..., Any], *axes: int | None) -> Callable[..., Any]:
        """`read`, for this solution or for each of those that `vmap` has stacked in it."""
        for _ in jnp.shape(self._report.index):
            read = jax.vmap(read, (0, *axes))
        return read

    def _enforced(self, reading: Array, report: Report) -> Array:
        """A reading at a bad point is an error; or NaN, where nothing may be raised."""
        if self._throw:
            return enforce(report, reading)
        if not isinstance(report.index, jax.core.Tracer) and np.asarray(self.ok).all():
            raise_if_known(report)
        return reading


def _indices(report: Report) -> np.ndarray | None:
    """None if they are traced, or if a `tree.map` has left no report that can be read."""
    index, values = numbers_in(report.index), numbers_in(report.values)
    if index is None or values is None or index.dtype.kind != "i":
        return None
    is_whole = values.shape == (*index.shape, *ALL_PASSED.values.shape)
    return index if is_whole and np.all(index < len(report.rules)) else None


class OnALine:
    """What a solution and a response both tell of their mesh."""

    _history: History

    @property
    def mesh(self) -> Array:
        """The cells' end points."""
        return by_numpy(np.unique, self._history.grid.vertices)

    @property
    def discretisation(self) -> dict[str, Any]:
        """The options that give this mesh and these elements again."""
        return {"mesh": self.mesh, **self._history.discrete.elements.options}

    @property
    def _elements_in_words(self) -> str:
        grid = self._history.grid
        layers = numbers_in(grid.layer)
        cells = "cells"  # whose number may be traced, or differ within a batch
        if layers is not None and layers.ndim:
            counts = np.unique(np.sum(layers >= 0, axis=-1)).tolist()
            cells = f"{counts[0]} cell{'s' * (counts != [1])}" if len(counts) == 1 else cells
        return f"{cells} of degree {grid.degree}"
