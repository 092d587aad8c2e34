"""What every kind of solution shares: how it ended, and how a stack of them is read."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxfem.solution.history import History
from jaxfem.tracing.arrays import by_numpy
from jaxfem.tracing.checks import Report, enforce, raise_if_known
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
