"""The result of `response`: a steady solution for each frequency, in complex amplitudes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxfem.solution.history import History
from jaxfem.solution.readings import read_points
from jaxfem.solution.result import OnALine, Result
from jaxfem.tracing.arguments import real, require_choice
from jaxfem.tracing.arrays import Side, by_numpy
from jaxfem.tracing.checks import Report
from jaxfem.tracing.compiling import stage
from jaxfem.tracing.pytree import T, changed, pytree, static

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


@pytree
class Response(Result, OnALine):
    """Amplitudes of exp(iωt), with frequency first. A positive angle leads the data."""

    angular_frequencies: Array  # (frequencies,)
    x: Array  # (points,)
    u: Array  # (frequencies, points)
    _history: History  # whose values and frequency have that first axis too
    _error: Array | None = None
    _by_period: bool = static(default=False)  # as the user gave them

    @property
    def periods(self) -> Array:
        with np.errstate(divide="ignore"):
            return by_numpy(lambda frequencies: 2 * np.pi / frequencies, self.angular_frequencies)

    @property
    def estimated_error(self) -> Array:
        """The largest error in `u` at each frequency, from the mesh that was chosen."""
        if self._error is None:
            raise AttributeError("With the mesh given, no error is estimated. Leave the mesh out.")
        return self._error

    @property
    def inflow(self) -> Array:
        """Per area into each end (last axis: left, right)."""
        return self._stacked(lambda history: _at_ends(history, "inflow"))(self._history)

    @property
    def reservoir(self) -> Array:
        """The value of the `Reservoir` at each end, shaped like `inflow`; or NaN for none."""
        return self._stacked(lambda history: _at_ends(history, "reservoir"))(self._history)

    def __call__(self, x: ArrayLike, *, side: Side | None = None) -> Array:
        """u at `x`. Where it jumps, `side` picks "left" or "right"; the default is the right."""
        return self._read("value", x, side)

    def flux(self, x: ArrayLike, *, side: Side | None = None) -> Array:
        """Per area along +x. Where it jumps, `side` picks one; the default is the mean."""
        return self._read("flux", x, side)

    def to_xarray(self) -> xarray.Dataset:
        """`u`, `inflow` and any `reservoir`, labelled by angular_frequency, period and x."""
        from jaxfem.solution.datasets import response_dataset

        return response_dataset(self)

    def plot(self) -> Figure:
        """Amplitude and phase: along x for a few frequencies, and otherwise as spectra."""
        from jaxfem.solution.pictures import plot_response

        return plot_response(self, labels={})

    def __repr__(self) -> str:
        return self._printed(
            f"Response on {self._elements_in_words}",
            angular_frequencies=self.angular_frequencies,
            x=self.x,
            u=self.u,
            estimated_error=self._error,
        )

    def _read(self, what: str, x: ArrayLike, side: Side | None) -> Array:
        if side is not None:
            require_choice("side", side, ("left", "right"))
        points = real(x, "x", None)
        read = self._stacked(lambda history: read_amplitudes(history, points, what, side))
        return self._enforced(*read(self._history))


def at_each_frequency(read: Callable[[History], T], history: History) -> T:
    def at(values: Array, frequency: Any) -> T:
        system = history.discrete.system.at_frequency(frequency)
        discrete = changed(history.discrete, system=system)
        return read(changed(history, discrete=discrete, values=values, frequency=frequency))

    return jax.vmap(at)(history.values, history.frequency)


@stage("what", "side", title="the reading")
def read_amplitudes(history: History, x: Any, what: str, side: Side | None) -> tuple[Array, Report]:
    t = history.discrete.origin.t
    values, reports = at_each_frequency(lambda one: read_points(one, x, t, what, side), history)
    return values, jax.tree.map(lambda alike: alike[0], reports)


@stage("what", title="the reading")
def _at_ends(history: History, what: str) -> Array:
    return at_each_frequency(getattr(History, what), history)
